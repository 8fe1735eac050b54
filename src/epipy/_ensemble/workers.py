"""How many workers to use, and how a job reaches those of an executor."""

from __future__ import annotations

import functools
import math
import numbers
import os
from typing import TYPE_CHECKING, Any

from epipy._ensemble.job import Job
from epipy._utils import cpu_quota
from epipy._utils import validation as check

if TYPE_CHECKING:
    from concurrent.futures import Executor

#: A job of more bytes than this goes to a Dask cluster once, and not with every task.
_LARGE_JOB = 2**20

_cpu_quota = functools.cache(cpu_quota)


def usable_cores() -> int:
    """Return the number of cores that this process may use, by its affinity and its quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return math.ceil(min(cores, _cpu_quota()))


def count_workers(workers: Any, executor: Executor | None = None) -> int:
    """Check the option `workers`. None and -1 mean all cores, or all threads of a Dask cluster."""
    if workers is None or (isinstance(workers, numbers.Integral) and workers == -1):
        return _cluster_threads(executor) or usable_cores()
    return check.count("workers, unless it is -1 for all cores,", workers, low=1)


def as_executor(executor: Any) -> Executor | None:
    """Check the option `executor`, and return that of a Dask client."""
    if hasattr(executor, "scatter") and hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)  # Dask pickles a pure task again, to name it.
    if executor is None or callable(getattr(executor, "submit", None)):
        return executor
    raise TypeError(
        f"executor must be a concurrent.futures executor or a Dask client, "
        f"not {check.show(executor)}"
    )


def send_ahead(job: Job, executor: Executor) -> Any:
    """Return what a task should carry: the job, or a handle to its copies on a Dask cluster."""
    if _cluster_threads(executor) and len(job.pickled) > _LARGE_JOB:
        return _dask_client(executor).scatter([job], broadcast=True, hash=False)[0]
    return job


def _dask_client(executor: Executor | None) -> Any:
    client = getattr(executor, "_client", None)
    return client if type(executor).__module__.startswith("distributed.") else None


def _cluster_threads(executor: Executor | None) -> int:
    """Return the threads that a Dask cluster has now; 0 for any other executor."""
    client = _dask_client(executor)
    return 0 if client is None else sum(client.nthreads().values())
