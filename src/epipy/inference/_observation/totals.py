"""Expressions for a series that is a total over some axes of places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epipy.compartments import Coupling, Expr, System, fold, rebuild, variable


class _Kind(NamedTuple):
    """How a part of an expression behaves.

    Attributes
    ----------
    degree
        The power of a place's counts that it is proportional to; None if there is none.
    varies
        The axes along which it can differ between places.
    """

    degree: int | None
    varies: frozenset[int]


def varying_axes(values: np.ndarray, shape: tuple[int, ...]) -> frozenset[int]:
    """Return the axes along which one value for each place is not constant."""
    grid = values.reshape(shape)
    return frozenset(k for k in range(len(shape)) if (grid != grid.take([0], k)).any())


def add_over_axes(
    expressions: Sequence[Expr],
    couplings: Sequence[Coupling],
    axes: tuple[int, ...],
    system: System,
    names: frozenset[str],
    where: str,
) -> tuple[list[Expr], tuple[Coupling, ...]]:
    """Add up, along `axes`, each largest part of the expressions that is proportional to counts.

    Returns the new expressions, and `couplings` followed by those that do the adding.
    """
    kinds = _kinds(expressions, couplings, axes, system, names)
    added = list(couplings)

    def varies(node: Expr) -> bool:
        return not kinds[node].varies.isdisjoint(axes)

    def parts(node: Expr) -> Sequence[Expr]:
        return node.args if varies(node) and kinds[node].degree != 1 else ()

    def rewrite(node: Expr, args: list[Expr]) -> Expr:
        if args:
            return rebuild(node, args)
        if not varies(node):
            return node
        if kinds[node].degree != 1:
            what = repr(node.value) if node.value.isidentifier() else "a part"
            raise ValueError(
                f"{where} is a total over places, but {what} in its mean or setting differs "
                "between them and multiplies no count; write it inside total(...), as in "
                "'total(p * I) / total(N)', or give the values by place"
            )
        for axis in axes:
            added.append(Coupling(f"#total:{len(added)}", node, axis, None))
            node = variable(added[-1].name)
        return node

    return fold(expressions, rewrite, children=parts), tuple(added)


def _kinds(
    expressions: Sequence[Expr],
    couplings: Sequence[Coupling],
    axes: tuple[int, ...],
    system: System,
    names: frozenset[str],
) -> dict[Expr, _Kind]:
    """Return the kind of every node."""
    everywhere, nowhere = frozenset(range(len(system.shape))), frozenset[int]()
    people = len(system.compartments) - system.auxiliary
    counts = [*system.compartments[:people], *(x for x in names if x.startswith("#fired:"))]
    by_place = {row for trigger in system.triggers if not trigger.shared for row in trigger.rows}
    kinds = {variable(name): _Kind(1, everywhere) for name in counts}
    for row in by_place - set(range(people)):
        kinds[variable(system.compartments[row])] = _Kind(0, everywhere)
    for name in names & system.parameters.keys():
        if isinstance(value := system.parameters[name], np.ndarray | tuple):
            kinds[variable(name)] = _Kind(0, varying_axes(np.array(value), system.shape))

    def combine(node: Expr, args: list[_Kind]) -> _Kind:
        return _Kind(
            _degree(node.op, [arg.degree for arg in args]),
            nowhere.union(*(arg.varies for arg in args)),
        )

    for coupling in couplings:
        (source,) = fold([coupling.source], combine, kinds)
        if coupling.matrix is None:
            varies = source.varies - {coupling.axis}
        else:
            varies = source.varies | {coupling.axis}
        degree = 0 if varies.isdisjoint(axes) else source.degree
        kinds[variable(coupling.name)] = _Kind(degree, varies)
    fold(expressions, combine, kinds)
    return kinds


def _degree(operation: str, degrees: list[int | None]) -> int | None:
    """Return the degree of an operation. Functions such as exp count as mere factors."""
    if operation in ("add", "sub", "min", "max", "abs"):
        return degrees[0] if degrees[0] == degrees[-1] else None
    if operation not in ("mul", "div"):
        return 0
    left, right = degrees
    if left is None or right is None:
        return None
    return left + right if operation == "mul" else left - right
