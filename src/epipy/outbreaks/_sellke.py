"""Jobs and results of Sellke's construction."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.kernel import OVERFLOW
from epicore._outbreaks import generations, sellke
from epipy._distributions import Duration
from epipy._ensemble import Failure, Job, Output, RunOptions, Streams, run_ensemble
from epipy._results import Detail, Result, split
from epipy._utils import Clock, Floats, Ints, memory_limit, read_times
from epipy._utils import validation as check
from epipy.outbreaks._sir import derive_sir_incidence, sir_incidence

_BYTES_PER_INFECTIVE = 16  # an entry in the queue of recoveries
_BYTES_PER_PERSON = 16  # a threshold and a period

#: The output times of a run that goes on until the outbreak is over.
TO_THE_END = np.array([0, np.inf])

#: The outputs about individuals, and the name of the last axis of each.
_INDIVIDUALS = {"threshold": "susceptible", "period": "person", "infection_time": "person"}


class Epidemic(NamedTuple):
    """The arguments with which every kernel begins.

    `rate` is that at which an infective meets one given person; for the branching process, anyone.
    """

    n: int
    m: int
    rate: float
    period: Duration

    def queue_job(
        self,
        kernel: Callable[..., sellke.Pressure],
        times: Floats,
        outputs: Mapping[str, Output],
        *arguments: Any,
        room: int | None = None,
    ) -> Job:
        """Return the job of a kernel that follows up to `room` infectives at once."""
        n, m, rate, period = self
        if room is None:
            room = min(n + m, memory_limit() // (3 * _BYTES_PER_INFECTIVE))
        if m > room:
            raise ValueError(f"m must be at most {room:,} to follow each infective, not {m:,}")
        return Job(
            partial(kernel, n, m, rate, period.sampler, times, room, *arguments),
            outputs,
            (times[0], times[-1]),
            workspace=_BYTES_PER_INFECTIVE * room,
            explain=partial(_explain_overflow, room),
        )


def _explain_overflow(room: int, failure: Failure) -> str | None:
    if failure.status == OVERFLOW:
        return f"more than {room:,} are infected at once; stop earlier"
    return None


def _series_outputs(times: Floats) -> dict[str, Output]:
    return {"counts": Output((len(times), 3)), "pressure": Output((len(times),), np.float64)}


def simulation_job(epidemic: Epidemic, times: Floats, clock: Clock, individuals: bool) -> Job:
    """Return the job of `Outbreak.simulate` at one rate."""
    outputs = _series_outputs(times)
    if check.flag("individuals", individuals):
        sizes = {"susceptible": epidemic.n, "person": epidemic.n + epidemic.m}
        outputs |= {name: Output((sizes[axis],), np.float64) for name, axis in _INDIVIDUALS.items()}
        job = epidemic.queue_job(sellke.IndividualsKernel, times, outputs)
        job = replace(job, workspace=job.workspace + _BYTES_PER_PERSON * sizes["person"])
    else:
        job = epidemic.queue_job(sellke.SellkeKernel, times, outputs)
    return replace(job, derive=derive_sir_incidence, clock=clock)


def to_result(
    out: dict[str, np.ndarray], times: Floats, clock: Clock, leading: tuple[str, ...], **fields: Any
) -> Result:
    """Return the outputs of the construction, whose first axes are `leading`, as a result."""
    counts = split(("S", "I", "R"), out["counts"], axis=-1)
    if "infection_time" in out:
        out = out | {"infection_time": clock.write(out["infection_time"])}
    return Result(
        clock.write(times),
        counts,
        leading=leading,
        series={"pressure": out["pressure"]},
        incidence=sir_incidence(counts),
        details={
            name: Detail((*leading, axis), out[name])
            for name, axis in _INDIVIDUALS.items()
            if name in out
        },
        n_events=out["events"] if leading else None,
        **fields,
    )


def construct(
    epidemic: Epidemic,
    thresholds: ArrayLike,
    periods: ArrayLike,
    times: ArrayLike | None,
    parameters: Mapping[str, Any],
) -> Result:
    """Do the work of `Outbreak.sellke`."""
    n, m = epidemic.n, epidemic.m
    thresholds = check.reals("thresholds", thresholds, positive=True, high=1e300, ndim=1)
    periods = check.reals("periods", periods, low=0, high=1e300, ndim=1)
    if (len(thresholds), len(periods)) != (n, n + m):
        raise ValueError(
            f"give n = {n:,} thresholds, one for each susceptible, and m + n = {m + n:,} periods, "
            f"those of the first infectives first; not {len(thresholds):,} and {len(periods):,}"
        )
    order = np.concatenate([np.arange(m), m + np.argsort(thresholds, kind="stable")])
    spacings = np.diff(np.sort(thresholds), prepend=0)

    def replay(grid: Floats) -> dict[str, np.ndarray]:
        outputs = _series_outputs(grid) | {"infection_time": Output((n + m,), np.float64)}
        job = epidemic.queue_job(sellke.GivenKernel, grid, outputs, spacings, periods[order])
        out = {name: array[0] for name, array in run_ensemble(job, rng=0).items()}
        return out | {"infection_time": out["infection_time"][np.argsort(order)]}

    if times is None:
        infections = replay(TO_THE_END)["infection_time"]
        events = np.concatenate([[0], infections, infections + periods])
        times = np.unique(events[np.isfinite(events)])
    grid, clock = read_times(times)
    out = replay(grid) | {"threshold": thresholds, "period": periods}
    return to_result(out, grid, clock, (), parameters=parameters)


def generation_sizes(epidemic: Epidemic, last: int | None, kind: str, options: RunOptions) -> Ints:
    """Do the work of `Outbreak.generation_sizes`."""
    by_rank = check.choice("kind", kind, ("rank", "true")) == "rank"
    options["rng"] = Streams.from_seed(options.get("rng"))

    def run(last: int, columns: int) -> dict[str, np.ndarray]:
        outputs = {"sizes": Output((columns,)), "depth": Output()}
        if by_rank:
            n, m, rate, period = epidemic
            kernel = partial(generations.RankGenerationsKernel, n, m, rate, period.sampler, last)
            job = Job(kernel, outputs)
        else:
            job = epidemic.queue_job(generations.TrueGenerationsKernel, TO_THE_END, outputs, last)
        return run_ensemble(job, **options)

    if last is None:  # A first pass over the same runs finds the longest.
        last = int(run(epidemic.n, 1)["depth"].max())
    last = check.count("generations", last)
    return run(last, last + 1)["sizes"]
