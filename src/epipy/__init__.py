"""Exact stochastic epidemic simulation, with the theory to check it against."""

from epicore._vector import instruction_set
from epipy._ensemble import SimulationError
from epipy._prepare import prepare
from epipy._result import Result
from epipy._schedule import Schedule
from epipy._summary import Summary, summarize
from epipy.chains import CityChain, Limit, ReedFrost, SISChain
from epipy.compartments import (
    Fluctuations,
    Model,
    Move,
    Reset,
    final_size,
    seir,
    seirs,
    sir,
    sirs,
    sis,
    sis_prevalence,
)
from epipy.infection_age import InfectionAge
from epipy.inference import Fit, HouseholdFit, Rates, estimate_rates, fit, fit_households
from epipy.io import read_hospital, read_mobility, read_network, read_population
from epipy.networks import ConfigurationSIR, Network, NetworkSIR, NetworkSIS
from epipy.outbreaks import Outbreak
from epipy.spatial import Metapopulation, PatchSIS

__all__ = [
    "CityChain",
    "ConfigurationSIR",
    "Fit",
    "Fluctuations",
    "HouseholdFit",
    "InfectionAge",
    "Limit",
    "Metapopulation",
    "Model",
    "Move",
    "Network",
    "NetworkSIR",
    "NetworkSIS",
    "Outbreak",
    "PatchSIS",
    "Rates",
    "ReedFrost",
    "Reset",
    "Result",
    "SISChain",
    "Schedule",
    "SimulationError",
    "Summary",
    "estimate_rates",
    "final_size",
    "fit",
    "fit_households",
    "instruction_set",
    "prepare",
    "read_hospital",
    "read_mobility",
    "read_network",
    "read_population",
    "seir",
    "seirs",
    "sir",
    "sirs",
    "sis",
    "sis_prevalence",
    "summarize",
]


def __getattr__(name: str) -> str:
    if name == "__version__":  # Looked up on demand, as that takes longer than the whole import.
        from importlib.metadata import version

        return version("epipy-sim")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
