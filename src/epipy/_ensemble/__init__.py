"""The ensemble runner that every family shares: streams, threads, executors, progress, Ctrl-C."""

from epipy._ensemble.job import Failure, Job, Output
from epipy._ensemble.preparation import job_of, prepare
from epipy._ensemble.runner import run_ensemble
from epipy._ensemble.streams import Seed, Streams

__all__ = ["Failure", "Job", "Output", "Seed", "Streams", "job_of", "prepare", "run_ensemble"]
