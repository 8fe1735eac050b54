"""The search for the maximum of the likelihood, as a sequence of least-squares problems."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.inference import _old_noise as _noise
from epipy.inference._old_problem import Problem

#: From means to residuals and their derivatives by the means.
_Residuals: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

# How much less accurate than the final solution those of the two passes may be.
_ROUGH, _CLOSE = 1e5, 1e2
_FARTHEST = 25  # The longest step from a first value: a factor of 7e10.
_MOST_SOLUTIONS = 200  # For each least-squares problem.
_MOST_ROUNDS = 30


class Optimum(NamedTuple):
    """Where the search ended, with the means there and their derivatives by the steps."""

    point: Floats
    size: float
    mean: Floats
    slopes: Floats
    log_likelihood: float


def _descend(
    problem: Problem, residuals: _Residuals, start: Floats, slack: float
) -> tuple[float, Floats]:
    """Return the least sum of squares that Gauss-Newton steps reach from `start`, and where."""
    from scipy.optimize import least_squares

    # The reporting fraction may rise to 1, and starts a little below.
    room = np.where(problem.is_fraction, -np.log(problem.values(start)), np.inf)
    start, room = start - np.maximum(1e-3 - room, 0), np.maximum(room, 1e-3)

    @functools.lru_cache(maxsize=4)
    def evaluate(move: tuple[float, ...]) -> tuple[Floats, Floats]:
        point = start + move
        try:
            if abs(point).max() < _FARTHEST:
                mean, slopes = problem.means(point, slack)
                values, weights = residuals(mean)
                if np.isfinite(jacobian := weights[:, None] * slopes).all():
                    return values, jacobian
        except SimulationError:
            pass
        return np.full(len(problem.counts), np.inf), np.empty(0)  # The step is then shortened.

    rough = slack == _ROUGH
    origin = np.zeros(len(start))  # From 0, the first steps are at most 1 long.
    if not np.isfinite(evaluate(tuple(origin))[0]).all():
        return np.inf, start

    def part(k: int, move: Floats) -> Floats:
        return evaluate(tuple(move))[k]

    found = least_squares(
        functools.partial(part, 0),
        origin,
        functools.partial(part, 1),
        bounds=(-np.inf, room),
        ftol=1e-2 if rough else 1e-8,
        xtol=1e-2 if rough else 1e-5,
        max_nfev=_MOST_SOLUTIONS,
    )
    # The solver's error hides the gain of the last small step, but not its direction.
    values, jacobian = evaluate(tuple(found.x))
    last = np.linalg.lstsq(jacobian, -values, rcond=1e-7)[0]
    safe = not rough and abs(last).max() < 1e-3 and (found.x + last < room).all()
    return found.cost, start + found.x + (last if safe else 0)


def _approach(problem: Problem) -> list[Floats]:
    """Return points near the best optima, however unlike the data the first curve may be."""

    def logarithms(mean: Floats) -> tuple[Floats, Floats]:
        return np.log1p(mean) - np.log1p(problem.counts), 1 / (1 + mean)

    def misfit(point: Floats) -> float:
        try:
            return np.sum(logarithms(problem.means(point, _ROUGH)[0])[0] ** 2)
        except SimulationError:
            return np.inf

    size = len(problem.names)
    ends = [_descend(problem, logarithms, np.zeros(size), _ROUGH)]
    # With two unknowns, a curve near the first one that follows the counts needs no rival,
    # and one far from it needs a single confirmation.
    cost, point = ends[0]
    follows = 2 * cost < 0.1 * len(problem.counts) * np.log1p(problem.counts).var()
    if size <= 2 and follows and abs(point).max() < np.log(2):
        return [point]
    steps = np.log(3) * np.eye(size)[~problem.is_fraction]
    if len(steps) > 1:
        steps = np.vstack([steps, steps.sum(axis=0)])
    for start in sorted([*steps, *-steps], key=misfit)[: min(2 * size - 1, 5)]:
        cost, point = _descend(problem, logarithms, start, _ROUGH)
        if not any(np.isclose(cost, other, rtol=0.01, atol=1e-6) for other, _ in ends):
            ends.append((cost, point))
        elif size <= 2 and follows and len(ends) == 1:
            break
    least = min(cost for cost, _ in ends)
    return [point for cost, point in ends if cost <= 2 * least]


def _refine(problem: Problem, point: Floats, overdispersed: bool) -> Optimum:
    """Return the maximum of the likelihood that lies near `point`."""
    size = np.inf
    if overdispersed:
        size = _noise.best_size(problem.counts, problem.means(point, _ROUGH)[0])
    # The size and the means are nearly independent, so improving them in turn ends quickly.
    for _ in range(_MOST_ROUNDS):
        deviance = functools.partial(_noise.residuals, problem.counts, size=size)
        point = _descend(problem, deviance, point, _CLOSE)[1]
        mean, slopes = problem.means(point)
        before, size = size, _noise.best_size(problem.counts, mean) if overdispersed else size
        if np.isclose(size, before, rtol=1e-4):
            break
    return Optimum(point, size, mean, slopes, _noise.log_likelihood(problem.counts, mean, size))


def maximize(problem: Problem, overdispersed: bool) -> Optimum:
    """Return the likeliest point, and if the counts may be overdispersed the likeliest size."""
    try:
        problem.means(np.zeros(len(problem.names)), _ROUGH)
    except SimulationError as error:
        raise SimulationError(f"the model cannot be solved at its first values: {error}") from None
    optima = []
    for point in _approach(problem):
        # On the brink of what can be solved, the finer solution may fail where the rough did not.
        with contextlib.suppress(SimulationError):
            optima.append(_refine(problem, point, overdispersed))
    if not optima:
        raise SimulationError(
            "the model cannot be solved near the best values; try other first ones"
        )
    return max(optima, key=lambda optimum: optimum.log_likelihood)
