"""Exact stochastic epidemic simulation, with the theory to check it against."""

# ruff: noqa: F403
from epicore._simd.backend import instruction_set
from epipy import _format1, chains, compartments, infection_age, inference, io, networks, outbreaks
from epipy._ensemble import prepare
from epipy._results import Result, Summary, summarize
from epipy._results import version as _version
from epipy._utils import ModelWarning, SimulationError
from epipy._utils import restore as _restore  # noqa: F401
from epipy.chains import *
from epipy.compartments import *
from epipy.infection_age import *
from epipy.inference import *
from epipy.io import *
from epipy.networks import *
from epipy.outbreaks import *
from epipy.spatial import PatchSIS

__all__ = [
    "ModelWarning",
    "Result",
    "SimulationError",
    "Summary",
    "instruction_set",
    "prepare",
    "summarize",
]
__all__ += chains.__all__
__all__ += compartments.__all__
__all__ += infection_age.__all__
__all__ += inference.__all__
__all__ += io.__all__
__all__ += networks.__all__
__all__ += outbreaks.__all__
__all__ += ["PatchSIS"]

# Pickles name these by their module, so it must be one that stays.
SimulationError.__module__ = chains.Limit.__module__ = __name__
_format1.install()


def __getattr__(name: str) -> str:
    if name == "__version__":  # Looked up on demand, as that takes longer than the whole import.
        return _version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
