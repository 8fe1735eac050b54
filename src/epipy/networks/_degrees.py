"""Degree distributions, as tables of probabilities."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._distributions import as_frozen
from epipy._utils import Floats
from epipy._utils import validation as check

#: The last degree in a table.
MAX_DEGREE = 10**6

#: Degrees whose probabilities SciPy computes in one call, between which Ctrl-C is seen.
_CHUNK = 1 << 16


class DegreeDistribution(NamedTuple):
    """Probabilities by degree, which sum to 1 and end with a positive one.

    `cut` says that a tail beyond `MAX_DEGREE` was left out, which matters to the variance.
    """

    probabilities: Floats
    cut: bool = False

    @property
    def mean(self) -> float:
        """The mean degree."""
        return float(self.probabilities @ np.arange(len(self.probabilities)))

    @property
    def excess(self) -> Floats:
        """The excess degree distribution: of the other edges of a node reached along an edge."""
        ends = self.probabilities[1:] * np.arange(1, len(self.probabilities))
        return ends / ends.sum() if len(ends) else np.ones(1)

    @property
    def mean_excess(self) -> float:
        """The mean excess degree, E[K (K - 1)] / E[K]."""
        excess = self.excess
        return float(excess @ np.arange(len(excess)))


def sample(distribution: Any, size: int, generator: np.random.Generator) -> Any:
    """Draw from a scipy.stats distribution of either generation."""
    if hasattr(distribution, "rvs"):
        return distribution.rvs(size=size, random_state=generator)
    return distribution.sample(size, rng=generator)


def condensed(probabilities: Floats) -> tuple[Floats, Floats]:
    """Return a few thousand degrees, rising, and weights with the same generating function.

    Degrees within 0.2% of each other give way to two points of the same mean and variance, which
    moves the function by less than 1e-9.
    """
    degrees = np.flatnonzero(probabilities).astype(np.float64)
    weights = probabilities[probabilities > 0]
    group = np.unique(np.floor(500 * np.log1p(degrees)), return_inverse=True)[1]
    mass = np.bincount(group, weights)
    if len(degrees) <= 2 * len(mass):
        return degrees, weights
    within = weights / mass[group]
    mean = np.bincount(group, within * degrees)
    spread = np.sqrt(np.bincount(group, within * (degrees - mean[group]) ** 2))
    points = np.concatenate([mean - spread, mean + spread], dtype=np.float64)
    order = np.argsort(points)
    return points[order], np.tile(mass / 2, 2)[order]


def thinning(weights: Floats) -> Callable[[Any, Any], Floats]:
    """Return the function of (a, b) giving the coefficients of g(a + b z), g generating `weights`.

    If a + b = 1, these weigh the numbers of edges left when each is kept with probability b.
    """
    from scipy.linalg import hankel

    size = len(weights)
    ways = np.ones((size, size))  # ways[j, m] is (j + m) choose j, where j + m is a degree.
    for j in range(1, size):
        ways[j, : size - j] = np.cumsum(ways[j - 1, : size - j])
    matrix, degrees = ways * hankel(weights), np.arange(size)
    return lambda a, b: b**degrees * (matrix @ a**degrees)


def as_degree_distribution(name: str, distribution: Any) -> DegreeDistribution:
    """Return the table of an array of probabilities or of a discrete scipy.stats distribution."""
    distribution = as_frozen(name, distribution)
    if hasattr(distribution, "cdf"):
        table, cut = _tabulate(name, distribution)
    else:
        table, cut = check.reals(name, distribution, low=0, high=1e300, ndim=1), False
        if hasattr(distribution, "items"):  # A Series, as from value_counts, is indexed by degree.
            degrees = check.counts(f"the index of {name}", distribution.index, high=MAX_DEGREE)
            table = np.bincount(degrees, table).astype(np.float64)
        if not abs(table.sum() - 1) <= 1e-6:
            raise ValueError(
                f"{name} must be probabilities by degree, but sums to {table.sum():g}; "
                "for a sequence of degrees, give np.bincount(degrees) / len(degrees)"
            )
    if not table.any() or np.flatnonzero(table)[-1] > MAX_DEGREE:
        raise ValueError(f"{name} has degrees above the limit of {MAX_DEGREE:,}")
    return DegreeDistribution(table[: np.flatnonzero(table)[-1] + 1] / table.sum(), cut)


def _tabulate(name: str, distribution: Any) -> tuple[Floats, bool]:
    """Return the probabilities up to where the tail is negligible, or else up to the limit."""
    wanted = (
        "a discrete scipy.stats distribution with its parameters, such as scipy.stats.poisson(5)"
    )
    try:
        with np.errstate(all="ignore"):
            lowest = distribution.support()[0]
            distribution.pmf(0)
    except (AttributeError, TypeError):
        raise TypeError(f"{name} must be {wanted}, not {check.show(distribution)}") from None
    if np.ndim(lowest) or np.isnan(lowest):
        raise ValueError(f"the parameters of {name} must be valid single numbers")
    check.count(f"the least degree of {name}", lowest, high=MAX_DEGREE)
    table = np.zeros(0)
    while len(table) <= MAX_DEGREE:
        stop = min(len(table) + min(len(table) + 64, _CHUNK), MAX_DEGREE + 1)
        with np.errstate(all="ignore"):
            more = distribution.pmf(np.arange(len(table), stop))
        table = np.append(table, check.reals(f"the probabilities of {name}", more, low=0))
        tails = np.cumsum((table * (1 + np.arange(stop)) ** 2)[::-1])[::-1]
        matters = tails > 1e-17 * tails[0]
        if table.sum() > 1 - 1e-9 and not matters[stop - len(more)]:
            return table[matters], False
    return table, True
