"""The instantaneous reproduction number from incidence, by the method of Cori et al."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Clock, Floats, Immutable, Stored, is_dated, is_labelled
from epipy._utils import validation as check
from epipy.inference._input import confidence_level, counts_with_gaps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: How far the probabilities of a serial interval may miss a sum of 1, as rounded ones do.
_ROUNDING = 0.01

#: A day is unusable if missing counts have more than this share of its serial interval.
_MOST_MISSING = 1e-3

#: The points of the quadrature that averages a distribution function over one day.
_NODES = 32


class RtEstimate(Stored, Immutable):
    """The result of `estimate_rt`; the constructor is not public.

    Each Series is indexed by the last day of the window, and is NaN where there is no estimate.

    Attributes
    ----------
    mean, std : pandas.Series
        The mean and the standard deviation of the posterior.
    low, high : pandas.Series
        The ends of its central interval of probability `level`.
    level : float
    window : int
    """

    def __init__(self, shape: pd.Series, rate: pd.Series, window: int, level: float) -> None:
        self._shape, self._rate = shape, rate  # Of the gamma posterior in each window.
        self.window, self.level = window, level
        self.mean = (shape / rate).rename("mean")
        self.std = (shape**0.5 / rate).rename("std")
        self.low = self.quantile((1 - level) / 2).rename("low")
        self.high = self.quantile((1 + level) / 2).rename("high")
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {
            "shape": self._shape,
            "rate": self._rate,
            "window": self.window,
            "level": self.level,
        }

    def __repr__(self) -> str:
        known, title = self.to_pandas().dropna(), f"Rt over windows of {self.window} days"
        if known.empty:
            return f"<{title}: no estimates, as cases are too few>"
        last = known.iloc[-1]
        return (
            f"<{title}: {len(known):,} estimates; the last is {last['mean']:.3g}, "
            f"{100 * self.level:g}% interval {last['low']:.3g} to {last['high']:.3g}>"
        )

    def quantile(self, q: float) -> pd.Series:
        """Return a quantile of the posterior in each window.

        Parameters
        ----------
        q : float
            A probability; 0.5 gives the median.

        Returns
        -------
        pandas.Series
        """
        from scipy.special import gammaincinv

        return gammaincinv(self._shape.to_numpy(), check.probability("q", q)) / self._rate

    def to_pandas(self) -> pd.DataFrame:
        """Return the estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row per window, with the columns ``mean``, ``std``, ``low`` and ``high``.
        """
        import pandas as pd

        return pd.concat([self.mean, self.std, self.low, self.high], axis=1)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the mean with its interval, against the last day of the window.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy.inference._direct.plot import plot_rt

        return plot_rt(self, ax)


def estimate_rt(
    incidence: ArrayLike,
    serial_interval: Any,
    *,
    window: int = 7,
    imported: ArrayLike | None = None,
    prior_mean: float = 5.0,
    prior_sd: float = 5.0,
    min_cases: float = 3,
    level: float = 0.95,
) -> RtEstimate:
    """Estimate the instantaneous reproduction number over sliding windows, as EpiEstim does.

    The cases of day t are Poisson with mean R Λ(t), where the total infectiousness Λ(t) is the sum
    of the earlier cases weighted by the serial interval [1]_. R is constant within a window, and
    has a gamma prior. The first window starts on the second day.

    Parameters
    ----------
    incidence : array_like or pandas.Series
        The new cases of each day, with NaN where the count is missing. Cases before the first day
        are taken to be 0, so the first estimates are too high if the epidemic began earlier.
    serial_interval : array_like, pandas.Series or SciPy distribution
        The probabilities of 0, 1, 2, ... days, of which the first must be 0; a Series is indexed
        by days. Or a distribution in days: each value is then shared between the two nearest whole
        days, which keeps the mean, and what would fall on day 0 goes to day 1.
    window : int, optional
        The number of days in a window.
    imported : array_like or pandas.Series, optional
        Further cases on each day that were infected elsewhere. They add only to Λ [2]_.
    prior_mean, prior_sd : float, optional
        The mean and the standard deviation of the prior.
    min_cases : float, optional
        A window gives no estimate if both its cases and its Λ add up to less than this, or Λ to
        less than 1; 0 turns both off. Nor does one that depends on a missing count, or that ends
        within a mean serial interval of the start.
    level : float, optional
        The probability of the credible intervals.

    Returns
    -------
    RtEstimate

    References
    ----------
    .. [1] A. Cori, N. M. Ferguson, C. Fraser and S. Cauchemez, "A new framework and software to
       estimate time-varying reproduction numbers during epidemics", Am. J. Epidemiol. 178,
       1505-1512, 2013.
    .. [2] R. N. Thompson et al., "Improved inference of time-varying reproduction numbers during
       infectious disease outbreaks", Epidemics 29, 100356, 2019.

    Examples
    --------
    Cases that double every day, with a serial interval of two days:

    >>> rt = ep.estimate_rt([2**day for day in range(14)], [0, 0, 1])
    >>> round(float(rt.mean.iloc[-1]), 2)
    4.0
    """
    import pandas as pd

    local = _daily("incidence", incidence)
    cases = local if imported is None else local + _like(local, imported)
    started = cases.notna().cummax()  # Gaps before the first count are no part of the series.
    local, cases = local[started], cases[started]
    window = check.count("window", window, low=1)
    if len(cases) <= window:
        raise ValueError(
            f"incidence has {len(cases):,} days, but window={window} needs at least {window + 1}"
        )
    prior_mean = check.real("prior_mean", prior_mean, positive=True)
    prior_rate = prior_mean / check.real("prior_sd", prior_sd, positive=True) ** 2
    min_cases = check.real("min_cases", min_cases, low=0)
    weights, mean_interval = _serial_interval(serial_interval, len(cases))

    def sums(daily: Floats) -> Floats:
        return np.lib.stride_tricks.sliding_window_view(daily[1:], window).sum(axis=1)

    caused = sums(local.to_numpy())
    infectiousness = sums(_infectiousness(cases.to_numpy(), weights))
    usable = (
        (np.maximum(caused, infectiousness) >= min_cases)
        & (infectiousness >= min(min_cases, 1))
        & (np.arange(window, len(cases)) + 1 > mean_interval)
    )
    shape, rate = (
        pd.Series(np.where(usable, x, np.nan), cases.index[window:])
        for x in (prior_mean * prior_rate + caused, prior_rate + infectiousness)
    )
    return RtEstimate(shape, rate, window, confidence_level(level))


def _daily(name: str, values: Any) -> pd.Series:
    """Return counts in order of their index, which must step by one day."""
    import pandas as pd

    if isinstance(values, pd.DataFrame):
        raise TypeError(f"{name} must be a single series; give one column of the DataFrame")
    if not is_labelled(values):
        return pd.Series(counts_with_gaps(name, values)).rename_axis("day")
    series = pd.Series(values).sort_index()
    where, labels = f"the index of {name}", series.index.to_numpy()
    clock = Clock.starting(where, labels)
    days = clock.read(where, labels)
    if (uneven := np.flatnonzero(np.diff(days) != 1)).size:
        fill = ".asfreq('D', fill_value=0)" if is_dated(labels) else ".reindex(days, fill_value=0)"
        raise ValueError(
            f"{name} must have one row for each day, but {clock.show(days[uneven[0] + 1])} follows "
            f"{clock.show(days[uneven[0]])}. If days without cases are left out, use {fill}; for "
            "weekly counts, give .to_numpy() and the serial interval in weeks"
        )
    return pd.Series(counts_with_gaps(name, series), series.index)


def _like(local: pd.Series, imported: Any) -> Floats:
    """Return the imported cases on each day of `local`."""
    counts = _daily("imported", imported)
    if len(counts) != len(local) or (is_labelled(imported) and (counts.index != local.index).any()):
        raise ValueError("imported must have the same days as incidence")
    return counts.to_numpy()


def _infectiousness(cases: Floats, weights: Floats) -> Floats:
    """Return Λ on each day, or NaN where it depends on a missing count."""
    missing = np.isnan(cases)
    known, unknown = (
        np.convolve(x, weights)[: len(cases)] for x in (np.nan_to_num(cases), missing)
    )
    return np.where(unknown > _MOST_MISSING, np.nan, known)


def _serial_interval(value: Any, days: int) -> tuple[Floats, float]:
    """Return the probabilities of 0 days up to at most `days`, and the mean interval."""
    weights = _discretised(value, days) if hasattr(value, "cdf") else _probabilities(value)
    return weights[: days + 1], float(np.arange(len(weights)) @ weights)


def _discretised(distribution: Any, days: int) -> Floats:
    """Share each value between the two nearest days. The last day has all that lies beyond it."""
    try:
        negative = float(distribution.cdf(-np.finfo(float).tiny))
    except TypeError:
        negative = np.nan
    if np.isnan(negative):
        raise TypeError("serial_interval must have valid parameters, as stats.gamma(4, scale=1.5)")
    if negative > _ROUNDING:
        raise ValueError(
            f"serial_interval is negative with probability {negative:.2g}; the method needs a "
            "positive one, such as the generation time"
        )
    # The probability of k days or fewer is the mean of the distribution function from k to k + 1.
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    up_to = distribution.cdf(np.arange(1, days)[:, None] + (1 + nodes) / 2) @ shares / 2
    return np.trim_zeros(np.diff([0, 0, *up_to, 1]).clip(min=0), "b")


def _probabilities(value: Any) -> Floats:
    name = "serial_interval"
    weights: np.ndarray
    if is_labelled(value):
        given = check.mapping(name, value, "{1: 0.3, 2: 0.7}")
        lags = check.counts(f"the index of {name}", list(given), high=10**6, ndim=1)
        weights = np.bincount(lags, check.reals(name, list(given.values()), low=0, ndim=1))
    elif np.ndim(value) == 1:
        weights = check.reals(name, value, low=0)
    else:
        raise TypeError(
            f"{name} must be the probabilities of 0, 1, 2, ... days, or a SciPy distribution such "
            f"as stats.gamma(4, scale=1.5), not {check.show(value)}"
        )
    if abs(weights.sum() - 1) > _ROUNDING:
        raise ValueError(f"the probabilities in {name} must add up to 1, not {weights.sum():.4g}")
    if weights[0]:
        raise ValueError(
            f"{name} starts at 0 days, whose probability must be 0, not {weights[0]:g}; put a 0 "
            "in front if yours starts at 1 day"
        )
    return weights / weights.sum()
