"""Models declared by their transitions: runs, the ODE, fluctuations and R0."""

from epipy.compartments import _language as _language
from epipy.compartments import _stochastic as _stochastic
from epipy.compartments._actions import action_tables as action_tables
from epipy.compartments._actions import intervene as intervene
from epipy.compartments._analysis import MasterEquation as MasterEquation
from epipy.compartments._analysis import StateDistribution, final_size, sis_prevalence
from epipy.compartments._analysis import States as States
from epipy.compartments._analysis import labelled_matrix as labelled_matrix
from epipy.compartments._couplings import Coupling as Coupling
from epipy.compartments._couplings import Mixing as Mixing
from epipy.compartments._declaration import Declaration as Declaration
from epipy.compartments._declared import Declared as Declared
from epipy.compartments._dynamics import Dynamics as Dynamics
from epipy.compartments._dynamics import options_for as options_for
from epipy.compartments._interventions import Campaign, Move, Reset, When
from epipy.compartments._interventions import Intervention as Intervention
from epipy.compartments._language import ONE as ONE
from epipy.compartments._language import POPULATION as POPULATION
from epipy.compartments._language import TIME as TIME
from epipy.compartments._language import ZERO as ZERO
from epipy.compartments._language import Expr as Expr
from epipy.compartments._language import Formulas as Formulas
from epipy.compartments._language import derivatives as derivatives
from epipy.compartments._language import fold as fold
from epipy.compartments._language import number as number
from epipy.compartments._language import per_capita as per_capita
from epipy.compartments._language import rebuild as rebuild
from epipy.compartments._language import substitute as substitute
from epipy.compartments._language import total as total
from epipy.compartments._language import variable as variable
from epipy.compartments._metapopulation import Metapopulation
from epipy.compartments._mixing import make_explicit as make_explicit
from epipy.compartments._mixing import spell as spell
from epipy.compartments._model import Model
from epipy.compartments._ode import Direction as Direction
from epipy.compartments._ode import Fluctuations
from epipy.compartments._ode import Solver as Solver
from epipy.compartments._ode import flow_matrix as flow_matrix
from epipy.compartments._parameters import differs_between_places as differs_between_places
from epipy.compartments._parameters import on_clock as on_clock
from epipy.compartments._parameters import parameter_on_clock as parameter_on_clock
from epipy.compartments._parameters import read_parameter as read_parameter
from epipy.compartments._presets import seir, seirs, sir, sirs, sis
from epipy.compartments._schedule import Schedule
from epipy.compartments._setup import Setup as Setup
from epipy.compartments._setup import named_series as named_series
from epipy.compartments._setup import series_layout as series_layout
from epipy.compartments._setup import set_up as set_up
from epipy.compartments._stochastic import make_job as make_job
from epipy.compartments._system import Action as Action
from epipy.compartments._system import System as System
from epipy.compartments._system import add_up as add_up
from epipy.compartments._system import owners as owners
from epipy.compartments._timeline import Timeline as Timeline
from epipy.compartments._timeline import timing_parameters as timing_parameters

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
