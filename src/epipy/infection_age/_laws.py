"""The kernels and transforms that follow from the law of a period."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy._distributions import Duration
from epipy._utils import Floats
from epipy.infection_age._curves import Curves, octaves, tabulate

_TOLERANCE = 1e-8
_NEGLIGIBLE = 1e-16

#: A law with more atoms than this is treated as continuous when it stretches a profile.
_MOST_ATOMS = 512


def step_survival(values: Floats, weights: Floats) -> Curves:
    """Return P(T > t) for a T that takes `values` in proportion to `weights`."""
    starts, group = np.unique(np.append(0, values), return_inverse=True)
    masses = np.bincount(group, np.append(0, weights))
    from_here = np.cumsum(masses[::-1])[::-1]
    return Curves.steps(starts, np.append(from_here[1:], 0) / from_here[0]).trimmed(_NEGLIGIBLE)


def survival(law: Duration, horizon: float) -> Curves:
    """Return P(T > t), up to `horizon` at least."""
    if law.atoms is not None:
        return step_survival(*law.atoms).until(horizon)

    def tail(t: Floats) -> Floats:
        probability = law.sf(t)
        return np.where(probability > _NEGLIGIBLE, probability, 0)

    return tabulate(repr(law), tail, _seeds(horizon), _TOLERANCE, tail=True).trimmed()


def mean_infectivity(law: Duration, profile: Curves, horizon: float) -> Curves:
    """Return E[profile(t / T); t < T] up to `horizon`, by the time t since onset."""
    if (profile.values == profile.values[0]).all():
        knots, values = survival(law, horizon)
        return Curves(knots, values * profile.values[0])
    if law.atoms is None or len(law.atoms[0]) > _MOST_ATOMS:
        return _stretched_continuously(law, profile, horizon)
    periods, weights = law.atoms

    def mixture(t: Floats) -> Floats:
        total = np.zeros_like(t)
        for period, weight in zip(periods, weights, strict=True):
            total[t < period] += weight * profile.at(t[t < period] / period)[:, 0]
        return total

    seeds = np.union1d(_seeds(horizon), np.minimum(periods, horizon))
    seeds = np.union1d(seeds, np.minimum(profile.knots * periods[weights.argmax()], horizon))
    return tabulate("infectivity", mixture, seeds, 10 * _TOLERANCE, tail=True).trimmed()


def _seeds(horizon: float) -> Floats:
    return np.append(0, octaves(1e-12 * horizon, horizon, 32))


def _log_cells(law: Duration, low: float, high: float, negligible: float) -> tuple[Floats, Floats]:
    """Return times in a fine constant ratio, and P(T > t) at each, until that is `negligible`."""
    coarse = octaves(low, high, 1)
    high = coarse[min(int((law.sf(coarse) > negligible).sum()) + 1, len(coarse) - 1)]
    early, late = law.ppf([0.1, 0.9])
    spread = 1 - early / late if late > 0 else 1
    times = octaves(low, high, int(1500 / min(max(2 * spread, 0.1), 1)))
    return times, np.concatenate([law.sf(part) for part in np.array_split(times, 32)])


def _stretched_continuously(law: Duration, profile: Curves, horizon: float) -> Curves:
    """Return `mean_infectivity` as a convolution in the logarithm of time."""
    low = 1e-10 * min(horizon, float(law.ppf(0.9)) or horizon)
    times, tail = _log_cells(law, low, 1e10 * horizon, _NEGLIGIBLE)
    # If T lies d cells after t, then t / T lies between shares[d + 1] and shares[d].
    shares = times[0] / times
    heights = np.diff(profile.integral(shares)[:, 0]) / np.diff(shares)
    size = 2 << len(heights).bit_length()
    spectrum = np.fft.rfft(-np.diff(tail), size) * np.fft.rfft(heights, size).conj()
    values = np.fft.irfft(spectrum)[: len(heights)]
    values = np.append(values, 0) + tail[-1] * profile.values[0, 0]
    # The rounding errors of the transform would swamp the far tail.
    values = np.clip(values, 0, np.where(tail > _NEGLIGIBLE, tail, 0) * profile.values.max())
    seeds = np.union1d([0, times[-1]], times[::32])
    table = tabulate(
        "infectivity", lambda t: np.interp(t, times, values), seeds, 3 * _TOLERANCE, tail=True
    )
    return table.until(horizon).trimmed()


def log_sum(logs: Floats, weights: Floats) -> float:
    """Return the logarithm of the sum of ``weights * exp(logs)``, without overflow."""
    logs = logs[weights > 0] + np.log(weights[weights > 0])
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def curve_transform(curve: Curves) -> Callable[[float], float]:
    """Return the logarithm of the Laplace transform of a curve, up to its last knot."""
    from scipy.special import exprel, gammainc

    peak = curve.values.max()
    x, y = curve.knots, curve.values[:, 0] / peak
    widths, group = np.unique(np.diff(x), return_inverse=True)

    def transform(rate: float) -> float:
        # Each piece is taken from the end where the exponential is higher.
        start, near, far = (x[:-1], y[:-1], y[1:]) if rate >= 0 else (x[1:], y[1:], y[:-1])
        decay = np.clip(abs(rate) * widths, 1e-100, 1e150)
        of_far = gammainc(2, decay) / decay**2
        of_near = exprel(-decay) - of_far
        weights = (widths * of_near)[group] * near + (widths * of_far)[group] * far
        return math.log(peak) + log_sum(-rate * start, weights)

    return transform


def expectation_rule(law: Duration, growing: bool, clipped: bool) -> tuple[Floats, Floats]:
    """Return nodes and weights for E[f(T)]. Unless `growing`, f may rise exponentially.

    A `clipped` rule leaves out the far end of a long tail, to show whether that matters.
    """
    if growing or law.atoms is not None:
        nodes, weights = law.quadrature(4)
    else:
        typical = min(max(float(law.ppf(0.9)) or law.mean, 1e-290), 1e300)
        times, tail = _log_cells(law, 1e-9 * typical, min(1e30 * typical, 1e300), 1e-290)
        nodes, weights = np.append(0, (times[1:] + times[:-1]) / 2), -np.diff(tail, prepend=1)
    if clipped:
        beyond = np.cumsum(weights[::-1])[::-1]
        if (last := beyond[beyond > 0][-1]) < 1e-12:
            weights = np.where(beyond < last**0.9, 0, weights)
    return nodes, weights


def stretched_transform(profile: Curves, periods: Floats, weights: Floats) -> Callable:
    """Return the logarithm of the Laplace transform of `profile` stretched over `periods`."""
    from scipy.interpolate import make_interp_spline

    # The profile's own transform is smooth, and wanted at every period: so it is interpolated.
    points = np.arange(-120, 401) / 10
    exact = curve_transform(profile)
    spline = make_interp_spline(points, [exact(math.sinh(point)) for point in points], k=5)

    def transform(rate: float) -> float:
        with np.errstate(over="ignore"):
            wanted = np.maximum(np.arcsinh(rate * periods), points[0])
        known = np.minimum(wanted, points[-1])  # Beyond, it falls as 1 / rate or faster.
        return log_sum(spline(known) - (wanted - known), weights * periods)

    return transform
