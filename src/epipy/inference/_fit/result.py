"""The result of a maximum-likelihood fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Seed, count_workers
from epipy._utils import Floats, warn
from epipy._utils import validation as check
from epipy.inference._estimate import Estimate
from epipy.inference._forecast import Draw, Forecasting
from epipy.inference._input import generator_from
from epipy.inference._likelihood import LEAST_MEAN, Method, recall
from epipy.inference._observation import NOISES
from epipy.inference._optimization import Optimum, Profile, resume
from epipy.inference._problem import Bounds, BoxScale, Problem, Scale, read_bounds

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


#: A draw of the estimates that falls outside their bounds is tried again so many times.
_MOST_TRIES = 1000


class Fit(Estimate, Forecasting):
    """The result of `fit`; the constructor is not public. It prints as a summary.

    Attributes
    ----------
    parameters : dict
        The estimate of each number that ``estimate`` names, such as ``"beta"`` or ``"beta[1]"``,
        and of a size or sd that was left out. A negative-binomial count of mean m has variance
        m + m² / size, so a size of infinity means Poisson.
    intervals : dict
        The confidence interval ``(low, high)`` of each estimate.
    level : float
        The confidence level of the intervals.
    log_likelihood, aic : float
        The log-probability of the data, and Akaike's criterion.
    monte_carlo_error : float
        The standard error of `log_likelihood`; 0 unless it comes from particles.
    model : Model or Metapopulation
        The model with the estimated parameters.
    initial : dict
        The initial state, in which estimates are rounded to whole people, at least 1, so that
        ``fit.model.simulate(fit.initial, times)`` works.
    times : ndarray
        The times, as given.
    observed, expected : dict
        For each series, its value and its fitted mean at each time, and then by place. Incidence
        stands at the end of its interval, after a first NaN. With a stochastic likelihood, the
        mean is over runs of the fitted model, which do not know the data.
    converged : bool
        Whether the search ended at a maximum, which may be a local one.
    problems : tuple of str
        Why the fit should not be trusted; empty if all is well.
    """

    def __init__(
        self,
        *,
        model: Any,
        initial: dict[str, Any],
        times: np.ndarray,
        observed: dict[str, Floats],
        expected: dict[str, Floats],
        converged: bool,
        covariance: Floats | None = None,
        monte_carlo_error: float = 0.0,
        overdispersion: float = 0.0,
        noises: Mapping[str, str] | None = None,
        settings: Mapping[str, Any] | None = None,
        ranges: Mapping[str, tuple[Floats, Floats]] | None = None,
        call: Mapping[str, Any] | None = None,
        **summary: Any,
    ) -> None:
        # The plot takes its bands from `ranges`, or else from the `noises` and their `settings`.
        # `call` holds the arguments of `fit`, from which forecasts and profiles start again.
        super().__init__(**summary)
        self.model, self.initial, self.times = model, initial, times
        self.observed, self.expected = observed, expected
        self.converged, self.monte_carlo_error = converged, monte_carlo_error
        self._covariance, self._overdispersion, self._call = covariance, overdispersion, call
        self._noises, self._settings, self._ranges = noises or {}, settings or {}, ranges
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        shown = ("model", "initial", "times", "observed", "expected", "converged")
        kept = ("covariance", "overdispersion", "noises", "settings", "ranges", "call")
        fields = {name: getattr(self, name) for name in (*shown, "monte_carlo_error")}
        return super()._fields() | fields | {name: getattr(self, f"_{name}") for name in kept}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        if "size" in fields:  # In 0.1.0 every series was negative binomial, of one size.
            fields = dict(fields)
            fields["noises"] = dict.fromkeys(fields["observed"], "negative_binomial")
            fields["settings"] = dict.fromkeys(fields["observed"], fields.pop("size"))
        return cls(**fields)

    def _likelihood_line(self) -> str:
        if not self.monte_carlo_error:
            return super()._likelihood_line()
        return (
            f"log-likelihood {self.log_likelihood:.2f} (Monte Carlo error "
            f"{self.monte_carlo_error:.2f}), AIC {self.aic:.2f}"
        )

    def __repr__(self) -> str:
        if not self._overdispersion:
            return super().__repr__()
        return (
            f"{super().__repr__()}\n  The counts vary {self._overdispersion:.3g} times as much as "
            "Poisson noise, so these intervals\n  are too narrow; try noise='negative_binomial'"
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the `parameters`, by name: the inverse of the information.

        A parameter that cannot be identified has an infinite variance, and NaN for covariances.
        A fit that was pickled by epipy 0.1.0 has only NaN.
        """
        import pandas as pd

        values = np.nan if self._covariance is None else self._covariance.copy()
        return pd.DataFrame(values, list(self.parameters), list(self.parameters))

    def _recall(self) -> tuple[Problem, Method, Bounds]:
        if self._call is None:
            raise ValueError("this fit was made by epipy 0.1.0, which kept too little; fit again")
        problem, how = recall(self._call)
        return problem, how, read_bounds(self._call["bounds"], problem)

    def _optimum(self, scale: Scale) -> Optimum:
        """Return the maximum on a scale; what cannot be identified has a variance of 1 there."""
        covariance = self.covariance.to_numpy()
        point = scale.point(np.array([*self.parameters.values()]))
        vague = np.isinf(np.diag(covariance))
        covariance = covariance / np.outer(scale.slopes(point), scale.slopes(point))
        covariance = np.where(vague | vague[:, None], np.eye(len(point)), covariance)
        return Optimum(point, self.log_likelihood, covariance, vague, self.converged)

    def profile(
        self, name: str, values: ArrayLike, *, rng: Seed = None, workers: int | None = None
    ) -> pd.Series:
        """Return the profile likelihood: the greatest log-likelihood with one estimate held fixed.

        Parameters
        ----------
        name : str
            One of `parameters`.
        values : array_like
            The values to hold it at, within its bounds.
        rng, workers : optional
            For the particles, as in `fit`.

        Returns
        -------
        pandas.Series
            The log-likelihood, indexed by `values`.
        """
        import pandas as pd

        k = list(self.parameters).index(check.choice("parameter", name, self.parameters))
        problem, how, bounds = self._recall()
        values = check.reals("values", values, low=bounds.low[k], high=bounds.high[k], ndim=1)
        best, heights = np.array([*self.parameters.values()]), np.empty(len(values))
        generator = generator_from(rng)
        with np.errstate(all="ignore"):
            search = resume(how.compile(problem, count_workers(workers)), bounds, best, generator)
            profile = Profile(search, self._optimum(search.scale), k)
            for j in np.argsort(np.abs(values - best[k])):  # Each starts from its inner neighbour.
                held = np.where(np.arange(len(best)) == k, values[j], best)
                heights[j] = profile(search.scale.point(held)[k])
        return pd.Series(heights, pd.Index(values, name=name), name="log_likelihood")

    def _parameter_draws(self) -> tuple[Problem, Method, Draw]:
        problem, how, bounds = self._recall()
        scale = BoxScale(bounds)
        with np.errstate(all="ignore"):
            optimum = self._optimum(scale)
        held = [x.name for x, y in zip(problem.unknowns.items, optimum.vague, strict=True) if y]
        if held := [name for name in held if np.isfinite(self.parameters[name])]:
            warn(
                f"{check.listing(held)} cannot be identified and keeps its estimate in every run, "
                "so the forecast may be far too narrow; use ep.sample, with a prior"
            )
        free, best = ~optimum.vague, np.array([*self.parameters.values()])
        variances, directions = np.linalg.eigh(optimum.covariance[np.ix_(free, free)])
        axes = directions * np.sqrt(variances.clip(min=0))

        def draw(generator: np.random.Generator) -> Floats:
            point = optimum.point.copy()
            for _ in range(_MOST_TRIES):
                point[free] = optimum.point[free] + axes @ generator.standard_normal(len(axes))
                if ((scale.lowest <= point) & (point <= scale.highest)).all():
                    break
            return np.where(free, scale.values(point), best)

        return problem, how, draw

    def plot(self, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the data, their fitted means, and the band in which the fitted model keeps them.

        Parameters
        ----------
        names : str or sequence of str, optional
            The series to draw; by default, all.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy.inference._fit.plot import plot_fit

        bands, labels = {}, {}
        for name in check.names("names", self.observed if names is None else names, self.observed):
            if self._ranges is not None:
                bands[name] = self._ranges[name]
            else:
                noise, mean = NOISES[self._noises[name]], self.expected[name] + LEAST_MEAN
                bands[name] = noise.central_range(mean, self._settings[name], self.level)
        if any(self.observed[name].ndim > 1 for name in bands):
            problem = self._recall()[0]
            labels = {x.name: x.labels(problem.system) for x in problem.measurements}
        return plot_fit(self, bands, labels, ax)
