"""The state that the deterministic limit reaches from a given start."""

from __future__ import annotations

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.compartments._language import TIME
from epipy.compartments._ode import DENSE_LIMIT, Field, Tolerance, advance, integrate
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline, schedules_of

#: Settled means that over a span four times all before it, nothing moves by more than this share.
_SETTLED = 1e-9


def equilibrium(system: System, state: Floats) -> Floats:
    """Return the limit of the solution that starts from `state` at time 0."""
    if TIME in system.names:
        raise ValueError("a rate depends on t, so there is no equilibrium to find; use solve()")
    last = max([0.0, *(s.times[-1] for group in schedules_of(system).values() for s in group)])
    field = Field(system, Timeline(system, 0.0, last))
    field.extend([], [])
    tolerance = Tolerance.for_state(state, 1e-11)
    start = integrate(field, state.ravel(), np.unique([0.0, last]), tolerance)[-1]
    field.enter(last)
    return field.state(settle(field, start))


def settle(field: Field, start: Floats) -> Floats:
    """Return where a field of the state alone, with no time in it, comes to rest."""
    end, visited = _follow(field, start)
    if _can_be_invaded(field, end, visited):
        # Between two waves an infection can sink too low to be followed, and the solver then
        # rests on an unstable state. A faint pull toward the mean of the path so far keeps it
        # alive, and respects every conserved total. That changes the path, but not an endemic end.
        slope, pull = field.slope, 1e-9 * _time_scales(field, end)[1]
        emptied = _emptied(end, visited)
        field.slope = lambda t, y: slope(t, y) + pull * (visited - y)
        end = _follow(field, end)[0]
        field.slope = slope
        end = _follow(field, end)[0]
        if np.isin(emptied, _emptied(end, visited)).all():
            raise SimulationError(
                "the infection sinks too low to be followed before a later wave, so the end of "
                "the solution cannot be found"
            )
    return np.where(end > 1e-3 * Tolerance.for_state(start, 1e-6).absolute, end, 0)


def _time_scales(field: Field, state: Floats) -> tuple[float, float]:
    """Return the fastest and the slowest rate per person at a state; 0 if nothing happens."""
    state = np.maximum(state, 0)
    size = state.max() or 1.0
    gradients = np.abs(field.rate_jacobian(0.0, field.state(state)).max(axis=1).toarray())
    rates = np.abs([*gradients.flat, *field.travel().diagonal()])
    if not rates.any():
        rates = np.abs(field.rates_at(0.0, field.state(state)).ravel()) / size
    rates = rates[np.isfinite(rates) & (rates > 0)]
    return (rates.max(), max(rates.min(), 1e-12 * rates.max())) if rates.size else (0.0, 0.0)


def _follow(field: Field, start: Floats) -> tuple[Floats, Floats]:
    """Integrate over ever longer spans until nothing moves; return the end and a mean state."""
    fastest, slowest = _time_scales(field, start)
    tolerance = Tolerance.for_state(start, 1e-11 if start.size <= DENSE_LIMIT else 1e-9)
    noise = np.full(start.size, 1e3 * tolerance.absolute)
    noise[field.reproducing] = 1e-120
    path, span, calm = [start], 1 / (fastest or 1.0), False
    try:
        for _ in range(40):
            state = path[-1]
            path.append(advance(field, state, np.array([span]), tolerance, calm=calm)[0])
            change = path[-1] - state
            quiet = np.abs(change).max() <= _SETTLED * max(start.max(), state.max())
            growing = change > 1e-6 * np.abs(state) + noise
            if quiet and not growing.any() and (span * slowest > 10 or not change.any()):
                return path[-1], np.maximum(path, 0).mean(axis=0)
            span *= 4
            # An oscillation has a slope that would carry it much farther than it gets.
            reach = span * np.abs(field.slope(0.0, path[-1])).max()
            calm = span * fastest > 5000 and reach < 20 * np.abs(change).max() + 1e-3 * state.max()
    except SimulationError as error:
        raise SimulationError(f"the solution does not settle: {error}") from None
    raise SimulationError("the solution does not settle: it keeps growing or oscillating")


def _emptied(end: Floats, visited: Floats) -> np.ndarray:
    return np.flatnonzero(np.abs(end) < 1e-9 * visited)


def _can_be_invaded(field: Field, end: Floats, visited: Floats) -> bool:
    """Whether the compartments that emptied on the way would grow again from a trace."""
    from scipy import sparse

    from epipy._utils.linalg import is_m_matrix

    emptied = _emptied(end, visited)
    block = field.jacobian(0.0, end)[emptied][:, emptied]
    if not block.count_nonzero():
        return False
    return not is_m_matrix(1e-6 * abs(block).max() * sparse.eye_array(emptied.size) - block)
