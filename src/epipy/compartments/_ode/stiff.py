"""The stiff stretches of a solution, which SciPy's implicit solvers take over."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epicore._compartments.ode_events import EventLocator
from epicore._compartments.ode_function import OdeFunction
from epicore._compartments.runge_kutta import EVENT, REACHED, STIFF, DormandPrince
from epipy._utils import Floats
from epipy.compartments._ode import errors
from epipy.compartments._ode.events import Events
from epipy.compartments._ode.problem import Tolerance
from epipy.compartments._ode.rhs import RightHandSide
from epipy.compartments._ode.workspace import Workspace
from epipy.compartments._system import System

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Up to this many unknowns LSODA is used, whose Jacobian is dense. Beyond, Radau's method is,
#: because one-way travel has eigenvalues near the imaginary axis, where BDF is unstable.
DENSE_LIMIT = 600

#: The most steps in one segment.
MAX_STEPS = 1_000_000

#: The absolute tolerance of what is followed: as low as each solver's own arithmetic allows.
_LSODA_FLOOR, _RADAU_FLOOR = 1e-200, 1e-130

#: A count within this factor of such a floor has too few digits left, and is set to 0.
_SUNK = 1e10

#: With more places, Newton's iterations leave out the couplings, whose Jacobian may be dense.
_MOST_COUPLED = 2000

#: The shares of a stretch at which LSODA's solution is checked, when it runs without stops.
_CHECKPOINTS = np.union1d(np.geomspace(1e-6, 1, 32), np.arange(1, 33) * 0.618034 % 1)


class Handover:
    """Advances the `unknowns` of `stepper` by implicit steps, and keeps its time and counts."""

    unknowns: Floats

    def __init__(
        self,
        system: System,
        space: Workspace,
        tolerance: Tolerance,
        stepper: DormandPrince,
        locator: EventLocator,
        events: Events,
    ) -> None:
        self._system, self._space, self._tolerance = system, space, tolerance
        self._stepper, self._locator, self._events = stepper, locator, events
        self._rhs: RightHandSide | None = None

    @staticmethod
    def patience(space: Workspace, size: int) -> float:
        """Return how many explicit steps cost about as much as solving implicitly."""
        if size > DENSE_LIMIT:
            return 800 if space.width * space.rows > 10 * DENSE_LIMIT else 5000
        has_events = space.equations.watched.landmarks.stop > 0  # Each step then passes Python.
        return (400 + 10 * size) * (20 if has_events else 1)

    def run(
        self, function: OdeFunction, end: float, times: Floats, path: Floats, calm: bool
    ) -> int:
        """Do as `DormandPrince.run`. STIFF means that explicit steps are still the cheaper."""
        from scipy.integrate import LSODA, Radau

        stepper, y = self._stepper, self.unknowns
        with np.errstate(all="ignore"):
            if self._is_outside(function, stepper.time, y):
                return EVENT
            options: dict[str, Any]
            if len(y) <= DENSE_LIMIT and not (calm and self._system.places is not None):
                method, floor, options = LSODA, _LSODA_FLOOR, {}
            elif self._factorising_pays(end):
                method, floor, options = Radau, _RADAU_FLOOR, {"jac": self._jacobian}
            else:
                stepper.step = stepper.step or 1e-9 * end
                return STIFF
            self._sink(y, np.inf, floor)
            left = end - stepper.time
            first_step = left / 30 if calm and method is Radau else min(stepper.step, left) or None
            options |= {"rtol": self._tolerance.relative, "atol": self._absolute(floor)}
            if method is LSODA and not self._space.equations.watched.landmarks.stop:
                status = self._run_without_stops(function, end, times, path, first_step, options)
                if status is not None:
                    return status

            def start(t: float, y: Floats, until: float) -> Any:
                first = first_step and min(first_step, until - t)
                return method(
                    _contiguous(function), t, y.copy(), until, first_step=first, **options
                )

            return self._run_by_steps(function, start, end, times, path, floor)

    def _absolute(self, floor: float) -> Floats:
        """Return the absolute tolerance of each unknown."""
        space, followed = self._space, self._space.equations.followed
        absolute = np.full(len(self.unknowns), self._tolerance.of_tangents)
        absolute[: space.unknown_rows * space.width] = self._tolerance.absolute
        absolute[: len(followed)][followed & (self.unknowns[: len(followed)] > 0)] = floor
        return absolute

    def _sinking(self, y: Floats, before: Floats | float, floor: float) -> np.ndarray:
        followed = self._space.equations.followed
        size = np.abs(y[..., : len(followed)])
        if isinstance(before, np.ndarray):
            before = before[: len(followed)]
            return followed & (size < _SUNK * floor) & (size < before) & (before < np.inf)
        return followed & (size < _SUNK * floor) & (size > 0)

    def _sink(self, y: Floats, before: Floats | float, floor: float) -> bool:
        """Set to 0 the followed counts that have decayed to `floor`; return whether any have."""
        sinking = self._sinking(y, before, floor)
        y[: len(sinking)][sinking] = 0
        self._stepper.sunk[sinking] = True
        self._stepper.has_sunk |= bool(sinking.any())
        return bool(sinking.any())

    def _is_outside(self, function: OdeFunction, t: float, y: Floats) -> bool:
        lower, upper = self._events.lower, self._events.upper
        values = function.watched_at(t, y)[: len(lower)]
        return bool(((values < lower) | (values > upper)).any())

    # LSODA in one call

    def _run_without_stops(
        self,
        function: OdeFunction,
        end: float,
        times: Floats,
        path: Floats,
        first_step: float | None,
        options: dict[str, Any],
    ) -> int | None:
        """Solve a stretch that has no events. Return None if it must be looked at step by step."""
        from scipy.integrate import ODEintWarning, odeint

        stepper, start = self._stepper, self._stepper.time
        outputs = np.clip(times[stepper.written :] - self._space.origin, start, end)
        checkpoints = np.append(start + (end - start) * _CHECKPOINTS[:-1], end)
        grid = np.union1d(np.append(outputs, start), checkpoints)
        function.calls_left = MAX_STEPS  # So it never has to warn of too many steps.
        try:
            found, report = odeint(
                function,
                self.unknowns,
                grid,
                tcrit=np.full(len(grid), end),
                h0=first_step or 1e-12 * (end - start),
                mxstep=2 * MAX_STEPS,
                tfirst=True,
                full_output=True,
                **options,
            )
        except TimeoutError:
            raise errors.gave_up(self._system, self._space.origin + start) from None
        except (FloatingPointError, ODEintWarning):
            return None
        finally:
            function.calls_left = 2**62
        if "successful" not in report["message"]:
            return None

        checked = found[np.searchsorted(grid, checkpoints)]
        is_sinking = self._sinking(checked, self.unknowns, _LSODA_FLOOR).any(axis=1)
        last = int(is_sinking.argmax()) if is_sinking.any() else len(checkpoints) - 1
        if any(
            self._is_outside(function, *x)
            for x in zip(checkpoints, checked[: last + 1], strict=False)
        ):
            return None
        done = outputs[outputs < checkpoints[last]]
        path[stepper.written :][: len(done)] = found[np.searchsorted(grid, done)]
        stepper.written += len(done)
        self._sink(checked[last], self.unknowns, _LSODA_FLOOR)
        self.unknowns[:], stepper.time = checked[last], checkpoints[last]
        return REACHED if stepper.time == end else EVENT

    # Step by step

    def _run_by_steps(
        self,
        function: OdeFunction,
        start: Any,
        end: float,
        times: Floats,
        path: Floats,
        floor: float,
    ) -> int:
        stepper, origin = self._stepper, self._space.origin
        landmarks = self._space.equations.watched.landmarks
        may_retake, status = landmarks.stop > landmarks.start, REACHED
        solver = start(stepper.time, self.unknowns, end)
        while solver.status == "running":
            stepper.steps_left -= 1
            try:
                failed = solver.step()
            except UserWarning:  # LSODA's word of failure, if warnings are errors.
                failed = True
            except FloatingPointError as failure:  # Perhaps only because the step was too long.
                halfway = (stepper.time + failure.args[0]) / 2
                if not stepper.time * (1 + 1e-12) < halfway:
                    raise
                solver, status = start(stepper.time, self.unknowns, halfway), EVENT
                continue
            if failed or stepper.steps_left < 0 or solver.t == stepper.time:
                raise errors.gave_up(self._system, origin + stepper.time)
            solution = solver.dense_output()
            event = self._locator.locate(function, solution, stepper.time, solver.t)
            if may_retake and stepper.time + 1e-6 * (solver.t - stepper.time) < event < solver.t:
                solver = start(stepper.time, self.unknowns, event)
                may_retake, status = False, EVENT
                continue
            reached = min(event, solver.t)
            count = int(np.searchsorted(times[stepper.written :] - origin, reached))
            if count:
                wanted = times[stepper.written :][:count] - origin
                path[stepper.written :][:count] = solution(wanted).T
                stepper.written += count
            y = solution(event) if event < solver.t else solver.y.copy()
            has_sunk = self._sink(y, self.unknowns, floor)
            self.unknowns[:], stepper.time = y, reached
            if event < np.inf:
                return EVENT
            if has_sunk:
                solver = start(reached, y, solver.t_bound) if reached < solver.t_bound else solver
        return status

    # Sparse Jacobians

    def _slopes(self, t: float, y: Floats) -> tuple[csr_array, csr_array]:
        """Return the Jacobians of the drift and of the rates."""
        space = self._space
        self._rhs = rhs = self._rhs or RightHandSide(self._system)
        rhs.hold(space.origin + t)
        state = np.maximum(y[: rhs.size], 0)
        rates = rhs.finite_rate_jacobian(state, coupled=space.width <= _MOST_COUPLED)
        return rhs.effect(self._system.change, rates) + rhs.travel(), rates

    def _factorising_pays(self, end: float) -> bool:
        from epipy._utils.linalg import factorises_cheaply

        matrix = self._slopes(self._stepper.time, self.unknowns)[0]
        time_scales = np.abs(matrix.diagonal()).max() * (end - self._stepper.time)
        return time_scales > 1e6 or (time_scales > 1000 and factorises_cheaply(matrix))

    def _jacobian(self, t: float, y: Floats) -> Any:
        """Return the Jacobian of all unknowns, without the effect of the state on its tangents."""
        from scipy import sparse

        drift, rates = self._slopes(t, y)
        # The firings so far do not feed back.
        firings = sparse.csr_array((drift.shape[0] + rates.shape[0], rates.shape[0]))
        own = sparse.hstack([sparse.vstack([drift, rates]), firings])
        return sparse.csc_array(sparse.block_diag([own, *self._blocks_of_rest(own, drift)]))

    def _blocks_of_rest(self, own: csr_array, drift: csr_array) -> list[csr_array]:
        from scipy import sparse

        directions = self._space.directions
        return [sparse.kron(own, sparse.eye_array(directions))] if directions else []


def _contiguous(function: OdeFunction) -> Any:
    return lambda t, y: function(t, np.ascontiguousarray(y))
