"""Time cut into segments, within which no Schedule jumps or bends and nobody intervenes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from epipy._utils import Floats, require_memory
from epipy.compartments._language import (
    CLOSES,
    JUMPS,
    ONE,
    OPENS,
    TIME,
    ZERO,
    Cases,
    Expr,
    TooManyFeaturesError,
    can_pulse,
    greatest,
    has_turning_point,
    jump_times,
    largest_parts,
    least,
    nodes_of,
    regroup,
    resolving_times,
    shortest_swing,
    substitute,
    tighten,
    turning_times,
    variable,
)
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import System

#: Thinning is exact in any windows, so they are tuned on this many of the places or scenarios, and
#: end at jumps only while there are this few, counting each once for every place.
_SAMPLE, _MOST_JUMPS_BY_PLACE = 8, 10**7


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
        self._state = system.state_names.union(system.compartments)
        self._schedules = schedules_of(system)
        self.constants = {
            name: np.array(value, copy=None, ndmin=2)
            for name, value in system.parameters.items()
            if not isinstance(value, Schedule | tuple)
        }
        for name, values in (scenarios or {}).items():
            self._schedules.pop(name, None)
            self.constants[name] = values[:, None]

        lines: dict[str, Expr] = {}
        self._clamps: set[Expr] = set()  # They bend only at the knots, which are edges anyway.
        for name, schedules in self._schedules.items():
            if any(schedule.kind == "linear" for schedule in schedules):
                value, rise, since, length = map(variable, _piece_names(name))
                # In this form, rounding cannot carry a line that ends at 0 below it.
                share = least(greatest((variable(TIME) - since) / length, ZERO), ONE)
                lines[name] = value + rise * share
                self._clamps |= {share, share.args[0]}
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
        self._knots = {
            schedule: schedule._unrolled(start, end)
            for schedule in set().union(*self._schedules.values())
        }
        edges = np.array([start, end] if end > start else [start], dtype=np.float64)
        if self._actions or self._knots:
            knots = [times for times, _ in self._knots.values() if len(times) > 1]
            edges = np.unique(np.concatenate([edges, list(self._actions), *knots]))
            edges = edges[(edges >= start) & (edges <= end)]
        self.edges = self._first_edges = edges
        self._width = system.width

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

    def cut_at_jumps(self) -> None:
        """Put a pair of edges around each jump of the comparisons and floors of time alone."""
        nodes = self._functions_of_time(self._expressions)
        self._cut(jump_times(node, self._cases(node)) for node in nodes if node.op in JUMPS)

    def resolve(self) -> None:
        """Cut the segments so that an adaptive solver cannot step over any feature in time."""
        self.cut_at_jumps()
        nodes = self._functions_of_time(self._expressions)
        self._cut(turning_times(x, self._cases(x)) for x in nodes if has_turning_point(x))
        self._cut(resolving_times(x, self._cases(x)) for x in nodes if can_pulse(x))

    def cut_for_fixed_steps(self) -> float:
        """Cut the segments at jumps and kinks; return the longest step that sees smooth pulses."""
        self.cut_at_jumps()
        nodes = self._functions_of_time([*self.rates, *self.sources])
        self._cut(turning_times(x, self._cases(x)) for x in nodes if x.op in ("min", "max", "abs"))
        swings = (shortest_swing(x, self._cases(x)) for x in nodes if can_pulse(x))
        return min(swings, default=math.inf)

    def refine(self) -> None:
        """Cut the segments for exact runs: where a trigger may fire, and so as to thin little."""
        if self.conditions:
            needed = [x for x in self._functions_of_time(self.conditions) if x.op in JUMPS]
            self._cut(jump_times(node, self._cases(node)) for node in needed)
        if not self.timed or len(self.edges) < 2:
            return
        rates = regroup([*self.rates, *self.sources], self._state)
        limit = min(_MOST_JUMPS_BY_PLACE // self._width, 10**5)
        for node in self._functions_of_time(rates):
            with contextlib.suppress(TooManyFeaturesError):
                if (
                    node.op in JUMPS
                    and len(times := jump_times(node, self._cases(node), limit)) <= limit
                ):
                    self._cut([times])

        def sample(values: Floats) -> Floats:
            return values[:, np.linspace(0, values.shape[1] - 1, _SAMPLE).astype(int)]

        def constants(opens: Floats) -> dict[str, Floats]:
            flat = {name: values.reshape(1, -1) for name, values in self.constants.items()}
            return {name: sample(values) for name, values in (flat | self.pieces(opens)).items()}

        curves = largest_parts(rates, self._is_of_time_alone)
        self.edges = tighten(curves, self.edges, constants, _SAMPLE)

    def _is_of_time_alone(self, node: Expr) -> bool:
        return TIME in node.names and node.names.isdisjoint(self._state)

    def _functions_of_time(self, roots: Sequence[Expr]) -> list[Expr]:
        timed = [root for root in roots if TIME in root.names]
        if not timed or len(self.edges) < 2:
            return []
        return [x for x in nodes_of(timed) if self._is_of_time_alone(x) and x not in self._clamps]

    def _cut(self, times: Iterable[Floats]) -> None:
        if found := list(times):
            self.edges = np.unique(np.concatenate([self.edges, *found]))

    def _cases(self, node: Expr) -> Cases:
        """Return each distinct set of values that `node` meets, over scenarios, places and time."""
        edges = self._first_edges if node.names - {TIME, *self.constants} else self.edges[[0, -1]]
        columns = {OPENS: edges[:-1, None, None], CLOSES: edges[1:, None, None]}
        columns |= {name: x[None] for name, x in self.constants.items() if name in node.names}
        if node.names - {TIME, *self.constants}:
            pieces = self.pieces(edges[:-1])
            columns |= {name: x[:, None] for name, x in pieces.items() if name in node.names}
        shape = np.broadcast_shapes(*(column.shape for column in columns.values()))
        require_memory(24 * math.prod(shape) * len(columns), "the Schedules", "use fewer times")
        table = np.stack([np.broadcast_to(x, shape).ravel() for x in columns.values()])
        opens, closes, *values = np.unique(table, axis=1) if math.prod(shape[1:]) > 1 else table
        return Cases(opens, closes, dict(zip(list(columns)[2:], values, strict=True)))
