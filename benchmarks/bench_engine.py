"""Declared models in one population, through the public interface."""

import os
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
import rebop

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, peak_memory, rebop_run, rebop_sir_run
from benchmarks.models import forced_sir, saturating_seirs, weekly_sir

SIR, START = ep.sir(beta=0.1, gamma=0.05), {"S": 999_000, "I": 1000}


def runner(
    model: Any, initial: Any = START, times: Any = (0, 600), cap: str = "", **options: Any
) -> Callable[[], ep.Result]:
    """Return a call that simulates, by default 64 runs on one thread with the widest vectors."""

    def call() -> ep.Result:
        with mock.patch.dict(os.environ, EPICORE_SIMD=cap):
            return model.simulate(initial, times, **{"runs": 64, "rng": 1, "workers": 1} | options)

    return call


def versus(case: str, ours: float, theirs: float, target: float | None = None) -> Row:
    return Row(case, f"{ours:.2f} ns an event; rebop {theirs:.1f}", theirs / ours, at_least=target)


def cost(case: str, ours: float, base: float, target: float) -> Row:
    return Row(case, f"{ours:.2f} ns an event against {base:.2f}", ours / base, at_most=target)


def sir_rows() -> Iterator[Row]:
    targets = {"scalar": None, "avx2": 2.5, "avx512": 4}
    levels = list(targets)[: list(targets).index(ep.instruction_set()) + 1]
    cases = {level: runner(SIR, cap=level) for level in levels} | {
        "two": runner(SIR, workers=2),
        "one": runner(SIR, runs=1),
        "small": runner(ep.sir(0.16, 0.077), {"S": 1000, "I": 10}, range(150), runs=10_000),
        "stepped": runner(weekly_sir()),
        "forced": runner(forced_sir()),
    }
    peer, infections, recoveries = rebop_sir_run()
    agree("recoveries", runner(SIR)()["R"][:, -1].mean(), recoveries, 0.01)
    theirs, *seconds = best_of_turns(peer, *cases.values())
    theirs *= 1e9 / (infections + recoveries)
    ns = {k: 1e9 * s / cases[k]().n_events.sum() for k, s in zip(cases, seconds, strict=True)}
    large = ns[levels[-1]]

    for level in levels:
        yield versus(f"SIR, 64 runs, {level}", ns[level], theirs, targets[level])
    yield Row(
        "two threads over one", f"{ns['two']:.2f} ns an event", large / ns["two"], at_least=1.8
    )
    yield versus("SIR, one run", ns["one"], theirs, 1.5)
    yield cost("10,000 runs of 1,010 people over the large case", ns["small"], large, 2)
    yield cost("a weekly step Schedule over constant rates", ns["stepped"], large, 1.2)
    yield cost("sinusoidal forcing over constant rates", ns["forced"], large, 3)


def seirs_row() -> Row:
    """Rebop gets the mass-action model, its fast case, for time, and the same model for answers."""
    model = saturating_seirs()

    def peer(rate: float | str) -> rebop.Gillespie:
        system = rebop.Gillespie()
        system.add_reaction(rate, ["S", "I"], ["E", "I"])
        for constant, source, target in [(0.2, "E", "I"), (0.05, "I", "R"), (0.005, "R", "S")]:
            system.add_reaction(constant, [source], [target])
        return system

    runs = runner(model)()
    same = peer("0.1 * S * I / (1000000 + 2 * I)").run(START, 600, 1, rng=1)
    agree("the recovered", runs["R"][:, -1].mean(), int(same["R"][-1]), 0.03)
    call, final = rebop_run(peer(0.1 / 1e6), START, 600)
    # rebop does not count events; the same model here does, to about half a per cent.
    plain = ep.seirs(**model.parameters).simulate(START, [0, 600], runs=8, rng=1)
    agree("the recovered", plain["R"][:, -1].mean(), final["R"], 0.03)
    ours, theirs = 1e9 * np.array(best_of_turns(runner(model), call, turns=5))
    return versus(
        "SEIRS, saturating, 64 runs", ours / runs.n_events.sum(), theirs / plain.n_events.mean(), 4
    )


def memory_row() -> Row:
    code = (
        "import epipy as ep; ep.sir(0.1, 0.05).simulate({{'S': {0}, 'I': {0} // 1000}}, [0, 600])"
    )
    few, many = (peak_memory(code.format(size))[0] for size in (630_000, 63_000_000))
    return Row(
        "peak memory at 1e8 events over 1e6",
        f"{many:.1f} MB and {few:.1f}",
        many / few,
        at_most=1.02,
    )


def numpy_leap(size: int, runs: int) -> np.ndarray:
    """Return the recovered by day: the scheme of method="leap", vectorised over runs."""
    rng = np.random.default_rng(1)
    s, e, i, r = np.repeat([[size - 1000], [0], [1000], [0]], runs, axis=1)
    daily = np.empty((366, 4, runs), dtype=np.int64)
    daily[0] = s, e, i, r
    for step in range(1, 3651):
        infected = rng.binomial(s, -np.expm1(-0.1 * 0.3 / size * i))
        onsets, recoveries = rng.binomial(e, -np.expm1(-0.02)), rng.binomial(i, -np.expm1(-0.01))
        s -= infected
        e += infected - onsets
        i += onsets - recoveries
        r += recoveries
        if step % 10 == 0:
            daily[step // 10] = s, e, i, r
    return daily[:, 3].T


def leap_row() -> Row:
    size, model = 67_000_000, ep.seir(beta=0.3, sigma=0.2, gamma=0.1)
    call = runner(
        model, {"S": size - 1000, "I": 1000}, range(366), method="leap", step=0.1, runs=1000
    )
    ours, theirs = best_of_turns(call, lambda: numpy_leap(size, 1000))
    runs, recovered = call(), numpy_leap(size, 1000)
    for day in (120, 365):
        agree("the recovered", runs["R"][:, day].mean(), recovered[:, day].mean(), 0.005)
    return Row("leaping SEIR", f"{ours:.2f} s; NumPy {theirs:.2f}", theirs / ours, at_least=3)


def rows() -> Iterator[Row]:
    yield from sir_rows()
    yield seirs_row()
    yield leap_row()
    yield memory_row()
