"""A natural history made of latent, infectious and immune periods."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from epicore._infection_age import infection_profile
from epipy._distributions import Duration, Gamma, as_duration
from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.infection_age import _laplace, _survival
from epipy.infection_age._curves import LARGEST, TOLERANCE, Curves, octaves, tabulate_input
from epipy.infection_age._natural_history import (
    NEVER,
    Convolution,
    Equations,
    NaturalHistory,
    Seeds,
    Term,
)


class Tabulated(NamedTuple):
    """A user's function as a table, which can be pickled even if the function cannot."""

    name: str
    knots: Floats
    values: Floats

    @classmethod
    def of(cls, argument: str, function: Any, seeds: Floats, high: float) -> Tabulated:
        """Return the table of a function whose values must lie within [0, high]."""
        if isinstance(function, cls):
            return function
        knots, values = tabulate_input(argument, function, seeds, high)
        name = str(getattr(function, "__name__", type(function).__name__)).strip("<>")
        return cls(name, knots, values[:, 0])

    def curves(self) -> Curves:
        """Return the table as a single curve."""
        return Curves.single(self.knots, self.values)


class Periods(NaturalHistory):
    """Independent periods, with one profile of infectivity and one curve of susceptibility."""

    def __init__(
        self,
        infectious: Any,
        latent: Any,
        immune: Any,
        infectivity: Any,
        susceptibility: Any,
        amplitude: Any,
        initial_periods: Any,
    ) -> None:
        zero = as_duration("zero", 0)
        self.periods = {
            "E": zero if latent is None else as_duration("latent", latent),
            "I": as_duration("infectious", infectious),
            "R": zero if immune is None else as_duration("immune", immune),
        }
        self.amplitude = as_duration("amplitude", 1 if amplitude is None else amplitude)
        check.real("the mean of amplitude", self.amplitude.mean, high=LARGEST)
        self.latent_mean, self.infectious_mean = self.periods["E"].mean, self.periods["I"].mean
        check.real("the mean of infectious", self.infectious_mean, low=1 / LARGEST, finite=False)
        self.time_scale = self.periods["I"].time_scale(LARGEST)
        self.wait = sum(duration.mean for duration in self.periods.values())
        self.compartments = ("S", "I", "R") if latent is None else ("S", "E", "I", "R")

        self.profile = Curves.single([0, 1], [1, 1])
        if infectivity is not None:
            shares = np.linspace(0, 1, 1025)
            infectivity = Tabulated.of("infectivity", infectivity, shares, LARGEST)
            self.profile = infectivity.curves()
        strength = self.amplitude.mean * float(self.profile.areas()[-1, 0])
        self.total_infectivity = strength and strength * self.infectious_mean

        self.gradual = susceptibility is not None
        self.susceptibility = None if immune is None else Curves.single([0], [1])
        if self.gradual:
            ages = np.append(0, octaves(1e-6 * self.time_scale, 1e10 * self.time_scale, 64))
            # A stored table is trimmed already, and a second trimming could shorten it.
            tolerance = 0 if isinstance(susceptibility, Tabulated) else TOLERANCE
            table = Tabulated.of("susceptibility", susceptibility, ages, 1)
            self.susceptibility = table.curves().trimmed(tolerance * table.values.max())
            knots, values = self.susceptibility
            susceptibility = Tabulated(table.name, knots, values[:, 0])

        own = self._own_periods({} if initial_periods is None else initial_periods)
        self.initial_periods = self.periods | own
        everything = (self.amplitude, *self.periods.values(), *self.initial_periods.values())
        self.make_profile = functools.partial(
            infection_profile.InfectionProfile,
            self.profile,
            self.susceptibility,
            np.zeros(1),
            np.ones(1),
            samplers=[duration.sampler for duration in everything],
        )
        shown = {
            "infectious": self.periods["I"],
            "latent": None if latent is None else self.periods["E"],
            "immune": None if immune is None else self.periods["R"],
            "infectivity": infectivity and f"<{infectivity.name}>",
            "susceptibility": susceptibility and f"<{susceptibility.name}>",
            "amplitude": None if amplitude is None else self.amplitude,
            "initial_periods": own or None,
        }
        given = {key: item for key, item in shown.items() if item is not None}
        self.text = ", ".join(f"{key}={item}" for key, item in given.items())
        self.parameters = {
            key: item.as_parameter() if isinstance(item, Duration) else str(item)
            for key, item in given.items()
        }
        self.arguments = {
            "infectious": infectious,
            "latent": latent,
            "immune": immune,
            "infectivity": infectivity and infectivity._asdict(),
            "susceptibility": susceptibility and susceptibility._asdict(),
            "amplitude": amplitude,
            "initial_periods": {c: initial_periods[c] for c in own},
        }
        self._freeze()

    def _own_periods(self, periods: Any) -> dict[str, Duration]:
        given = check.by_compartment("initial_periods", periods, self.compartments[1:])
        if "R" in given and self.susceptibility is None:
            raise ValueError(
                "initial_periods has a period for 'R', but immunity is for life; "
                "give immune or susceptibility too"
            )
        return {
            c: as_duration(f"initial_periods[{c!r}]", duration) for c, duration in given.items()
        }

    def equations(self, initial: Mapping[str, float], horizon: float) -> Equations:
        @functools.cache
        def survival(duration: Duration) -> Curves:
            return _survival.survival(duration, horizon)

        @functools.cache
        def infectivity(duration: Duration) -> Curves:
            knots, values = _survival.mean_infectivity(duration, self.profile, horizon)
            return Curves(knots, values * self.amplitude.mean)

        timed = (
            self.compartments[1:] if self.susceptibility is not None else self.compartments[1:-1]
        )

        def convolution(c: str, kernel: Callable[[Duration], Curves]) -> Convolution:
            terms = [Term(initial[c], kernel(self.initial_periods[c]))] if initial[c] else []
            return Convolution(timed.index(c), kernel(self.periods[c]), terms)

        return Equations(
            [convolution(c, survival) for c in timed],
            convolution("I", infectivity),
            Convolution(len(timed), (self.susceptibility or NEVER).until(horizon), []),
            np.ones(1),
            Seeds(),
        )

    def log_transform(self, growing: bool, clipped: bool = False) -> Callable[[float], float]:
        latent, infectious = self.periods["E"], self.periods["I"]
        delays, weights = _laplace.expectation_rule(latent, growing, clipped)
        rule = _laplace.expectation_rule(infectious, growing, clipped)
        from_onset = _laplace.stretched_transform(self.profile, *rule)
        height = float(self.profile.values.max())
        flat = self.profile.values.min() == height

        @np.errstate(over="ignore")
        def transform(rate: float) -> float:
            # A rate of decline may be near the pole of the transform, where quadrature fails.
            if rate < 0 and isinstance(latent, Gamma):
                delay = math.log1p(-rate * latent.discounted_mean(rate))
            else:
                delay = _laplace.log_sum(-rate * delays, weights)
            if rate < 0 and flat and isinstance(infectious, Gamma):
                spread = math.log(height) + math.log(infectious.discounted_mean(rate))
            else:
                spread = from_onset(rate)
            return math.log(self.amplitude.mean) + delay + spread

        return transform
