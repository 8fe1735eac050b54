"""Newton's method for a log-likelihood that has no derivatives, and may be noisy.

The gradient and the curvature come from central differences along axes that are one standard error
long, and are fitted anew in each round. So one step size suits every problem: a small part of an
axis if the values are exact, and more than a whole one if they are noisy.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.inference._estimate import normal_quantile
from epipy.inference._optimization.optimum import VAGUEST, Optimum
from epipy.inference._problem import UnboundedScale

#: The step of the differences, in standard errors, for exact values and for noisy ones.
_EXACT_STEP, _NOISY_STEP = 0.03, 1.5
#: An axis may grow by this factor in a round, up to a length at which its unknowns are vague.
_GROWTH, _LONGEST_AXIS = 3.0, 2 * VAGUEST
#: The longest move in one round, and the longest step of a difference: a factor of e.
_LONGEST_MOVE = 1.0
_MOST_ROUNDS, _MOST_NOISY_ROUNDS = 60, 12
#: A noisy value that others are compared with is the mean of this many.
_REPLICATES = 4


class Newton:
    """The `Search` for any function of a point.

    Parameters
    ----------
    function
        It may return minus infinity, or raise SimulationError, where it has no value.
    start, errors
        Where `maximize` starts, and rough standard errors there.
    noise
        The standard deviation of the function's values; 0 if they are exact.
    coarse
        Whether to take wide differences of exact values too, which step over kinks.
    """

    def __init__(
        self,
        function: Callable[[Floats], float],
        scale: UnboundedScale,
        start: Floats,
        errors: Floats | float = 0.1,
        *,
        noise: float = 0,
        coarse: bool = False,
    ) -> None:
        self._function, self.scale, self._noise = function, scale, noise
        self._start, self._errors = start, np.broadcast_to(errors, start.shape)
        self._step = _NOISY_STEP if noise or coarse else _EXACT_STEP
        self._coarse = bool(noise or coarse)
        self.precision = max(noise / 2, 0.02 if coarse else 2e-3)

    def _value(self, point: Floats, replicates: int = 1) -> float:
        """Return the function. Noisy values are averaged as likelihoods, not as logarithms."""
        try:
            values = [self._function(point) for _ in range(replicates if self._noise else 1)]
        except SimulationError:
            return -np.inf
        value = np.logaddexp.reduce(values) - np.log(len(values))
        return -np.inf if np.isnan(value) else float(value)

    def maximize(self) -> Optimum:
        """Search from the start."""
        tolerance = 0.05 + self._noise / 4 if self._coarse else 1e-7
        rounds = _MOST_NOISY_ROUNDS if self._noise else _MOST_ROUNDS
        point, value, axes, converged = self._climb(
            self._start, np.diag(self._errors), tolerance, rounds, settle=True
        )
        covariance = axes @ axes.T
        vague = self.scale.logarithmic & (np.diag(covariance) > VAGUEST**2)
        return Optimum(point, value, covariance, vague, converged)

    def maximize_others(
        self, start: Floats, fixed: int | list[int], covariance: Floats
    ) -> tuple[Floats, float]:
        """Return the best point with some coordinates fixed, and its value."""
        others = np.delete(np.arange(len(start)), fixed)
        if not len(others):
            return start, self._value(start, _REPLICATES)
        information = np.linalg.inv(covariance)[np.ix_(others, others)]
        strengths, directions = np.linalg.eigh(information)
        axes = np.eye(len(start))[:, others] @ (directions / np.sqrt(strengths))
        # The last step is taken too, and leaves far less to gain than it promised.
        tolerance, rounds = (0.5, 3) if self._noise else (0.01, 15)
        point, value, _, _ = self._climb(start, axes, tolerance, rounds, settle=False)
        return point, value

    def wald_ends(self, optimum: Optimum, level: float) -> Floats:
        """Return the points at the ends of the Wald intervals."""
        return optimum.ends(normal_quantile(level))

    def _climb(
        self, point: Floats, axes: Floats, tolerance: float, rounds: int, settle: bool
    ) -> tuple[Floats, float, Floats, bool]:
        """Return the point, its value, the axes (as columns), and whether the search converged.

        It has if a round promises to gain less than `tolerance` and, with `settle`, if that round
        also leaves the axes about as long as they were.
        """
        value = self._value(point, _REPLICATES)
        for _ in range(rounds if value > -np.inf else 0):
            steps = np.minimum(self._step, _LONGEST_MOVE / np.linalg.norm(axes, axis=0))
            gradient, curvature = self._differences(point, value, axes * steps)
            if not np.isfinite(curvature).all():  # Some points had no value: stay closer.
                broken = ~np.isfinite(np.diag(curvature))
                axes = axes * np.where(broken | ~broken.any(), steps / self._step / _GROWTH, 1)
                continue
            gradient, curvature = gradient / steps, curvature / np.outer(steps, steps)

            # Rescale the axes so that the curvature along each is 1, as far as it can be trusted.
            strengths, directions = np.linalg.eigh(curvature)
            change = directions / np.sqrt(np.maximum(strengths, _GROWTH**-2))
            move = axes @ change @ (change.T @ gradient)
            gain = np.sum((change.T @ gradient) ** 2) / 2
            before, axes = axes, _shortened(axes @ change)
            ratios = np.linalg.svd(np.linalg.lstsq(before, axes)[0], compute_uv=False)
            settled = not settle or (np.abs(np.log(ratios)) < np.log(1.5)).all()

            moved = self._line_search(point, value, move)
            if moved is not None:
                point, value = moved
            if settled and (gain < tolerance or moved is None):
                return point, value, axes, gain < max(tolerance, 1 if self._coarse else 1e-3)
        return point, value, axes, False

    def _differences(self, point: Floats, value: float, steps: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and minus the Hessian, in units of the columns of `steps`."""

        def probe(step: Floats) -> tuple[float, float]:
            ahead, behind = self._value(point + step), self._value(point - step)
            return (ahead - behind) / 2, 2 * value - ahead - behind

        with np.errstate(invalid="ignore"):
            gradient, diagonal = np.transpose([probe(step) for step in steps.T])
            curvature = np.diag(diagonal)
            pairs = itertools.combinations(range(len(diagonal)), 2)
            for i, j in pairs if np.isfinite(diagonal).all() else ():
                _, bend = probe((steps[:, i] + steps[:, j]) / np.sqrt(2))
                curvature[i, j] = curvature[j, i] = bend - (diagonal[i] + diagonal[j]) / 2
        return gradient, curvature

    def _line_search(
        self, point: Floats, value: float, move: Floats
    ) -> tuple[Floats, float] | None:
        """Return a point along `move` that is no worse, within the noise, and its value."""
        move = move / max(np.abs(move).max() / _LONGEST_MOVE, 1)
        for share in (1, 0.3, 0.1) if self._coarse else (1, 0.3, 0.1, 0.01, 1e-3):
            found = self._value(point + share * move, _REPLICATES)
            if found >= value - self._noise:
                return point + share * move, found
        return None


def _shortened(axes: Floats) -> Floats:
    """Return the principal axes of the same ellipsoid, with none longer than the limit."""
    directions, lengths, _ = np.linalg.svd(axes, full_matrices=False)
    return directions * np.minimum(lengths, _LONGEST_AXIS)
