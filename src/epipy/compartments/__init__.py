"""Compartmental models declared by their transitions, in one population or over places.

The names in ``__all__`` are public. The others are what epipy's own packages build on.
"""

# ruff: noqa: F401
from epipy.compartments import _language, _stochastic
from epipy.compartments._analysis import (
    MasterEquation,
    StateDistribution,
    States,
    final_size,
    labelled_matrix,
    sis_prevalence,
)
from epipy.compartments._couplings import Coupling, Mixing
from epipy.compartments._declaration import Declaration
from epipy.compartments._declared import Declared
from epipy.compartments._dynamics import Dynamics, options_for
from epipy.compartments._interventions import Campaign, Intervention, Move, Reset, When, intervene
from epipy.compartments._language import (
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Expr,
    Formulas,
    derivatives,
    fold,
    number,
    per_capita,
    rebuild,
    substitute,
    total,
    variable,
)
from epipy.compartments._metapopulation import Metapopulation
from epipy.compartments._mixing import make_explicit, spell
from epipy.compartments._model import Model
from epipy.compartments._ode import Direction, Fluctuations, Solver, flow_matrix
from epipy.compartments._parameters import (
    differs_between_places,
    on_clock,
    parameter_on_clock,
    read_parameter,
)
from epipy.compartments._presets import seir, seirs, sir, sirs, sis
from epipy.compartments._schedule import Schedule
from epipy.compartments._setup import Setup, named_series, series_layout, set_up
from epipy.compartments._stochastic import make_job
from epipy.compartments._sweep import read_scenarios, stack_scenarios
from epipy.compartments._system import System, add_up, owners
from epipy.compartments._timeline import Timeline, timing_parameters

__all__ = [
    "Campaign",
    "Fluctuations",
    "Metapopulation",
    "Model",
    "Move",
    "Reset",
    "Schedule",
    "StateDistribution",
    "When",
    "final_size",
    "seir",
    "seirs",
    "sir",
    "sirs",
    "sis",
    "sis_prevalence",
]
