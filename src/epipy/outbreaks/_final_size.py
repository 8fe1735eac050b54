"""The exact final-size distribution of an outbreak among n susceptibles, from m infectives."""

from __future__ import annotations

import numpy as np

from epicore._outbreaks.final_size import binomial_mixture, by_events, by_infectives
from epipy._distributions import Duration
from epipy._utils import Floats, require_memory

_MOST_EXPONENTIAL = 10**6
_MOST_GENERAL = 10**4


def _floor(n: int) -> float:
    """Return the probability below which a term is dropped; a small n can afford the tails."""
    return 1e-150 if n <= 500 else 1e-24


def _require_size(n: int, m: int, most: int, periods: str) -> None:
    if max(n, m) > most:
        raise ValueError(
            f"n and m must be at most {most:,} for the final-size distribution{periods}, "
            f"not {n:,} and {m:,}; estimate it from simulated runs instead"
        )


def outbreak_final_size(n: int, m: int, pair_rate: float, period: Duration) -> Floats:
    """Return the distribution if an infective meets each person at `pair_rate` for a `period`."""
    if period.exponential_rate is None:
        _require_size(n, m, _MOST_GENERAL, " unless the periods are exponential")
        return _from_offspring(_offspring(n, pair_rate, period), m)
    _require_size(n, m, _MOST_EXPONENTIAL, "")
    # The odds that the next event is an infection, after 0 to n of them.
    odds = min(pair_rate / period.exponential_rate, 1e200) * np.arange(n, -1, -1) * (m > 0)
    return _normalised(by_events(odds / (1 + odds), 1 / (1 + odds), max(m, 1), _floor(n)))


def reed_frost_final_size(n: int, m: int, hazard: float) -> Floats:
    """Return the distribution if the probability of escaping each infective is exp(-hazard)."""
    _require_size(n, m, _MOST_GENERAL, "")
    return _from_offspring(binomial_mixture(n, np.array([hazard]), np.ones(1), _floor(n)), m)


def _offspring(n: int, pair_rate: float, period: Duration) -> Floats:
    """Return the distribution of the number that one infective infects among n susceptibles."""

    @np.errstate(over="ignore")
    def mixture(refine: int) -> Floats:
        nodes, weights = period.quadrature(refine)
        return binomial_mixture(n, pair_rate * nodes, weights, _floor(n))

    pmf = mixture(1)  # The nodes of the quadrature are doubled until the result settles.
    for doublings in range(1, 8):
        previous, pmf = pmf, mixture(2**doublings)
        if np.abs(pmf - previous).max() < 1e-13:
            break
    return pmf


def _from_offspring(offspring: Floats, m: int) -> Floats:
    n = len(offspring) - 1
    if m == 0:
        return np.eye(1, n + 1)[0]
    band = np.flatnonzero(offspring)[-1] + 1
    require_memory(8 * band * (n + 1), "the final-size distribution", "choose a smaller n")
    return _normalised(by_infectives(offspring, m, _floor(n)))


def _normalised(pmf: Floats) -> Floats:
    """Remove the drift of the total, a rounding error for each of many steps."""
    return pmf / pmf.sum()
