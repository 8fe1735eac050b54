"""Transition matrices and exact distributions of the SIS chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epicore._chains import sis_distributions
from epipy._utils import Floats, Ints, require_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The largest chain for anything that holds a number for each count.
MOST_COUNTS = 10**7
#: The largest chain with a matrix over the states of all individuals.
MOST_BITS = 18
#: The largest chain whose dense matrix is squared, and the most steps times people otherwise.
_MOST_SQUARED = 3000
_MOST_UPDATES = 1e11


def _chances(size: int, p: float, q: float) -> tuple[Floats, Floats, Floats]:
    """Return the probabilities of a fall, of no change and of a rise, from each count."""
    infected = np.arange(size + 1) / size
    susceptible = infected[::-1]
    stay = infected * (1 - p) + susceptible * (1 - q + q * susceptible)
    stay[0] = 1
    return p * infected, stay, q * infected * susceptible


def count_matrix(size: int, p: float, q: float) -> csr_array:
    """Return the transition matrix of the number infected."""
    from scipy.sparse import csr_array

    values = np.column_stack(_chances(size, p, q)).ravel()[1:-1]
    columns = (
        np.arange(size + 1, dtype=np.int32)[:, None] + np.arange(-1, 2, dtype=np.int32)
    ).ravel()[1:-1]
    starts = np.clip(3 * np.arange(size + 2, dtype=np.int32) - 1, 0, len(values))
    matrix = csr_array((values, columns, starts), shape=(size + 1, size + 1))
    matrix.eliminate_zeros()
    return matrix


def individual_matrix(size: int, p: float, q: float) -> csr_array:
    """Return the transition matrix of the states in which bit i is 1 if person i is infected."""
    from scipy.sparse import csr_array

    states = np.arange(2**size, dtype=np.int32)[:, None]
    bits = np.int32(1) << np.arange(size, dtype=np.int32)
    infected = np.bitwise_count(states)
    flips = np.where(states & bits, p / size, q * infected / size**2)
    values = np.hstack([flips, _chances(size, p, q)[1][infected]]).ravel()
    columns = np.hstack([states ^ bits, states]).ravel()
    starts = np.arange(0, len(values) + 1, size + 1, dtype=np.int32)
    matrix = csr_array((values, columns, starts), shape=(2**size, 2**size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def distributions_after(size: int, p: float, q: float, infected: int, steps: Ints) -> Floats:
    """Return the distribution of the count after each of the rising `steps`, the cheaper way."""
    require_memory(16 * len(steps) * (size + 1), "these distributions", "ask for fewer steps")
    last = int(steps[-1])
    updates = float(last) * (size + 1)
    pmfs = np.zeros((len(steps), size + 1))
    # Repeated squaring of the matrix, in which a multiplication costs about 1/20 of an update.
    squaring = last.bit_length() * size**2 * (size + len(steps)) / 20
    if size <= _MOST_SQUARED and updates > squaring:
        pmfs[:, infected] = 1
        power = count_matrix(size, p, q).toarray()
        for bit in range(last.bit_length()):
            power = _product(power, power) if bit else power
            chosen = (steps >> bit) & 1 == 1
            pmfs[chosen] = _product(pmfs[chosen], power)
        return pmfs
    if size > _MOST_SQUARED and updates > _MOST_UPDATES:
        raise ValueError(
            f"steps must be at most {int(_MOST_UPDATES / (size + 1)):,} for a chain of {size:,} "
            f"people, not {last:,}; only chains of up to {_MOST_SQUARED:,} have no such limit"
        )
    down, _, up = _chances(size, p, q)
    pmf = np.zeros(size + 1)
    pmf[infected] = 1
    for row, gap in zip(pmfs, np.diff(steps, prepend=0), strict=True):
        sis_distributions.propagate(pmf, down, up, gap)
        row[:] = pmf / pmf.sum()
    return pmfs


def _product(pmfs: Floats, matrix: Floats) -> Floats:
    """Return ``pmfs @ matrix`` with rows that sum to 1, in blocks small enough for Ctrl-C."""
    result = np.empty_like(pmfs)
    rows = 10**9 // max(matrix.size, 10**4)
    for start in range(0, len(pmfs), rows):
        block = pmfs[start : start + rows] @ matrix
        block[block < 1e-150] = 0  # Their products would be subnormal, which is slow.
        result[start : start + rows] = block / block.sum(axis=1, keepdims=True)
    return result


def quasi_stationary(size: int, p: float, q: float) -> Floats:
    """Return the leading left eigenvector of the counts above 0, by inverse iteration."""
    ratio = min(q / p, 1e70) if p else 1e70
    pmf = np.zeros(size + 1)
    pmf[1] = 1
    for _ in range(200):  # Each round about halves the error, or better.
        previous, pmf = pmf, sis_distributions.occupation(pmf, ratio)
        pmf /= pmf.sum()
        if np.abs(pmf - previous).max() <= 1e-15 * pmf.max():
            break
    return pmf
