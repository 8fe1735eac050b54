"""Euler's method with a fixed step, the deterministic twin of tau-leaping."""

from __future__ import annotations

from collections.abc import Callable

from epicore._compartments.ode_euler import Euler
from epicore._compartments.ode_stepper import EVENT
from epipy._utils import Floats
from epipy.compartments._ode import errors
from epipy.compartments._ode.problem import Problem
from epipy.compartments._ode.trajectory import Trajectory


class EulerTrajectory(Trajectory):
    """Takes steps of length `step` from the start, joined by straight lines.

    Steps also end at edges. Switches and triggers are looked at only between steps.
    """

    _explicit_type = Euler
    _stepper: Euler

    def __init__(self, problem: Problem, step: float) -> None:
        super().__init__(problem)
        self._step = step

    def _integrate(self, end: float, times: Floats, path: Floats, calm: bool) -> None:
        stepper, system, events = self._stepper, self._system, self._events
        stepper.step, stepper.grid_start = self._step, self._edges[0]
        events.set_exact_bounds()
        while self._run(stepper, end, times, path) == EVENT:
            if stepper.overdrawn >= 0:
                row, place = divmod(stepper.overdrawn, system.width)
                raise errors.error_at(
                    system,
                    self._space.origin + stepper.time,
                    f"{system.compartments[row]!r}{system.where(place)} is "
                    f"{self._unknowns[stepper.overdrawn]:g}; take a shorter step, and check that "
                    "the rates out of it are 0 when it is empty",
                )
            self._change(lambda point: None, afresh=True)
            events.set_exact_bounds()
            events.check_guards(stepper.time, self._space.watch(stepper.time, self._unknowns))

    def _change(self, change: Callable[[Floats], None], *, afresh: bool) -> None:
        super()._change(change, afresh=True)
