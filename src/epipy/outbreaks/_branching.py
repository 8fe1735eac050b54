"""The branching process in which individuals live for a period and give birth at a rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._outbreaks.branching import BranchingKernel, FirstGhostKernel
from epipy._distributions import Duration, euler_lotka
from epipy._ensemble import Output, RunOptions, run_ensemble
from epipy._results import Detail, Result, split
from epipy._utils import Floats, read_times
from epipy.outbreaks._sellke import TO_THE_END, Epidemic
from epipy.outbreaks._sir import sir_incidence

#: The most individuals alive at once, since the process may grow without bound.
_MOST_ALIVE = 10**7
_FIRST_GHOST = {"first_ghost": Output((), np.float64)}


def growth_rate(rate: float, period: Duration) -> float:
    """Return the root r of ``rate * E[(1 - exp(-r T)) / r] = 1``, the Euler-Lotka equation.

    This form has no second root at 0, so it stays well conditioned near R0 = 1.
    """

    @np.errstate(divide="ignore")
    def log_transform(r: float) -> float:
        return float(np.log(rate * period.discounted_mean(r)))

    def set_by_tail(r: float) -> bool:
        return math.isnan(period.discounted_mean(r * (1 + 1e-9)))  # Just past the root.

    r0 = rate * period.mean if rate else 0.0
    return euler_lotka.growth_rate(r0, log_transform, set_by_tail, period.time_scale(1e300))


def extinction_probability(m: int, rate: float, period: Duration) -> float:
    """Return q**m, where q is the least fixed point of the offspring generating function.

    With r the growth rate, q = 1 - r / rate = E[exp(-r T)].
    """
    if rate == 0 or rate * period.mean <= 1:
        return 1.0
    growth = growth_rate(rate, period)
    if growth < rate / 2:
        return math.exp(m * math.log1p(-growth / rate))
    return float(period.laplace(growth)) ** m


def simulate(
    process: Epidemic, times: ArrayLike, parameters: Mapping[str, Any], options: RunOptions
) -> Result:
    """Do the work of `Outbreak.simulate_branching`."""
    grid, clock = read_times(times)
    outputs = dict.fromkeys(("counts", "epidemic"), Output((len(grid), 2))) | _FIRST_GHOST
    job = process.queue_job(BranchingKernel, grid, outputs, room=_MOST_ALIVE)
    out = run_ensemble(replace(job, clock=clock), **options)
    counts, ghosts = split(("I", "R"), out["counts"]), out["first_ghost"]
    if clock.origin is not None:  # Dates have no infinity.
        ghosts = clock.write(np.where(np.isinf(ghosts), np.nan, ghosts))
    return Result(
        clock.write(grid),
        counts,
        leading=("run",),
        series=split(("epidemic_I", "epidemic_R"), out["epidemic"]),
        incidence=sir_incidence({"S": -out["counts"].sum(axis=2), "R": counts["R"]}),
        details={"first_ghost": Detail(("run",), ghosts)},
        n_events=out["events"],
        parameters=parameters,
    )


def first_ghost_times(process: Epidemic, options: RunOptions) -> Floats:
    """Do the work of `Outbreak.first_ghost_times`."""
    job = process.queue_job(FirstGhostKernel, TO_THE_END, _FIRST_GHOST, room=_MOST_ALIVE)
    return run_ensemble(job, **options)["first_ghost"]
