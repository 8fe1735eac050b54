"""Laplace transforms of infectivity, as logarithms so that no rate overflows them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy._distributions import Duration
from epipy._utils import Floats
from epipy.infection_age._curves import Curves
from epipy.infection_age._survival import log_cells

#: The transform of a profile is interpolated in arcsinh(rate * period), between these points.
#: They span products from -8e4, far past where exp overflows, to 1e17.
_SPLINE_POINTS = np.arange(-120, 401) / 10

#: A distribution whose last node has less probability than this has a long tail.
_LONG_TAIL = 1e-12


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
        # The integrals over [0, 1] of u exp(-decay u), and of (1 - u) exp(-decay u).
        of_far = gammainc(2, decay) / decay**2
        of_near = exprel(-decay) - of_far
        weights = (widths * of_near)[group] * near + (widths * of_far)[group] * far
        return math.log(peak) + log_sum(-rate * start, weights)

    return transform


def expectation_rule(duration: Duration, growing: bool, clipped: bool) -> tuple[Floats, Floats]:
    """Return nodes and weights for E[f(T)]. Unless `growing`, f may rise exponentially.

    A `clipped` rule leaves out the far end of a long tail, to show whether that matters.
    """
    if growing or duration.atoms is not None:
        nodes, weights = duration.quadrature(4)
    else:
        typical = min(max(float(duration.ppf(0.9)) or duration.mean, 1e-290), 1e300)
        times, tail = log_cells(duration, 1e-9 * typical, min(1e30 * typical, 1e300), 1e-290)
        nodes, weights = np.append(0, (times[1:] + times[:-1]) / 2), -np.diff(tail, prepend=1)
    if clipped:
        beyond = np.cumsum(weights[::-1])[::-1]
        if (last := beyond[beyond > 0][-1]) < _LONG_TAIL:
            # Leave out the last tenth of the tail, measured in orders of magnitude of probability.
            weights = np.where(beyond < last**0.9, 0, weights)
    return nodes, weights


def stretched_transform(profile: Curves, periods: Floats, weights: Floats) -> Callable:
    """Return the logarithm of the Laplace transform of `profile` stretched over `periods`."""
    from scipy.interpolate import make_interp_spline

    # The profile's own transform is smooth, and wanted at every period: so it is interpolated.
    points, exact = _SPLINE_POINTS, curve_transform(profile)
    spline = make_interp_spline(points, [exact(math.sinh(point)) for point in points], k=5)

    def transform(rate: float) -> float:
        with np.errstate(over="ignore"):
            wanted = np.maximum(np.arcsinh(rate * periods), points[0])
        known = np.minimum(wanted, points[-1])  # Beyond, it falls as 1 / rate or faster.
        return log_sum(spline(known) - (wanted - known), weights * periods)

    return transform
