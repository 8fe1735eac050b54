"""One chain of adaptive Metropolis-Hastings, on an unbounded scale.

A step is one of two kinds, chosen at random: a random walk, or an independent draw from a Student
distribution that resembles the posterior. The second gives nearly independent draws when the
posterior is near normal; the first keeps the chain moving when it is not. Both are tuned during
the warm-up only, so the draws that are kept come from one fixed Markov chain.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.inference._mcmc.diagnostics import effective_size

#: The degrees of freedom of independent proposals, whose tails must outlast the posterior's.
_FREEDOM = 5
#: The best length of a random-walk step on a normal distribution, times √dimension.
_OPTIMAL_WALK = 2.38
#: The walk is shortened, by this factor at most, until so many of its steps are accepted.
_SHORTEST_WALK, _ACCEPTANCE = 0.03, 0.25
#: The largest share of the steps that are independent ones.
_MOST_INDEPENDENT = 0.85
#: The share of the warm-up after which each window ends, and the proposals are fitted anew.
_WINDOWS = (0.15, 0.3, 0.6, 1.0)
#: The warm-up may end early, after this many independent proposals, if so many were accepted.
_ENOUGH_PROPOSALS, _GOOD_ACCEPTANCE = 60, 0.65
#: Chains start this many standard errors from the mode, so that R-hat can tell if they meet.
_DISPERSION = 1.5
#: Unless the user chooses, thin until about this many draws are worth an independent one.
_DRAWS_PER_EFFECTIVE = 2.0
#: Independent proposals are drawn this many at a time.
_BATCH = 64


class _State(NamedTuple):
    point: Floats
    log_likelihood: float
    log_posterior: float


class Draws(NamedTuple):
    """What a chain gives: its points, their log-likelihoods, and how it moved."""

    points: Floats
    log_likelihood: Floats
    acceptance: float
    thin: int


class Chain:
    """A chain that starts near `mode`; the columns of `axes` are its rough standard errors.

    `log_prior` takes a point or rows of points. The `log_likelihood` may be `noisy`, if its
    exponential is unbiased. Its value at the current point is kept and never computed again, which
    is what makes the chain exact even then.
    """

    def __init__(
        self,
        log_prior: Callable[[Floats], Any],
        log_likelihood: Callable[[Floats], float],
        mode: Floats,
        axes: Floats,
        rng: np.random.Generator,
        noisy: bool,
    ) -> None:
        self._log_prior, self._log_likelihood = log_prior, log_likelihood
        self._rng, self._noisy = rng, noisy
        self._walk, self._independent_share = 1.0, 0.5
        self._fit_proposals(mode, axes @ axes.T)
        for attempt in range(100):  # Each is closer to the mode.
            point = mode + _DISPERSION * 0.8**attempt * axes @ rng.standard_normal(len(mode))
            self._state = self._evaluate(point, log_prior(point))
            if self._state.log_posterior > -np.inf:
                return
        raise SimulationError("a chain found no values near the mode that can give the data")

    def _evaluate(self, point: Floats, log_prior: float) -> _State:
        log_likelihood = self._log_likelihood(point) if log_prior > -np.inf else -np.inf
        return _State(point, log_likelihood, float(log_prior) + log_likelihood)

    def _fit_proposals(self, centre: Floats, covariance: Floats) -> None:
        self._centre, self._covariance = centre, covariance
        variances, directions = np.linalg.eigh(covariance)
        lengths = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
        self._axes, self._whiten = directions * lengths, (directions / lengths).T
        self._ready: list[tuple[Floats, float]] = []

    def _log_proposal(self, point: Floats) -> float:
        distance = np.sum((self._whiten @ (point - self._centre)) ** 2)
        return -(_FREEDOM + len(point)) / 2 * math.log1p(distance / _FREEDOM)

    def _independent_proposal(self) -> tuple[Floats, float]:
        """Return a point and its log-prior. SciPy's densities cost far less in batches."""
        if not self._ready:
            normal = self._rng.standard_normal((_BATCH, len(self._centre))) @ self._axes.T
            shrink = np.sqrt(self._rng.chisquare(_FREEDOM, (_BATCH, 1)) / _FREEDOM)
            points = self._centre + normal / shrink
            self._ready = list(zip(points, self._log_prior(points), strict=True))
        return self._ready.pop()

    def _step(self) -> tuple[bool, bool]:
        """Make one step. Return whether it was an independent one, and whether it was accepted."""
        rng, current = self._rng, self._state
        if independent := rng.random() < self._independent_share:
            point, log_prior = self._independent_proposal()
            correction = self._log_proposal(current.point) - self._log_proposal(point)
        else:
            length = self._walk * _OPTIMAL_WALK / math.sqrt(len(current.point))
            point = current.point + length * self._axes @ rng.standard_normal(len(current.point))
            log_prior, correction = self._log_prior(point), 0.0
        proposed = self._evaluate(point, log_prior)
        log_ratio = proposed.log_posterior - current.log_posterior + correction
        if accepted := log_ratio > -rng.standard_exponential():
            self._state = proposed
        return independent, accepted

    def warm_up(self, steps: int, tick: Callable[[float], None], *, may_stop: bool) -> float:
        """Tune the proposals. Return the autocorrelation time of the later steps."""
        size = len(self._centre)
        points, moves = np.empty((steps, size)), np.zeros((steps, 2), dtype=bool)
        ends = {round(share * steps) for share in _WINDOWS}
        # Noise refuses even the shortest steps, so it lowers the rate to aim at.
        aim = _ACCEPTANCE / (2 if self._noisy else 1)
        for k in range(steps):
            independent, accepted = moves[k] = self._step()
            points[k] = self._state.point
            if not independent:
                self._walk *= math.exp((accepted - aim) / (1 + k / 20) ** 0.6 / 2)
                self._walk = min(max(self._walk, 0.3 if self._noisy else _SHORTEST_WALK), 2)
            if may_stop and k + 1 in ends and self._fits_well(moves[: k + 1]):
                tick(1 - k / steps)
                return 1.0
            if k + 1 in ends and k >= 20:
                self._adapt(points[k // 4 : k + 1], moves[k // 2 : k + 1])
            tick(1 / steps)
        later = points[steps // 2 :]
        return len(later) / _least_effective_size(later) if len(later) >= 10 else 1.0

    def _fits_well(self, moves: np.ndarray) -> bool:
        """Whether independent proposals are so good that the chain forgets its start at once."""
        accepted = moves[moves[:, 0], 1][-2 * _ENOUGH_PROPOSALS :]
        if len(accepted) < _ENOUGH_PROPOSALS or accepted.mean() < _GOOD_ACCEPTANCE:
            return False
        self._independent_share = _MOST_INDEPENDENT
        return True

    def _adapt(self, points: Floats, moves: np.ndarray) -> None:
        """Fit the proposals to the points so far, as far as their effective number warrants."""
        effective = _least_effective_size(points)
        weight = effective / (effective + points.shape[1] + 5)
        covariance = np.atleast_2d(np.cov(points.T))
        self._fit_proposals(
            weight * points.mean(axis=0) + (1 - weight) * self._centre,
            weight * covariance + (1 - weight) * self._covariance,
        )
        independent, accepted = moves.T
        rate = accepted[independent].mean() if independent.any() else 0
        self._independent_share = min(max(rate * (4 if self._noisy else 2), 0.1), _MOST_INDEPENDENT)

    def sample(self, draws: int, thin: int, tick: Callable[[float], None]) -> Draws:
        """Keep every `thin`-th point."""
        points, log_likelihood, accepted = np.empty((draws, len(self._centre))), np.empty(draws), 0
        for k in range(draws):
            for _ in range(thin):
                accepted += self._step()[1]
                tick(1 / (draws * thin))
            points[k], log_likelihood[k] = self._state.point, self._state.log_likelihood
        return Draws(points, log_likelihood, accepted / (draws * thin), thin)


def _least_effective_size(points: Floats) -> float:
    return min(effective_size(x[None]) if np.ptp(x) else 1 for x in points.T)


def thinning(autocorrelation_time: float, most: int) -> int:
    """Return the steps to take for each draw."""
    return min(math.ceil(autocorrelation_time / _DRAWS_PER_EFFECTIVE), most)
