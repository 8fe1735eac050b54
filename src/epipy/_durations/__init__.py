"""Laws of durations, for every family: a number or a frozen scipy.stats law on [0, inf)."""

from epipy._durations.base import Duration
from epipy._durations.parse import as_duration

__all__ = ["Duration", "as_duration"]
