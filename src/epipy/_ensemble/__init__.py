"""The ensemble runner that every family shares: streams, threads, executors, progress, Ctrl-C."""

from epipy._ensemble.job import Failure, Job, Output
from epipy._ensemble.options import RunOptions, document_run_options, fresh_seed, run_options
from epipy._ensemble.preparation import job_of, prepare
from epipy._ensemble.progress import Progress
from epipy._ensemble.runner import run_ensemble
from epipy._ensemble.streams import Seed, Streams
from epipy._ensemble.workers import as_executor, count_workers

__all__ = [
    "Failure",
    "Job",
    "Output",
    "Progress",
    "RunOptions",
    "Seed",
    "Streams",
    "as_executor",
    "count_workers",
    "document_run_options",
    "fresh_seed",
    "job_of",
    "prepare",
    "run_ensemble",
    "run_options",
]
