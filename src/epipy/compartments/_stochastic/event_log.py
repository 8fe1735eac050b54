"""Every event of one run."""

from __future__ import annotations

import dataclasses

import numpy as np

from epipy._ensemble import Output, Streams, run_ensemble
from epipy._results import Result, split
from epipy._utils import Ints, memory_limit, require_memory
from epipy.compartments._language import TIME
from epipy.compartments._stochastic.simulation import make_job
from epipy.compartments._system import System, add_up, owners


def event_log(
    system: System, state: Ints, span: tuple[float, float], streams: Streams, max_events: int | None
) -> Result:
    """Run once to count the events, which takes no memory, and once more to write them down."""
    start, until = span
    if until > 1e300 and TIME in system.names:
        raise ValueError("until must be finite when a rate depends on t")
    times = np.unique([start, min(until, 1e300)])
    size = 8 * (2 * len(system.shown) + len(system.counted) + 6)
    limit = memory_limit() // size if max_events is None else max_events
    job = make_job(system, state[None], times)
    count = int(run_ensemble(job, rng=streams, max_events=limit)["events"][0])
    require_memory(size * count, f"{count:,} events", "stop earlier, or use simulate()")

    log = {"event_times": Output((count,), np.float64), "event_kinds": Output((count,), np.int32)}
    out = run_ensemble(dataclasses.replace(job, outputs={**job.outputs, **log}), rng=streams)

    # A step from one stage of a compartment to the next changes nothing that a result shows.
    counted_as = owners(system.counted, len(system.transitions))
    shown = counted_as[out["event_kinds"][0]] >= 0
    kinds = out["event_kinds"][0, shown]
    first, changes = (add_up(x, system.shown, axis=1) for x in (state.T, system.change))
    counts = np.concatenate([first, changes[kinds]])
    kinds = counted_as[kinds]
    label = "event"
    while label in system.shown:
        label += "_"
    return Result(
        np.append(start, out["event_times"][0, shown]),
        split(list(system.shown), np.cumsum(counts, axis=0, out=counts), axis=1),
        series={label: np.array(["", *system.counted], dtype=object)[np.append(0, kinds + 1)]},
        incidence={name: (kinds == j).astype(np.int64) for j, name in enumerate(system.counted)},
        n_events=out["events"],
    )
