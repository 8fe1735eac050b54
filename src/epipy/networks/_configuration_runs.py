"""The job and the result of exact runs on the configuration model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.kernel import EMPTY_COMPARTMENT
from epicore._networks.configuration import ConfigurationKernel
from epipy._ensemble import Failure, Job, Output
from epipy._results import Detail, Result, split
from epipy._utils import Floats, read_times
from epipy._utils import validation as check
from epipy.networks._initial_state import (
    MEASURES,
    are_measures,
    counted_measures,
    is_by_degree,
    shares_by_degree,
)
from epipy.networks._nodes import count_of_nodes
from epipy.outbreaks import derive_sir_incidence

#: The most people. Their half-edges then fit a 64-bit integer.
_MAX_SIZE = 10**12

_EDGES = ("N_S", "N_IS", "N_RS")


def make_job(
    distribution: Floats,
    rate: float,
    gamma: float,
    size: int,
    infected: Any,
    times: ArrayLike,
    immune: Any,
    measures: bool,
) -> Job:
    """Check the arguments of `ConfigurationSIR.simulate`, and return its job."""
    size = check.count("size", size, high=_MAX_SIZE)
    times, clock = read_times(times)
    width, by_degree, histograms, at_random = len(distribution), None, None, (0, 0, 0)
    if are_measures(infected):
        histograms = counted_measures(infected, immune, size, width)
        width = histograms.shape[1]
    else:
        infections, immunities = (
            0 if is_by_degree(value) else count_of_nodes(name, value, size)
            for name, value in [("infected", infected), ("immune", immune)]
        )
        at_random = 0, infections, immunities
        if sum(at_random) > size:
            raise ValueError(f"infected and immune come to {sum(at_random):,} of {size:,} nodes")
        if is_by_degree(infected) or is_by_degree(immune):
            by_degree = shares_by_degree(infected, immune, distribution, "infected")
    outputs = {"counts": Output((len(times), 3)), "edges": Output((len(times), 3))}
    if check.flag("measures", measures):
        outputs["measures"] = Output((len(times), 3, width))
    stopping = distribution / np.cumsum(distribution[::-1])[::-1]
    start = size, by_degree, at_random, histograms
    kernel = partial(ConfigurationKernel, stopping, rate, gamma, *start, times)
    span = times[0], times[-1]
    job = Job(kernel, outputs, span, 216 * width, explain=_explain, clock=clock)
    return replace(job, derive=derive_sir_incidence)


def to_result(out: Mapping[str, np.ndarray], times: ArrayLike) -> Result:
    """Return the outputs of that job as a result."""
    numbers, clock = read_times(times)
    histograms = split(MEASURES, out["measures"]) if "measures" in out else {}
    return Result(
        clock.write(numbers),
        split(("S", "I", "R"), out["counts"]),
        leading=("run",),
        series=split(_EDGES, out["edges"]),
        incidence=derive_sir_incidence(out)["incidence"],
        details={k: Detail(("run", "time", "degree"), v) for k, v in histograms.items()},
        n_events=out["events"],
    )


def _explain(failure: Failure) -> str | None:
    if failure.status != EMPTY_COMPARTMENT:
        return None
    return (
        f"the shares by degree leave only {failure.value:,.0f} susceptibles, too few to choose "
        "the infected or immune from; ask for fewer"
    )
