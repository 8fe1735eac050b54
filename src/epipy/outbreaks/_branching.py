"""The branching process in which individuals live for a period and give birth at a rate."""

from __future__ import annotations

import math

from epipy._distributions import Duration


def growth_rate(rate: float, period: Duration) -> float:
    """Return the root r of ``rate * E[(1 - exp(-r T)) / r] = 1``, the Euler-Lotka equation.

    This form has no second root at 0, so it stays well conditioned near R0 = 1.
    """
    from scipy.optimize import bisect

    if rate == 0 or period.mean == 0:
        raise ValueError("an outbreak with R0 = 0 has no growth rate")
    r0 = rate * period.mean
    if r0 == 1:
        return 0.0

    def side(r: float) -> int:
        """Return 1 below the root and -1 above it."""
        return -1 if (r0 if r == 0 else rate * period.discounted_mean(r)) <= 1 else 1

    # By Jensen's inequality no law decays faster than a constant one, whose root is above `end`.
    end = 2 * rate if r0 > 1 else -(4 - 2 * (math.log(rate) + math.log(period.mean))) / period.mean
    end = min(max(end, -1e305), 1e305)
    root = bisect(side, 0, end, xtol=1e-320, rtol=1e-15, maxiter=2200)
    if math.isnan(period.discounted_mean(root * (1 + 1e-9))):
        raise ValueError(
            f"R0 is below 1, and the tail of infectious = {period} sets the pace of the decline, "
            "so that it has no exponential rate that can be computed"
        )
    return root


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
