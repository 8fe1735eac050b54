"""A model, its data and the quantities to estimate, checked: what every likelihood starts from."""

from __future__ import annotations

from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments import Declared, Setup, System, add_up, set_up
from epipy.inference._input import snapshot
from epipy.inference._observation import (
    describe,
    read_measurements,
    with_observation_parameters,
)
from epipy.inference._problem.unknowns import (
    Unknown,
    Unknowns,
    find_unknowns,
    setting_unknown,
    spread_over_places,
)


class Problem:
    """The checked arguments of a call. It never changes, so threads can share it; it pickles.

    Parameters
    ----------
    whole
        Whether the likelihood is that of the stochastic model, whose counts are whole.
    argument
        What messages call `estimate`. If it is "estimate", a size or sd that was left out is
        estimated too; otherwise it has to be named.

    Attributes
    ----------
    setup : Setup
        The first states, the times, and the system with its interventions. The parameters of the
        system include those of the observations, and the `variables` of the unknowns.
    unknowns : Unknowns
    measurements : tuple of Measurement
    transitions : tuple of str
        Those whose firings some measurement uses.
    arguments : dict
        A copy of the arguments, as public objects and plain data, to make the problem again.
    """

    def __init__(
        self,
        model: Any,
        initial: Any,
        times: Any,
        observed: Any,
        estimate: Any = (),
        *,
        whole: bool,
        interventions: Any = None,
        noise: Any = "poisson",
        reporting: Any = 1.0,
        argument: str = "estimate",
    ) -> None:
        if not isinstance(model, Declared):
            raise TypeError(
                "model must be a Model, such as ep.sir(...), or a Metapopulation, "
                f"not {check.show(model)}"
            )
        self.model, self.whole = model, whole
        setup = set_up(model._system, initial, times, interventions, whole=whole)
        check.real("the population in initial", setup.states[0].sum(), high=check.MAX_COUNT)
        self.described = describe(observed, setup.system, noise, reporting)
        system = with_observation_parameters(setup.system, self.described)

        estimate = check.names(argument, estimate)
        items = find_unknowns(argument, estimate, system, setup.states[0], self.described.settings)
        items += self._left_out(items, argument)
        self.unknowns = Unknowns(items, system, setup.states)
        self.setup = setup._replace(system=self.unknowns.system)
        self.system, self.times = self.setup.system, setup.times

        self.measurements = read_measurements(self.described, self.system, self.times)
        if all(np.isnan(measurement.values).all() for measurement in self.measurements):
            raise ValueError("observed holds no counts")
        used = {name for measurement in self.measurements for name in measurement.transitions}
        self.transitions = tuple(name for name in self.system.counted if name in used)

        series, plain = self.described.series, self.described.plain
        self.arguments = {
            "model": model,
            "initial": snapshot(initial),
            "times": self.system.clock.write(self.times),
            "observed": {name: x.values if name in plain else x for name, x in series.items()},
            "estimate": estimate,
            "whole": whole,
            "interventions": None if interventions is None else list(interventions),
            "noise": noise,
            "reporting": snapshot(reporting),
        }

    def _left_out(self, items: list[Unknown], argument: str) -> list[Unknown]:
        """Return the settings that have no value and were not named, if they may be estimated."""
        settings, named = self.described.settings, {item.owner for item in items}
        added = [
            setting_unknown(setting, settings, setting.kind)
            for setting in settings
            if not setting.given and setting.variable not in named
        ]
        for item in added:
            if argument != "estimate" or not items:
                mend = f" or name {item.name!r} in {argument}" if items else ""
                raise ValueError(
                    f"the noise needs its {item.kind}; give Observed {item.kind}={mend}"
                )
            if any(other.name == item.name for other in items):
                raise ValueError(f"{item.name!r} names the {item.kind} of the noise; rename yours")
        return added

    def at(self, values: Floats) -> Setup:
        """Return `setup` with these values of the unknowns."""
        system = self.system.with_parameters(self.unknowns.parameters(values))
        return self.setup._replace(system=system, states=self.unknowns.states(values))

    def model_at(self, values: Floats) -> Any:
        """Return the user's model with these values of the unknowns."""
        declared = spread_over_places(
            self.model._system.parameters, self.unknowns.items, self.system
        )
        return self.model.with_parameters(**self.unknowns.assigned(declared, values))

    def describe(self, values: Floats) -> str:
        """Return values of the unknowns for a message."""
        return ", ".join(f"{n}={x:.6g}" for n, x in zip(self.unknowns.names, values, strict=True))


def as_outputs(system: System, states: np.ndarray, incidence: np.ndarray) -> dict[str, np.ndarray]:
    """Return what `Setup.result` takes, from whole states: (runs, times, rows, ...)."""
    return {
        "counts": add_up(states, system.shown, axis=2),
        "auxiliary": states[:, :, len(system.compartments) - system.auxiliary :],
        "incidence": incidence,
        "final": states[:, -1],
    }
