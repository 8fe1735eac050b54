"""Laws of degrees, as tables of probabilities."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epipy._distributions import refuse_random_variable
from epipy._utils import Floats
from epipy._utils import validation as check

#: The last degree in a table.
MAX_DEGREE = 10**6

#: Degrees whose probabilities SciPy computes in one call, between which Ctrl-C is seen.
_CHUNK = 1 << 16


class DegreeLaw(NamedTuple):
    """Probabilities by degree, which sum to 1 and end with a positive one.

    `cut` says that the law goes on past `MAX_DEGREE`, with a tail that matters to its variance.
    """

    probabilities: Floats
    cut: bool = False

    @property
    def mean(self) -> float:
        """The mean degree."""
        return float(self.probabilities @ np.arange(len(self.probabilities)))

    @property
    def excess(self) -> Floats:
        """The law of the number of other edges of the node at the end of a random edge."""
        ends = self.probabilities[1:] * np.arange(1, len(self.probabilities))
        return ends / ends.sum() if len(ends) else np.ones(1)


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


def as_degree_law(name: str, law: Any) -> DegreeLaw:
    """Return the table of an array of probabilities or of a discrete scipy.stats law."""
    if hasattr(law, "cdf"):
        table, cut = _tabulate(name, law)
    else:
        table, cut = check.reals(name, law, low=0, high=1e300, ndim=1), False
        if hasattr(law, "items"):  # A Series, as from value_counts, is indexed by degree.
            degrees = check.counts(f"the index of {name}", law.index, high=MAX_DEGREE)
            table = np.bincount(degrees, table).astype(np.float64)
        if not abs(table.sum() - 1) <= 1e-6:
            raise ValueError(
                f"{name} must be probabilities by degree, but sums to {table.sum():g}; "
                "for a sequence of degrees, give np.bincount(degrees) / len(degrees)"
            )
    if not table.any() or np.flatnonzero(table)[-1] > MAX_DEGREE:
        raise ValueError(f"{name} has degrees above the limit of {MAX_DEGREE:,}")
    return DegreeLaw(table[: np.flatnonzero(table)[-1] + 1] / table.sum(), cut)


def _tabulate(name: str, law: Any) -> tuple[Floats, bool]:
    """Return the probabilities up to where the tail is negligible, or else up to the limit."""
    wanted = "a discrete scipy.stats law with its parameters, such as scipy.stats.poisson(5)"
    refuse_random_variable(name, law, wanted)
    try:
        with np.errstate(all="ignore"):
            lowest = law.support()[0]
            law.pmf(0)
    except (AttributeError, TypeError):
        raise TypeError(f"{name} must be {wanted}, not {check.show(law)}") from None
    if np.ndim(lowest) or np.isnan(lowest):
        raise ValueError(f"the parameters of {name} must be valid single numbers")
    check.count(f"the least degree of {name}", lowest, high=MAX_DEGREE)
    table = np.zeros(0)
    while len(table) <= MAX_DEGREE:
        stop = min(len(table) + min(len(table) + 64, _CHUNK), MAX_DEGREE + 1)
        with np.errstate(all="ignore"):
            more = law.pmf(np.arange(len(table), stop))
        table = np.append(table, check.reals(f"the probabilities of {name}", more, low=0))
        tails = np.cumsum((table * (1 + np.arange(stop)) ** 2)[::-1])[::-1]
        matters = tails > 1e-17 * tails[0]
        if table.sum() > 1 - 1e-9 and not matters[stop - len(more)]:
            return table[matters], False
    return table, True
