"""What solutions of one system over one span of time share: its segments and its equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epipy._utils import Floats
from epipy.compartments._language import POPULATION, TIME, variable
from epipy.compartments._ode.compiled import names_in, tangent
from epipy.compartments._ode.equations import Equations
from epipy.compartments._ode.rhs import cached
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import Parameter, System
from epipy.compartments._timeline import Timeline, schedules_of

#: The values of Schedules are looked up for about this many segments and places at once.
_LOOKED_UP = 2**14


class Tolerance(NamedTuple):
    """The accuracy asked of an adaptive solver."""

    relative: float
    absolute: float

    @classmethod
    def for_state(cls, state: Floats, relative: float = 1e-9) -> Tolerance:
        """Follow even the smallest seed, in any units."""
        positive = state[state > 0]
        smallest = float(positive.min()) if len(positive) else 1.0
        return cls(relative, max(1e-9 * relative * smallest, 1e-100))

    @property
    def of_tangents(self) -> float:
        """The absolute tolerance of derivatives, which cross 0 and so have no relative error."""
        return 1e9 * self.absolute


class Direction(NamedTuple):
    """A direction to differentiate along.

    Attributes
    ----------
    parameters
        The change of some parameters: a number, or one for each place. That of a Schedule is a
        Schedule with the same times.
    state
        The change of the first state: an array (rows, places).
    """

    parameters: Mapping[str, Parameter] = {}
    state: Floats | None = None


class Problem:
    """A system from `start` to `end`, ready to be solved with any values of those `varied`.

    Attributes
    ----------
    edges
        The ends of the segments. An `adaptive` solver that stops at them sees every feature of the
        rates in time, except those that move with `varied`, which are events.
    """

    def __init__(
        self,
        system: System,
        start: float,
        end: float,
        varied: frozenset[str] = frozenset(),
        *,
        adaptive: bool = True,
    ) -> None:
        self.system, self._span = system, (start, end)
        self.actions: dict[float, list[int]] = {}
        self._timeline = None
        if not (system.actions or TIME in system.names or schedules_of(system)):
            self.edges = np.array([start, end] if start < end else [start])
            self.equations = cached(
                system,
                ("ode", adaptive),
                lambda: Equations(system, system.expressions, frozenset(), adaptive),
            )
            return
        self._timeline = timeline = Timeline(system, start, end)
        expressions = (*timeline.rates, *timeline.sources, *timeline.conditions)
        self.equations = cached(
            system,
            ("ode", adaptive, varied, *expressions),
            lambda: Equations(system, expressions, varied, adaptive),
        )
        self.edges = timeline.edges
        for k, time in enumerate(self.edges.tolist() if system.actions else ()):
            self.actions[time] = timeline.actions_at(k)
        if adaptive and TIME in names_in(expressions):
            # The timeline leaves alone what depends on the state.
            as_state = dict.fromkeys(varied, variable(POPULATION))
            fixed = Timeline(system.substituted(as_state) if varied else system, start, end)
            fixed.resolve()
            self.edges = np.union1d(self.edges, fixed.edges)

    def values(self, changed: Mapping[str, Parameter] | None = None) -> Values:
        """Return the values of the parameters, with some `changed`."""
        timeline = self._timeline
        if changed and any(isinstance(value, Schedule | tuple) for value in changed.values()):
            timeline = Timeline(self.system.with_parameters(changed), *self._span)
        return Values({**self.system.parameters, **(changed or {})}, timeline, self.edges)

    def tangents(self, directions: Sequence[Direction]) -> Tangents:
        """Return the changes of the parameters along `directions`."""
        return Tangents(self, directions, self._span)


class Values:
    """The values of the parameters in each segment, as numbers or arrays (places or 1, 1)."""

    def __init__(
        self, parameters: Mapping[str, Parameter], timeline: Timeline | None, edges: Floats
    ) -> None:
        self._timeline, self._edges = timeline, edges
        self.constants = {
            name: value.reshape(-1, 1) if isinstance(value, np.ndarray) else value
            for name, value in parameters.items()
            if not isinstance(value, Schedule | tuple)
        }
        self._first, self._count = 0, 0
        self._table: dict[str, Floats] = {}

    def scheduled(self, edge: int) -> dict[str, Floats]:
        """Return what the Schedules give the segment that opens at an edge."""
        if self._timeline is None:
            return {}
        if not 0 <= edge - self._first < self._count:
            places = max((table.shape[1] for table in self._table.values()), default=_LOOKED_UP)
            self._first, self._count = edge, max(_LOOKED_UP // places, 1)
            self._table = self._timeline.pieces(self._edges[edge : edge + self._count])
            if not self._table:
                self._count = len(self._edges)
        return {name: x[edge - self._first, :, None] for name, x in self._table.items()}


class Tangents:
    """The changes of the parameters and of the first state along some directions.

    Attributes
    ----------
    names
        The variables that change.
    constants
        The tangents of those that are not Schedules: arrays (places or 1, directions).
    state
        An array (rows, places, directions).
    """

    def __init__(
        self, problem: Problem, directions: Sequence[Direction], span: tuple[float, float]
    ) -> None:
        system, self.count, self._edges = problem.system, len(directions), problem.edges
        self.state = np.zeros((len(system.compartments), system.width, self.count))
        self.constants: dict[str, Floats] = {}
        self._schedules: list[tuple[int, str, Timeline]] = []
        names = set()
        for k, direction in enumerate(directions):
            if direction.state is not None:
                self.state[..., k] = np.reshape(direction.state, self.state.shape[:2])
            for name, change in direction.parameters.items():
                if name not in system.names:
                    continue
                if isinstance(system.parameters[name], Schedule | tuple):
                    changes = Timeline(system.with_parameters({name: change}), *span)
                    self._schedules.append((k, name, changes))
                    names |= {name, _rise(name)}
                else:
                    empty = np.zeros((system.width, self.count))
                    self.constants.setdefault(tangent(name), empty)[:, k] = np.asarray(change)
                    names.add(name)
        self.names, self._width = frozenset(names), system.width

    def scheduled(self, edge: int) -> dict[str, Floats]:
        """Return the tangents of what the Schedules give the segment that opens at an edge."""
        found: dict[str, Floats] = {}
        for k, name, changes in self._schedules:
            pieces = changes.pieces(self._edges[edge : edge + 1])
            for part in (name, _rise(name)):
                table = found.setdefault(tangent(part), np.zeros((self._width, self.count)))
                table[:, k] = pieces[part][0] if part in pieces else 0
        return found


def _rise(name: str) -> str:
    return f"#rise:{name}"
