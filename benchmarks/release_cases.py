"""Work that release 0.1.0 can do too. Run as a script, this times each case named on its input.

A case does its set-up and returns a call. That gives the amount of work that it did, by which its
time is divided, and an answer on which two releases must agree.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import epipy as ep
from benchmarks import models

Call = Callable[[], tuple[float, float]]
SIR, START, DAYS = ep.sir(0.1, 0.05), {"S": 199_000, "I": 1000}, np.arange(101)
LEAPING = {"method": "leap", "step": 0.1, "runs": 200, "rng": 1, "workers": 1}


def events(model: Any, initial: Any, times: Any, cap: str = "", **options: Any) -> Call:
    """Return an exact simulation, whose work and answer are both its number of events."""

    def call() -> tuple[float, float]:
        with mock.patch.dict(os.environ, EPICORE_SIMD=cap):
            count = model.simulate(initial, times, rng=1, workers=1, **options).n_events.sum()
        return count, count

    return call


def last(name: str, method: Callable[..., Any], /, *arguments: Any, **options: Any) -> Call:
    """Return one call of a method, whose answer is the sum of a series at the last time."""

    def call() -> tuple[float, float]:
        result = method(*arguments, **options)
        return 1, np.take(result[name], -1, result.dims.index("time")).sum()

    return call


def scan(verb: str, **options: Any) -> Call:
    """Return 100 short calls, each with another value of a parameter."""
    model, betas = ep.sir(0.3, 0.1), np.linspace(0.3, 0.4, 100).tolist()

    def call() -> tuple[float, float]:
        methods = (getattr(model.with_parameters(beta=beta), verb) for beta in betas)
        return 1, sum(f({"S": 990, "I": 10}, DAYS, **options)["R"][..., -1].sum() for f in methods)

    return call


def on_network(kind: type, until: float) -> Call:
    model = kind(ep.Network.erdos_renyi(10**5, 10, rng=1), 0.3, stats.expon())
    return events(model, 100, np.linspace(0, until, 101))


def stiff_threshold() -> Call:
    transitions = {
        "infection": ("S -> E", "0.5 * (1 - 0.3 * (I > 5000)) * S * I / N"),
        "onset": ("E -> I", "1e4 * E"),
        "recovery": ("I -> R", "0.2 * I"),
    }
    return last("R", ep.Model(transitions).solve, START, range(366))


def general_equilibrium() -> Call:
    model = models.communes(500, "nearest").metapopulation
    return lambda: (1, model.equilibrium({"S": 990, "I": 10})["I"].sum())


def patch_theory() -> Call:
    model = models.communes(3500, "nearest")
    return lambda: (1, model.r0() * model.equilibrium(3_500_000)["I"].sum())


def sis_chain() -> Call:
    chain, steps = ep.SISChain(300, 0.3, 0.7), np.linspace(0, 2e7, 101)
    return lambda: (1, chain.simulate(100, steps, rng=1, workers=1)["I"].mean())


def final_sizes() -> Call:
    outbreak = ep.Outbreak(999_000, 1000, 0.1, stats.expon(scale=20))
    return lambda: (1, outbreak.final_sizes(runs=4, rng=1, workers=1).sum())


def school_fit() -> Call:
    observed = {"I": [np.nan, *models.IN_BED]}
    fit = partial(ep.fit, ep.sir(1, 0.5), {"S": 762, "I": 1}, range(15), observed)
    return lambda: (1, fit(["beta", "gamma"]).parameters["beta"])


def sir(model: ep.Model, **options: Any) -> Call:
    return events(model, START, [0, 600], **{"runs": 32} | options)


def vilar(until: float, runs: int) -> Call:
    return events(models.mass_action(models.VILAR), {"Da": 1, "Dr": 1}, [0, until], runs=runs)


def ring(cities: int, until: float) -> Call:
    return events(models.ring(cities), {"S": 667, "I": 333}, [0, until])


SHORT_RUN = "with_parameters, then one run of 1,000 people"
CASES: dict[str, Callable[[], Call]] = {
    SHORT_RUN: lambda: scan("simulate", rng=1),
    "with_parameters, then solve": lambda: scan("solve"),
    "SIR, 32 runs, scalar": lambda: sir(SIR, cap="scalar"),
    "SIR, 32 runs, AVX2": lambda: sir(SIR, cap="avx2"),
    "SIR, 32 runs, the widest vectors": lambda: sir(SIR),
    "SIR, 4 runs, which go one by one": lambda: sir(SIR, runs=4),
    "SIR, 10,000 small runs": lambda: events(
        ep.sir(0.16, 0.077), {"S": 1000, "I": 10}, range(150), runs=10_000
    ),
    "SIR with a weekly Schedule": lambda: sir(models.weekly_sir()),
    "SIR with sinusoidal forcing": lambda: sir(models.forced_sir()),
    "SEIRS, saturating": lambda: sir(models.saturating_seirs()),
    "Vilar's oscillator, one run": lambda: vilar(200, 1),
    "Vilar's oscillator, 32 runs": lambda: vilar(50, 32),
    "a ring of 10 cities": lambda: ring(10, 100),
    "a ring of 100 cities": lambda: ring(100, 10),
    "a ring of 10,000 cities": lambda: ring(10_000, 0.1),
    "leaping SEIR": lambda: last(
        "R", ep.seir(0.3, 0.2, 0.1).simulate, START, range(366), **LEAPING
    ),
    "a stiff ODE with a threshold": stiff_threshold,
    "the linear noise approximation, 101 times": lambda: last(
        "R", lambda: SIR.fluctuations(START, DAYS).mean
    ),
    "PatchSIS, r0 and equilibrium of 3,500 places": patch_theory,
    "Metapopulation.equilibrium of 500 places": general_equilibrium,
    "NetworkSIR, 1e5 nodes": lambda: on_network(ep.NetworkSIR, 30),
    "NetworkSIS, 1e5 nodes": lambda: on_network(ep.NetworkSIS, 10),
    "the SIS chain": sis_chain,
    "final sizes of an Outbreak": final_sizes,
    "InfectionAge, 200,000 people": lambda: events(models.infection_age(), START, range(201)),
    "the boarding-school fit": school_fit,
}


def serve() -> None:
    """Answer each name with the CPU seconds for a unit of its work, and its answer."""
    warnings.simplefilter("ignore")  # Poisson noise is too narrow for the school, and fit says so.
    prepared = cache(lambda name: CASES[name]())
    for line in sys.stdin:
        call = prepared(line.strip())
        start = time.process_time()
        work, answer = call()
        print((time.process_time() - start) / work, answer, flush=True)


if __name__ == "__main__":
    serve()
