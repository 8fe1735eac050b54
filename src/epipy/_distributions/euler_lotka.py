"""The Euler-Lotka equation, whose root is the exponential growth rate of an outbreak."""

from __future__ import annotations

import math
from collections.abc import Callable

#: Roots are sought between these. Beyond them a root counts as 0, or as infinite.
_SLOWEST, _FASTEST = 1e-305, 1e305

#: Brent's method cannot interpolate infinite values, so it gets them clipped to this.
_LARGEST_VALUE = 1e3


def growth_rate(
    r0: float,
    log_transform: Callable[[float], float],
    set_by_tail: Callable[[float], bool],
    time_scale: float,
) -> float:
    """Return the Malthusian parameter: the r at which a case's discounted offspring number 1.

    Parameters
    ----------
    r0
        The mean number of offspring, which decides the sign of r.
    log_transform
        The logarithm of the Laplace transform of a case's mean rate of infectious contacts. It is
        called only at rates of that sign, and may be infinite or NaN where it diverges.
    set_by_tail
        Whether the transform at a negative rate depends on the far tail of a period.
    time_scale
        A typical infectious period.
    """
    if r0 == 0:
        raise ValueError("an outbreak with R0 = 0 has no growth rate")
    if r0 == 1:
        return 0.0
    sign = math.copysign(1, r0 - 1)

    def rising(speed: float) -> float:
        value = log_transform(sign * speed)
        return -sign * (math.inf if math.isnan(value) else value)

    rate = sign * positive_root(rising, time_scale)
    if rate < 0 and set_by_tail(rate):
        raise ValueError(
            "R0 is below 1 and the long tail of a period sets the pace of the decline, so it has "
            "no exponential rate that can be computed; use a gamma or a bounded distribution"
        )
    return rate


def positive_root(rising: Callable[[float], float], time_scale: float) -> float:
    """Return the rate at which an increasing function passes 0, searching from 1 / `time_scale`."""
    from scipy.optimize import brentq

    low = high = 1 / time_scale
    while rising(high) < 0:
        low, high = high, 4 * high
        if high > _FASTEST:
            return math.inf
    while rising(low) > 0:
        low, high = low / 16, low
        if low < _SLOWEST:
            return 0.0

    def clipped(share: float) -> float:
        return min(max(rising(share * high), -_LARGEST_VALUE), _LARGEST_VALUE)

    # `high` is `low` times a power of two, so the shares give back the very ends that were tried.
    return high * brentq(clipped, low / high, 1, xtol=1e-17, maxiter=500)
