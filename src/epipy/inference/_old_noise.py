"""Negative-binomial counts with a given mean; a size of infinity makes them Poisson."""

from __future__ import annotations

from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy.inference._estimate import likelihood_interval

_LEAST_SIZE = 1e-4


def variance(mean: Floats, size: float) -> Floats:
    """Return the variance of each count."""
    return mean * (1 + mean / size)


def central_range(mean: Floats, size: float, level: float) -> tuple[Floats, Floats]:
    """Return the bounds between which each count falls with probability `level`."""
    from scipy import stats

    law: Any = stats.poisson(mean) if size == np.inf else stats.nbinom(size, size / (size + mean))
    return law.interval(level)


def _half_deviance(counts: Floats, mean: Floats, size: float) -> Floats:
    """Return how much likelier each count would be, in logarithms, if it were the mean."""
    from scipy.special import xlog1py

    gap = counts - mean
    rest = gap if size == np.inf else xlog1py(counts + size, gap / (mean + size))
    return np.maximum(xlog1py(counts, gap / mean) - rest, 0)


def log_likelihood(counts: Floats, mean: Floats, size: float) -> float:
    """Return the log-probability of the counts."""
    from scipy.special import betaln, gammaln

    if size == np.inf:
        return float(np.sum(counts * np.log(mean) - mean - gammaln(counts + 1)))
    ways = -betaln(counts + 1, size) - np.log(counts + size)
    return float(np.sum(ways - size * np.log1p(mean / size) - counts * np.log1p(size / mean)))


def residuals(counts: Floats, mean: Floats, size: float) -> tuple[Floats, Floats]:
    """Return the deviance residuals and their derivatives by the means.

    Their least squares are the maximum of the likelihood.
    """
    spread = np.sqrt(variance(mean, size))
    pearson = (mean - counts) / spread
    # Close to the mean the two residuals agree, and the deviance loses its digits.
    close = abs(mean - counts) < 1e-6 * mean
    values = np.where(
        close, pearson, np.sign(pearson) * np.sqrt(2 * _half_deviance(counts, mean, size))
    )
    return values, np.divide(pearson, values, out=np.ones_like(mean), where=~close) / spread


def _most_size(mean: Floats) -> float:
    """Return a size beyond which the counts cannot be told from Poisson ones."""
    return 1e4 * max(mean.max(), 1)


def best_size(counts: Floats, mean: Floats) -> float:
    """Return the likeliest size for these means."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda x: -log_likelihood(counts, mean, np.exp(x)),
        bounds=(np.log(_LEAST_SIZE), np.log(_most_size(mean))),
        method="bounded",
        options={"xatol": 1e-7},
    )
    size = float(np.exp(found.x))
    poisson = size > _most_size(mean) / 2 or -found.fun <= log_likelihood(counts, mean, np.inf)
    return np.inf if poisson else size


def size_interval(counts: Floats, mean: Floats, size: float, level: float) -> tuple[float, float]:
    """Return the likelihood-ratio interval of the size; the means barely depend on it."""
    ends = np.log([_LEAST_SIZE, _most_size(mean)])
    low, high = likelihood_interval(
        lambda x: log_likelihood(counts, mean, np.exp(x)), min(np.log(size), ends[1]), level, ends
    )
    return 0 if low == ends[0] else np.exp(low), np.inf if high == ends[1] else np.exp(high)
