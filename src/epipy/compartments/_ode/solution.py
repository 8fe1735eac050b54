"""The deterministic solution of a system, and its derivatives by parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epipy._utils import Floats, warn
from epipy.compartments._language import TIME
from epipy.compartments._ode.euler import EulerTrajectory
from epipy.compartments._ode.problem import Direction, Problem, Tangents, Tolerance
from epipy.compartments._ode.rhs import RightHandSide
from epipy.compartments._ode.trajectory import Trajectory
from epipy.compartments._system import Parameter, System, add_up
from epipy.compartments._timeline import schedules_of

#: The logarithm of the least growth that takes a count that has sunk to a size that matters.
_RECOVERY = math.log(1e100)

#: Whether such a count could grow is checked at these shares of the span: spread, and in no rhythm.
_CHECKPOINTS = np.append(np.sort(np.arange(1, 12) * 0.618034 % 1), 1)


def solve(
    system: System, state: Floats, times: Floats, method: Tolerance | float
) -> dict[str, Floats]:
    """Return the solution from `state`; a `method` that is a number is Euler's step."""
    start, end = float(times[0]), float(times[-1])
    if isinstance(method, Tolerance):
        problem = Problem(system, start, end)
        trajectory = Trajectory(problem).begin(state, method)
        path = trajectory.advance(times)
        if trajectory.has_sunk:
            lost = trajectory.regrown
            if lost is None:
                lost = _could_regrow(trajectory.begin(state, method), system, start, end)
            if lost is not None:
                _warn_of_lost_trough(system, lost)
    else:
        problem = Problem(system, start, end, adaptive=False)
        trajectory = EulerTrajectory(problem, method).begin(state, Tolerance.for_state(state))
        path = trajectory.advance(times)
    del trajectory  # Its workspace may be far larger than the result.
    return outputs(system, path)


def outputs(system: System, path: Floats) -> dict[str, Floats]:
    """Return the arrays of a result, from the rows and firings at each time."""
    rows = len(system.compartments)
    path = path.reshape(*path.shape[:2], *system.shape)
    # Rounding may leave a value just below 0.
    counts = np.maximum(path[:, :rows], 0)
    incidence = np.maximum(path[1:, rows:] - path[:-1, rows:], 0)
    return {
        "counts": add_up(counts, system.shown, axis=1),
        "incidence": add_up(incidence, system.counted, axis=1),
        "auxiliary": counts[:, rows - system.auxiliary :],
        "final": counts[-1],
    }


def _could_regrow(trajectory: Trajectory, system: System, start: float, end: float) -> int | None:
    """Solve again; return a count that has sunk to 0 and might have come back before the end."""
    from scipy import sparse

    from epipy._utils.linalg import is_m_matrix

    rhs, slowest = RightHandSide(system), _RECOVERY / (end - start)
    is_steady, checked = not (TIME in system.names or schedules_of(system)), np.empty(0)
    for time in np.minimum(start + (end - start) * _CHECKPOINTS, end).tolist():
        trajectory.advance(np.array([time]))
        sunk = np.flatnonzero(trajectory.sunk)
        state = np.maximum(trajectory.state, 0)
        if not len(sunk) or (is_steady and np.array_equal(state, checked)):
            continue
        rhs.hold(time)
        growth, checked = rhs.drift_jacobian(rhs.finite_rate_jacobian(state))[sunk][:, sunk], state
        if not is_m_matrix(slowest * sparse.eye_array(len(sunk)) - growth):
            return int(sunk[0])
    return None


def _warn_of_lost_trough(system: System, position: int) -> None:
    row, place = divmod(position, system.width)
    warn(
        f"{system.compartments[row]!r}{system.where(place)} sank too low to be followed, but could "
        "grow again: the trough was lost, and a later wave may be missing or mistimed. Runs would "
        "have died out; to keep the infection alive, add a small rate of importation"
    )


class Solver:
    """Solutions of a system at given times, with exact derivatives. Compiled once, called often.

    Threads can share it.

    Parameters
    ----------
    system : System
    times : ndarray
    varied : iterable of str
        The parameters whose values may differ between calls, besides those in `directions`. Any
        jump or pulse in time that they move is located anew in each solution.
    directions : sequence of Direction
        What `differentiate` differentiates along.
    """

    def __init__(
        self,
        system: System,
        times: Floats,
        varied: Iterable[str] = (),
        directions: Sequence[Direction] = (),
    ) -> None:
        self._times = np.ascontiguousarray(times, dtype=np.float64)
        self._varied = frozenset(varied).union(*(x.parameters for x in directions))
        self._directions = tuple(directions)
        self._problem = Problem(system, float(times[0]), float(times[-1]), self._varied)
        self._tangents = self._problem.tangents(directions) if directions else None
        # Trajectories that no thread is using, without tangents and with them.
        self._idle: tuple[list[Trajectory], list[Trajectory]] = ([], [])

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self._problem.system, self._times, self._varied, self._directions)

    def solve(self, state: Floats, values: Mapping[str, Parameter], rtol: float = 1e-9) -> Floats:
        """Solve from `state` with new `values` of parameters; raise SimulationError on failure.

        Returns an array (times, rows + transitions, places): the counts, then the firings so far.
        """
        path = self._run(state, values, rtol, None)
        return path.reshape(len(path), -1, self._problem.system.width)

    def differentiate(
        self, state: Floats, values: Mapping[str, Parameter], rtol: float = 1e-9
    ) -> Floats:
        """Return what `solve` does, and then its derivative along each direction.

        The array has the shape (times, 1 + directions, rows + transitions, places).
        """
        path, count = self._run(state, values, rtol, self._tangents), len(self._directions)
        size = path.shape[1] // (1 + count)
        found = np.empty((len(path), 1 + count, size))
        found[:, 0] = path[:, :size]
        found[:, 1:] = path[:, size:].reshape(len(path), size, count).transpose(0, 2, 1)
        return found.reshape(len(path), 1 + count, -1, self._problem.system.width)

    def _run(
        self, state: Floats, values: Mapping[str, Parameter], rtol: float, tangents: Tangents | None
    ) -> Floats:
        if not self._varied.issuperset(values):
            raise ValueError(f"{sorted(values.keys() - self._varied)} were not named as varied")
        idle = self._idle[tangents is not None]
        try:
            trajectory = idle.pop()
        except IndexError:
            trajectory = Trajectory(self._problem, tangents)
        trajectory.begin(state, Tolerance.for_state(state, rtol), values)
        path = trajectory.advance_unknowns(self._times)
        idle.append(trajectory)
        return path
