"""Models declared by their transitions: runs, the ODE, fluctuations and R0."""

from epipy.compartments._closed_forms import final_size, sis_prevalence
from epipy.compartments._fluctuations import Fluctuations
from epipy.compartments._interventions import Move, Reset
from epipy.compartments._model import Model
from epipy.compartments._presets import seir, seirs, sir, sirs, sis

__all__ = [
    "Fluctuations",
    "Model",
    "Move",
    "Reset",
    "final_size",
    "seir",
    "seirs",
    "sir",
    "sirs",
    "sis",
    "sis_prevalence",
]
