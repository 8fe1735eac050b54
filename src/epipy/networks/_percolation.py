"""Final size and small outbreaks on the configuration model, by following edges outwards.

Roots are those of equations divided by their trivial root and written in positive terms, so they
keep their accuracy near the threshold.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy._utils import Floats
from epipy.networks._initial_state import InitialState


def _root(falling: Callable[[float], float]) -> float:
    """Return where a function that falls on (0, 1] passes 1, or else the nearer end."""
    from scipy.optimize import brentq

    if falling(1) >= 1:
        return 1.0
    if falling(1e-300) <= 1:
        return 0.0
    bracket = math.log(1e-300), 0
    return math.exp(brentq(lambda x: falling(math.exp(x)) - 1, *bracket, xtol=1e-15, maxiter=999))


def _any_of(distribution: Floats, chance: float) -> float:
    """Return the probability of a success in a number of trials that follows `distribution`."""
    if chance >= 1:
        return float(distribution[1:].sum())
    return float(distribution @ -np.expm1(np.arange(len(distribution)) * math.log1p(-chance)))


def final_size(start: InitialState, transmissibility: float) -> float:
    """Return the share ever infected, those infected at the start included."""
    excess = start.degrees.excess

    def relative(u: float) -> float:  # u is the probability that an edge brings infection.
        return transmissibility * (start.p_i + start.p_s * _any_of(excess, u)) / u

    reached = _any_of(start.degrees.probabilities, _root(relative))
    return min(start.infected + start.susceptible * reached, 1.0)


class Branching:
    """The branching process of the early cases, the first of which is a random susceptible.

    The edges of a case share one infectious period, so they do not transmit independently, as they
    would in bond percolation. With k edges unused, the next event of a case is a transmission
    with probability ``k rate / (k rate + gamma)``, and otherwise its recovery. The transmission
    reaches a susceptible with probability p_S. Each quantity for k edges so follows from that for
    k - 1, and all of them from a bidiagonal system.
    """

    def __init__(self, start: InitialState, rate: float, gamma: float) -> None:
        self._first = start.degrees.probabilities
        excess = start.degrees.excess
        self._later = np.pad(excess, (0, len(self._first) - len(excess)))
        self._p_s = start.p_s
        force = rate * np.arange(1, len(self._first))
        self._transmits = np.append(0, force / (force + gamma) if rate else force)

    def _recur(self, terms: Floats, factor: float) -> Floats:
        """Return x, where ``x[k] = terms[k] + factor * transmits[k] * x[k - 1]``."""
        from scipy.linalg import solve_banded

        bands = np.stack([np.ones(len(terms)), np.append(-factor * self._transmits[1:], 0)])
        return solve_banded((1, 0), bands, terms)

    def _after_transmission(self, values: Floats) -> Floats:
        """Return ``transmits[k] * values[k - 1]``."""
        return self._transmits * np.append(0, values[:-1])

    def _survival(self) -> tuple[float, Floats]:
        """Return the chance of a major outbreak from one transmission, and from k edges."""

        def relative(v: float) -> Floats:  # the second chance, over the first
            return self._recur(self._transmits, 1 - v)

        v = _root(lambda v: self._p_s * float(self._later @ relative(v)))
        return v, v * relative(v)

    def outbreak_probability(self) -> float:
        """Return the probability of a major outbreak."""
        return min(float(self._first @ self._survival()[1]), 1.0)

    def mean_size(self) -> float:
        """Return the mean size of an outbreak, given that it is small."""
        v = self._survival()[0]
        # For k edges: the chance of extinction, and the mean offspring times that chance.
        extinct = self._recur(1 - self._transmits, 1 - v)
        case_dies_out = float(self._later @ extinct)
        offspring = self._recur(self._p_s * self._after_transmission(extinct), 1 - v)
        r0_if_extinct = float(self._later @ offspring)
        if r0_if_extinct >= 1 - 1e-14:
            return math.inf
        if not (small := float(self._first @ extinct)):
            return math.nan
        return 1 + case_dies_out * float(self._first @ offspring) / small / (1 - r0_if_extinct)

    def _offspring(self, size: int) -> Floats:
        """Return the offspring distributions of a first case and a later one, below `size`."""
        distributions = np.zeros((2, size))
        terms = 1 - self._transmits
        for cases in range(min(size, len(terms))):
            by_edges = self._recur(terms, 1 - self._p_s)
            distributions[:, cases] = self._first @ by_edges, self._later @ by_edges
            terms = self._p_s * self._after_transmission(by_edges)
        return distributions

    def sizes(self, largest: int, infected: int) -> Floats:
        """Return the probabilities that from `infected` first cases there are 0 to `largest`.

        By the hitting time theorem, j cases have n in all, themselves included, with probability
        j / n times that of n - j offspring among n cases.
        """
        sizes = np.zeros(largest + 1)
        if infected > largest:
            return sizes
        width = largest - infected + 1
        first, later = self._offspring(width)
        second_generation = power = np.eye(1, width)[0]
        for _ in range(infected):
            second_generation = np.convolve(second_generation, first)[:width]
        sizes[infected] = second_generation[0]
        weighted = second_generation * np.arange(width)
        for n in range(1, width):
            power = np.convolve(power, later[: len(self._later)])[:width]
            sizes[infected + n] = weighted[: n + 1] @ power[n::-1] / n
        return sizes
