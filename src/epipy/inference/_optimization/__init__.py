"""Searches for the maximum of a likelihood, and profiles around it."""

# ruff: noqa: F401
from epipy.inference._optimization.optimum import Optimum, Profile, Search
from epipy.inference._optimization.search import (
    best_start,
    maximize,
    newton_search,
    resume,
    rough_maxima,
)
