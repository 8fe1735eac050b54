"""A solution under way: through the segments of the timeline, and from event to event."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NoReturn, Self

import numpy as np

from epicore._compartments.interventions import Interventions
from epicore._compartments.ode_events import EventLocator
from epicore._compartments.ode_function import OdeFunction
from epicore._compartments.ode_jacobian import DifferenceJacobian, Jacobian, PythonJacobian
from epicore._compartments.ode_radau import SHIFTS, Radau
from epicore._compartments.ode_stepper import FLOOR, NOT_FINITE, REACHED, STIFF, STUCK, Stepper
from epicore._compartments.runge_kutta import DormandPrince
from epipy._utils import Floats, require_memory
from epipy.compartments._interventions import action_tables
from epipy.compartments._ode import errors
from epipy.compartments._ode.actions import move_tangents
from epipy.compartments._ode.events import Events
from epipy.compartments._ode.problem import Problem, Tangents, Tolerance
from epipy.compartments._ode.stiff import DENSE_LIMIT, MAX_STEPS, SparseJacobian, patience
from epipy.compartments._ode.workspace import Workspace
from epipy.compartments._system import Parameter


class Trajectory:
    """Room for solutions of a problem, perhaps with tangents. `begin` starts one.

    Attributes
    ----------
    time : float
        How far it has come.
    """

    _explicit_type: type[Stepper] = DormandPrince
    _jacobian_type = SparseJacobian

    def __init__(self, problem: Problem, tangents: Tangents | None = None) -> None:
        system, equations = problem.system, problem.equations
        self._problem, self._system, self._tangents = problem, system, tangents
        self._edges: list[float] = problem.edges.tolist()
        if tangents is None:
            space = self._space = Workspace(system, equations)
        else:
            space = self._space = Workspace(system, equations, tangents.names, tangents.count)
            space.assign(tangents.constants)
        self._leading = space.unknown_rows * space.width
        self._unknowns = np.empty(self._count_unknowns())
        events = self._events = Events(space)
        size, watched = len(self._unknowns), space.plain.kernel.watched
        locator = EventLocator(events.lower, events.upper, equations.scanned, size, watched)
        has_landmarks = equations.watched.landmarks.stop > equations.watched.landmarks.start
        self._layout = self._unknowns, self._leading, equations.followed, locator, has_landmarks
        self._stepper = self._explicit_type(*self._layout)
        self._interventions: Interventions | None = None

    def _count_unknowns(self) -> int:
        return self._space.plain.kernel.size

    def begin(
        self, state: Floats, tolerance: Tolerance, changed: Mapping[str, Parameter] | None = None
    ) -> Self:
        """Start a solution from `state`, with some parameters `changed`."""
        self._tolerance, self._changed = tolerance, changed
        self._values = self._problem.values(changed)
        self._space.assign(self._values.constants)
        self._start_unknowns(state)
        self.time = self._edges[0]
        self._events.reset(self.time, state, tolerance.relative)
        self._stepper.reset(*tolerance, tolerance.of_tangents)
        self._implicit: Radau | None = None
        self._sparse: SparseJacobian | None = None
        self._enter(0)
        return self

    def _start_unknowns(self, state: Floats) -> None:
        self._unknowns[: state.size], self._unknowns[state.size :] = state.ravel(), 0
        if self._tangents is not None:
            first = self._tangents.state.ravel()
            self._unknowns[self._leading : self._leading + len(first)] = first

    # What it shows

    @property
    def state(self) -> Floats:
        """The present state: an array (rows, places)."""
        return self._state_in(self._unknowns).copy()

    @property
    def has_sunk(self) -> bool:
        """Whether anything is `sunk`."""
        return self._stepper.has_sunk

    @property
    def sunk(self) -> np.ndarray:
        """Which counts have fallen too low to be followed, and have been 0 since."""
        state = self._state_in(self._unknowns)
        return self._stepper.sunk.reshape(state.shape) & (state < FLOOR)

    @property
    def regrown(self) -> int | None:
        """The flat position of a count that has sunk and then grown back from what was left."""
        return None if self._stepper.regrown < 0 else self._stepper.regrown

    def drift(self) -> Floats:
        """Return the present slope of the state."""
        return self._state_in(self._function().slope_at(self._stepper.time, self._unknowns))

    def _state_in(self, unknowns: Floats) -> Floats:
        return unknowns[: self._space.rows * self._space.width].reshape(self._space.rows, -1)

    # Going on

    def restart(self, state: Floats) -> None:
        """Go on from another state."""

        def replace(point: Floats) -> None:
            self._state_in(point)[:] = state

        self._change(replace, afresh=True)
        self._stepper.reset(*self._tolerance, self._tolerance.of_tangents)

    def advance(self, times: Floats, calm: bool = False) -> Floats:
        """Go on to ``times[-1]``; return the state and the firings so far at each of `times`.

        A `calm` solution is known to move far more slowly than its rates, which suits implicit
        steps.
        """
        path = self.advance_unknowns(np.ascontiguousarray(times, dtype=np.float64), calm)
        return path[:, : self._leading].reshape(len(path), -1, self._space.width)

    def advance_unknowns(self, times: Floats, calm: bool = False) -> Floats:
        """Do as `advance`, but return all unknowns, flat, with any tangents."""
        size = len(self._unknowns)
        require_memory(24 * len(times) * size, "the solution", "ask for fewer output times")
        path, stepper = np.empty((len(times), size)), self._stepper
        goal = self._goal = float(times[-1])
        stepper.written = 0
        while self.time < goal:
            edge = self._edges[self._edge + 1]
            self.time = min(edge, goal)
            earlier = times[: times.searchsorted(self.time)]
            self._integrate(self.time - self._space.origin, earlier, path, calm)
            if stepper.written < len(earlier):  # Rounding has put them at the very end.
                path[stepper.written : len(earlier)] = self._unknowns
                stepper.written = len(earlier)
            if self.time == edge:
                self._enter(self._edge + 1)
        path[stepper.written :] = self._unknowns
        return path

    def _integrate(self, end: float, times: Floats, path: Floats, calm: bool) -> None:
        """Go on to `end`, which is counted from the start of the segment."""
        stepper = self._stepper
        stepper.steps_left = MAX_STEPS
        most_steps = patience(len(self._unknowns))
        calm &= len(self._unknowns) > DENSE_LIMIT  # In a small model, trying costs little.
        while True:
            status = STIFF if calm else self._run(stepper, end, times, path, most_steps)
            if status == STIFF:
                status = self._run_implicit(end, times, path, calm)
            if status == REACHED:
                return
            if status == STIFF:  # Implicit steps would not pay, unless it gets much stiffer.
                steps = (end - stepper.time) / stepper.step if stepper.step else 0
                most_steps, calm = 4 * max(most_steps, steps), False
            else:
                point = self._before_jump()
                with np.errstate(all="ignore"):
                    self._events.respond(stepper.time, point, self._goal)
                self._after_jump(point)

    def _run(
        self, stepper: Stepper, end: float, times: Floats, path: Floats, patience: float = math.inf
    ) -> int:
        """Return the status of `Stepper.run`, or raise the error that it stands for."""
        status = stepper.run(self._function(), end, times, self._space.origin, path, patience)
        if status == NOT_FINITE:
            self._explain(*stepper.failure)
        if status == STUCK:
            raise errors.gave_up(self._system, self._space.origin + stepper.time)
        return status

    def _run_implicit(self, end: float, times: Floats, path: Floats, calm: bool) -> int:
        """Take over as far as `end` or an event. STIFF means that explicit steps are cheaper."""
        explicit, size = self._stepper, len(self._unknowns)
        span = end - explicit.time
        if size > DENSE_LIMIT:
            if self._sparse is None:
                system = self._system.with_parameters(self._changed or {})
                self._sparse = self._jacobian_type(system, self._space)
            if not self._sparse.pays(explicit.time, self._unknowns, span, calm):
                return STIFF
        if self._implicit is None:
            jacobian: Jacobian
            if self._sparse is None:
                jacobian = DifferenceJacobian(size, SHIFTS)
            else:
                jacobian = PythonJacobian(size, SHIFTS, self._sparse)
            self._implicit = Radau(jacobian, *self._layout)
        self._implicit.take_over(explicit)
        self._implicit.step = span / 10 if calm else explicit.step
        status = self._run(self._implicit, end, times, path)
        explicit.take_over(self._implicit)
        return status

    def _function(self) -> OdeFunction:
        """Return the slope and the watched values, under the present modes."""
        slide = self._events.slide
        return self._space.plain.kernel if slide is None else slide.kernel

    # Jumps

    def _before_jump(self) -> Floats:
        """Return the point that events and actions change in place."""
        return self._unknowns

    def _after_jump(self, point: Floats) -> None:
        """Take over the changes made to that point."""

    def _change(self, change: Callable[[Floats], None], *, afresh: bool) -> None:
        """Apply a change to the point or to the parameters, and let the modes follow."""
        point = self._before_jump()
        if self._events.has_modes:
            with np.errstate(all="ignore"):
                self._events.change(self._stepper.time, point, change, afresh=afresh)
        else:
            change(point)
        self._after_jump(point)

    def _enter(self, edge: int) -> None:
        """Open the segment at an edge: make its actions, and take the values of its Schedules."""
        self._edge, space = edge, self._space
        space.count_time_from(self.time)
        self._stepper.time = 0.0

        def change(point: Floats) -> None:
            if scheduled := self._values.scheduled(edge):
                space.assign(scheduled)
                if self._tangents is not None:
                    space.assign(self._tangents.scheduled(edge))
            for action in self._problem.actions.get(self.time, ()):
                self._act(action, point)

        self._change(change, afresh=edge == 0)

    def _act(self, action: int, point: Floats) -> None:
        if self._interventions is None:
            self._interventions = Interventions(**action_tables(self._system))
        state = self._state_in(point)
        if self._space.directions:
            tangents = self._space.split(point).tangents[: len(state)]
            move_tangents(self._system, self._system.actions[action], state, tangents)
        self._interventions.apply_mean(action, state)

    def _explain(self, t: float, unknowns: Floats) -> NoReturn:
        """Raise the error for a slope that is not finite."""
        space, time = self._space, self._space.origin + t
        point = self._before_jump().copy()
        point[: self._leading] = unknowns[: self._leading]
        slope = space.split(space.plain.kernel.slope_at(t, point)).values
        if np.isfinite(slope).all():
            self._events.fail_to_slide(t)
            if space.directions:
                cause = "a rate has no finite derivative, or the derivatives grow without bound"
                raise errors.error_at(self._system, time, cause)
        state = self._state_in(unknowns)
        raise errors.not_finite(self._system, time, state, slope[space.rows :])
