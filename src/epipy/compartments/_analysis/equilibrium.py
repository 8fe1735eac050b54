"""The state that the deterministic limit reaches from a given start.

The ODE is followed until the rates have stopped changing in time, and then over ever longer spans
until nothing moves. So of several equilibria, the one that this start leads to is found.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Clock, Floats, SimulationError
from epipy._utils import validation as check
from epipy.compartments._analysis.evaluation import first_date, parameters_at, run
from epipy.compartments._language import (
    CLOSES,
    OPENS,
    TIME,
    bounds,
    largest_parts,
    number,
    regroup,
)
from epipy.compartments._ode import (
    DENSE_LIMIT,
    Problem,
    RightHandSide,
    SolverGaveUp,
    Tolerance,
    Trajectory,
    growing_rows,
)
from epipy.compartments._parameters import on_clock
from epipy.compartments._system import System
from epipy.compartments._timeline import schedules_of

#: Each span is this many times the one before, and there are at most so many.
_GROWTH, _MOST_SPANS = 4, 40

#: Settled means that through a whole span, nothing moves by more than this share of the largest.
_SETTLED = 1e-9

#: Around a weakly damped equilibrium, the solver's own errors keep up swings of up to this share.
_JITTER = 1e-7

#: A span is looked at this many times, or for many places so that about this many counts are kept.
_SAMPLES, _MOST_SAMPLED = 256, 1_000_000

#: An oscillation lasts if it keeps this share of its swing from one span to the next, after it has
#: been seen for this many spans: 500 cycles or more, or 125 in a large system.
_LASTING_SWING, _PATIENCE = 0.7, 4

#: An infection that sinks too low to be followed is put back at this share of its mean so far.
_TRACE = 1e-30


class _Path(NamedTuple):
    """Where a solution has come to rest, a mean of its states, and which counts sank on the way."""

    end: Floats
    typical: Floats
    sunk: np.ndarray


def equilibrium(system: System, state: Floats, start: Any) -> Floats:
    """Return the limit of the solution that starts from `state` at the time or date `start`."""
    if start is None and (first := first_date(system)):
        raise ValueError(
            f"a Schedule has dates; say when the state is initial, as in start={first!r}"
        )
    clock = Clock.starting("start", start)
    first_time = 0.0 if start is None else check.real("start", clock.read("start", start))
    system = on_clock(system, clock)

    last, sunk = _last_change(system, first_time), np.zeros(state.shape, dtype=bool)
    tolerance = Tolerance.for_state(state, 1e-11 if state.size <= DENSE_LIMIT else 1e-9)
    earlier = state
    if last > first_time:
        changing = Trajectory(Problem(system, first_time, last)).begin(state, tolerance)
        earlier = changing.advance(np.linspace(first_time, last, 9)[1:])[:, : len(state)].mean(0)
        earlier, state, sunk = (earlier + state) / 2, changing.state, changing.sunk
    settling = _Settling(_held(system, last), last, tolerance)
    path = settling.follow(state)
    end, sunk = path.end, sunk | path.sunk
    if sunk.any():
        end = settling.revive(end, sunk * np.maximum(path.typical, earlier))
    return np.where(end > 100 * Tolerance.for_state(state, 1e-11).absolute, end, 0)


def _last_change(system: System, start: float) -> float:
    """Return a time from which no rate changes in time any more, or raise if there is none."""
    last = start
    for name, schedules in schedules_of(system).items():
        for schedule in set(schedules):
            if schedule.period is None:
                last = max(last, schedule.times[-1])
            elif np.ptp(schedule.values):
                raise ValueError(
                    f"the Schedule of {name!r} is periodic, so there is no equilibrium; use "
                    "solve(), or put its mean in its place"
                )
    if TIME not in system.names:
        return last

    # Interval arithmetic tells whether what depends on time alone is constant from a time on.
    state = system.state_names
    parts = largest_parts(
        regroup(system.expressions, state), lambda x: TIME in x.names and not x.names & state
    )
    ends = [end for pair in bounds(parts) for end in pair]
    values = parameters_at(system, np.array([last])) | {CLOSES: np.array(1e300)}
    for time in (last + 2.0 ** np.arange(50) - 1).tolist():
        found = run(ends, values | {OPENS: np.array(time)}, (1, system.width))
        if (found[::2] == found[1::2]).all():
            return time
    raise ValueError(
        "a rate depends on t and never becomes constant, so there is no equilibrium to find; use "
        "solve(), or stop its clock at some time T by writing min(t, T) for t"
    )


def _held(system: System, time: float) -> System:
    """Return the system with everything that changes held as it is at `time`."""
    values = parameters_at(system, np.array([time]))
    rows = {name: values[name][0] for name in schedules_of(system)}
    if TIME in system.names:
        system = system.substituted({TIME: number(time)})
    return system.with_parameters({k: x if len(x) > 1 else float(x[0]) for k, x in rows.items()})


class _Settling:
    """Follows the solutions of a system whose rates no longer change, from `time` on."""

    def __init__(self, system: System, time: float, tolerance: Tolerance) -> None:
        self._system, self._time, self._tolerance = system, time, tolerance
        # A rise in these rows counts however small it is, since an infection may be coming back.
        self._noise = np.where(growing_rows(system), 1e-280, 1e3 * tolerance.absolute)[:, None]

    def _rates_per_person(self, state: Floats) -> tuple[float, float]:
        """Return the fastest and the slowest rate per person at a state; 0 if nothing happens."""
        system, state = self._system, np.maximum(state, 0)
        equations = RightHandSide(system, self._time)
        with np.errstate(all="ignore"):
            slopes = abs(equations.finite_rate_jacobian(state, coupled=False)).max(axis=1).toarray()
            rates = np.concatenate([slopes.ravel(), *(x.matrix.sum(axis=1) for x in system.travel)])
            if not rates.any():
                rates = np.abs(equations.rates(state).ravel()) / (state.max() or 1.0)
        rates = rates[np.isfinite(rates) & (rates > 0)]
        return (rates.max(), max(rates.min(), 1e-12 * rates.max())) if rates.size else (0.0, 0.0)

    def follow(self, start: Floats, traces: Floats | None = None) -> _Path:
        """Integrate until nothing moves. Counts that sink are put back at `traces`, if given."""
        fastest, slowest = self._rates_per_person(start)
        trajectory = Trajectory(Problem(self._system, self._time, math.inf))
        trajectory.begin(start, self._tolerance)
        count = int(np.clip(_MOST_SAMPLED // start.size, 2, _SAMPLES))
        oscillation = _Oscillation(_PATIENCE if start.size <= DENSE_LIMIT else _PATIENCE - 1)
        span, calm = max(1 / (fastest or 1.0), 1e-9 * abs(self._time)), False
        state, total = start, start.copy()
        for spans in range(2, _MOST_SPANS + 2):
            times = trajectory.time + span * np.linspace(0, 1, count + 1)[1:]
            samples = self._advance(trajectory, times, calm, traces, start.max())
            before, state = state, samples[-1]
            total += np.maximum(state, 0)

            moves, size = np.abs(samples - before).max(axis=0), max(start.max(), before.max())
            moved, jittering = moves.max(), _swings(samples) & (moves <= _JITTER * size)
            quiet = ((moves <= _SETTLED * size) | jittering).all()
            rising = state - before > 1e-6 * np.abs(before) + self._noise
            if quiet and not rising.any() and (span * slowest > 10 or moved == 0):
                return _Path(
                    np.where(jittering, samples.mean(axis=0), state), total / spans, trajectory.sunk
                )
            if not quiet and (cell := oscillation.lasting(samples)) is not None:
                swing = samples.reshape(count, -1)[:, cell]
                raise SimulationError(
                    f"the solution does not settle: it oscillates, with {self._name(cell)} still "
                    f"going between {swing.min():.4g} and {swing.max():.4g} at time "
                    f"{self._system.clock.show(float(f'{trajectory.time:.3g}'))}; use solve()"
                )
            span *= _GROWTH
            # Implicit steps pay once the solution is slow. The slope of an oscillation would carry
            # it much farther than it gets.
            reach = span * np.abs(trajectory.drift()).max()
            calm = span * fastest > 5000 and reach < 20 * moved + 1e-3 * state.max()
        cell = int(np.abs(state - before).argmax())
        raise SimulationError(
            f"the solution does not settle: {self._name(cell)} keeps growing; if it only counts "
            "events, leave it out of the model"
        )

    def _advance(
        self, trajectory: Trajectory, times: Floats, calm: bool, traces: Floats | None, size: float
    ) -> Floats:
        """Return the states at `times`. The errors of a model are those that `solve` gives."""
        rows, parts = len(self._system.compartments), []
        try:
            for part in np.array_split(times, 1 if traces is None else min(len(times), 32)):
                parts.append(trajectory.advance(part, calm)[:, :rows])
                if traces is not None and trajectory.has_sunk:
                    trajectory.restart(np.where(trajectory.sunk, traces, trajectory.state))
        except SimulationError as error:
            if isinstance(error, SolverGaveUp) or not trajectory.state.max() / 1e30 < (size or 1):
                raise SimulationError(f"the solution does not settle: {error}") from None
            raise
        return np.concatenate(parts)

    def revive(self, end: Floats, typical: Floats) -> Floats:
        """Return the end of the solution, given that counts of this `typical` size have sunk to 0.

        Between two waves an infection can sink too low to be followed, and the solver then rests on
        an unstable state. Putting a trace back changes the path, but not an endemic end.
        """
        traces = _TRACE * typical
        revived = self.follow(np.maximum(end, traces), traces).end
        if np.abs(revived - end).max() <= 100 * _SETTLED * end.max():
            return end
        if (revived <= _SETTLED * typical)[typical > 0].all():
            raise SimulationError(
                "the infection falls below 1e-290 before a later wave, too low to be followed, so "
                "the end of the solution cannot be found; add a small rate of importation"
            )
        return revived

    def _name(self, cell: int) -> str:
        row, place = divmod(cell, self._system.width)
        return f"{self._system.compartments[row]!r}{self._system.where(place)}"


def _swings(samples: Floats) -> np.ndarray:
    """Return which counts turn often in a span."""
    steps = np.diff(samples, axis=0)
    return (steps[1:] * steps[:-1] < 0).sum(axis=0) >= max(len(samples) // 16, 2)


class _Oscillation:
    """Tells a lasting oscillation from a damped one, by the samples of successive spans."""

    def __init__(self, patience: int) -> None:
        self._patience, self._spans = patience, 0
        self._swings: Floats | None = None

    def lasting(self, samples: Floats) -> int | None:
        """Take the next span; return a count that has kept swinging for long, if there is one."""
        samples = samples.reshape(len(samples), -1)
        swings = samples.std(axis=0)
        swinging = _swings(samples) & (swings > _JITTER * samples.max())
        self._spans = self._spans + 1 if swinging.any() else 0
        before, self._swings = self._swings, swings
        if before is None or self._spans < self._patience:
            return None
        cell = int((swings * swinging).argmax())
        return cell if swings[cell] > _LASTING_SWING * before[cell] else None
