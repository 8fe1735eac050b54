"""The master equation of the boarding school against SciPy, and R0 and equilibria at scale."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import epipy as ep
from benchmarks.harness import Row, agree, best_time

BOYS, BETA, GAMMA, DAYS = 763, 1.8, 0.48, 14


def sir_generator() -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the generator by columns, the first distribution, and the infected of each state."""
    s, i = np.nonzero(np.add.outer(np.arange(BOYS), np.arange(BOYS + 1)) <= BOYS)
    index = np.zeros((BOYS, BOYS + 2), dtype=np.int32)
    index[s, i] = states = np.arange(len(s), dtype=np.int32)
    infection, recovery = BETA * s * i / BOYS, GAMMA * i
    rates = np.concatenate([infection, recovery, -infection - recovery])
    targets = np.concatenate([index[s - 1, i + 1], index[s, i - 1], states])
    matrix = sparse.csr_array((rates, (targets, np.tile(states, 3))))
    matrix.eliminate_zeros()
    return matrix, 1.0 * ((s == BOYS - 1) & (i == 1)), i


def boarding_school() -> Row:
    """Time each side once, since SciPy takes about a minute. Only ours includes the set-up."""
    model, start = ep.sir(BETA, GAMMA), {"S": BOYS - 1, "I": 1}
    ours, exact = best_time(lambda: model.distribution(start, range(DAYS + 1)), 1)
    matrix, first, infected = sir_generator()
    theirs, table = best_time(lambda: expm_multiply(matrix, first, 0, DAYS, DAYS + 1), 1)
    for day in (5, DAYS):
        agree("the mean infected", exact.mean("I")[day], table[day] @ infected, 1e-9)
    case = f"The master equation of the boarding school, {len(first):,} states"
    return Row(case, f"{ours:.1f} s; expm_multiply {theirs:.1f}", theirs / ours, at_least=3)


def rows() -> Iterator[Row]:
    yield boarding_school()
