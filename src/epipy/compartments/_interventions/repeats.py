"""The times of repeated interventions, and their doses, in spite of rounding errors."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from epipy._utils import Floats

#: Times that differ by less than this share of the interval between repeats are the same.
SAME_TIME = 1e-9

#: An interval such as 0.1 or 1 / 365 is recognised as a fraction up to this denominator.
_LARGEST_DENOMINATOR = 10_000


def repeat_times(origin: float, every: float, start: float, end: float) -> Floats:
    """Return the times ``origin + k * every`` from `start` to `end`, and perhaps one either side.

    An output meant for the time of a repeat must not come before it. In floating point 3 * 0.1 is
    just above 3 / 10, and a user may write either, so each repeat takes the earlier.
    """
    first = max(math.floor((start - origin) / every), 0)
    rounds = np.arange(first, math.floor((end - origin) / every) + 2, dtype=np.float64)
    times = origin + every * rounds
    ratio = Fraction(every).limit_denominator(_LARGEST_DENOMINATOR)
    if ratio.denominator > 1 and float(ratio) == every:
        exact = (origin * ratio.denominator + rounds * ratio.numerator) / ratio.denominator
        times = np.where(rounds > 0, np.minimum(times, exact), times)
    for edge in (start, end):
        times[np.abs(times - edge) < SAME_TIME * min(every, end - start)] = edge
    return times


def whole_doses(supply: Floats, days: Floats) -> Floats:
    """Round the supply of the numbered days so that its fractions add up to whole doses.

    Each day is rounded by its number alone, so a continued result gets the same doses.
    """
    fraction, whole = np.modf(supply)
    return whole + np.floor(days * fraction + 0.5) - np.floor((days - 1) * fraction + 0.5)
