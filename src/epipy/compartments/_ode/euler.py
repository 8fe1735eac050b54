"""Euler's method with a fixed step, the deterministic twin of tau-leaping."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy._utils import Floats
from epipy.compartments._ode import errors
from epipy.compartments._ode.trajectory import Trajectory

#: A count that is negative by this share of the largest is rounding.
_NOISE = 1e-6


class EulerTrajectory(Trajectory):
    """Takes steps of length `step` from the start, joined by straight lines.

    Steps also end at edges. Switches and triggers are looked at only between steps.
    """

    step: float

    def _integrate(self, end: float, times: Floats, path: Floats, calm: bool) -> None:
        stepper, space, unknowns = self._stepper, self._space, self._unknowns
        state, phase = self._state_in(unknowns), space.origin - self._edges[0]
        count = math.floor((phase + stepper.time) / self.step + 1e-9)
        while stepper.time < end:
            t, count = stepper.time, count + 1
            slope = space.plain.kernel(t, unknowns)
            if slope[state.size :].min() < 0:
                self._events.check_guards(t, space.watch(t, unknowns))
            until = min(count * self.step - phase, end)
            while stepper.written < len(times) and times[stepper.written] - space.origin < until:
                elapsed = times[stepper.written] - space.origin - t
                path[stepper.written] = unknowns + elapsed * slope
                stepper.written += 1
            with np.errstate(over="ignore"):
                unknowns += (until - t) * slope
            stepper.time = until
            if state.min() < 0 and state.min() < -_NOISE * state.max():
                row, place = np.unravel_index(state.argmin(), state.shape)
                raise errors.error_at(
                    self._system,
                    space.origin + until,
                    f"{self._system.compartments[row]!r}{self._system.where(int(place))} is "
                    f"{state.min():g}; take a shorter step, and check that the rates out of it are "
                    "0 when it is empty",
                )
            is_at_edge = until == end and self.time == self._edges[self._edge + 1]
            if self._events.has_modes and not is_at_edge and self._events.is_due(until, unknowns):
                self._change(lambda point: None, afresh=True)

    def _change(self, change: Callable[[Floats], None], *, afresh: bool) -> None:
        super()._change(change, afresh=True)
