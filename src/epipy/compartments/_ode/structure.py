"""What the form of a rate tells the solver: its sign, its size, its pulses and what it feeds."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epipy.compartments._language import (
    JUMPS,
    ONE,
    TIME,
    Expr,
    factors_of,
    fold,
    greatest,
    least,
    nodes_of,
    number,
    per_capita,
    rebuild,
    substitute,
    terms_of,
    variable,
)
from epipy.compartments._system import System


def is_square(node: Expr) -> bool:
    """Whether a node is the product of something with itself."""
    return node.op == "mul" and node.args[0] is node.args[1]


def is_sum_of(node: Expr, names: Collection[str]) -> bool:
    """Whether a node just adds up some of these variables."""
    return all(term.op == "variable" and term.value in names for term in terms_of(node))


def magnitudes(
    roots: Iterable[Expr], nonnegative: Collection[str], modes: Collection[str] = ()
) -> list[Expr]:
    """Return the size that each root would have if its terms did not cancel.

    Errors of rounding and of integration are small shares of it. Variables in `modes` count as at
    least 1, since they are computed to that scale.
    """

    def magnitude(node: Expr, sizes: list[Expr]) -> Expr:
        match node.op:
            case "number":
                return number(abs(node.value))
            case "variable" if node.value in nonnegative:
                return node
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "mul" if sizes[0] is node.args[0] or sizes[1] is node.args[1]:
                return sizes[0] * sizes[1]
            case "mul":  # The error of one factor counts times the other, however small that is.
                a, b = (Expr("abs", arg) for arg in node.args)
                return greatest(a * sizes[1], b * sizes[0])
            case "abs":
                return sizes[0]
            case "div":
                return sizes[0] / Expr("abs", node.args[1])
            case "min" | "max":
                takes_first = Expr("eq", node, node.args[0])
                return takes_first * sizes[0] + (ONE - takes_first) * sizes[1]
            case "tanh":
                return least(ONE, sizes[0])
        if node.op in ("sin", "cos", "log") or node.value in modes:
            return Expr("abs", node) + ONE
        return Expr("abs", node)

    return fold(roots, magnitude)


def can_cancel(root: Expr, nonnegative: Collection[str]) -> bool:
    """Whether a small error in its variables could change the sign of `root`."""
    return any(
        node.op in ("sub", "sin", "cos", "log")
        or (
            node.op == "add" and not all(x.op == "add" or x.value in nonnegative for x in node.args)
        )
        for node in nodes_of([root])
    )


def can_dip_below_zero(root: Expr, changing: Collection[str], doubtful: Collection[str]) -> bool:
    """Whether a root might turn negative and back as the `changing` variables move.

    Of those, only the `doubtful` ones are ever negative.
    """

    def can_dip(node: Expr, args: list[bool]) -> bool:
        if node.names.isdisjoint(changing) or is_square(node):
            return False
        if node.op in ("exp", "sqrt", "abs", *JUMPS):
            return False
        if node.op == "max":
            return all(args)
        negative_number = any(arg.op == "number" and arg.value < 0 for arg in node.args)
        signed = node.op in ("sub", "sin", "cos", "log") or node.value in doubtful
        return signed or negative_number or any(args)

    return fold([root], can_dip)[0]


class Landmarks(NamedTuple):
    """Where expressions have a kink, a peak or their steepest slope.

    Every pulse is built around one of these, so a solver that stops at them cannot step over it.

    Attributes
    ----------
    zeros
        Functions whose zeros are such places.
    lone_kinks
        The same for a minimum or maximum that is alone in its expression, and so makes no pulse.
    periods
        Functions that pass a whole number at such places.
    """

    zeros: list[Expr]
    lone_kinks: list[Expr]
    periods: list[Expr]


def landmarks(
    roots: Sequence[Expr], is_wanted: Callable[[Expr], bool], state: frozenset[str]
) -> Landmarks:
    """Return the landmarks of the wanted nodes."""
    zeros: list[Expr] = []
    lone_kinks: list[Expr] = []
    periods: list[Expr] = []
    for root in roots:
        nodes = list(filter(is_wanted, nodes_of([root])))
        kinks = [node for node in nodes if node.op in ("min", "max")]
        for node in nodes:
            if node.op in ("sin", "cos"):
                periods.append(node.args[0] * number(2 / math.pi))  # It counts quarter turns.
            elif node.op in ("abs", "exp", "tanh", "pow") or is_square(node):
                zeros += _vanishing_factors(node.args, state)
        differences = [node.args[0] - node.args[1] for node in kinks]
        is_lone = len(kinks) == 1 and len(_vanishing_factors(kinks[0].args, state)) <= 1
        (lone_kinks if is_lone and root.op not in JUMPS else zeros).extend(differences)
    lone_kinks = [x for x in lone_kinks if x not in zeros]
    return Landmarks(*(list(dict.fromkeys(found)) for found in (zeros, lone_kinks, periods)))


def _vanishing_factors(roots: Iterable[Expr], state: frozenset[str]) -> list[Expr]:
    """Return the factors of `roots` that may pass through 0 as time or the state moves."""
    found, waiting = [], list(roots)
    while waiting:
        for factor in factors_of(waiting.pop())[0]:
            if factor.op == "sub" and factor.args[0].equals(0):
                waiting.append(factor.args[1])
            elif factor.op in ("add", "sub") or factor.value == TIME:
                found.append(factor)
    return [x for x in found if (x.names & state or TIME in x.names) and not is_sum_of(x, state)]


def mixed(roots: Sequence[Expr], mode: str, base: str) -> list[Expr]:
    """Return `roots` made linear in `mode`, between its values `base` and ``base + 1``.

    A share of the time at each value gives this mean, whatever function the mode is in.
    """
    low, high = variable(base), variable(base) + ONE
    share = variable(mode) - low

    def linearise(node: Expr, args: list[Expr]) -> Expr:
        uses = [mode in arg.names for arg in node.args]
        if not any(uses):
            return node
        is_linear = (
            node.op in ("add", "sub")
            or (node.op == "mul" and not all(uses))
            or (node.op == "div" and not uses[1])
        )
        if is_linear:
            return rebuild(node, args)
        (below,), (above,) = substitute([node], {mode: low}), substitute([node], {mode: high})
        return below + share * (above - below)

    return fold(roots, linearise)


def overdrawable_rows(system: System) -> list[int]:
    """Return the rows with a way out whose rate need not be 0 when they are empty."""
    transitions, rows = np.nonzero(system.change < 0)
    return sorted(
        {
            row
            for j, row in zip(transitions.tolist(), rows.tolist(), strict=True)
            if per_capita(system.rates[j], system.compartments[row]) is None
        }
    )


def growing_rows(system: System) -> np.ndarray:
    """Return which rows can grow again from the faintest trace, as an infection can."""

    def multiplying(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
        """Return the variables that a node grows with: not those compared, or divided by."""
        if node.op in ("lt", "le", "eq"):
            return frozenset()
        if node.op == "div":
            return args[0]
        return frozenset().union(*args) if args else node.names

    # 1. The infected, and the rows that speed up a transition without being used up by it.
    factors = fold(system.rates, multiplying)
    speeds_up = np.array([[row in names for row in system.compartments] for names in factors])
    catalyses = speeds_up & (system.change >= 0)
    growing = catalyses.any(axis=0)
    growing[list(system.infected)] = True

    # 2. The rows that speed one up from another place.
    couplings = {coupling.name for coupling in system.couplings}
    for names in fold([coupling.source for coupling in system.couplings], multiplying):
        growing |= [row in names for row in system.compartments]

    # 3. The stages that lead to those by plain progression, such as the exposed.
    by_contact = [not couplings.isdisjoint(rate.names) for rate in system.rates]
    progressions = system.change[~(catalyses.any(axis=1) | by_contact)]
    while True:
        feeding = progressions[(progressions[:, growing] > 0).any(axis=1)]
        earlier = (feeding < 0).any(axis=0) & ~growing
        if not earlier.any():
            return growing
        growing |= earlier
