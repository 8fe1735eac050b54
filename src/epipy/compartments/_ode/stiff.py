"""The stiff stretches of a solution, which SciPy's implicit solvers take over.

A small system goes to LSODA, whose Jacobian is dense. A large one goes to Radau's method with a
sparse Jacobian, because one-way travel has eigenvalues near the imaginary axis, where BDF is
unstable.
"""

from __future__ import annotations

from collections.abc import Callable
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

#: The most unknowns for LSODA.
DENSE_LIMIT = 600

#: The most steps in one segment.
MAX_STEPS = 1_000_000

#: The absolute tolerance of what is followed: as low as each solver's own arithmetic allows.
_LSODA_FLOOR, _RADAU_FLOOR = 1e-200, 1e-130

#: A count within this factor of such a floor has too few digits left, and is set to 0.
_SUNK = 1e10

#: With more places, Newton's iterations leave out the couplings, whose Jacobian may be dense.
_MOST_COUPLED = 2000

#: The shares of a stretch at which LSODA's solution is checked, when it runs without stops: early
#: ones for a transient, and others spread in no rhythm.
_CHECKPOINTS = np.union1d(np.geomspace(1e-6, 0.1, 11), np.arange(1, 21) * 0.618034 % 1)


class Handover:
    """Advances the `unknowns` of `stepper` by implicit steps, and keeps its time and counts."""

    def __init__(
        self,
        system: System,
        space: Workspace,
        tolerance: Tolerance,
        unknowns: Floats,
        stepper: DormandPrince,
        locator: EventLocator,
        events: Events,
    ) -> None:
        self._system, self._space, self._tolerance = system, space, tolerance
        self._unknowns, self._stepper = unknowns, stepper
        self._locator, self._events = locator, events
        self._followed = np.flatnonzero(space.equations.followed)
        self._rhs: RightHandSide | None = None

    @staticmethod
    def patience(space: Workspace, size: int) -> float:
        """Return how many explicit steps cost less than any implicit solution."""
        if size > DENSE_LIMIT:
            return 800
        # With events, each implicit step passes through Python.
        return (200 + 10 * size) * (50 if space.equations.needs_events else 1)

    def run(
        self, function: OdeFunction, end: float, times: Floats, path: Floats, calm: bool
    ) -> int:
        """Do as `DormandPrince.run`. STIFF means that explicit steps are still the cheaper."""
        from scipy.integrate import LSODA, Radau

        stepper, y, left = self._stepper, self._unknowns, end - self._stepper.time
        values = function.watched_at(stepper.time, y)[: len(self._events.lower)]
        if ((values < self._events.lower) | (values > self._events.upper)).any():
            return EVENT
        first_step = min(stepper.step, left) or 1e-12 * left
        options: dict[str, Any] = {"rtol": self._tolerance.relative}
        method: type[LSODA | Radau]
        if len(y) <= DENSE_LIMIT:
            method, floor = LSODA, _LSODA_FLOOR
        elif self._factorising_pays(left, calm):
            method, floor, options["jac"] = Radau, _RADAU_FLOOR, self._jacobian
            first_step = left / 30 if calm else first_step
        else:
            return STIFF
        self._sink(y, self._sinking(y, floor) & (y[self._followed] > 0))
        options["atol"] = self._absolute(floor)

        def start(until: float) -> Any:
            """Return a solver from the present point."""
            first = min(first_step, until - stepper.time)
            return method(slope, stepper.time, y.copy(), until, first_step=first, **options)

        def slope(t: float, y: Floats) -> Floats:
            return function(t, np.ascontiguousarray(y))

        with np.errstate(all="ignore"):
            if method is LSODA and not self._space.equations.needs_events:
                status = self._run_without_stops(function, end, times, path, first_step, options)
                if status is not None:
                    return status
            return self._run_by_steps(function, start, end, times, path, floor)

    # Troughs

    def _absolute(self, floor: float) -> Floats:
        """Return the absolute tolerance of each unknown."""
        absolute = np.full(len(self._unknowns), self._tolerance.of_tangents)
        absolute[: self._space.unknown_rows * self._space.width] = self._tolerance.absolute
        absolute[self._followed[self._unknowns[self._followed] > 0]] = floor
        return absolute

    def _sinking(self, y: Floats, floor: float) -> np.ndarray:
        """Return which followed counts have come down to near `floor` in `y`."""
        sizes, now = np.abs(y[..., self._followed]), self._unknowns[self._followed]
        return (sizes < _SUNK * floor) & (sizes <= now) & (now > 0)

    def _sink(self, y: Floats, sinking: np.ndarray) -> None:
        y[self._followed[sinking]] = 0
        self._stepper.sunk[self._followed[sinking]] = True
        self._stepper.has_sunk |= bool(sinking.any())

    # LSODA in one call

    def _run_without_stops(
        self,
        function: OdeFunction,
        end: float,
        times: Floats,
        path: Floats,
        first_step: float,
        options: dict[str, Any],
    ) -> int | None:
        """Solve a stretch that has no events. Return None if it must be looked at step by step."""
        from scipy.integrate import ODEintWarning, odeint

        stepper, start = self._stepper, self._stepper.time
        outputs = np.clip(times[stepper.written :] - self._space.origin, start, end)
        checkpoints = np.append(start + (end - start) * _CHECKPOINTS, end)
        grid = np.unique(np.concatenate([[start], outputs, checkpoints]))
        function.calls_left = MAX_STEPS  # So odeint never has to warn of too many steps.
        try:
            found, report = odeint(
                function,
                self._unknowns,
                grid,
                tcrit=np.full(len(grid), end),
                h0=first_step,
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

        # Keep the solution up to the first checkpoint at which something has sunk.
        checked = found[np.searchsorted(grid, checkpoints)]
        sinking = self._sinking(checked, _LSODA_FLOOR)
        last = int(sinking.any(axis=1).argmax()) if sinking.any() else len(checkpoints) - 1
        guards = self._space.equations.watched.guards
        values = np.array(list(map(function.watched_at, checkpoints, checked[: last + 1])))
        if (values[:, guards] < self._events.lower[guards]).any():
            return None
        done = outputs[outputs < checkpoints[last]]
        path[stepper.written :][: len(done)] = found[np.searchsorted(grid, done)]
        stepper.written += len(done)
        self._sink(checked[last], sinking[last])
        self._unknowns[:], stepper.time = checked[last], checkpoints[last]
        return REACHED if stepper.time == end else EVENT

    # Step by step

    def _run_by_steps(
        self,
        function: OdeFunction,
        start: Callable[[float], Any],
        end: float,
        times: Floats,
        path: Floats,
        floor: float,
    ) -> int:
        stepper, origin = self._stepper, self._space.origin
        landmarks = self._space.equations.watched.landmarks
        may_retake, solver = landmarks.stop > landmarks.start, start(end)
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
                solver = start(halfway)
                continue
            if failed or stepper.steps_left < 0 or solver.t == stepper.time:
                raise errors.gave_up(self._system, origin + stepper.time)
            solution = solver.dense_output()
            event = self._locator.locate(function, solution, stepper.time, solver.t)
            if may_retake and stepper.time + 1e-6 * (solver.t - stepper.time) < event < solver.t:
                may_retake, solver = False, start(event)  # As `DormandPrince` does.
                continue
            reached = min(event, solver.t)
            wanted = times[stepper.written :] - origin
            if len(wanted := wanted[: wanted.searchsorted(reached)]):
                path[stepper.written :][: len(wanted)] = solution(wanted).T
                stepper.written += len(wanted)
            y = solution(event) if event < solver.t else solver.y.copy()
            self._sink(y, sinking := self._sinking(y, floor))
            self._unknowns[:], stepper.time = y, reached
            if event < np.inf:
                return EVENT
            if sinking.any() and solver.status == "running":
                solver = start(solver.t_bound)
        return REACHED if stepper.time == end else EVENT

    # Sparse Jacobians

    def _slopes(self, t: float, y: Floats) -> tuple[csr_array, csr_array]:
        """Return the Jacobians of the drift and of the rates."""
        space = self._space
        self._rhs = rhs = self._rhs or RightHandSide(self._system)
        rhs.hold(space.origin + t)
        state = np.maximum(y[: rhs.size], 0)
        rates = rhs.finite_rate_jacobian(state, coupled=space.width <= _MOST_COUPLED)
        return rhs.effect(self._system.change, rates) + rhs.travel(), rates

    def _factorising_pays(self, span: float, calm: bool) -> bool:
        """Compare rough counts of the operations that each kind of step would need."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        from epipy._utils.linalg import factorises_cheaply

        matrix = self._slopes(self._stepper.time, self._unknowns)[0]
        size, fastest = matrix.shape[0], np.abs(matrix.diagonal()).max()
        if fastest * span > MAX_STEPS:
            return True
        if fastest * span < 1000 or not factorises_cheaply(matrix):
            return False
        # An explicit step covers 3 time scales with 12 slopes, each with its share of the sums.
        explicit = 4 * fastest * span * (matrix.nnz + 30 * size)
        pattern = abs(matrix)
        fill = splu(sparse.csc_array(pattern + 2 * pattern.sum() * sparse.eye_array(size))).nnz / 2
        # Radau's method needs some hundreds of factorisations, and thousands of solutions.
        implicit = 1000 * fill**2 / size + 30_000 * fill + 1e9
        return bool(explicit > (implicit / 10 if calm else implicit))

    def _jacobian(self, t: float, y: Floats) -> Any:
        """Return the Jacobian of all unknowns, without the effect of the state on its tangents."""
        from scipy import sparse

        drift, rates = self._slopes(t, y)
        # The firings so far do not feed back.
        firings = sparse.csr_array((drift.shape[0] + rates.shape[0], rates.shape[0]))
        own = sparse.hstack([sparse.vstack([drift, rates]), firings])
        return sparse.csc_array(sparse.block_diag([own, *self._blocks_of_rest(own, drift)]))

    def _blocks_of_rest(self, own: csr_array, drift: csr_array) -> list[Any]:
        from scipy import sparse

        directions = self._space.directions
        return [sparse.kron(own, sparse.eye_array(directions))] if directions else []
