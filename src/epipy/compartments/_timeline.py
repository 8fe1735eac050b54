"""Time cut into segments, within which no Schedule jumps or bends and nobody intervenes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epipy._utils import Floats, require_memory
from epipy.compartments._language import (
    CLOSES,
    ONE,
    OPENS,
    TIME,
    ZERO,
    Expr,
    choose_windows,
    greatest,
    least,
    nodes_of,
    regroup,
    substitute,
    variable,
)
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import System

#: Windows are fitted to this many of the places or scenarios. Their bounds hold for all.
_SAMPLE = 8


def schedules_of(system: System) -> dict[str, tuple[Schedule, ...]]:
    """Return the Schedules that the rates use: one for all places, or one for each."""
    names = system.names
    return {
        name: value if isinstance(value, tuple) else (value,)
        for name, value in system.parameters.items()
        if name in names and isinstance(value, Schedule | tuple)
    }


def timing_parameters(system: System) -> frozenset[str]:
    """Return the parameters whose values can move a jump or a pulse in time."""
    linear = {
        name
        for name, group in schedules_of(system).items()
        if any(schedule.kind == "linear" for schedule in set(group))
    }
    timed = {TIME} | linear
    functions = [
        node
        for node in nodes_of(system.expressions)
        if node.op not in ("add", "sub", "mul", "variable")
        and node.names & timed
        and not (node.op == "div" and not node.args[1].names & timed)
    ]
    return frozenset().union(*(node.names for node in functions)) & set(system.parameters)


def _pieces(times: Floats, values: Floats, kind: str, opens: Floats) -> Floats:
    """Return the value, rise, start and length of the piece of a Schedule at each time."""
    knot = np.searchsorted(times, opens, side="right") - 1
    first, last = np.maximum(knot, 0), np.minimum(knot + 1, len(times) - 1)
    value, start = values[first], times[first]
    rise = (values[last] - value) * (kind == "linear")
    return np.array([value, rise, start, np.where(last > first, times[last] - start, 1)])


def _piece_names(name: str) -> list[str]:
    return [name, f"#rise:{name}", f"#start:{name}", f"#length:{name}"]


class Timeline:
    """The segments from `start` to `end`, and the rates in terms of what holds through each.

    Attributes
    ----------
    rates, sources, conditions
        Those of the transitions, the couplings and the triggers, with each linear Schedule spelled
        out as a function of time.
    timed
        Whether the rates change within a segment.
    edges
        The ends of the segments.
    constants
        The parameters that never change, as arrays that broadcast to (scenarios, places).
    """

    def __init__(
        self,
        system: System,
        start: float,
        end: float,
        scenarios: Mapping[str, Floats] | None = None,
    ) -> None:
        scenarios = scenarios or {}
        self._state = system.state_names | set(system.compartments)
        self._schedules = {k: v for k, v in schedules_of(system).items() if k not in scenarios}
        self.constants = {
            name: np.reshape(value, (1, -1))
            for name, value in system.parameters.items()
            if not isinstance(value, Schedule | tuple)
        } | {name: values[:, None] for name, values in scenarios.items()}

        lines: dict[str, Expr] = {}
        for name, schedules in self._schedules.items():
            if any(schedule.kind == "linear" for schedule in schedules):
                value, rise, since, length = map(variable, _piece_names(name))
                # In this form, rounding cannot carry a line that ends at 0 below it.
                share = least(greatest((variable(TIME) - since) / length, ZERO), ONE)
                lines[name] = value + rise * share
        self._linear = set(lines)
        self._expressions = system.expressions
        if lines:
            self._expressions = substitute(self._expressions, lines)
        first, second = len(system.rates), len(system.rates) + len(system.couplings)
        self.rates, self.sources = self._expressions[:first], self._expressions[first:second]
        self.conditions = self._expressions[second:]
        self.timed = any(TIME in x.names for x in self._expressions[:second])

        self._actions: dict[float, list[int]] = {}
        for index, action in enumerate(system.actions):
            for time in action.times.tolist():
                self._actions.setdefault(time, []).append(index)
        distinct = {schedule for group in self._schedules.values() for schedule in group}
        self._knots = {schedule: schedule._unrolled(start, end) for schedule in distinct}
        knots = [times for times, _ in self._knots.values() if len(times) > 1]
        edges = np.unique(np.concatenate([[start, end], list(self._actions), *knots]))
        self.edges = edges[(edges >= start) & (edges <= end)]

    def actions_at(self, edge: int) -> list[int]:
        """Return the indices of the system's actions at an edge, in order."""
        return self._actions.get(self.edges[edge], [])

    def pieces(self, opens: Floats) -> dict[str, Floats]:
        """Return what Schedules give the segments that open then: (times, places or 1)."""
        values: dict[str, Floats] = {}
        for name, schedules in self._schedules.items():
            require_memory(
                32 * len(opens) * len(schedules), f"the Schedules of {name!r}", "use fewer times"
            )
            distinct = {
                schedule: _pieces(*self._knots[schedule], schedule.kind, opens)
                for schedule in set(schedules)
            }
            table = np.stack([distinct[schedule] for schedule in schedules], axis=-1)
            names = _piece_names(name) if name in self._linear else [name]
            values.update(zip(names, table, strict=False))
        return values

    def windows(self) -> dict[str, Floats]:
        """Return `pieces` for every segment, with its ends."""
        ends = {OPENS: self.edges[:-1, None], CLOSES: self.edges[1:, None]}
        return self.pieces(self.edges[:-1]) | ends

    def refine(self) -> None:
        """Cut the segments until, within each, the rates change little and do not jump."""
        if not any(TIME in x.names for x in self._expressions) or len(self.edges) < 2:
            return

        def sample(values: Floats) -> Floats:
            return values[:, np.linspace(0, values.shape[1] - 1, _SAMPLE).astype(int)]

        def constants(opens: Floats) -> dict[str, Floats]:
            flat = {name: values.reshape(1, -1) for name, values in self.constants.items()}
            return {name: sample(values) for name, values in (flat | self.pieces(opens)).items()}

        rates = regroup(self._expressions, self._state)
        self.edges = choose_windows(rates, self._state, self.edges, constants, _SAMPLE)
