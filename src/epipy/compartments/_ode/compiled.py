"""Expressions over places, their directional derivatives, and their compiled form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epicore._compartments.couplings import Couplings
from epicore._compartments.ode_function import Bytecode, CompiledFunction
from epipy._utils import Floats
from epipy.compartments._couplings import Coupling
from epipy.compartments._language import (
    TIME,
    ZERO,
    Assembler,
    Expr,
    derivatives,
    substitute,
    variable,
)
from epipy.compartments._system import System

_STEP = "#step"


def unclipped(name: str) -> str:
    """Return the variable for a row as it is. Under its own name it is raised to 0."""
    return f"#unclipped:{name}"


def tangent(name: str) -> str:
    """Return the variable that holds the derivative of another along each direction."""
    return f"#tangent:{name}"


def names_in(roots: Iterable[Expr]) -> frozenset[str]:
    """Return the variables that any of `roots` uses."""
    return frozenset().union(*(root.names for root in roots))


def needed(couplings: Sequence[Coupling], roots: Iterable[Expr]) -> list[Coupling]:
    """Return the couplings that `roots` use, directly or not, in their order."""
    names, found = set(names_in(roots)), []
    for coupling in reversed(couplings):
        if coupling.name in names:
            names |= coupling.source.names
            found.append(coupling)
    return found[::-1]


def differentiate(
    roots: Sequence[Expr], couplings: Sequence[Coupling], changes: Mapping[str, Expr], prefix: str
) -> tuple[list[Expr], list[Coupling]]:
    """Return the derivatives of `roots` as variables change at the rates in `changes`.

    Couplings are linear, so their derivatives are couplings too. They are named with `prefix`, and
    returned after those given.
    """
    moved = {name: variable(name) + variable(_STEP) * rate for name, rate in changes.items()}

    def along(expressions: Sequence[Expr]) -> list[Expr]:
        return substitute(derivatives(substitute(expressions, moved), _STEP), {_STEP: ZERO})

    extended = list(couplings)
    for coupling in needed(couplings, roots):
        (source,) = along([coupling.source])
        if not source.equals(0):
            name = prefix + coupling.name
            extended.append(coupling._replace(name=name, source=source))
            moved[coupling.name] = variable(coupling.name) + variable(_STEP) * variable(name)
    return along(roots), extended


class Code:
    """Expressions compiled once for a system's structure. Threads can share it.

    Parameters
    ----------
    system : System
    outputs, watched : sequence of Expr
        What the function gives as its slope, and as its watched values.
    couplings : sequence of Coupling
        Any that those may use.
    blocks : sequence of sequence of str
        Lists of variables that `Function.block` gives as one array.
    varied : iterable of str, optional
        If given, the outputs come with their tangents. Those of the rows are among the unknowns;
        those of the variables named here are assigned like parameters.
    """

    def __init__(
        self,
        system: System,
        outputs: Sequence[Expr],
        watched: Sequence[Expr],
        couplings: Sequence[Coupling],
        blocks: Sequence[Sequence[str]] = (),
        varied: Iterable[str] | None = None,
    ) -> None:
        rows = system.compartments
        if varied is not None:
            changes = {name: variable(tangent(name)) for name in (*rows, *varied)}
            changes |= {unclipped(name): changes[name] for name in rows}
            tangents, couplings = differentiate(outputs, couplings, changes, tangent(""))
            outputs = [*outputs, *tangents]
        couplings = needed(couplings, [*outputs, *watched])
        sources = [coupling.source for coupling in couplings]
        names = names_in([*outputs, *watched, *sources])

        loaded = [TIME, *rows, *map(unclipped, rows), *map(tangent, rows)]
        inputs, self.blocks = list(loaded), []
        for block in blocks:
            self.blocks.append(slice(len(inputs), len(inputs) + len(block)))
            inputs += block
        assembler = Assembler([*inputs, *sorted(names.difference(inputs))])
        programs = [assembler.assemble([source], keep=True) for source in sources]
        programs += [assembler.assemble(outputs, keep=True), assembler.assemble(watched)]
        targets = [assembler.inputs[coupling.name] for coupling in couplings]

        self.bytecode = Bytecode(programs, targets, len(rows), [name in names for name in loaded])
        self.inputs = assembler.inputs
        self.first_values = np.array(assembler.registers)[:, None, None]
        self.constants = np.flatnonzero(assembler.registers)
        self.links = [(coupling.axis, _as_arrays(coupling.matrix)) for coupling in couplings]
        self.shape, self.width = system.shape, system.width
        self.unknown_rows = len(rows) + len(system.transitions)


def _as_arrays(matrix: Any) -> tuple[np.ndarray, ...] | None:
    if matrix is None:
        return None
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


class Function:
    """`Code` with the registers of one thread, for so many directions. `kernel` evaluates it."""

    def __init__(self, code: Code, directions: int = 0) -> None:
        self._code = code
        shape = (len(code.first_values), code.width, max(directions, 1))
        if code.width <= 1024:
            self._registers = np.empty(shape)
            self._registers[:] = code.first_values
        else:  # Registers that are never written then take no memory.
            self._registers = np.zeros(shape)
            self._registers[code.constants] = code.first_values[code.constants]
        couplings = Couplings(code.shape, code.links) if code.links else None
        self.kernel = CompiledFunction(
            code.bytecode, couplings, self._registers, code.unknown_rows, directions
        )

    def assign(self, values: Mapping[str, Any]) -> None:
        """Set variables to numbers, or to arrays that broadcast to (places, directions)."""
        inputs, registers = self._code.inputs, self._registers
        for name, value in values.items():
            if name in inputs:
                registers[inputs[name]] = value

    def block(self, index: int) -> Floats:
        """Return the registers of a block, to be written: (variables, places, directions or 1)."""
        return self._registers[self._code.blocks[index]]
