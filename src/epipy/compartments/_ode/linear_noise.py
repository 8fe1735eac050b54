"""The Gaussian fluctuations of a declared model around its deterministic limit."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epipy._results import Result, split
from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._language import Expr, derivatives, total, variable
from epipy.compartments._ode.field_integration import Tolerance, integrate
from epipy.compartments._ode.field import combinations
from epipy.compartments._ode.field_sensitivities import adaptive_field
from epipy.compartments._system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_COMPARTMENTS = 50


class Fluctuations:
    """The mean and covariance that the central limit theorem gives; see `Model.fluctuations`.

    Attributes
    ----------
    times : ndarray
    mean : Result
        The deterministic solution.
    covariance : ndarray
        Of shape (times, compartments, compartments), in the order of ``mean.compartments``.
    std : Result
        The standard deviation of each compartment.
    """

    def __init__(self, mean: Result, covariance: Floats) -> None:
        self.times, self.mean, self.covariance = mean.times, mean, covariance
        variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)
        self.std = Result(mean.times, split(mean.compartments, np.sqrt(variance), axis=1))

    def __repr__(self) -> str:
        return f"<Fluctuations of {', '.join(self.mean.compartments)} (time: {len(self.times):,})>"

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        bands: Sequence[float] = (0.9,),
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean, dashed, and the edges of central bands, dotted.

        Parameters
        ----------
        names : str or sequence of str, optional
            The compartments to draw; by default, all.
        bands : sequence of float, optional
            The probability inside each band.
        ax : matplotlib.axes.Axes, optional
            Where to draw, such as the plot of an ensemble; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from scipy.special import ndtri

        from epipy._results import axes, chosen_names, colour, plain

        names = chosen_names(self.mean, names)
        shares = check.reals("bands", bands, low=0, high=0.999999).ravel()
        ax = axes(ax)
        for name in names:
            mean, color = self.mean[name], colour(ax, plain(name))
            ax.plot(self.times, mean, "--", color=color, label=plain(f"{name}, limit"))
            for edge in np.outer(ndtri((1 + shares) / 2), [-1, 1]).flat:
                ax.plot(self.times, mean + edge * self.std[name], ":", color=color)
        for share in shares:
            ax.plot([], [], ":", color="0.3", label=f"{100 * share:g}% by the central limit")
        ax.set_xlabel("time")
        ax.legend()
        return ax


def covariance(system: System, state: Floats, times: Floats) -> Floats:
    """Integrate C' = J C + C J' + the sum of rate * change change', from C = 0."""
    n = len(system.compartments)
    if n > MAX_COMPARTMENTS:
        raise ValueError(f"fluctuations are limited to {MAX_COMPARTMENTS} compartments, not {n}")
    field = adaptive_field(system, times)
    columns = [derivatives(field.drift, name) for name in system.compartments]

    def product(a: int, b: int) -> Expr:
        return total(columns[k][a] * variable(f"#cov:{min(k, b)}:{max(k, b)}") for k in range(n))

    pairs = list(itertools.combinations_with_replacement(range(n), 2))
    first, second = np.transpose(pairs)
    noise = combinations(system.change[:, first] * system.change[:, second], field.rates)
    slopes = [product(a, b) + product(b, a) + q for (a, b), q in zip(pairs, noise, strict=True)]
    field.extend([f"#cov:{a}:{b}" for a, b in pairs], slopes)

    start = np.append(state, np.zeros(len(pairs)))
    relative, absolute = Tolerance.for_state(state)
    tolerance = Tolerance(relative, absolute * np.repeat([1, 1e9], [n, len(pairs)]))
    result = np.empty((len(times), n, n))
    path = integrate(field, start, times, tolerance)[:, n:]
    result[:, first, second] = result[:, second, first] = path
    return result
