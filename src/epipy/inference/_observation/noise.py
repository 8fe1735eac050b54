"""The distributions of an observed value, given its mean and perhaps one setting."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from epipy._utils import Floats

#: An exact observation may miss its mean by this relative error, which is rounding.
EXACT_TOLERANCE = 1e-9


class Noise(ABC):
    """A family of distributions. Methods work elementwise; a setting that is not used is 0."""

    title: ClassVar[str]
    #: The keyword of `Observed` that gives the setting.
    setting: ClassVar[str | None] = None
    of_counts: ClassVar[bool] = True
    #: What `is_valid` asks, for messages.
    demand: ClassVar[str] = "the mean must be finite and not negative"

    def is_valid(self, mean: Floats, setting: Floats) -> np.ndarray:
        """Return whether the arguments describe a distribution."""
        return np.isfinite(mean) & (mean >= 0)

    @abstractmethod
    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        """Return the logarithm of the probability, or of the density, of each value."""

    @abstractmethod
    def variance(self, mean: Floats, setting: Floats) -> Floats:
        """Return the variance of each value."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        """Draw a value for each mean."""

    @abstractmethod
    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        """Return the bounds between which each value falls with probability `level`."""

    def half_deviance(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        """Return how much greater each log-density would be if the value were the mean."""
        return self.log_density(values, values, setting) - self.log_density(values, mean, setting)


class Poisson(Noise):
    """Counts whose variance is their mean."""

    title = "Poisson"

    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        return xlogy(values, mean) - mean - gammaln(values + 1)

    def variance(self, mean: Floats, setting: Floats) -> Floats:
        return mean

    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        return rng.poisson(mean)

    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        from scipy import stats

        return stats.poisson.interval(level, mean)

    def half_deviance(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        from scipy.special import xlog1py

        return xlog1py(values, (values - mean) / mean) - (values - mean)


class NegativeBinomial(Noise):
    """Counts of variance mean + mean² / size; a size of infinity makes them Poisson."""

    title, setting = "negative-binomial", "size"
    demand = "the mean must be finite and not negative, and the size positive"

    def is_valid(self, mean: Floats, setting: Floats) -> np.ndarray:
        return super().is_valid(mean, setting) & (setting > 0)

    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        from scipy.special import betaln, xlogy

        size = _finite(setting)
        log_coefficient = -betaln(values + 1, size) - np.log(values + size)
        return log_coefficient - size * np.log1p(mean / size) + xlogy(values, mean / (mean + size))

    def variance(self, mean: Floats, setting: Floats) -> Floats:
        return mean * (1 + mean / setting)

    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        size = _finite(setting)
        return rng.poisson(rng.gamma(size, mean / size))

    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        from scipy import stats

        size = np.minimum(setting, 1e8 * mean + 1e-6)  # SciPy's p must stay apart from 1.
        return stats.nbinom.interval(level, size, size / (size + mean))

    def half_deviance(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        from scipy.special import xlog1py

        size, gap = _finite(setting), values - mean
        half = xlog1py(values, gap / mean) - xlog1py(values + size, gap / (mean + size))
        return np.asarray(half, dtype=np.float64)


def _finite(size: Floats) -> Floats:
    """Replace infinity by a size at which no count can be told from a Poisson one."""
    return np.minimum(size, 1e30)


class Binomial(Noise):
    """Successes in a number of trials, which in an ODE need not be whole."""

    title, setting = "binomial", "trials"
    demand = "the mean must be between 0 and trials"

    def is_valid(self, mean: Floats, setting: Floats) -> np.ndarray:
        within = mean <= setting * (1 + EXACT_TOLERANCE)
        return super().is_valid(mean, setting) & within & np.isfinite(setting)

    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        from scipy.special import betaln, xlog1py, xlogy

        p, failures = _probability(mean, setting), np.maximum(setting - values, 0)
        log_coefficient = -betaln(values + 1, failures + 1) - np.log1p(setting)
        log_density = log_coefficient + xlogy(values, p) + xlog1py(failures, -p)
        return np.where(values <= setting * (1 + EXACT_TOLERANCE), log_density, -np.inf)

    def variance(self, mean: Floats, setting: Floats) -> Floats:
        return mean * (1 - _probability(mean, setting))

    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        return rng.binomial(np.round(setting).astype(np.int64), _probability(mean, setting))

    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        from scipy import stats

        return stats.binom.interval(level, np.round(setting), _probability(mean, setting))


def _probability(mean: Floats, trials: Floats) -> Floats:
    return np.minimum(mean / np.maximum(trials, np.finfo(float).tiny), 1)


class Normal(Noise):
    """Measurements with a given standard deviation."""

    title, setting, of_counts = "normal", "sd", False
    demand = "the mean must be finite, and sd positive and finite"

    def is_valid(self, mean: Floats, setting: Floats) -> np.ndarray:
        return np.isfinite(mean) & np.isfinite(setting) & (setting > 0)

    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        return -self.half_deviance(values, mean, setting) - np.log(np.sqrt(2 * np.pi) * setting)

    def variance(self, mean: Floats, setting: Floats) -> Floats:
        return setting**2

    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        return rng.normal(mean, setting)

    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        from scipy import stats

        return stats.norm.interval(level, mean, setting)

    def half_deviance(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        return ((values - mean) / setting) ** 2 / 2


class Exact(Noise):
    """No noise: the value is its mean."""

    title, of_counts = "no", False
    demand = "the mean must be finite"

    def is_valid(self, mean: Floats, setting: Floats) -> np.ndarray:
        return np.isfinite(mean)

    def log_density(self, values: Floats, mean: Floats, setting: Floats) -> Floats:
        allowed = EXACT_TOLERANCE * np.minimum(np.abs(values), 1e6)  # Never a whole count.
        return np.where(np.abs(values - mean) <= allowed, 0.0, -np.inf)

    def variance(self, mean: Floats, setting: Floats) -> Floats:
        return np.zeros_like(mean)

    def sample(self, rng: np.random.Generator, mean: Floats, setting: Floats) -> np.ndarray:
        return mean

    def central_range(self, mean: Floats, setting: Floats, level: float) -> Any:
        return mean, mean


NOISES: dict[str, Noise] = {
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
    "normal": Normal(),
    "exact": Exact(),
}
