"""The bootstrap particle filter and its result."""

# ruff: noqa: F401
from epipy.inference._filtering.bootstrap import BootstrapFilter
from epipy.inference._filtering.replicates import particle_filter
from epipy.inference._filtering.result import FilterResult, log_mean
