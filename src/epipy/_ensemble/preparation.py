"""The job behind any model's ``simulate``."""

from __future__ import annotations

import inspect
from typing import Any

from epipy._ensemble.job import Job
from epipy._utils import validation as check


def job_of(model: Any, *arguments: Any, **options: Any) -> Job:
    """Return the job that ``model.simulate(*arguments, **options)`` would run."""
    if isinstance(model, type) or not hasattr(model, "_job"):
        raise TypeError(f"model must be a model that has simulate(), not {check.show(model)}")
    try:
        inspect.signature(model._job).bind(*arguments, **options)
    except TypeError as error:
        raise TypeError(
            f"the arguments for {type(model).__name__}.simulate do not fit: {error}"
        ) from None
    return model._job(*arguments, **options)


def prepare(model: Any, /, *arguments: Any, **options: Any) -> object:
    """Check and compile a simulation, for Cython code to run with ``epicore.simulator``.

    Parameters
    ----------
    model
        Any model that has ``simulate``.
    *arguments, **options
        What its ``simulate`` takes, less the options of the ensemble such as `runs` and `rng`.

    Returns
    -------
    object
        Opaque and picklable; its only use is as the argument of ``simulator.create``.
    """
    return job_of(model, *arguments, **options)
