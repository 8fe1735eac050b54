"""Final size and major outbreaks on the configuration model, by following edges outwards.

Both are roots of equations divided by their trivial root and written in positive terms, so they
keep their accuracy near the threshold.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy._utils import Floats
from epipy.networks._degrees import DegreeLaw


def _root(falling: Callable[[float], float]) -> float:
    """Return where a function that falls on (0, 1] passes 1, or else the nearer end."""
    from scipy.optimize import brentq

    if falling(1) >= 1:
        return 1.0
    if falling(1e-300) <= 1:
        return 0.0
    bracket = math.log(1e-300), 0
    return math.exp(brentq(lambda x: falling(math.exp(x)) - 1, *bracket, xtol=1e-15, maxiter=999))


def _any_of(law: Floats, chance: float) -> float:
    """Return the probability of a success in a number of trials that follows `law`."""
    if chance >= 1:
        return float(law[1:].sum())
    return float(law @ -np.expm1(np.arange(len(law)) * math.log1p(-chance)))


def final_size(law: DegreeLaw, transmissibility: float, start: float) -> float:
    """Return the share ever infected, the initial share `start` included."""
    excess = law.excess
    reached = _root(lambda u: transmissibility * (start + (1 - start) * _any_of(excess, u)) / u)
    return min(start + (1 - start) * _any_of(law.probabilities, reached), 1.0)


def outbreak_probability(law: DegreeLaw, rate: float, gamma: float) -> float:
    """Return the probability that one random node starts a major outbreak.

    Let v be that probability for a node reached along an edge, and v d[k] for one with k edges to
    susceptibles. Its first event is a transmission with probability t = k rate / (k rate + gamma),
    so d[k] = t (1 + (1 - v) d[k - 1]): all its edges share one infectious period.
    """
    from scipy.linalg import solve_banded

    force = rate * np.arange(1, len(law.probabilities) + 1)
    first = np.append(0, force / (force + gamma))
    excess = law.excess

    def relative(v: float) -> Floats:
        bands = np.stack([np.ones(len(first)), np.append((v - 1) * first[1:], 0)])
        return solve_banded((1, 0), bands, first)

    v = _root(lambda v: float(excess @ relative(v)[: len(excess)]))
    return min(v * float(law.probabilities @ relative(v)[:-1]), 1.0)
