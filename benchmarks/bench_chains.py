"""The SIS chain against a plain Python loop: one run on one thread."""

import random
from collections.abc import Iterator
from functools import partial

import numpy as np

import epipy as ep
from benchmarks.harness import Row, agree, best_time

#: Size, p and q. A chain of 30 needs a small p to outlive the run.
CHAINS = ((30, 0.05, 0.7), (300, 0.3, 0.7), (100_000, 0.3, 0.7))
STEPS, RECORDS = 5_000_000, 100


def python_loop(size: int, p: float, q: float, infected: int) -> list[int]:
    uniform, record = random.Random(1).random, []
    for _ in range(RECORDS):
        for _ in range(STEPS // RECORDS):
            share = infected / size
            if uniform() < share:
                if uniform() < p:
                    infected -= 1
            elif uniform() < q * share:
                infected += 1
        record.append(infected)
    return record


def rows() -> Iterator[Row]:
    steps = np.linspace(0, STEPS, RECORDS + 1)
    for size, p, q in CHAINS:
        simulate = partial(ep.SISChain(size, p, q).simulate, size // 3, steps, rng=1, workers=1)
        ours = theirs = float("inf")
        for _ in range(5):  # In turns, so that both run under the same load.
            seconds, record = best_time(partial(python_loop, size, p, q, size // 3), 1)
            theirs = min(theirs, seconds)
            seconds, run = best_time(simulate, 3)
            ours = min(ours, seconds)
        agree("the mean number infected", run["I"][0, 1:].mean(), np.mean(record), 0.03)
        yield Row(
            f"SIS chain, {size:,} people, p = {p}, q = {q}",
            f"{1e9 * ours / STEPS:.2f} ns a step; Python {1e9 * theirs / STEPS:.0f} ns",
            theirs / ours,
            at_least=100,
        )
