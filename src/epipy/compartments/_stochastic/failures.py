"""A kernel's failure, in the names of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epicore._base import kernel
from epipy._ensemble import Failure
from epipy._utils import Floats
from epipy.compartments._messages import fires_without_end
from epipy.compartments._system import System


@dataclass(frozen=True)
class Explainer:
    """Says where a run of a system failed, and why. If `thinned`, rates were bounded over time."""

    system: System
    thinned: bool
    scenarios: Mapping[str, Floats]
    runs_per_scenario: int

    def locate(self, failure: Failure) -> str:
        """Return the scenario, if there are any, the run and the time."""
        scenario, run = divmod(failure.run, self.runs_per_scenario)
        word = "time " if self.system.clock.origin is None else ""
        where = f"in run {run} at {word}{self.system.clock.show(failure.time)}"
        if not self.scenarios:
            return where
        values = ", ".join(f"{name}={x[scenario]:g}" for name, x in self.scenarios.items())
        return f"in scenario {scenario} ({values}), {where}"

    def cause(self, failure: Failure) -> str | None:
        """Return what went wrong, or None if the general wording says all."""
        system = self.system
        if failure.status == kernel.STALLED and failure.culprit >= 0:
            trigger = system.triggers[failure.culprit]
            return fires_without_end(trigger.name, system.where(int(failure.value)))
        if failure.status not in (kernel.EMPTY_COMPARTMENT, kernel.BAD_RATE):
            return None
        channels = [
            *map(repr, system.transitions),
            *(f"travel by {system.compartments[way.row]!r}" for way in system.travel),
        ]
        place, channel = divmod(failure.culprit, len(channels))
        what = channels[channel] + system.where(place)
        if failure.status == kernel.EMPTY_COMPARTMENT:
            source = system.compartments[int(failure.value)]
            return f"{what} fired with too few in {source!r}; its rate must be 0 when they run out"
        if self.thinned and not np.isfinite(failure.value):
            return f"the rate of {what} has no finite bound from this time on; cap it with min()"
        return f"the rate of {what} is {failure.value:g}; rates must be finite and not negative"
