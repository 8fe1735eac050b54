"""Exact simulation and tau-leaping of a declared model."""

from epipy.compartments._stochastic.event_log import event_log
from epipy.compartments._stochastic.simulation import fixed_step, make_job

__all__ = ["event_log", "fixed_step", "make_job"]
