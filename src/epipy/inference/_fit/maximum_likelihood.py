"""Maximum-likelihood fits of declared models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Seed, count_workers
from epipy._utils import Floats, warn
from epipy._utils import validation as check
from epipy.compartments import Intervention, Metapopulation, Model
from epipy.inference._estimate import warn_of
from epipy.inference._filtering import log_mean
from epipy.inference._fit.diagnostics import data_problems, search_problems
from epipy.inference._fit.result import Fit
from epipy.inference._forecast import simulated_data
from epipy.inference._input import confidence_level, generator_from, snapshot
from epipy.inference._likelihood import Likelihood, Method, OdeLikelihood, ParticleLikelihood
from epipy.inference._observation import NOISES
from epipy.inference._optimization import (
    Optimum,
    Profile,
    Search,
    maximize,
)
from epipy.inference._problem import Problem, read_bounds

if TYPE_CHECKING:
    from epipy._results import Result


def fit(
    model: Model | Metapopulation,
    initial: Mapping[str, Any] | Result,
    times: ArrayLike,
    observed: Mapping[str, Any],
    estimate: str | Sequence[str],
    *,
    noise: Literal["poisson", "negative_binomial"] = "poisson",
    reporting: float | Mapping[str, float] = 1.0,
    level: float = 0.95,
    likelihood: Literal["ode", "exact", "particles"] = "ode",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    intervals: Literal["wald", "profile"] | None = None,
    interventions: Sequence[Intervention] | None = None,
    particles: int | None = None,
    method: Literal["exact", "leap"] = "exact",
    step: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
) -> Fit:
    """Fit a model to data by maximum likelihood.

    A warning is given if the search does not converge or ends on a bound, if a parameter cannot be
    identified, or if the counts look cumulative.

    Parameters
    ----------
    model : Model or Metapopulation
        Its parameters are where the search starts.
    initial : mapping
        The number of people in each compartment at ``times[0]``.
    times : array_like
        Increasing times, or dates.
    observed : mapping
        An `Observed` for each series. Or plain counts: for a compartment, one at each time, and
        for a transition, one for each interval between times. NaN marks a missing count, and a
        pandas Series is matched by its index.
    estimate : sequence of str
        Names that stand for up to 50 numbers: parameters, compartments whose initial size is
        unknown, ``"reporting"``, ``"size"`` or ``"sd"``. The name of a Schedule, or of anything
        that is given by place or by series, stands for each of its values; ``"beta[1]"``,
        ``"I[Paris]"`` and ``"reporting[death]"`` name one. People added to a compartment of a
        closed population, or to the infected, are taken from the largest compartment that
        transitions link to it, unless that is estimated too.
    noise : {"poisson", "negative_binomial"}, optional
        The distribution of plain counts. The size of the negative binomial is estimated.
    reporting : float or mapping, optional
        The fraction that plain counts include, or its first value if it is estimated. A mapping
        gives series their own; the others are then complete.
    level : float, optional
        The confidence level of the intervals.
    likelihood : {"ode", "exact", "particles"}, optional
        "ode" takes the values to be independent, around the solution of the ODE. The others are
        the likelihood of the stochastic model, from `exact_log_likelihood` or `particle_filter`.
        With particles, the search is iterated filtering [1]_ and then Newton's method, and the
        log-likelihood comes from fresh filters at its end.
    bounds : mapping, optional
        A pair ``(low, high)`` for names in `estimate`, with None for no bound. Without one, a
        parameter that starts positive stays positive.
    intervals : {"wald", "profile"}, optional
        Whether intervals come from the curvature at the maximum or from the profile likelihood
        [2]_. By default "wald" for the ODE, and "profile" otherwise.
    interventions : sequence of Move, Reset, When or Campaign, optional
        As in `Model.simulate`. To estimate what a `When` sets, let it set a parameter's name.
    particles : int, optional
        By default, enough for the log-likelihood to have a standard deviation of about 0.25.
    method, step : optional
        How the particles are simulated, as in `Model.simulate`.
    rng : int, numpy.random.Generator or None, optional
        The seed of the particles, and of the runs that give `Fit.expected` for a stochastic model.
    workers : int, optional
        The number of threads for the particles; by default, the cores this process may use.

    Returns
    -------
    Fit

    Raises
    ------
    SimulationError
        If the model cannot be solved, or cannot give the data, with the values it has at first.

    References
    ----------
    .. [1] E. L. Ionides, D. Nguyen, Y. Atchadé, S. Stoev and A. A. King, "Inference for dynamic
       and latent variable models via iterated, perturbed Bayes maps", PNAS 112, 719-724, 2015.
    .. [2] D. J. Venzon and S. H. Moolgavkar, "A method for computing profile-likelihood-based
       confidence intervals", Applied Statistics 37, 87-94, 1988.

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
    level, how = confidence_level(level), Method.checked(likelihood, particles, method, step)
    if intervals is None:
        intervals = "profile" if how.stochastic else "wald"
    check.choice("intervals", intervals, ("wald", "profile"))
    if isinstance(estimate, Mapping):
        warn("the values in estimate are ignored; first values are the model's, and see bounds=")
    problem = Problem(
        model,
        initial,
        times,
        observed,
        estimate,
        whole=how.stochastic,
        interventions=interventions,
        noise=noise,
        reporting=reporting,
    )
    check.count("the number of names in estimate", len(problem.unknowns), low=1)
    limits = read_bounds(bounds, problem)
    generator = generator_from(rng)
    compiled = how.compile(problem, count_workers(workers))

    with np.errstate(all="ignore"):
        search, optimum = maximize(compiled, limits, generator)
        values, error = search.scale.values(optimum.point), 0.0
        if how.stochastic:
            counts = list(problem.unknowns.directions)
            values[counts] = values[counts].round()
        if isinstance(compiled, ParticleLikelihood):
            log_likelihood, error = log_mean(compiled.replicates(values, generator))
            optimum = optimum._replace(log_likelihood=log_likelihood)
            how = how._replace(particles=compiled.particles)
        ends, optimum = _interval_ends(search, optimum, intervals, level)
        expected, series = _fitted_series(compiled, how, values, level, generator)
        problems = [
            *search_problems(compiled, limits, optimum, values, generator),
            *data_problems(problem, expected),
        ]
        names, slopes = problem.unknowns.names, search.scale.slopes(optimum.point)
        covariance = optimum.covariance * np.outer(slopes, slopes)
        covariance[optimum.vague] = covariance[:, optimum.vague] = np.nan
        covariance[optimum.vague, optimum.vague] = np.inf
        low, high = np.sort(search.scale.values(ends), axis=0)

    warn_of(problems)
    return Fit(
        title=_title(problem, how),
        parameters=dict(zip(names, values, strict=True)),
        intervals=dict(zip(names, zip(low, high, strict=True), strict=True)),
        level=level,
        log_likelihood=optimum.log_likelihood,
        problems=problems,
        model=problem.model_at(values),
        initial=_initial(problem, values),
        times=problem.arguments["times"],
        converged=optimum.converged,
        covariance=covariance,
        monte_carlo_error=error,
        call=problem.arguments | how._asdict() | {"bounds": snapshot(bounds)},
        **series,
    )


def _interval_ends(
    search: Search, optimum: Optimum, kind: str, level: float
) -> tuple[Floats, Optimum]:
    """Return the points at the ends of the intervals, and the optimum as the profiles judge it."""
    ends = search.wald_ends(optimum, level)
    for k in np.flatnonzero(np.isfinite(optimum.point)).tolist() if kind == "profile" else ():
        profile = Profile(search, optimum, k)
        ends[:, k] = profile.ends(level)
        if profile.highest > optimum.log_likelihood + max(10 * search.precision, 0.01):
            optimum = optimum._replace(converged=False)
    return ends, optimum


def _fitted_series(
    likelihood: Likelihood, how: Method, values: Floats, level: float, rng: np.random.Generator
) -> tuple[list[Floats], dict[str, Any]]:
    """Return the means of each series, (times, columns), and the fields of `Fit` that show them."""
    problem = likelihood.problem

    def by_name(arrays: Sequence[Floats]) -> dict[str, Floats]:
        shown = {}
        for series, array in zip(problem.measurements, arrays, strict=True):
            shown[series.name] = series.shaped(array, problem.system).copy()
            if series.transitions:
                shown[series.name][0] = np.nan
        return shown

    fields: dict[str, Any] = {"observed": by_name([x.values for x in problem.measurements])}
    if isinstance(likelihood, OdeLikelihood):
        means, settings = map(list, zip(*likelihood.curves(values), strict=True))
        fields["noises"] = {x.name: x.noise for x in problem.measurements}
        fields["settings"] = by_name(settings)
        fields["overdispersion"] = _overdispersion(problem, means)
    else:
        tails = [(1 - level) / 2, (1 + level) / 2]
        runs = simulated_data(problem, values, how.step, rng)
        means = [mean.mean(axis=0) for mean, _ in runs]
        low, high = (by_name([np.quantile(data, q, axis=0) for _, data in runs]) for q in tails)
        fields["ranges"] = {name: (low[name], high[name]) for name in low}
    return means, fields | {"expected": by_name(means)}


def _overdispersion(problem: Problem, means: Sequence[Floats]) -> float:
    """Return how many times too much the Poisson counts vary, or 0 if that may be chance."""
    squares = [
        ((series.values - mean) ** 2 / np.maximum(mean, 1e-9))[~np.isnan(series.values)]
        for series, mean in zip(problem.measurements, means, strict=True)
        if series.noise == "poisson"
    ]
    freedom = max(sum(map(len, squares)) - len(problem.unknowns), 1)
    dispersion = sum(x.sum() for x in squares) / freedom
    # Pearson's statistic over its degrees of freedom has a standard deviation of √(2 / freedom).
    return dispersion if dispersion > 1 + 5 / freedom**0.5 else 0


def _initial(problem: Problem, values: Floats) -> dict[str, Any]:
    """Return the first state, with whole numbers where it has them; estimates are at least 1."""
    counts, values = list(problem.unknowns.directions), values.copy()
    values[counts] = np.maximum(values[counts].round(), 0 if problem.whole else 1)
    state = np.maximum(problem.unknowns.states(values)[0], 0).round(9)
    shown = problem.system.by_compartment(state if (state % 1).any() else state.astype(np.int64))
    return {
        name: int(x) if isinstance(x, float) and x.is_integer() else x for name, x in shown.items()
    }


def _title(problem: Problem, how: Method) -> str:
    noises = dict.fromkeys(NOISES[series.noise] for series in problem.measurements)
    count = sum(np.count_nonzero(~np.isnan(series.values)) for series in problem.measurements)
    kind = "counts" if all(noise.of_counts for noise in noises) else "values"
    title = f"Fit to {count:,} {kind} with {' and '.join(noise.title for noise in noises)} noise"
    if how.likelihood == "particles":
        return f"{title}, by {how.particles:,} particles"
    return f"{title}, by the exact likelihood" if how.stochastic else title
