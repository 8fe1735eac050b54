"""Infections with memory: the cost of a run against rebop's SIR, and of the limit against a run."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, best_time, peak_memory, rebop_sir_run
from benchmarks.models import infection_age


def start(people: int) -> dict[str, int]:
    return {"S": people - people // 1000, "I": people // 1000}


def epidemic(people: int, every: int = 1) -> tuple[Callable[[], ep.Result], int]:
    """Return a whole epidemic with output `every` so many days, and its number of infections."""
    run = functools.partial(
        infection_age().simulate, start(people), range(0, 201, every), rng=1, workers=1
    )
    infections = run().incidence("infection").sum()
    agree("the final size", infections / people, rebop_sir_run()[1] / 1e6, 0.005)
    return run, infections


def bytes_a_person(options: str) -> float:
    """Return the growth of peak memory from 1e3 to 3e6 people, per person."""
    code = """
        from benchmarks.bench_infection_age import infection_age, start
        infection_age({}).simulate(start({}), range({}), rng=1, workers=1)
    """
    days = 21 if "beta" in options else 101
    small, large = (peak_memory(code.format(options, n, days))[0] for n in (1000, 3_000_000))
    return (large - small) / 3


def rows() -> Iterator[Row]:
    cases = [rebop_sir_run()[:2], epidemic(10**6, every=200), epidemic(10**6), epidemic(10**7)]
    calls, infections = zip(*cases, strict=True)
    peer, bare, million, ten_million = np.divide(best_of_turns(*calls), infections)
    for output, ours in [("final state only, like rebop", bare), ("daily output", million)]:
        yield Row(
            f"an infection among 1e6 people, over rebop's SIR; {output}",
            f"{ours * 1e9:.0f} ns; rebop {peer * 1e9:.1f} ns",
            ours / peer,
            at_most=8,
        )
    yield Row(
        "an infection among 1e7 people, over 1e6",
        f"{ten_million * 1e9:.0f} ns",
        ten_million / million,
        at_most=1.5,
    )
    for case, options in [
        ("immunity for life", "waning=False"),
        ("waning, R0 = 20", "waning=True, beta=4"),
    ]:
        size = bytes_a_person(options)
        yield Row(f"memory, {case}", "peak, 3e6 people", size, "bytes a person", at_most=64)

    # The run has the least output it can have, and the solution a value for every day.
    waning, state = infection_age(waning=True), start(10**6)
    running, run = best_time(lambda: waning.simulate(state, [0, 1000], rng=1, workers=1), 1)

    def solve(days: int, repeats: int) -> tuple[float, ep.Result]:
        return best_time(lambda: waning.solve(state, range(days + 1), rtol=1e-4), repeats)

    solving, limit = solve(1000, 3)
    agree(
        "the infections",
        limit.incidence("infection").sum(),
        run.incidence("infection").sum(),
        0.005,
    )
    exact = waning.solve(state, range(1001), rtol=1e-6)
    error = max(abs(limit[name] - exact[name]).max() / exact[name].max() for name in limit)
    agree("the solution", 1 + error, 1, 1e-4)
    yield Row(
        "solve with waning over 1,000 days, over one run of 1e6 people",
        f"{solving:.2f} s with error {error:.0e}; run {running:.2f} s",
        solving / running,
        at_most=1,
    )
    for days in (250, 2000, 4000, 8000):
        seconds = solve(days, 2 if days < 4000 else 1)[0]
        power = math.log(seconds / solving) / math.log(days / 1000)
        yield Row(
            f"solve over {days:,} days, over 1,000",
            f"{seconds:.2f} s, as the horizon to the power {power:.1f}",
            seconds / solving,
        )
