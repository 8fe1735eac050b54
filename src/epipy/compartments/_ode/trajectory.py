"""A solution under way: through the segments of the timeline, and from event to event."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn, Self

import numpy as np

from epicore._compartments import runge_kutta
from epicore._compartments.interventions import Interventions
from epicore._compartments.ode_events import EventLocator
from epicore._compartments.ode_function import OdeFunction
from epicore._compartments.runge_kutta import EVENT, NOT_FINITE, REACHED, STIFF, DormandPrince
from epipy._utils import Floats, require_memory
from epipy.compartments._actions import action_tables
from epipy.compartments._ode import errors
from epipy.compartments._ode.actions import move_tangents
from epipy.compartments._ode.events import Events
from epipy.compartments._ode.problem import Problem, Tangents, Tolerance
from epipy.compartments._ode.stiff import MAX_STEPS, Handover
from epipy.compartments._ode.workspace import Workspace
from epipy.compartments._system import Parameter, System

#: Error explains a rate or count that is negative by this share of its scale, or by 100 rtol.
_RATE_NOISE, _COUNT_NOISE = 1e-7, 1e-6


class Trajectory:
    """The solution from `state` at `start`, which can be advanced in turns as far as `end`.

    Attributes
    ----------
    time : float
        How far it has come.
    """

    def __init__(
        self, system: System, state: Floats, start: float, end: float, tolerance: Tolerance
    ) -> None:
        self._begin(Problem(system, start, end), state, tolerance)

    @classmethod
    def of(
        cls,
        problem: Problem,
        state: Floats,
        tolerance: Tolerance,
        changed: Mapping[str, Parameter] | None = None,
        tangents: Tangents | None = None,
    ) -> Self:
        """Return a solution of `problem` with some parameters `changed`, perhaps with tangents."""
        trajectory = object.__new__(cls)
        trajectory._begin(problem, state, tolerance, changed, tangents)
        return trajectory

    def _begin(
        self,
        problem: Problem,
        state: Floats,
        tolerance: Tolerance,
        changed: Mapping[str, Parameter] | None = None,
        tangents: Tangents | None = None,
    ) -> None:
        system, equations = problem.system, problem.equations
        self._problem, self._system, self._tolerance = problem, system, tolerance
        self._changed, self._values, self._tangents = changed, problem.values(changed), tangents
        if tangents is None:
            space = self._space = Workspace(system, equations)
        else:
            space = self._space = Workspace(system, equations, tangents.names, tangents.count)
            space.assign(tangents.constants)
        space.assign(self._values.constants)
        self._leading = space.unknown_rows * space.width
        self._unknowns = self._first_unknowns(state)

        lowest_count = 0.0
        if equations.guarded_counts:
            share = max(_COUNT_NOISE, 100 * tolerance.relative)
            lowest_count = -share * float(state.max() or 1)
        self._events = Events(
            space,
            float(problem.edges[0]),
            lowest_count,
            -max(_RATE_NOISE, 100 * tolerance.relative),
        )
        self._locator = EventLocator(
            self._events.lower,
            self._events.upper,
            equations.scanned,
            len(self._unknowns),
            space.plain.kernel.watched,
        )
        landmarks = equations.watched.landmarks
        self._stepper = DormandPrince(
            self._unknowns,
            self._leading,
            *tolerance,
            tolerance.of_tangents,
            equations.followed,
            self._locator,
            landmarks.stop > landmarks.start,
        )
        self._handover: Handover | None = None
        self._interventions: Interventions | None = None
        self._edges: list[float] = problem.edges.tolist()
        self.time = self._edges[0]
        self._enter(0)

    def _first_unknowns(self, state: Floats) -> Floats:
        unknowns = np.zeros(self._space.plain.kernel.size)
        unknowns[: state.size] = state.ravel()
        if self._tangents is not None:
            self._space.split(unknowns).tangents[: len(state)] = self._tangents.state
        return unknowns

    # What it shows

    @property
    def state(self) -> Floats:
        """The present state: an array (rows, places)."""
        return self._state_in(self._unknowns).copy()

    @property
    def is_sliding(self) -> bool:
        """Whether the solution is held at a threshold."""
        return self._events.slide is not None

    @property
    def has_sunk(self) -> bool:
        """Whether anything is `sunk`."""
        return self._stepper.has_sunk

    @property
    def sunk(self) -> np.ndarray:
        """Which counts have fallen too low to be followed, and have been 0 since."""
        state = self._state_in(self._unknowns)
        return self._stepper.sunk.reshape(state.shape) & (state < runge_kutta.FLOOR)

    def drift(self) -> Floats:
        """Return the present slope of the state."""
        with np.errstate(all="ignore"):
            return self._state_in(self._function().slope_at(self._stepper.time, self._unknowns))

    def _state_in(self, unknowns: Floats) -> Floats:
        return unknowns[: self._space.rows * self._space.width].reshape(self._space.rows, -1)

    # Going on

    def restart(self, state: Floats) -> None:
        """Go on from another state."""

        def replace(point: Floats) -> None:
            self._state_in(point)[:] = state

        self._change(replace, afresh=True)
        self._stepper.sunk[:], self._stepper.has_sunk, self._stepper.step = False, False, 0.0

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
            try:
                self._integrate(self.time - self._space.origin, earlier, path, calm)
            except FloatingPointError as failure:
                self._explain(*failure.args)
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
        patience = Handover.patience(self._space, len(self._unknowns))
        while True:
            with self._quietly():
                function = self._function()
                status = STIFF if calm else self._run_explicit(function, end, patience, times, path)
                if status == STIFF:
                    status = self._stiff().run(function, end, times, path, calm=calm)
                    if status == STIFF:  # Implicit steps would not pay yet.
                        patience, calm = (
                            4 * max(patience, (end - stepper.time) / stepper.step),
                            False,
                        )
                if status == REACHED:
                    return
                if status == EVENT:
                    self._respond()

    def _quietly(self) -> contextlib.AbstractContextManager[object]:
        """Let NumPy divide by 0 in events, whose results are checked."""
        return np.errstate(all="ignore") if self._events.has_modes else contextlib.nullcontext()

    def _run_explicit(
        self, function: OdeFunction, end: float, patience: float, times: Floats, path: Floats
    ) -> int:
        stepper = self._stepper
        status = stepper.run(function, end, patience, times, self._space.origin, path)
        if status == NOT_FINITE:
            raise FloatingPointError(*stepper.failure)
        if status not in (REACHED, EVENT, STIFF):
            raise errors.gave_up(self._system, self._space.origin + stepper.time)
        return status

    def _stiff(self) -> Handover:
        if self._handover is None:
            system = self._system.with_parameters(self._changed or {})
            self._handover = self._handover_type(
                system, self._space, self._tolerance, self._stepper, self._locator, self._events
            )
            self._handover.unknowns = self._unknowns
        return self._handover

    _handover_type = Handover

    def _function(self) -> OdeFunction:
        """Return the slope and the watched values, under the present modes."""
        slide = self._events.slide
        return self._space.plain.kernel if slide is None else slide.kernel

    # Jumps

    @contextlib.contextmanager
    def _jumping(self) -> Iterator[Floats]:
        """Give the point that events and actions change in place."""
        yield self._unknowns

    def _respond(self) -> None:
        with self._jumping() as point:
            self._events.respond(self._stepper.time, point, self._goal)

    def _change(self, change: Callable[[Floats], None], *, afresh: bool) -> None:
        """Apply a change to the point or to the parameters, and let the modes follow."""
        with self._jumping() as point:
            if not self._events.has_modes:
                change(point)
                return
            with self._quietly(), self._events.changing(self._stepper.time, point, afresh=afresh):
                change(point)

    def _enter(self, edge: int) -> None:
        """Open the segment at an edge: make its actions, and take the values of its Schedules."""
        self._edge, space = edge, self._space
        space.count_time_from(self.time)
        self._stepper.time = 0.0

        def change(point: Floats) -> None:
            space.assign(self._values.scheduled(edge))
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
        with self._jumping() as point:
            point = point.copy()
        point[: self._leading] = unknowns[: self._leading]
        slope = space.split(space.plain.kernel.slope_at(t, point)).values
        if np.isfinite(slope).all():
            self._events.fail_to_slide(t)
            if space.directions:
                cause = "a rate has no finite derivative, or the derivatives grow without bound"
                raise errors.error_at(self._system, time, cause) from None
        state = self._state_in(unknowns)
        raise errors.not_finite(self._system, time, state, slope[space.rows :]) from None
