"""The search for the maximum of each of the three likelihoods."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.inference._likelihood import (
    ExactLikelihood,
    Likelihood,
    OdeLikelihood,
    ParticleLikelihood,
)
from epipy.inference._optimization.least_squares import LeastSquares, is_separable
from epipy.inference._optimization.newton import Newton
from epipy.inference._optimization.optimum import Optimum
from epipy.inference._problem import Bounds, UnboundedScale

#: Each has `maximize`, `maximize_others` and `wald_ends`; the `scale` that its points are on; and
#: the `precision` to which it gives the signed root of the deviance.
Search: TypeAlias = LeastSquares | Newton

#: The standard deviation of one filter's log-likelihood at which a maximum can be located.
_FIT_NOISE = 0.25

#: The most whole counts that are tried on either side of the best fractional one.
_MOST_NEIGHBOURS = 20


def maximize(
    likelihood: Likelihood, bounds: Bounds, rng: np.random.Generator
) -> tuple[Search, Optimum]:
    """Return the maximum of the likelihood, and the search, which can go on to its profiles."""
    if isinstance(likelihood, OdeLikelihood) and is_separable(likelihood.problem):
        least_squares = LeastSquares(likelihood, bounds)
        return least_squares, least_squares.maximize()
    scale = UnboundedScale(bounds)
    starts, errors = rough_maxima(likelihood, scale, rng)
    start = best_start(starts, likelihood, scale, rng)
    search = newton_search(likelihood, scale, start, errors, rng)
    optimum = search.maximize()
    if likelihood.problem.whole and likelihood.problem.unknowns.directions:
        optimum = _with_whole_counts(optimum, likelihood, scale)
    return search, optimum


def resume(
    likelihood: Likelihood, bounds: Bounds, values: Floats, rng: np.random.Generator
) -> Search:
    """Return a search for the profiles around a maximum that was found earlier."""
    if isinstance(likelihood, OdeLikelihood) and is_separable(likelihood.problem):
        return LeastSquares(likelihood, bounds)
    scale = UnboundedScale(bounds)
    return newton_search(likelihood, scale, scale.point(values), 0.1, rng)


def rough_maxima(
    likelihood: Likelihood, scale: UnboundedScale, rng: np.random.Generator
) -> tuple[list[Floats], Floats | float]:
    """Return points from which Newton's method can climb, and rough standard errors there."""
    origin = np.zeros(len(scale.lowest))
    if isinstance(likelihood, ParticleLikelihood):
        point, errors = likelihood.iterate(scale, rng)
        return [point], errors
    if isinstance(likelihood, ExactLikelihood):
        return [origin], 0.1
    least_squares = LeastSquares(likelihood, scale.bounds)
    found = [scale.point(least_squares.scale.values(x)) for x in least_squares.approach()]
    return [*found, origin], 0.1


def best_start(
    starts: list[Floats],
    likelihood: Likelihood,
    scale: UnboundedScale,
    rng: np.random.Generator,
    log_prior: Callable[[Floats], float] = lambda point: 0,
) -> Floats:
    """Return the best of `starts`; raise SimulationError, with the cause, if all are impossible."""
    if isinstance(likelihood, ParticleLikelihood):  # One filter may fail by chance.
        return starts[0]
    heights, cause = np.full(len(starts), -np.inf), ""
    for k, start in enumerate(starts):
        try:
            heights[k] = likelihood(scale.values(start)) + log_prior(start)
        except SimulationError as error:
            cause = cause or str(error)
    if not np.isfinite(heights).any():
        values = scale.values(starts[0])
        cause = cause or likelihood.explain_failure(values, rng)
        raise SimulationError(
            f"the search cannot start from {likelihood.problem.describe(values)}: {cause}"
        )
    return starts[int(np.nanargmax(heights))]


def newton_search(
    likelihood: Likelihood,
    scale: UnboundedScale,
    start: Floats,
    errors: Floats | float,
    rng: np.random.Generator,
    log_prior: Callable[[Floats], float] | None = None,
) -> Newton:
    """Return a search from `start`. With a prior, it finds the mode and its spread only roughly."""
    function: Callable[[Floats], float] = functools.partial(likelihood, rng=rng)
    noise, coarse = 0.0, log_prior is not None
    if isinstance(likelihood, ParticleLikelihood):
        noise = max(likelihood.tune(scale.values(start), _FIT_NOISE, rng), 1e-3)
        if noise == np.inf:
            values = scale.values(start)
            raise SimulationError(
                f"the filter fails at {likelihood.problem.describe(values)}, the best values "
                f"found: {likelihood.explain_failure(values, rng)}"
            )
    elif isinstance(likelihood, ExactLikelihood) and likelihood.problem.unknowns.directions:
        function, coarse = likelihood.interpolated, True

    def height(point: Floats) -> float:
        prior = 0 if log_prior is None else log_prior(point)
        return prior + function(scale.values(point)) if prior > -np.inf else -np.inf

    return Newton(height, scale, start, errors, noise=noise, coarse=coarse)


def _with_whole_counts(optimum: Optimum, likelihood: Likelihood, scale: UnboundedScale) -> Optimum:
    """Round the initial counts. With an exact likelihood, climb on to the best whole ones."""
    counts, (low, high, *_) = list(likelihood.problem.unknowns.directions), scale.bounds
    values = scale.values(optimum.point)
    values[counts] = values[counts].round().clip(np.ceil(low[counts]), np.floor(high[counts]))
    if not isinstance(likelihood, ExactLikelihood):
        return optimum._replace(point=scale.point(values))
    search = Newton(lambda point: likelihood(scale.values(point)), scale, optimum.point)
    point, height = search.maximize_others(scale.point(values), counts, optimum.covariance)
    for k in counts:
        for step in (1, -1):
            for _ in range(_MOST_NEIGHBOURS):
                values = scale.values(point)
                values[k] = round(values[k]) + step
                if not low[k] <= values[k] <= high[k]:
                    break
                found = search.maximize_others(scale.point(values), counts, optimum.covariance)
                if found[1] <= height:
                    break
                point, height = found
    return optimum._replace(point=point, log_likelihood=height)
