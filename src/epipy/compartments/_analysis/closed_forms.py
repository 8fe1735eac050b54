"""What can be written down for SIR and SIS."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats
from epipy._utils import validation as check


def final_size(r0: ArrayLike, susceptible: ArrayLike = 1.0, recovered: ArrayLike = 0.0) -> Any:
    """Return the fraction that has recovered when a deterministic SIR or SEIR epidemic is over.

    Parameters
    ----------
    r0 : array_like
        The basic reproduction number.
    susceptible, recovered : array_like, optional
        The fractions at the start; the rest are infected. If they add up to 1, the answer is the
        limit for a vanishing seed.

    Returns
    -------
    float or ndarray
        It includes those recovered at the start. The arguments broadcast.

    Examples
    --------
    >>> round(ep.final_size(2.0), 6)
    0.796812
    """
    r0 = check.reals("r0", r0, low=0)
    s = check.reals("susceptible", susceptible, low=0, high=1)
    r = check.reals("recovered", recovered, low=0, high=1)
    try:
        cases = np.broadcast(r0, s, r)
    except ValueError:
        raise ValueError(
            f"r0, susceptible and recovered have shapes {r0.shape}, {s.shape} and {r.shape}, "
            "which do not broadcast"
        ) from None
    check.reals("susceptible + recovered", np.round(s + r, 12), high=1)
    sizes = np.reshape([_final_size(*map(float, case)) for case in cases], cases.shape)
    return sizes if sizes.ndim else float(sizes)


def _final_size(r0: float, s: float, r: float) -> float:
    """Solve z = i + s (1 - exp(-r0 z)) for those who recover; Lambert's W fails near r0 s = 1."""
    from scipy.optimize import brentq

    i = 1 - s - r
    if i < 0 or (r > 0 and i < 2e-16):  # What rounding leaves of 1 - 0.7 - 0.3 is not a seed.
        i = 0.0
    excess = r0 * s - 1
    if i == 0 and excess <= 0:
        return r

    def balance(z: float) -> float:
        """Return the equation divided by z, so that nothing cancels at the threshold."""
        x = r0 * z
        if x > 0.1:
            return (i - s * math.expm1(-x)) / z - 1
        shortfall = -sum((-x) ** k / math.factorial(k + 1) for k in range(1, 12))
        return i / z + excess - r0 * s * shortfall

    least = i or 1e-20 * s
    if balance(i + s) >= 0:
        return r + i + s
    if balance(least) <= 0:
        return r + i
    return r + brentq(balance, least, i + s, xtol=1e-300, rtol=1e-15, maxiter=500)


def sis_prevalence(beta: float, gamma: float, infected_fraction: float, times: ArrayLike) -> Floats:
    """Return the infected fraction of the deterministic SIS model, in closed form.

    The form is accurate at and near ``beta == gamma``.

    Parameters
    ----------
    beta, gamma : float
        The rates of `sis`.
    infected_fraction : float
        The fraction at ``times[0]``.
    times : array_like
        Increasing times.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> ep.sis_prevalence(1.0, 1.0, 0.5, [0, 2, 8])
    array([0.5 , 0.25, 0.1 ])
    """
    beta, gamma = check.real("beta", beta, low=0), check.real("gamma", gamma, low=0)
    start = check.probability("infected_fraction", infected_fraction)
    times = check.times(times)
    t, growth = times - times[0], beta - gamma
    if start == 0:
        return np.zeros_like(t)
    with np.errstate(over="ignore"):
        decay = np.exp(-abs(growth) * t)
        elapsed = -np.expm1(-abs(growth) * t) / abs(growth) if growth else t
        if growth >= 0:
            return start / (decay + beta * elapsed * start)
        return start * decay / (1 + beta * elapsed * start)
