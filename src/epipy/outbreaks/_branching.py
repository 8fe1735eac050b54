"""The branching process in which individuals live for a period and give birth at a rate."""

from __future__ import annotations

import math

import numpy as np

from epipy._distributions import Duration, euler_lotka


def growth_rate(rate: float, period: Duration) -> float:
    """Return the root r of ``rate * E[(1 - exp(-r T)) / r] = 1``, the Euler-Lotka equation.

    This form has no second root at 0, so it stays well conditioned near R0 = 1.
    """

    @np.errstate(divide="ignore")
    def log_transform(r: float) -> float:
        return float(np.log(rate * period.discounted_mean(r)))

    def set_by_tail(r: float) -> bool:
        return math.isnan(period.discounted_mean(r * (1 + 1e-9)))  # Just past the root.

    r0 = rate * period.mean if rate else 0.0
    return euler_lotka.growth_rate(r0, log_transform, set_by_tail, period.time_scale(1e300))


def extinction_probability(m: int, rate: float, period: Duration) -> float:
    """Return q**m, where q is the least fixed point of the offspring generating function.

    With r the growth rate, q = 1 - r / rate = E[exp(-r T)].
    """
    if rate == 0 or rate * period.mean <= 1:
        return 1.0
    growth = growth_rate(rate, period)
    if growth < rate / 2:
        return math.exp(m * math.log1p(-growth / rate))
    return float(period.laplace(growth)) ** m
