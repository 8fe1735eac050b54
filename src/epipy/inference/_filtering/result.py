"""What a particle filter found."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from epipy._utils import Floats, Stored
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd

    from epipy._results import Result


class FilterResult(Stored):
    """The likelihood that `particle_filter` estimated, its diagnostics, and the hidden states.

    Attributes
    ----------
    log_likelihood : float
        The logarithm of the mean of the replicates' likelihoods. That mean is unbiased; its
        logarithm is too low, on average, by about half its variance.
    standard_error : float
        The Monte Carlo error of `log_likelihood`, from the spread of the replicates; NaN for one.
    log_likelihoods : ndarray
        That of each replicate.
    times : ndarray
    terms : ndarray
        For each time, the log-likelihood of its data given the earlier data; 0 where there are
        none. They add up to `log_likelihood`.
    effective_sample_sizes : ndarray
        For each time, how many equally weighted particles the weighted ones are worth, averaged
        over the replicates.
    particles : int
        The number in each replicate.
    observed : dict of ndarray
        The values of each series, (times, ...), with NaN where there is none.
    predicted : dict of ndarray
        Draws of the mean of each series given the earlier data: (draws, times, ...).
    """

    def __init__(
        self,
        *,
        particles: int,
        log_likelihoods: Floats,
        terms: Floats,
        effective_sample_sizes: Floats,
        times: np.ndarray,
        states: Callable[[str], Any],  # gives "mean", "filtered" or "paths" when it is first used
        observed: Mapping[str, Floats],
        predicted: Mapping[str, Floats],
        labels: Mapping[str, Sequence[tuple]],  # along each axis of places of each series
    ) -> None:
        self.particles, self.log_likelihoods, self.times = particles, log_likelihoods, times
        self.log_likelihood, self.standard_error = log_mean(log_likelihoods)
        self.terms, self.effective_sample_sizes = terms, effective_sample_sizes
        self._states = states
        self.observed, self.predicted, self._labels = dict(observed), dict(predicted), dict(labels)

    @functools.cached_property
    def mean(self) -> Result:
        """At each time, the mean state and incidence given the data up to that time."""
        return self._states("mean")

    @functools.cached_property
    def filtered(self) -> Result:
        """At each time, draws of the state and the incidence given the data up to that time.

        Use it for quantiles, or as `initial` for a forecast. Its runs are not paths.
        """
        return self._states("filtered")

    @functools.cached_property
    def paths(self) -> Result | None:
        """Whole runs, drawn given all the data. Those of one replicate share their early parts."""
        return self._states("paths")

    def _fields(self) -> dict[str, Any]:
        names = ["particles", "log_likelihoods", "terms", "effective_sample_sizes", "times"]
        fields = {name: getattr(self, name) for name in (*names, "observed", "predicted")}
        states = {"mean": self.mean, "filtered": self.filtered, "paths": self.paths}
        return fields | {"states": states, "labels": self._labels}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields | {"states": fields["states"].get})

    def __repr__(self) -> str:
        replicates = len(self.log_likelihoods)
        error = f" ± {self.standard_error:.2g}" if replicates > 1 else ""
        filters = f"{replicates:,} × " if replicates > 1 else ""
        return (
            f"<FilterResult: log-likelihood {self.log_likelihood:.2f}{error} from {filters}"
            f"{self.particles:,} particles; smallest effective sample size "
            f"{self.effective_sample_sizes.min():,.0f}>"
        )

    def to_pandas(self) -> pd.DataFrame:
        """Return the terms of the log-likelihood and the effective sample sizes, by time."""
        import pandas as pd

        columns = {"term": self.terms, "effective_sample_size": self.effective_sample_sizes}
        return pd.DataFrame(columns, pd.Index(self.times, name="time"))

    def plot(self, names: str | Sequence[str] | None = None, *, level: float = 0.95) -> np.ndarray:
        """Draw the data against what was predicted, the effective sample sizes and the terms.

        Parameters
        ----------
        names : str or sequence of str, optional
            The series to show, each in a panel; by default all. One with more than six places is
            shown as their total.
        level : float, optional
            The share of the particles whose predicted means lie in the band. The noise of
            observation comes on top of that.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The panels, from top to bottom.
        """
        from epipy.inference._filtering.plot import plot_filter

        names = check.names("names", self.observed if names is None else names, self.observed)
        level = check.real("level", level, positive=True, high=1)
        return plot_filter(self, {x: self._labels[x] for x in names}, level)


def log_mean(estimates: Floats) -> tuple[float, float]:
    """Return the logarithm of the mean of likelihoods, from their logarithms, and its error."""
    if len(estimates) == 1:
        return float(estimates[0]), math.nan
    if (largest := estimates.max()) == -np.inf:
        return -math.inf, math.inf
    ratios = np.exp(estimates - largest)
    error = ratios.std(ddof=1) / math.sqrt(len(ratios)) / ratios.mean()  # by the delta method
    return float(largest + np.log(ratios.mean())), float(error)
