"""Distributions of durations, for every family: a number, or one of SciPy's on [0, inf)."""

from epipy._distributions import euler_lotka
from epipy._distributions.base import Duration
from epipy._distributions.continuous import Gamma
from epipy._distributions.parse import as_duration
from epipy._distributions.random_variable import as_frozen

__all__ = ["Duration", "Gamma", "as_duration", "as_frozen", "euler_lotka"]
