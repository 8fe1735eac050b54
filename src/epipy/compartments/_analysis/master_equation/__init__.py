"""The master equation of a small model: exact distributions and likelihoods."""

from epipy.compartments._analysis.master_equation.distribution import (
    StateDistribution,
    distribution,
)
from epipy.compartments._analysis.master_equation.forward import MasterEquation, States
from epipy.compartments._analysis.master_equation.truncation import MAX_STATES

__all__ = ["MAX_STATES", "MasterEquation", "StateDistribution", "States", "distribution"]
