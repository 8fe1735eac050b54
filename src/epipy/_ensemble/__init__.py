"""The ensemble runner that every family shares: streams, threads, executors, progress, Ctrl-C."""

from epipy._ensemble.job import Failure, Job, Output, SimulationError
from epipy._ensemble.runner import run_ensemble
from epipy._ensemble.streams import Streams

__all__ = ["Failure", "Job", "Output", "SimulationError", "Streams", "run_ensemble"]
