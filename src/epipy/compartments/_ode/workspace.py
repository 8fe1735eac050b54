"""The compiled functions of one solution, kept supplied with its parameters and modes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy.compartments._language import TIME
from epipy.compartments._ode.compiled import Code, Function, tangent
from epipy.compartments._ode.equations import BASES, MODES, Equations
from epipy.compartments._system import System

#: Two switching functions are one surface if they change alike along this many random directions.
_PROBES = 3


class Dual(NamedTuple):
    """Views of `values` (rows, places) and their `tangents` (rows, places, directions)."""

    values: Floats
    tangents: Floats


class Workspace:
    """What one thread needs to evaluate `Equations`.

    A *point* is a flat array: the state and the firings so far, and then their tangents.

    Attributes
    ----------
    plain : Function
        The slope while every mode is a whole number.
    modes, bases
        Arrays (modes, places). While a mode slides, it lies between its base and that plus 1.
    """

    def __init__(
        self,
        system: System,
        equations: Equations,
        differentiated: frozenset[str] | None = None,
        directions: int = 0,
    ) -> None:
        self.system, self.equations, self.directions = system, equations, directions
        self.width = system.width
        self.rows = len(system.compartments)
        self.unknown_rows = self.rows + len(system.transitions)
        self._differentiated = differentiated
        self._values: dict[str, Any] = {}
        self.origin = 0.0
        self.plain = Function(equations.code(0, differentiated), directions)
        self._functions: dict[int | None, Function] = {0: self.plain}
        self.modes = np.zeros((len(equations.modes), self.width))
        self.bases = np.zeros((equations.switches, self.width))

    def assign(self, values: Mapping[str, Any]) -> None:
        """Set parameters, or their tangents."""
        self._values |= values
        for function in self._functions.values():
            function.assign(values)

    def count_time_from(self, origin: float) -> None:
        """Let the functions take the time since `origin`, which keeps short steps exact."""
        self.origin = origin
        for function in self._functions.values():
            function.kernel.origin = origin

    def set_modes(self, cells: Ints, modes: Floats) -> None:
        """Set the modes of some cells: positions in the flattened array of modes."""
        self.modes.ravel()[cells] = modes
        for function in self._functions.values():
            function.block(MODES).reshape(self.modes.size, -1)[cells] = modes[:, None]

    def set_whole_modes(self, cells: Ints, modes: Floats) -> None:
        """Set the modes of cells that are on no surface. A floor's base goes with its mode."""
        self.set_modes(cells, modes)
        if self.equations.has_floors:
            chosen = self.equations.is_floor[cells] & (cells < self.bases.size)
            self.set_bases(cells[chosen], modes[chosen])

    def set_bases(self, cells: Ints, bases: Floats) -> None:
        """Set the bases of some cells."""
        self.bases.ravel()[cells] = bases
        for function in self._functions.values():
            function.block(BASES).reshape(self.bases.size, -1)[cells] = bases[:, None]

    def split(self, flat: Floats) -> Dual:
        """Return the two parts of a point, or of the output of a function."""
        size = len(flat) // (1 + self.directions)
        rows = size // self.width
        return Dual(
            flat[:size].reshape(rows, self.width),
            flat[size:].reshape(rows, self.width, self.directions),
        )

    def watch(self, t: float, point: Floats) -> Floats:
        """Return the watched values, flat: each in all places."""
        return self.plain.kernel.watched_at(t, point)

    def with_speeds(self, order: int) -> Function:
        """Return the function that also gives the switching functions and their speeds."""
        if order not in self._functions:
            self._add(order, self.equations.code(order, self._differentiated), self.directions)
        return self._functions[order]

    def derivative(self, outputs: Floats, order: int, cells: Ints) -> Floats:
        """Return a derivative in time of some switching functions, from `with_speeds`."""
        flat = outputs.reshape(len(outputs) * self.width, *outputs.shape[2:])
        return flat[self.unknown_rows * self.width + order * self.bases.size + cells]

    def signatures(self, t: float, point: Floats) -> Floats:
        """Return how each switching function changes along some fixed, unremarkable directions.

        Those are made of firings, travel and time, so they keep whatever the model conserves.
        """
        if None not in self._functions:
            generator = np.random.default_rng(0)  # Any directions in general position will do.
            firings = generator.normal(size=(len(self.system.transitions), self.width, _PROBES))
            self._probes = np.tensordot(self.system.change.T, firings, 1)
            for travel in self.system.travel:
                arrivals = generator.normal(size=(self.width, _PROBES))
                self._probes[travel.row] += arrivals - arrivals.mean(axis=0)
            self._add(None, self.equations.gradient_code(), _PROBES).assign(
                {tangent(TIME): generator.normal(size=_PROBES)}
            )
        probed = np.append(point[: self.unknown_rows * self.width], self._probes)
        outputs = self._functions[None].kernel.slope_at(t, probed)
        return outputs[self.bases.size :].reshape(-1, _PROBES)

    def _add(self, key: int | None, code: Code, directions: int) -> Function:
        function = self._functions[key] = Function(code, directions)
        function.assign(self._values)
        function.kernel.origin = self.origin
        function.block(MODES)[:] = self.modes[..., None]
        function.block(BASES)[:] = self.bases[..., None]
        return function
