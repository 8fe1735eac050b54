"""One call of a simulator or solver: its checked input, and the wrapping of its output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from epipy._results import Detail, Result, split
from epipy._utils import Clock, Floats, is_labelled, is_list, read_times, state_on_grid
from epipy._utils import validation as check
from epipy.compartments._interventions import intervene, signature
from epipy.compartments._parameters import on_clock
from epipy.compartments._system import Groups, System, add_up


class Setup(NamedTuple):
    """A system with its interventions, from given states over given times.

    Attributes
    ----------
    states
        An array (runs or 1, compartments, places).
    made
        The signatures of the actions at ``times[0]`` that the states already reflect.
    parameters
        As the model has them, with their dates.
    """

    system: System
    states: np.ndarray
    times: Floats
    made: frozenset[tuple] = frozenset()
    parameters: Mapping[str, Any] = MappingProxyType({})

    def result(
        self,
        arrays: Mapping[str, np.ndarray],
        leading: tuple[str, ...] = (),
        details: Mapping[str, Detail] | None = None,
        labels: Mapping[str, Any] | None = None,
        hidden: Mapping[str, Detail] | None = None,
    ) -> Result:
        """Return the result, from arrays that have the `leading` axes first and the places last.

        Between those, "counts" has (times, shown), "incidence" has (intervals, counted), and
        "auxiliary", if there are such rows, has (times, auxiliary). With stages, "final" has
        (compartments,): the whole last state. "events" is optional.
        """
        system, axis = self.system, len(leading) + 1
        places = system.labels()
        return Result(
            system.clock.write(self.times),
            split(list(system.shown), arrays["counts"], axis),
            leading=leading,
            axes=tuple(places),
            **named_series(series_layout(system), arrays, axis),
            details=details,
            labels={**places, **(labels or {})},
            n_events=arrays.get("events"),
            origin=system.clock.origin,
            population=tuple(c for c, rows in system.shown.items() if rows[0] in system.population),
            parameters={k: x for k, x in self.parameters.items() if k not in (details or {})},
            hidden={**_unshown(system, arrays, leading), **(hidden or {})},
            last_actions=self._made_at_end(),
        )

    def _made_at_end(self) -> frozenset[tuple]:
        system, end = self.system, self.times[-1]
        made = [signature(system, x, end) for x in system.actions if x.times[-1] == end]
        return frozenset(made) | self.made if len(self.times) == 1 else frozenset(made)


def _unshown(
    system: System, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...]
) -> dict[str, Detail]:
    """Return the rows of the last state that no series shows: stages, flags and counters."""
    axis = len(leading)
    if system.has_stages:
        last = split(system.compartments, arrays["final"], axis)
    elif system.auxiliary:
        auxiliary = np.take(arrays["auxiliary"], -1, axis)
        last = split(system.compartments[-system.auxiliary :], auxiliary, axis)
    else:
        return {}
    dims = (*leading, *system.labels())
    return {name: Detail(dims, x) for name, x in last.items() if name not in system.shown}


def series_layout(system: System) -> tuple[tuple[str, ...], Groups, Groups]:
    """Return the names along "incidence", and the flags and the counters among "auxiliary"."""
    if not system.auxiliary:
        return tuple(system.counted), {}, {}
    people = len(system.compartments) - system.auxiliary
    flags, counters = (
        {name: tuple(row - people for row in rows) for name, rows in groups.items()}
        for groups in (system.flags, system.counters)
    )
    return tuple(system.counted), flags, counters


def named_series(
    layout: tuple[tuple[str, ...], Groups, Groups], arrays: Mapping[str, np.ndarray], axis: int = 2
) -> dict[str, Any]:
    """Return the outputs besides the counts by name, as a result takes them."""
    transitions, flags, counters = layout

    def auxiliary(groups: Groups) -> dict[str, np.ndarray]:
        return (
            split(list(groups), add_up(arrays["auxiliary"], groups, axis), axis) if groups else {}
        )

    incidence = split(transitions, arrays["incidence"], axis)
    return {"incidence": incidence, "series": auxiliary(flags), "moved": auxiliary(counters)}


def set_up(system: System, initial: Any, times: Any, interventions: Any, *, whole: bool) -> Setup:
    """Check the arguments of a call; if `whole`, it draws runs, and counts must be whole."""
    continued, parameters = isinstance(initial, Result), system.parameters
    times, clock = read_times(times, clock=Clock(initial._origin) if continued else None)
    system = intervene(on_clock(system, clock), interventions, times[0], times[-1], whole=whole)
    if not continued:
        return Setup(system, _first_states(system, initial, whole), times, parameters=parameters)
    _check_continuable(system, initial, times, whole)
    made = initial._last_actions
    if made and system.actions:
        actions = [
            action._replace(times=action.times[1:])
            if signature(system, action, action.times[0]) in made
            else action
            for action in system.actions
        ]
        system = system.with_values(actions=tuple(a for a in actions if len(a.times)))
    return Setup(system, _last_states(system, initial), times, made, parameters)


def read_state(system: System, name: str, value: Any, *, whole: bool) -> np.ndarray:
    """Return a state (compartments, places). People start in the first stage of a compartment."""
    given = state_on_grid(name, value, tuple(system.shown), system.places, whole=whole)
    if len(given) == len(system.compartments):
        return given
    state = np.zeros((len(system.compartments), system.width), dtype=given.dtype)
    state[[rows[0] for rows in system.shown.values()]] = given
    return state


def _first_states(system: System, initial: Any, whole: bool) -> np.ndarray:
    """Read one state for all runs, a list of states, or counts with a first axis of runs."""
    if type(initial) is dict and all(type(x) in (int, float) for x in initial.values()):
        return read_state(system, "initial", initial, whole=whole)[None]  # The usual case, quickly.
    if whole and isinstance(initial, Sequence) and initial and is_labelled(initial[0]):
        return np.array(
            [read_state(system, f"initial[{k}]", x, whole=True) for k, x in enumerate(initial)]
        )
    given = check.by_compartment("initial", initial, tuple(system.shown))
    by_run = {name: x for name, x in given.items() if whole and _has_runs(x, system)}
    common = {name: x for name, x in given.items() if name not in by_run}
    state = read_state(system, "initial", common, whole=whole)[None]
    if not by_run:
        return state
    arrays = {name: check.counts(f"initial[{name!r}]", x) for name, x in by_run.items()}
    runs = len(next(iter(arrays.values())))
    states = np.repeat(state, runs, axis=0)
    for name, counts in arrays.items():
        if counts.shape != (runs, *system.shape) or not runs:
            raise ValueError(
                f"initial[{name!r}] has shape {counts.shape}, but a state for each run must have "
                f"shape {(max(runs, 1), *system.shape)}: runs first, and then any places"
            )
        states[:, system.shown[name][0]] = counts.reshape(runs, -1)
    check.counts("the population in initial", states.sum(axis=(1, 2), dtype=float))
    return states


def _has_runs(value: Any, system: System) -> bool:
    if not is_list(value) or (system.shape and (is_labelled(value) or hasattr(value, "dims"))):
        return False
    depth = 0
    while isinstance(value, list | tuple) and value:
        depth, value = depth + 1, value[0]
    return depth + np.ndim(value) == len(system.shape) + 1


def _check_continuable(system: System, earlier: Result, times: Floats, whole: bool) -> None:
    if earlier._leading != (("run",) if whole else ()):
        raise ValueError(f"initial must be a result of {'simulate' if whole else 'solve'}()")
    if earlier._hidden is None:
        raise ValueError(
            "the result in initial was cut short or combined, and so has lost the state of any "
            "stages and policies; continue the whole result, or give its last counts as a mapping"
        )
    ended = system.clock.read("the result in initial", earlier.times[-1])
    if ended != times[0]:
        raise ValueError(
            f"times must start at {system.clock.show(float(ended))}, where the result in initial "
            f"ends, not at {system.clock.show(times[0])}"
        )
    if [*earlier.axes.values()] != [tuple(labels) for labels in system.labels().values()]:
        raise ValueError("the result in initial must have the model's places, in their order")
    check.by_compartment("initial", dict.fromkeys(earlier.compartments), tuple(system.shown))


def _last_states(system: System, earlier: Result) -> np.ndarray:
    """Return the states in which a result ends, with its stages and the state of its policies."""
    time_axis = len(earlier._leading)
    last = {name: np.take(earlier[name], -1, time_axis) for name in earlier.compartments}
    hidden = {name: detail.values for name, detail in (earlier._hidden or {}).items()}
    example = next(iter(last.values())).reshape(-1, system.width)
    states = np.zeros((len(example), len(system.compartments), system.width), dtype=example.dtype)
    for name, counts in last.items():
        stages = [system.compartments[row] for row in system.shown[name]]
        before = [row for row in hidden if row.startswith(f"{name} (stage ")]
        if len(stages) == 1 or not before:
            hidden[stages[0]] = counts
        elif before != stages:
            raise ValueError(
                f"{name!r} has {len(before)} stages in the result in initial, but {len(stages)} in "
                "this model; give its last counts as a mapping to start them afresh"
            )
    for row, name in enumerate(system.compartments):
        if name in hidden:
            states[:, row] = hidden[name].reshape(-1, system.width)
    return states
