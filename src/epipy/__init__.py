"""Exact stochastic epidemic simulation, with the theory to check it against."""

# ruff: noqa: F401, F403
from epipy._ensemble import SimulationError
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
