"""Maximum-likelihood fits of declared models to counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments import Model
from epipy.inference import _old_noise as _noise
from epipy.inference._estimate import Estimate
from epipy.inference._input import confidence_level
from epipy.inference._old_problem import LEAST_MEAN, Problem
from epipy.inference._search import Optimum, maximize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOISES = {"poisson": "Poisson", "negative_binomial": "negative-binomial"}
#: With a larger standard error of its logarithm, a 95% interval spans over four powers of ten.
_VAGUEST = 2.35


class Fit(Estimate):
    """The result of `fit`; the constructor is not public. It prints as a summary.

    Attributes
    ----------
    parameters : dict
        The estimate of each name in ``estimate``. For negative-binomial noise also ``"size"``: a
        count of mean m has variance m + m² / size, so infinity means Poisson.
    intervals : dict
        The confidence interval ``(low, high)`` of each estimate.
    level : float
        The confidence level of the intervals.
    log_likelihood, aic : float
        The log-probability of the counts, and Akaike's criterion.
    model : Model
        The model with the estimated parameters.
    initial : dict
        The initial state, in which estimates are rounded to whole people, at least 1, so that
        ``fit.model.simulate(fit.initial, times)`` works.
    times : ndarray
        The times, as given.
    observed, expected : dict
        For each observed series, the count and its fitted mean at each time. Incidence stands at
        the end of its interval, after a first NaN.
    converged : bool
        Whether the search ended at a maximum, which may be a local one.
    problems : tuple of str
        Why the fit should not be trusted; empty if all is well.
    """

    def __init__(self, problem: Problem, optimum: Optimum, noise: str, level: float) -> None:
        counts, self._size = problem.counts, optimum.size
        spread = np.sqrt(_noise.variance(optimum.mean, optimum.size))
        errors, climb = _curvature(problem, optimum, spread)
        freedom = max(len(counts) - len(problem.names), 1)
        dispersion = np.sum(((counts - optimum.mean) / spread) ** 2) / freedom
        # What is left to gain is measured against the misfit that remains.
        misfit = np.sum(_noise.residuals(counts, optimum.mean, optimum.size)[0] ** 2) / freedom
        self.converged = bool(climb < 1e-3 * max(misfit, 1))
        estimates = _with_intervals(problem, optimum, errors, noise != "poisson", level)
        super().__init__(
            f"Fit to {len(counts):,} counts with {_NOISES[noise]} noise",
            estimates,
            optimum.log_likelihood,
            level,
            _problems(problem, optimum, errors, self.converged),
        )
        self.model: Model = problem.model.with_parameters(
            **{name: self.parameters[name] for name in problem.parameters}
        )
        whole = {name: max(round(self.parameters[name]), 1) for name in problem.directions}
        state = np.maximum(problem.state_with(whole), 0).round(9).tolist()
        self.initial = {
            name: int(amount) if amount.is_integer() else amount
            for name, amount in zip(self.model.compartments, state, strict=True)
        }
        self.times, self.observed = problem.times, problem.observed
        self.expected = dict(zip(self.observed, problem.curves(optimum.point)[0], strict=True))
        for name in self.expected.keys() - self.model.compartments:
            self.expected[name][0] = np.nan
        self._excess = dispersion if noise == "poisson" and dispersion > 1 + 5 / freedom**0.5 else 0
        self._freeze()

    def __repr__(self) -> str:
        if not self._excess:
            return super().__repr__()
        return (
            f"{super().__repr__()}\n  The counts vary {self._excess:.3g} times as much as Poisson "
            "noise, so these intervals\n  are too narrow; try noise='negative_binomial'"
        )

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the counts, their fitted means, and the band in which the noise should keep them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy.inference._plot import plot_fit

        bands = {
            name: _noise.central_range(mean + LEAST_MEAN, self._size, self.level)
            for name, mean in self.expected.items()
        }
        return plot_fit(self, bands, ax)


def fit(
    model: Model,
    initial: Mapping[str, float],
    times: ArrayLike,
    observed: Mapping[str, Any],
    estimate: str | Sequence[str],
    *,
    noise: Literal["poisson", "negative_binomial"] = "poisson",
    reporting: float = 1.0,
    level: float = 0.95,
) -> Fit:
    """Fit a model to counts by maximum likelihood.

    The counts are taken to be independent, with means given by the solution of the model's ODE.
    A warning is given if the search does not converge or a parameter cannot be identified.

    Parameters
    ----------
    model : Model
        Its parameters are where the search starts. Those that are positive stay positive.
    initial : mapping
        The number of people in each compartment at ``times[0]``.
    times : array_like
        Increasing times.
    observed : mapping
        For a compartment, a count at each time; for a transition, a count for each interval
        between times. NaN marks a missing count.
    estimate : sequence of str
        Up to 50 names: of parameters, of compartments whose initial size is unknown, or
        ``"reporting"``. People added to a compartment of a closed population, or to the infected,
        are taken from the largest compartment, unless that is estimated too.
    noise : {"poisson", "negative_binomial"}, optional
        The law of a count around its mean. The size of the negative binomial is estimated.
    reporting : float, optional
        The fraction of people or events that is counted, or its first value if it is estimated.
    level : float, optional
        The confidence level of the intervals.

    Returns
    -------
    Fit

    Raises
    ------
    SimulationError
        If the model cannot be solved with the values it has at first.

    Examples
    --------
    >>> in_bed = [np.nan, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> fit = ep.fit(
    ...     ep.sir(beta=1, gamma=0.5),
    ...     {"S": 762, "I": 1},
    ...     range(15),
    ...     observed={"I": in_bed},
    ...     estimate=["beta", "gamma"],
    ... )
    >>> round(fit.model.r0(), 2)
    3.55
    """
    check.choice("noise", noise, _NOISES)
    level = confidence_level(level)
    problem = Problem(model, initial, times, observed, estimate, reporting)
    if noise != "poisson" and "size" in problem.names:
        raise ValueError("'size' names the size of the negative binomial; rename yours")
    with np.errstate(all="ignore"):
        result = Fit(problem, maximize(problem, noise != "poisson"), noise, level)
    result._warn()
    return result


def _curvature(problem: Problem, optimum: Optimum, spread: Floats) -> tuple[Floats, float]:
    """Return the standard errors of the steps, and the log-likelihood that is left to gain."""
    # The Fisher information is design.T @ design; the zeros give it a row for each unknown.
    size = len(problem.names)
    design = np.vstack([optimum.slopes / spread[:, None], np.zeros((size, size))])
    _, strengths, axes = np.linalg.svd(design, full_matrices=False)
    firm = strengths > max(1e-7 * strengths[0], 1e-6)
    errors = np.linalg.norm(axes[firm] / strengths[firm, None], axis=0)
    errors[(errors > _VAGUEST) | (np.linalg.norm(axes[~firm], axis=0) > 1e-3)] = np.inf

    pull = design[:-size].T @ ((problem.counts - optimum.mean) / spread)
    free = ~(problem.is_fraction & (problem.values(optimum.point) > 1 - 1e-6) & (pull > 0))
    # The ridge limits the step to about 1, so a parameter that tends to 0 has nothing to gain.
    ridged = np.vstack([design[:-size, free], np.eye(free.sum())])
    _, strengths, axes = np.linalg.svd(ridged, full_matrices=False)
    return errors, float(np.sum((axes @ pull[free] / strengths) ** 2) / 2)


def _with_intervals(
    problem: Problem, optimum: Optimum, errors: Floats, overdispersed: bool, level: float
) -> dict[str, tuple[float, float, float]]:
    from scipy.special import ndtri, stdtrit

    factor = -ndtri((1 - level) / 2)
    if overdispersed:
        # As in a regression, a variance that is estimated from the residuals widens the intervals.
        freedom = max(len(problem.counts) - len(problem.names), 1)
        factor = -stdtrit(freedom, (1 - level) / 2) * np.sqrt(len(problem.counts) / freedom)
    margins = np.where(np.isinf(errors), np.inf, factor * errors)
    values = np.array([problem.values(optimum.point + step) for step in (0, -margins, margins)])
    values[:, problem.is_fraction] = np.minimum(values[:, problem.is_fraction], 1)
    estimates = dict(zip(problem.names, map(tuple, values.T), strict=True))
    if overdispersed:
        ends = _noise.size_interval(problem.counts, optimum.mean, optimum.size, level)
        estimates["size"] = (optimum.size, *ends)
    return estimates


def _problems(problem: Problem, optimum: Optimum, errors: Floats, converged: bool) -> list[str]:
    problems = []
    if not converged:
        problems.append("the search did not converge; try other first values")
    if vague := [
        name for name, error in zip(problem.names, errors, strict=True) if error == np.inf
    ]:
        problems.append(
            f"{check.listing(vague)} cannot be identified from these counts: values far apart fit "
            "about as well; estimate fewer names, or observe more"
        )
    if impossible := np.count_nonzero((optimum.mean < 1e3 * LEAST_MEAN) & (problem.counts > 0)):
        problems.append(
            f"the model expects nobody where {impossible:,} of the counts are positive; "
            "check the initial state"
        )
    return problems
