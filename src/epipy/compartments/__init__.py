"""Models declared by their transitions: runs, the ODE, fluctuations and R0."""

from epipy.compartments._analysis import final_size, sis_prevalence
from epipy.compartments._declared import Dynamics as Dynamics
from epipy.compartments._interventions import Move, Reset
from epipy.compartments._metapopulation import Metapopulation
from epipy.compartments._model import Model
from epipy.compartments._ode import Fluctuations
from epipy.compartments._presets import seir, seirs, sir, sirs, sis
from epipy.compartments._schedule import Schedule

__all__ = [
    "Fluctuations",
    "Metapopulation",
    "Model",
    "Move",
    "Reset",
    "Schedule",
    "final_size",
    "seir",
    "seirs",
    "sir",
    "sirs",
    "sis",
    "sis_prevalence",
]
