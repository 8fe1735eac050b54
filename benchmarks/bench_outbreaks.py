"""The distribution of the final size against mpmath, and sampled final sizes against rebop."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import mpmath
import numpy as np
from scipy import stats

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, rebop_sir_run
from oracles.outbreaks import gamma_laplace, triangular_system

#: Just enough for an error of 1e-10 at n = 1,000.
DIGITS = 300


def distribution(n: int, period: Any) -> np.ndarray:
    return ep.Outbreak(n, 1, 1.5, period).final_size_law()


def rows() -> Iterator[Row]:
    if mpmath.libmp.BACKEND != "gmpy":
        raise SystemExit("mpmath is at its best only with gmpy2; run: pip install gmpy2")
    for name, n, shape in (("exponential", 10_000, 1), ("gamma", 1000, 2.5)):
        period, laplace = stats.gamma(shape, scale=1 / shape), gamma_laplace(shape, 1 / shape)
        peer = partial(triangular_system, 1000, 1, 1.5, laplace, DIGITS)
        exact = peer()
        agree("the distribution", 1 + np.abs(distribution(1000, period) - exact).max(), 1, 1e-10)
        ours, theirs = best_of_turns(partial(distribution, n, period), peer, turns=3)
        yield Row(
            f"final_size_law, {name} periods, n = {n:,}",
            f"{1e3 * ours:.1f} ms; mpmath (gmpy2, {DIGITS} digits) at n = 1,000: {theirs:.2f} s",
            theirs / ours,
            at_least=100,
        )

    peer, infections, _ = rebop_sir_run()
    outbreak = ep.Outbreak(999_000, 1000, 0.1 * 0.999, stats.expon(scale=20))
    call = partial(outbreak.final_sizes, rng=1, workers=1)
    (ours, theirs), sizes = best_of_turns(call, peer, turns=30), call()
    agree("the final size", sizes[0], infections, 0.01)
    ours, theirs = 1e9 * ours / sizes[0], 1e9 * theirs / infections
    yield Row(
        "final_sizes, exponential periods, 1e6 people",
        f"{ours:.1f} ns an infection; rebop {theirs:.1f} ns",
        theirs / ours,
        at_least=3,
    )
