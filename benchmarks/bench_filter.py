"""The particle filter against a NumPy filter, pypomp if it is installed, and plain simulation.

The data of Consett come from the folder that EPIPY_REFERENCE_DATA names. EPIPY_PYPOMP may name the
Python of another environment that has pypomp.
"""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns
from oracles.filtering import BOARDING_SCHOOL, consett_filter

PARTICLES = 10_000
CONSETT = -104.36


def rows() -> Iterator[Row]:
    yield from boarding_school()
    if folder := os.environ.get("EPIPY_REFERENCE_DATA"):
        path = Path(folder, "inference", "consett_1948.csv")
        yield from consett(np.loadtxt(path, delimiter=",", skiprows=1, max_rows=42)[:, 1])


def boarding_school() -> Iterator[Row]:
    model, initial, days = ep.sir(1.8, 0.48), {"S": 762, "I": 1}, range(15)
    observed = {"in bed": ep.Observed([None, *BOARDING_SCHOOL], mean="I + 1e-6")}
    run = partial(ep.particle_filter, model, initial, days, observed, particles=PARTICLES, rng=1)
    simulate = partial(model.simulate, initial, days, runs=PARTICLES, rng=1, workers=1)
    result = run()
    agree("the log-likelihood", result.log_likelihood, -60.37563, 0.005)

    # The events of an interval are counted as they happen, before any are resampled away.
    probe = {"events": ep.Observed([None] * 14, mean="infection + recovery")}
    events = ep.particle_filter(model, initial, days, observed | probe, draws=PARTICLES, rng=1)
    filtered, simulated = np.nansum(events.predicted["events"]), simulate().n_events.sum()
    one, two, plain = best_of_turns(partial(run, workers=1), partial(run, workers=2), simulate)
    yield Row(
        "boarding school, exact: cost of an event over simulate's",
        f"{1e3 * one:.0f} ms, {1e9 * one / filtered:.1f} ns an event; "
        f"simulate {1e9 * plain / simulated:.1f} ns",
        one / filtered / (plain / simulated),
        at_most=1.3,
    )
    yield Row("boarding school, two threads", f"{1e3 * two:.0f} ms", one / two, at_least=1.7)


def consett(reports: np.ndarray) -> Iterator[Row]:
    model, initial = ep.sir(3.629251, 2), {"S": 23_277, "I": 1, "R": 14_722}
    observed = ep.Observed(reports, mean="0.0556942 * recovery", noise="negative_binomial", size=10)
    run = partial(ep.particle_filter, model, initial, range(43), {"reports": observed})
    run = partial(run, particles=PARTICLES, method="leap", step=1 / 7, rng=1, workers=1)
    peer = partial(consett_filter, reports, PARTICLES, np.random.default_rng(1))
    agree("our log-likelihood", run().log_likelihood, CONSETT, 0.003)
    agree("NumPy's log-likelihood", peer(), CONSETT, 0.003)

    def side_by_side() -> None:
        """Run two filters that share nothing, which shows what a second core can give at all."""
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(run)
            run()
            other.result()

    calls = (run, partial(run, workers=2), side_by_side, partial(run, particles=200), peer)
    one, two, both, few, theirs = best_of_turns(*calls)
    measured = f"{1e3 * one:.0f} ms; NumPy {1e3 * theirs:.0f} ms"
    yield Row("Consett, 10,000 particles", measured, theirs / one, at_least=3.3)
    measured = f"{1e3 * two:.0f} ms; two separate filters at once gain {2 * one / both:.2f}"
    yield Row("Consett, two threads", measured, one / two, at_least=1.7)
    yield Row(
        "Consett, cost of a particle among 200 over one among 10,000",
        f"{1e3 * few:.1f} ms for the whole call",
        few / 200 / (one / PARTICLES),
        at_most=2,
    )

    python = os.environ.get("EPIPY_PYPOMP", importlib.util.find_spec("pypomp") and sys.executable)
    if python:
        script = str(Path(__file__).with_name("pypomp_consett.py"))
        output = subprocess.check_output([python, script, str(PARTICLES), *map(str, reports)])
        seconds, log_likelihood = map(float, output.split()[-2:])
        agree("pypomp's log-likelihood", log_likelihood, CONSETT, 0.005)
        (one,) = best_of_turns(run)
        yield Row(
            "Consett against pypomp (vectorised, float32, approximate binomials)",
            f"{1e3 * one:.0f} ms; pypomp {1e3 * seconds:.0f} ms",
            seconds / one,
        )
