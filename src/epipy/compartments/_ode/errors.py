"""The errors of a solution that cannot go on."""

from __future__ import annotations

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.compartments._system import System

#: A count beyond this can overflow a rate, which is then not to blame.
_HUGE = 1e150


class SolverGaveUp(SimulationError):
    """The solver needed steps that were too short, or too many."""


def error_at(
    system: System, time: float, cause: str, kind: type[SimulationError] = SimulationError
) -> SimulationError:
    """Return an error that says when it happened, on the user's clock."""
    when = f"{time:.10g}" if system.clock.origin is None else system.clock.show(time)
    return kind(f"at time {when}, {cause}")


def not_finite(system: System, time: float, state: Floats, rates: Floats) -> SimulationError:
    """Return the error for a slope that is not finite, given the state and the rates there."""
    if np.isfinite(rates).all() or not np.abs(state).max() < _HUGE:
        return error_at(system, time, "the solution grows without bound")
    j, place = np.argwhere(~np.isfinite(rates))[0]
    what = f"{system.transitions[j]!r}{system.where(place)}"
    return error_at(
        system, time, f"the rate of {what} is {rates[j, place]:g}; rates must be finite"
    )


def gave_up(system: System, time: float) -> SimulationError:
    """Return the error for steps that are too short or too many."""
    cause = (
        "the ODE solver could not go on; the solution may grow without bound there, or swing too "
        "often for so long a span of time"
    )
    return error_at(system, time, cause, SolverGaveUp)
