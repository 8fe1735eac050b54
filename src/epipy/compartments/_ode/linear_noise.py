"""The linear noise approximation: how deviations from the ODE are carried on, and made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epicore._compartments.interventions import CAMPAIGN
from epicore._compartments.ode_function import OdeFunction, PythonFunction
from epipy._utils import Floats, require_memory
from epipy.compartments._couplings import over_all_places
from epipy.compartments._ode import errors
from epipy.compartments._ode.actions import move_noise
from epipy.compartments._ode.problem import Direction, Problem, Tolerance
from epipy.compartments._ode.stiff import Handover
from epipy.compartments._ode.trajectory import Trajectory
from epipy.compartments._system import System

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The most counts, over all stages and places, whose covariance is computed.
MAX_COUNTS = 200

#: The most counts for which implicit steps are worth their matrices, of that size to the fourth.
_MOST_STIFF = 50


def linear_noise(
    system: System, state: Floats, times: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the propagators and the innovations of the deviations of the flattened state.

    The deviation at ``times[k]`` is ``propagators[k]`` times that at the time before, plus an
    independent Gaussian term whose covariance is ``innovations[k]``. The first innovation is the
    whole deviation at ``times[0]``: `covariance`, after any interventions made then.
    """
    if any(action.kind == CAMPAIGN for action in system.actions):
        raise ValueError(
            "fluctuations cannot follow a Campaign; write the vaccination as a transition or as "
            "Move(..., every=1), or use simulate"
        )
    size = state.size
    require_memory(32 * len(times) * size**2, "the covariances", "ask for fewer output times")
    propagators, innovations = np.empty((2, len(times), size, size))
    trajectory = _NoisyTrajectory(system, state, float(times[0]), float(times[-1]), covariance)
    for k in range(len(times)):
        with np.errstate(all="ignore"):  # A trial step may overflow, and is then rejected.
            trajectory.advance_unknowns(times[k : k + 1])
        propagators[k], innovations[k] = trajectory.take()
    return propagators, innovations


class _NoisyHandover(Handover):
    def _factorising_pays(self, span: float, calm: bool) -> bool:
        is_small = self._space.rows * self._space.width <= _MOST_STIFF
        return is_small and super()._factorising_pays(span, calm)

    def _blocks_of_rest(self, own: csr_array, drift: csr_array) -> list[Any]:
        from scipy import sparse

        on_the_left = sparse.kron(drift, sparse.eye_array(drift.shape[0]))
        return [on_the_left, sparse.kronsum(drift, drift)]


class _NoisyTrajectory(Trajectory):
    """A solution with its propagator P and innovation Q since they were last taken.

    With the Jacobian J they follow P' = J P and Q' = J Q + Q J' + D, where D sums each rate times
    the outer square of its change. At a jump with the matrix M they become M P and M Q M'. Both J
    and M are the tangents of a point whose own tangents are the identity.
    """

    _handover_type = _NoisyHandover

    def __init__(
        self, system: System, state: Floats, start: float, end: float, covariance: Floats
    ) -> None:
        self._size, self._covariance = state.size, covariance
        self._identity = np.eye(state.size)
        self._effects = np.kron(system.change.T, np.eye(system.width))
        self._routes = [
            (row, over_all_places(matrix, axis, system.shape).toarray())
            for row, axis, matrix in system.travel
        ]
        problem, tolerance = Problem(system, start, end), Tolerance.for_state(state)
        self._unit = tolerance.of_tangents / tolerance.relative  # P is held in counts, like Q.
        tangents = problem.tangents([Direction(state=column) for column in self._identity])
        self._allocate(problem, tangents)
        self._at_rest = np.zeros(self._space.plain.kernel.size)
        self._matrix_in(self._at_rest)[:] = self._identity
        self.begin(state, tolerance)

    def _count_unknowns(self) -> int:
        return self._leading + 2 * self._size**2

    def _start_unknowns(self, state: Floats) -> None:
        self._unknowns[: state.size], self._unknowns[state.size :] = state.ravel(), 0
        self._matrices(self._unknowns)[:] = self._unit * self._identity, self._covariance

    def _matrices(self, unknowns: Floats) -> Floats:
        return unknowns[self._leading :].reshape(2, self._size, self._size)

    def take(self) -> tuple[Floats, Floats]:
        """Return P and Q, and start them afresh."""
        matrices = self._matrices(self._unknowns)
        found = matrices[0] / self._unit, (matrices[1] + matrices[1].T) / 2
        matrices[0], matrices[1] = self._unit * self._identity, 0
        return found

    def _point(self, unknowns: Floats) -> Floats:
        point = self._at_rest.copy()
        point[: self._leading] = unknowns[: self._leading]
        return point

    def _matrix_in(self, point: Floats) -> Floats:
        return point[self._leading :][: self._size**2].reshape(self._size, self._size)

    # Between jumps

    def _function(self) -> OdeFunction:
        function, slide = super()._function(), self._events.slide
        if slide is not None and slide.orders.max() == 2:
            cause = (
                "the solution swings about a threshold ever faster, and runs are not Gaussian "
                "around it; write the switch smoothly with tanh, or use simulate"
            )
            raise errors.error_at(self._system, self._space.origin + self._stepper.time, cause)

        size, leading = self._size, self._leading
        point = self._point(self._unknowns)

        def slope(t: float, unknowns: Floats) -> Floats:
            point[:leading] = unknowns[:leading]
            found = function.slope_at(t, point)
            noise = self._noise(point, found[size:leading])
            if slide is not None and np.isfinite(found).all():
                projected = point.copy()  # The switch at once undoes the noise across it.
                slide.project_tangents(t, projected)
                noise = self._matrix_in(projected) @ noise @ self._matrix_in(projected).T
            slopes = self._matrix_in(found) @ self._matrices(unknowns)
            slopes[1] += slopes[1].T + noise
            return np.concatenate([found[:leading], slopes.ravel()])

        def watch(t: float, unknowns: Floats) -> Floats:
            point[:leading] = unknowns[:leading]
            return function.watched_at(t, point)

        return PythonFunction(slope, watch, len(self._unknowns), function.watched)

    def _noise(self, point: Floats, rates: Floats) -> Floats:
        """Return D, from the transitions and from travel."""
        noise, width = (self._effects * rates) @ self._effects.T, self._space.width
        for row, routes in self._routes:
            own = slice(row * width, (row + 1) * width)
            journeys = point[own, None] * routes
            journeys += journeys.T
            noise[own, own] += np.diag(journeys.sum(axis=0)) - journeys
        return noise

    # Jumps

    def _before_jump(self) -> Floats:
        return self._point(self._unknowns)

    def _after_jump(self, point: Floats) -> None:
        """Make the jump that `point` has made, and set its tangents back to the identity."""
        jump, matrices = self._matrix_in(point), self._matrices(self._unknowns)
        matrices[0], matrices[1] = jump @ matrices[0], jump @ matrices[1] @ jump.T
        self._unknowns[: self._leading] = point[: self._leading]
        point[self._leading :] = self._at_rest[self._leading :]

    def _act(self, action: int, point: Floats) -> None:
        noise = move_noise(self._system, self._system.actions[action], self._state_in(point))
        super()._act(action, point)
        self._after_jump(point)
        self._matrices(self._unknowns)[1] += noise
