"""The reasons not to trust a fit, each with its cause and its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy._utils import validation as check
from epipy.inference._likelihood import LEAST_MEAN, Likelihood, OdeLikelihood, ParticleLikelihood
from epipy.inference._observation import Measurement
from epipy.inference._optimization import Optimum
from epipy.inference._problem import Bounds, Problem, natural_range

#: An estimate is on a bound if it has covered all but this share of the way from its first value.
_ON_BOUND = 1e-3

#: Fewer values than this may well rise by chance.
_FEWEST_RISING = 6

#: Counts look cumulative if independent ones would have less than this chance never to fall.
_UNLIKELY = 0.01

#: Residuals are correlated if their Durbin-Watson statistic is this many standard errors below 2.
_CORRELATED = 3.3


def search_problems(
    likelihood: Likelihood,
    bounds: Bounds,
    optimum: Optimum,
    values: Floats,
    rng: np.random.Generator,
) -> Iterator[str]:
    """Yield what went wrong in the search, or what the data leave open."""
    if not optimum.converged:
        yield "the search did not converge; try other first values"
    problem = likelihood.problem
    vague: list[str] = []
    idle: list[str] = []
    for k, item in enumerate(problem.unknowns.items):
        bound = _bound_reached(values[k], bounds, k)
        natural = bound in natural_range(item, problem) or (item.kind == "count" and bound == 1)
        if bounds.given[k] and bound is not None and not natural:
            yield f"{item.name!r} ended on its bound of {bound:g}; the best value may lie beyond it"
        elif not optimum.vague[k] or item.kind == "size" or (natural and bound):
            continue
        elif not bounds.given[k] and _better_negative(likelihood, values, bounds, k, rng):
            yield (
                f"{item.name!r} ended on its bound of 0, since a parameter that starts positive "
                "stays so, but a negative value fits better; if it may be negative, give "
                f"bounds={{{item.name!r}: (None, None)}}"
            )
        else:
            (idle if _changes_nothing(likelihood, values, k) else vague).append(item.name)
    if idle:
        yield (
            f"{check.listing(idle)} cannot be identified: nothing that is observed depends on "
            "it at these times and values; leave it out, or start it where it has an effect"
        )
    if vague:
        yield (
            f"{check.listing(vague)} cannot be identified from these counts: values far apart fit "
            "about as well; estimate fewer names, or observe more"
        )


def _bound_reached(value: float, bounds: Bounds, k: int) -> float | None:
    for bound in (bounds.low[k], bounds.high[k]):
        way = max(abs(bounds.first[k] - bound), bounds.spread[k])
        if np.isfinite(bound) and abs(value - bound) <= _ON_BOUND * way:
            return float(bound)
    return None


def _better_negative(
    likelihood: Likelihood, values: Floats, bounds: Bounds, k: int, rng: np.random.Generator
) -> bool:
    """Whether a parameter that fell towards 0 has a negative value that is valid, and likelier."""
    if likelihood.problem.unknowns.items[k].kind != "parameter" or bounds.low[k] != 0:
        return False
    margin = 1 if isinstance(likelihood, ParticleLikelihood) else 1e-6
    height, probe = likelihood(values, rng), values.copy()
    for share in (1e-3, 0.03, 1):
        probe[k] = -share * bounds.first[k]
        try:
            if likelihood(probe, rng) > height + margin:
                return bool(values[k] < bounds.first[k] / 10)
        except SimulationError:
            break
    return False


def _changes_nothing(likelihood: Likelihood, values: Floats, k: int) -> bool:
    problem = likelihood.problem
    item = problem.unknowns.items[k]
    if any(item.variable in series.setting.names for series in problem.measurements):
        return False
    if isinstance(likelihood, OdeLikelihood):
        return not likelihood.predict(values).slopes[:, k].any()
    used = problem.system.names.union(*(series.names for series in problem.measurements))
    return item.kind != "count" and item.variable not in used


def data_problems(problem: Problem, expected: Sequence[Floats] | None = None) -> Iterator[str]:
    """Yield what suggests that the data are not as described.

    `expected` holds the fitted means of each series, (times, columns), if there are any.
    """
    for setting in problem.described.settings:
        estimated = setting.variable in problem.unknowns.variables
        if estimated and setting.kind == "reporting" and len(setting.series) > 1:
            yield (
                f"one reporting fraction is estimated for {check.listing(setting.series)} alike; "
                f"if they are not all reported so, give reporting={{{setting.series[0]!r}: 0.5}}, "
                "with a first value for each series that is incomplete"
            )
    impossible = 0
    for k, series in enumerate(problem.measurements):
        if series.noise not in ("poisson", "negative_binomial"):
            continue
        means = np.zeros_like(series.values) if expected is None else expected[k]
        if _looks_cumulative(series, means, problem.whole):
            yield (
                f"the counts of {series.name!r} never fall, and look cumulative, which makes "
                "estimates wrong and intervals too narrow; fit their differences, as the "
                "incidence of a transition"
            )
        if expected is not None and not problem.whole:
            impossible += int(np.sum((means < 1e3 * LEAST_MEAN) & (series.values > 0)))
    if impossible:
        yield (
            f"the model expects nobody where {impossible:,} of the counts are positive; "
            "check the initial state"
        )


def _looks_cumulative(series: Measurement, means: Floats, stochastic: bool) -> bool:
    """Whether counts that never fall are too steady, level off, or have correlated residuals."""
    from scipy.special import log_ndtr

    if stochastic and not series.transitions:
        return False  # The model's own chance events then explain a steady rise.
    log_chance, levels_off, correlated, noisy = 0.0, False, False, False
    for column, mean in zip(series.values.T, means.T, strict=True):
        known = ~np.isnan(column)
        counts, rises = column[known], np.diff(column[known])
        if (rises < 0).any():
            return False
        if np.count_nonzero(rises) >= _FEWEST_RISING:
            # The chance that no step would be a fall, if each count had Poisson noise of its own.
            spread = np.sqrt(counts[1:] + counts[:-1])
            log_chance += log_ndtr((rises + 0.5)[spread > 0] / spread[spread > 0]).sum()
            levels_off |= bool(series.transitions) and rises[-2:].max() < rises.max() / 2
            if series.transitions and not stochastic and (mean[known] > 0).all():
                correlated |= _are_correlated((counts - mean[known]) / np.sqrt(mean[known]))
            noisy |= not np.allclose(counts, mean[known], rtol=1e-3, atol=1)
    # Counts that lie on the curve but for rounding were computed from it, and have no noise.
    return noisy and (log_chance < np.log(_UNLIKELY) or levels_off or correlated)


def _are_correlated(residuals: Floats) -> bool:
    durbin_watson = np.sum(np.diff(residuals) ** 2) / np.sum(residuals**2)
    return bool(2 - durbin_watson > _CORRELATED * 2 / np.sqrt(len(residuals)))
