"""A natural history drawn from a sample of paired curves."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epicore._infection_age import infection_profile
from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.infection_age import _laplace, _survival
from epipy.infection_age._curves import LARGEST, Curves
from epipy.infection_age._natural_history import (
    NEVER,
    Convolution,
    Equations,
    NaturalHistory,
    Seeds,
    Term,
)

_MOST_VALUES = 10_000_000


class SampledCurves(NaturalHistory):
    """Equally likely pairs of curves, linear between the ages of a grid.

    The curves of all samples are columns of the same tables, those of new infections first.
    """

    def __init__(
        self, ages: Any, infectivity: Any, susceptibility: Any, initial_curves: Any
    ) -> None:
        ages = check.times(check.reals("ages", ages, high=LARGEST), "ages")
        if ages[0] != 0 or len(ages) < 2 or ages[1] < 1 / LARGEST:
            raise ValueError(
                f"ages must start at 0 and go on from {1 / LARGEST:g} or later, "
                f"not {check.show(ages.tolist())}"
            )
        pairs = [_checked_pair("", ages, infectivity, susceptibility)]
        if not pairs[0][0].any():
            raise ValueError("infectivity is 0 everywhere, so no infection would last any time")
        self.main = np.arange(len(pairs[0][0]))
        latent = (_support(pairs[0][0])[0] > 0).any()
        self.compartments = ("S", "E", "I", "R") if latent else ("S", "I", "R")

        samples = dict.fromkeys(("new", "E", "I", "R"), range(len(self.main)))
        given = {} if initial_curves is None else initial_curves
        own = check.by_compartment("initial_curves", given, self.compartments[1:])
        for c, pair in own.items():
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise TypeError(
                    f"initial_curves[{c!r}] must be a pair (infectivity, susceptibility), "
                    f"not {check.show(pair)}"
                )
            first = sum(len(heights) for heights, _ in pairs)
            pairs.append(_checked_pair(f" in initial_curves[{c!r}]", ages, *pair))
            samples[c] = range(first, first + len(pairs[-1][0]))
        self.samples = samples
        self.arguments = {
            "ages": ages,
            "infectivity": pairs[0][0],
            "susceptibility": pairs[0][1],
            "initial_curves": dict(zip(own, pairs[1:], strict=True)),
        }

        heights, levels = (np.vstack(arrays) for arrays in zip(*pairs, strict=True))
        begins, ends = _support(heights)
        self.begins, self.ends = ages[begins], ages[ends]
        stopped = np.zeros((len(ages) + 1, len(heights)))  # Infectivity stops at the last age.
        stopped[:-1] = heights.T
        self.infectivity = Curves(np.append(ages, ages[-1]), stopped)
        self.levels = _from_recovery(ages, levels, ends)
        self.gradual = bool(levels.any())
        self.susceptibility = self.levels.pick(self.main).trimmed() if self.gradual else None

        self.wait = 0.0
        self.latent_mean = float(self.begins[self.main].mean())
        self.time_scale = self.infectious_mean = float((self.ends - self.begins)[self.main].mean())
        self.mean_infectivity = self.infectivity.pick(self.main).mean().trimmed()
        self.total_infectivity = float(self.mean_infectivity.areas()[-1, 0])
        self.make_profile = functools.partial(
            infection_profile.InfectionProfile,
            Curves(ages, self.infectivity.values[:-1]),
            self.levels if self.gradual else None,
            self.begins,
            self.ends,
            samples=list(samples.values()),
        )
        self.text = f"<{len(self.main):,} curves on {len(ages):,} ages from 0 to {ages[-1]:g}>"
        self.parameters = {"curves": self.text}
        self._freeze()

    def equations(self, initial: Mapping[str, float], horizon: float) -> Equations:
        # Each group of the initial state: its amount, its curves and its ages on them.
        starts = {"E": np.zeros_like(self.begins), "I": self.begins, "R": self.ends}
        groups = {
            c: (initial[c], np.array(self.samples[c]), starts[c][self.samples[c]])
            for c in self.compartments[1:]
            if initial[c]
        }

        def stage(exits: Floats, holders: str) -> Convolution:
            terms = [
                Term(amount, _empirical_survival(exits[columns] - ages))
                for c, (amount, columns, ages) in groups.items()
                if c in holders
            ]
            return Convolution(0, _empirical_survival(exits[self.main]).until(horizon), terms)

        def terms(curves: Curves) -> list[Term]:
            return [
                Term(
                    amount * (ages == age).mean(),
                    curves.pick(columns[ages == age]).mean().after(age),
                )
                for amount, columns, ages in groups.values()
                for age in np.unique(ages)
            ]

        stages = [stage(self.begins, "E")] if "E" in self.compartments else []
        curves, shares = _distinct((self.susceptibility or NEVER).until(horizon))
        seeds = Seeds()
        if self.gradual and groups:
            parts = [(k, ages, np.full(len(k), n / len(k))) for n, k, ages in groups.values()]
            seeds = Seeds(self.levels, *map(np.concatenate, zip(*parts, strict=True)))
        return Equations(
            [*stages, stage(self.ends, "EI")],
            Convolution(0, self.mean_infectivity.until(horizon), terms(self.infectivity)),
            Convolution(0, curves, terms(self.levels)),
            shares,
            seeds,
        )

    def log_transform(self, growing: bool, clipped: bool = False) -> Callable[[float], float]:
        return _laplace.curve_transform(self.mean_infectivity)


def _checked_pair(
    where: str, ages: Floats, infectivity: Any, susceptibility: Any
) -> tuple[Floats, Floats]:
    """Return both samples with a row for each curve."""
    heights = np.atleast_2d(check.reals(f"infectivity{where}", infectivity, low=0, high=LARGEST))
    if heights.shape[1:] != ages.shape or not 0 < heights.size <= _MOST_VALUES:
        raise ValueError(
            f"infectivity{where} must have a row for each curve and a column for each of the "
            f"{len(ages):,} ages, with 1 to {_MOST_VALUES:,} values, but has shape {heights.shape}"
        )
    if susceptibility is None:
        return heights, np.zeros_like(heights)
    levels = np.atleast_2d(check.reals(f"susceptibility{where}", susceptibility, low=0, high=1))
    if levels.shape != heights.shape:
        raise ValueError(
            f"susceptibility{where} must have the shape of infectivity, {heights.shape}, "
            f"not {levels.shape}"
        )
    infected = np.logical_or.accumulate(heights[:, ::-1] > 0, axis=1)[:, ::-1]
    if (early := infected & (levels > 0)).any():
        curve, age = np.unravel_index(early.argmax(), early.shape)
        raise ValueError(
            f"susceptibility{where} must be 0 until the infectivity is over, but curve {curve} "
            f"has {levels[curve, age]:g} at age {ages[age]:g}"
        )
    return heights, levels


def _support(heights: Floats) -> tuple[Ints, Ints]:
    """Return the indices of the ages where each curve leaves 0, and where it is back for good."""
    positive, last = heights > 0, heights.shape[1] - 1
    begins = np.maximum(positive.argmax(axis=1) - 1, 0)
    ends = np.minimum(last + 1 - positive[:, ::-1].argmax(axis=1), last)
    return begins, np.where(positive.any(axis=1), ends, 0)


def _from_recovery(ages: Floats, levels: Floats, ends: Ints) -> Curves:
    """Return curves that stay 0 up to the age of index `ends`, and jump there if they must."""
    before = np.where(np.arange(len(ages)) > ends[:, None], levels, 0)
    jumps = np.flatnonzero((before != levels).any(axis=0))
    values = np.insert(levels.T, jumps, before.T[jumps], axis=0)
    return Curves(np.insert(ages, jumps, ages[jumps]), np.ascontiguousarray(values)).trimmed()


def _empirical_survival(periods: Floats) -> Curves:
    return _survival.step_survival(periods, np.ones(len(periods)))


def _distinct(curves: Curves) -> tuple[Curves, Floats]:
    """Return the curves without repeats, and the share of each."""
    seen: dict[bytes, int] = {}
    firsts = [seen.setdefault(curve.tobytes(), k) for k, curve in enumerate(curves.values.T)]
    columns, counts = np.unique(firsts, return_counts=True)
    return curves.pick(columns), counts / len(firsts)
