"""The survival function of a period, and the mean infectivity during it, as tables."""

from __future__ import annotations

import numpy as np

from epipy._distributions import Duration
from epipy._utils import Floats
from epipy.infection_age._curves import Curves, octaves, tabulate

#: The error of a table, as a share of its highest value.
_TOLERANCE = 1e-8

#: The probability at which the tail of a period is cut off.
_NEGLIGIBLE = 1e-16

#: Cells for each doubling of time. A narrow distribution gets up to ten times as many.
_CELLS_PER_OCTAVE = 1500

#: A distribution with more atoms than this is treated as continuous when it stretches a profile.
_MOST_ATOMS = 512


def step_survival(values: Floats, weights: Floats) -> Curves:
    """Return P(T > t) for a T that takes `values` in proportion to `weights`."""
    starts, group = np.unique(np.append(0, values), return_inverse=True)
    masses = np.bincount(group, np.append(0, weights))
    from_here = np.cumsum(masses[::-1])[::-1]
    return Curves.steps(starts, np.append(from_here[1:], 0) / from_here[0]).trimmed(_NEGLIGIBLE)


def survival(duration: Duration, horizon: float) -> Curves:
    """Return P(T > t), up to `horizon` at least."""
    if duration.atoms is not None:
        return step_survival(*duration.atoms).until(horizon)

    def tail(t: Floats) -> Floats:
        probability = duration.sf(t)
        return np.where(probability > _NEGLIGIBLE, probability, 0)

    return tabulate(repr(duration), tail, _seeds(horizon), _TOLERANCE, tail=True).trimmed()


def mean_infectivity(duration: Duration, profile: Curves, horizon: float) -> Curves:
    """Return E[profile(t / T); t < T] up to `horizon`, by the time t since onset."""
    if (profile.values == profile.values[0]).all():
        knots, values = survival(duration, horizon)
        return Curves(knots, values * profile.values[0])
    if duration.atoms is None or len(duration.atoms[0]) > _MOST_ATOMS:
        return _stretched_continuously(duration, profile, horizon)
    periods, weights = duration.atoms

    def mixture(t: Floats) -> Floats:
        total = np.zeros_like(t)
        for period, weight in zip(periods, weights, strict=True):
            total[t < period] += weight * profile.at(t[t < period] / period)[:, 0]
        return total

    seeds = np.union1d(_seeds(horizon), np.minimum(periods, horizon))
    seeds = np.union1d(seeds, np.minimum(profile.knots * periods[weights.argmax()], horizon))
    return tabulate("infectivity", mixture, seeds, 10 * _TOLERANCE, tail=True).trimmed()


def _seeds(horizon: float) -> Floats:
    """Return the first knots of a table, which cover every time scale up to `horizon`."""
    return np.append(0, octaves(1e-12 * horizon, horizon, 32))


def log_cells(
    duration: Duration, low: float, high: float, negligible: float
) -> tuple[Floats, Floats]:
    """Return times in a fine constant ratio, and P(T > t) at each, until that is `negligible`."""
    coarse = octaves(low, high, 1)
    live_octaves = int((duration.sf(coarse) > negligible).sum())
    high = coarse[min(live_octaves + 1, len(coarse) - 1)]
    early, late = duration.ppf([0.1, 0.9])
    relative_width = 1 - early / late if late > 0 else 1
    times = octaves(low, high, int(_CELLS_PER_OCTAVE / min(max(2 * relative_width, 0.1), 1)))
    # In parts, so that Ctrl-C is noticed even if the survival function is slow.
    return times, np.concatenate([duration.sf(part) for part in np.array_split(times, 32)])


def _stretched_continuously(duration: Duration, profile: Curves, horizon: float) -> Curves:
    """Return `mean_infectivity` as a convolution in the logarithm of time."""
    low = 1e-10 * min(horizon, float(duration.ppf(0.9)) or horizon)
    times, tail = log_cells(duration, low, 1e10 * horizon, _NEGLIGIBLE)
    # If T lies d cells after t, then t / T lies between shares[d + 1] and shares[d].
    shares = times[0] / times
    heights = np.diff(profile.integral(shares)[:, 0]) / np.diff(shares)
    # The cross-correlation of those heights with the probabilities of the cells, by a padded FFT.
    size = 2 << len(heights).bit_length()
    spectrum = np.fft.rfft(-np.diff(tail), size) * np.fft.rfft(heights, size).conj()
    values = np.fft.irfft(spectrum)[: len(heights)]
    # Those whose period outlasts the last cell are still at the start of the profile.
    values = np.append(values, 0) + tail[-1] * profile.values[0, 0]
    # The rounding errors of the transform would swamp the far tail.
    values = np.clip(values, 0, np.where(tail > _NEGLIGIBLE, tail, 0) * profile.values.max())
    seeds = np.union1d([0, times[-1]], times[::32])
    table = tabulate(
        "infectivity", lambda t: np.interp(t, times, values), seeds, 3 * _TOLERANCE, tail=True
    )
    return table.until(horizon).trimmed()
