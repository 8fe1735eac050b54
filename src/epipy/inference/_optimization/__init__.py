"""Searches for the maximum of a likelihood, and profiles around it."""

# ruff: noqa: F401
from epipy.inference._optimization.optimum import Optimum, Profile
from epipy.inference._optimization.search import (
    Search,
    best_start,
    maximize,
    newton_search,
    resume,
    rough_maxima,
)
