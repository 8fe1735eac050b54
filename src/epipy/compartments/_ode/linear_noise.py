"""The linear noise approximation: how deviations from the ODE are carried on, and made."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epicore._compartments.interventions import CAMPAIGN
from epicore._compartments.ode_function import OdeFunction
from epicore._compartments.ode_linear_noise import LinearNoiseFunction
from epipy._utils import Floats, Ints, require_memory
from epipy.compartments._couplings import over_all_places
from epipy.compartments._ode import errors
from epipy.compartments._ode.actions import move_noise
from epipy.compartments._ode.problem import Direction, Problem, Tolerance
from epipy.compartments._ode.stiff import LinearSolver, SparseJacobian, shifted_solver
from epipy.compartments._ode.trajectory import Trajectory
from epipy.compartments._system import System

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The most counts, over all stages and places, whose covariance is computed.
MAX_COUNTS = 200

#: The most counts for which implicit steps are worth their matrices, of that size to the fourth.
_MOST_STIFF = 50


def covariances(system: System, state: Floats, times: Floats, first: Floats) -> Floats:
    """Return the covariance of the flattened state at each time; at the start it is `first`."""
    if any(action.kind == CAMPAIGN for action in system.actions):
        raise ValueError(
            "fluctuations cannot follow a Campaign; write the vaccination as a transition or as "
            "Move(..., every=1), or use simulate"
        )
    path = _NoisyTrajectory(system, state, times, first, matrices=1).advance_unknowns(times)
    return path[:, -first.size :].reshape(-1, *first.shape)


def gaussian_steps(
    system: System, state: Floats, times: Floats, first: Floats
) -> tuple[Floats, Floats]:
    """Return the propagators and the innovations of the deviations of the flattened state.

    The deviation at ``times[k]`` is ``propagators[k]`` times that at the time before, plus an
    independent Gaussian term whose covariance is ``innovations[k]``. The first innovation is the
    whole deviation at ``times[0]``: `first`, after any interventions made then.
    """
    require_memory(32 * len(times) * first.size, "the covariances", "ask for fewer output times")
    propagators, innovations = np.empty((2, len(times), *first.shape))
    trajectory = _NoisyTrajectory(system, state, times, first, matrices=2)
    covariance = np.zeros(first.shape)
    for k in range(len(times)):
        trajectory.advance_unknowns(times[k : k + 1])
        propagators[k], innovations[k] = trajectory.read()
        covariance = propagators[k] @ covariance @ propagators[k].T + innovations[k]
        trajectory.restart(deviating=covariance.diagonal() > 0)
    return propagators, innovations


def _diffusion_terms(system: System) -> tuple[Ints, Ints, Floats]:
    """Return the terms of D, which sums each rate times the outer square of its change."""
    width, size = system.width, len(system.compartments) * system.width
    transition, a, b = np.nonzero(system.change[:, :, None] * system.change[:, None, :])
    weights = system.change[transition, a] * system.change[transition, b]
    rate, first, second = (x[:, None] * width + np.arange(width) for x in (transition, a, b))
    terms = [(first * size + second, size + rate, np.repeat(weights, width))]
    for row, axis, matrix in system.travel:
        routes = over_all_places(matrix, axis, system.shape).tocoo()
        origin, goal = row * width + routes.row, row * width + routes.col
        for one, other in ((origin, goal), (goal, origin)):
            terms.append((one * size + one, origin, routes.data))
            terms.append((one * size + other, origin, -routes.data))
    positions, sources, factors = (np.concatenate(x, axis=None) for x in zip(*terms, strict=True))
    return positions.astype(np.int64), sources.astype(np.int64), factors.astype(np.float64)


class _NoisyJacobian(SparseJacobian):
    def pays(self, t: float, y: Floats, span: float, calm: bool) -> bool:
        return self._rhs.size <= _MOST_STIFF and super().pays(t, y, span, calm)

    def _solver_of_rest(
        self, drift: csr_array, shift: complex, of_counts: LinearSolver
    ) -> LinearSolver:
        from scipy import sparse

        size = self._rhs.size
        of_covariance = shifted_solver(sparse.kronsum(drift, drift), shift)

        def solve(side: np.ndarray) -> np.ndarray:
            covariance, *propagator = side.reshape(-1, size, size)
            found = of_covariance(covariance.ravel()).reshape(size, size)
            # Rounding that is not symmetric would grow, since the equations do not damp it.
            return np.concatenate([(found + found.T) / 2, *map(of_counts, propagator)], axis=None)

        return solve


class _NoisyTrajectory(Trajectory):
    """A solution with its covariance Q and, if there are two `matrices`, its propagator P.

    At a jump with the matrix M they become M Q M' and M P. M is the tangents of a point whose own
    tangents were the identity.
    """

    _jacobian_type = _NoisyJacobian

    def __init__(
        self, system: System, state: Floats, times: Floats, first: Floats, matrices: int
    ) -> None:
        self._shape, self._identity = (matrices, *first.shape), np.eye(state.size)
        self._diffusion = _diffusion_terms(system)
        problem = Problem(system, float(times[0]), float(times[-1]))
        super().__init__(problem, problem.tangents([Direction(state=x) for x in self._identity]))
        self._at_rest = np.zeros(self._space.plain.kernel.size)
        self._matrix_in(self._at_rest)[:] = self._identity
        self._plain = self._with_noise(self._space.plain.kernel)
        tolerance = Tolerance.for_state(state)
        self._unit = tolerance.of_tangents / tolerance.relative  # P is held in counts, like Q.
        self._first = np.array([first, self._unit * self._identity][:matrices])
        self.begin(state, tolerance)

    def _count_unknowns(self) -> int:
        return self._leading + self._shape[0] * self._identity.size

    def _start_unknowns(self, state: Floats) -> None:
        self._unknowns[: state.size], self._unknowns[state.size :] = state.ravel(), 0
        self._matrices()[:] = self._first

    def _matrices(self) -> Floats:
        return self._unknowns[self._leading :].reshape(self._shape)

    def _matrix_in(self, point: Floats) -> Floats:
        return point[self._leading :][: self._identity.size].reshape(self._identity.shape)

    def read(self) -> tuple[Floats, Floats]:
        """Return P and Q."""
        covariance, propagator = self._matrices()
        return propagator / self._unit, (covariance + covariance.T) / 2

    def restart(self, deviating: np.ndarray) -> None:
        """Start Q afresh, and P for the counts that can deviate now.

        Its other columns are never used, and those of an empty place that fills are infinite.
        """
        matrices = self._matrices()
        matrices[0], matrices[1] = 0, self._first[1] * deviating

    # Between jumps

    def _with_noise(self, function: OdeFunction) -> OdeFunction:
        project = None if function is self._space.plain.kernel else self._projection
        matrices, size, _ = self._shape
        return LinearNoiseFunction(function, size, matrices, self._diffusion, project)

    def _projection(self, t: float, point: Floats) -> Floats:
        """Return the matrix by which a sliding switch at once undoes the noise across it."""
        assert self._events.slide is not None
        with np.errstate(all="ignore"):  # A trial step may overflow, and is then rejected.
            self._events.slide.project_tangents(t, point)
        return self._matrix_in(point)

    def _function(self) -> OdeFunction:
        slide = self._events.slide
        if slide is None:
            return self._plain
        if slide.orders.max() == 2:
            cause = (
                "the solution swings about a threshold ever faster, and runs are not Gaussian "
                "around it; write the switch smoothly with tanh, or use simulate"
            )
            raise errors.error_at(self._system, self._space.origin + self._stepper.time, cause)
        return self._with_noise(slide.kernel)

    # Jumps

    def _before_jump(self) -> Floats:
        point = self._at_rest.copy()
        point[: self._leading] = self._unknowns[: self._leading]
        return point

    def _after_jump(self, point: Floats) -> None:
        """Make the jump that `point` has made, and set its tangents back to the identity."""
        jump, matrices = self._matrix_in(point), self._matrices()
        matrices[:] = jump @ matrices
        matrices[0] = matrices[0] @ jump.T
        self._unknowns[: self._leading] = point[: self._leading]
        point[self._leading :] = self._at_rest[self._leading :]

    def _act(self, action: int, point: Floats) -> None:
        noise = move_noise(self._system, self._system.actions[action], self._state_in(point))
        super()._act(action, point)
        self._after_jump(point)
        self._matrices()[0] += noise
