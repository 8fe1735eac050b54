"""Exact stochastic epidemic simulation, with the theory to check it against."""

# ruff: noqa: F401, F403
from epicore._vector import instruction_set
from epipy._ensemble import SimulationError
from epipy._prepare import prepare
from epipy._summary import Summary, summarize
from epipy._result import Result
from epipy._schedule import Schedule
from epipy.chains import *
from epipy.chains._cities import CityChain
from epipy.compartments import *
from epipy.infection_age import *
from epipy.inference import *
from epipy.io import *
from epipy.networks import *
from epipy.outbreaks import *
from epipy.spatial import *
