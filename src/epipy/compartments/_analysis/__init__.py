"""Reproduction numbers, equilibria, exact distributions and closed forms."""

from epipy.compartments._analysis.closed_forms import final_size, sis_prevalence
from epipy.compartments._analysis.equilibrium import equilibrium
from epipy.compartments._analysis.master_equation import (
    MAX_STATES,
    MasterEquation,
    StateDistribution,
    States,
    distribution,
)
from epipy.compartments._analysis.reproduction import Question, labelled_matrix, rt, scaled_to_r0

__all__ = [
    "MAX_STATES",
    "MasterEquation",
    "Question",
    "StateDistribution",
    "States",
    "distribution",
    "equilibrium",
    "final_size",
    "labelled_matrix",
    "rt",
    "scaled_to_r0",
    "sis_prevalence",
]
