"""Exact stochastic epidemic simulation, with the theory to check it against."""

from epicore._simd.backend import instruction_set
from epipy import _format1
from epipy._ensemble import prepare
from epipy._results import Result, Summary, summarize
from epipy._results import version as _version
from epipy._utils import ModelWarning, SimulationError
from epipy._utils import restore as _restore  # noqa: F401
from epipy.chains import CityChain, Limit, ReedFrost, SISChain
from epipy.compartments import (
    Campaign,
    Fluctuations,
    Metapopulation,
    Model,
    Move,
    Reset,
    Schedule,
    StateDistribution,
    When,
    final_size,
    seir,
    seirs,
    sir,
    sirs,
    sis,
    sis_prevalence,
)
from epipy.infection_age import InfectionAge
from epipy.inference import (
    FilterResult,
    Fit,
    HouseholdFit,
    Observed,
    Posterior,
    Rates,
    RtEstimate,
    estimate_rates,
    estimate_rt,
    exact_log_likelihood,
    fit,
    fit_households,
    particle_filter,
    sample,
)
from epipy.io import (
    read_cases,
    read_contacts,
    read_hospital,
    read_mobility,
    read_network,
    read_population,
)
from epipy.networks import (
    ConfigurationSIR,
    Network,
    NetworkModel,
    NetworkSIR,
    NetworkSIS,
    TemporalNetwork,
    plot_transmission_tree,
)
from epipy.outbreaks import Outbreak
from epipy.spatial import PatchSIS

__all__ = [
    "Campaign",
    "CityChain",
    "ConfigurationSIR",
    "FilterResult",
    "Fit",
    "Fluctuations",
    "HouseholdFit",
    "InfectionAge",
    "Limit",
    "Metapopulation",
    "Model",
    "ModelWarning",
    "Move",
    "Network",
    "NetworkModel",
    "NetworkSIR",
    "NetworkSIS",
    "Observed",
    "Outbreak",
    "PatchSIS",
    "Posterior",
    "Rates",
    "ReedFrost",
    "Reset",
    "Result",
    "RtEstimate",
    "SISChain",
    "Schedule",
    "SimulationError",
    "StateDistribution",
    "Summary",
    "TemporalNetwork",
    "When",
    "estimate_rates",
    "estimate_rt",
    "exact_log_likelihood",
    "final_size",
    "fit",
    "fit_households",
    "instruction_set",
    "particle_filter",
    "plot_transmission_tree",
    "prepare",
    "read_cases",
    "read_contacts",
    "read_hospital",
    "read_mobility",
    "read_network",
    "read_population",
    "sample",
    "seir",
    "seirs",
    "sir",
    "sirs",
    "sis",
    "sis_prevalence",
    "summarize",
]

# Pickles name these by their module, so it must be one that stays.
SimulationError.__module__ = ModelWarning.__module__ = Limit.__module__ = __name__
_format1.install()


def __getattr__(name: str) -> str:
    if name == "__version__":  # Looked up on demand, as that takes longer than the whole import.
        return _version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
