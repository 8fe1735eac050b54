"""Laws of durations, for every family: a number or a frozen scipy.stats law on [0, inf)."""

from epipy._distributions.base import Duration
from epipy._distributions.continuous import Gamma
from epipy._distributions.parse import as_duration, refuse_random_variable

__all__ = ["Duration", "Gamma", "as_duration", "refuse_random_variable"]
