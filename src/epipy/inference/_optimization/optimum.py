"""Where a search for the maximum of a likelihood ends, and the intervals around that point."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epipy._utils import Floats
from epipy.inference._estimate import normal_quantile

if TYPE_CHECKING:
    from epipy.inference._optimization.search import Search

#: With a larger standard error of its logarithm, a 95% interval spans over four powers of ten.
VAGUEST = 2.35

#: A profile is followed at least this far beyond the estimate: to a factor of 1,000.
_REACH = 7.0
_MOST_PROFILE_POINTS = 16


class Optimum(NamedTuple):
    """The end of a search, on its scale.

    Attributes
    ----------
    covariance
        The inverse of the information, without the directions in which there is none.
    vague
        Which unknowns the data do not determine.
    """

    point: Floats
    log_likelihood: float
    covariance: Floats
    vague: np.ndarray
    converged: bool

    @property
    def errors(self) -> Floats:
        """The standard error of each coordinate; infinity if it is vague."""
        return np.where(self.vague, np.inf, np.sqrt(np.diag(self.covariance)))

    def ends(self, factor: float) -> Floats:
        """Return the points at `factor` standard errors on either side: (2, unknowns)."""
        return self.point + np.outer([-factor, factor], self.errors)


class Profile:
    """The greatest log-likelihood at each value of one coordinate. It remembers its points."""

    def __init__(self, search: Search, optimum: Optimum, k: int) -> None:
        self._search, self._optimum, self._k = search, optimum, k
        self._points = [optimum.point]
        self.highest = optimum.log_likelihood

    def __call__(self, x: float) -> float:
        """Return the profile log-likelihood at x."""
        k, covariance, scale = self._k, self._optimum.covariance, self._search.scale
        # Start on the line through the two nearest points, or else along the ridge of the peak.
        nearest, *others = sorted(self._points, key=lambda point: abs(point[k] - x))
        ridge = np.zeros(len(nearest))
        with np.errstate(invalid="ignore", divide="ignore"):
            if others:
                ridge = (others[0] - nearest) / (others[0][k] - nearest[k])
            elif not self._optimum.vague[k]:
                ridge = covariance[k] / covariance[k, k]
            move = np.nan_to_num(ridge * (x - nearest[k]), posinf=0, neginf=0)
        for start in (nearest + move, nearest.copy()):
            start = start.clip(scale.lowest, scale.highest)
            start[k] = x
            point, value = self._search.maximize_others(start, k, covariance)
            if value > -np.inf:
                self._points.append(point)
                break
        self.highest = max(self.highest, value)
        return value

    def ends(self, level: float) -> tuple[float, float]:
        """Return the ends of the likelihood-ratio interval; infinite where there is none."""
        scale, best = self._search.scale, self._optimum.point[self._k]
        error, target = self._optimum.errors[self._k], normal_quantile(level)
        first = target * error if np.isfinite(error) else 1.0
        reach = max(_REACH, 5 * first)

        def end(sign: int, bound: float) -> float:
            def root_deviance(distance: float) -> float:
                drop = self._optimum.log_likelihood - self(best + sign * distance)
                return np.sqrt(2 * max(drop, 0))

            # From an estimate that has run off towards a bound, the way back is long.
            farthest = min(abs(bound - best), reach + max(-sign * best, 0))
            return best + sign * _crossing(
                root_deviance, target, first, farthest, self._search.precision
            )

        return end(-1, scale.lowest[self._k]), end(1, scale.highest[self._k])


def _crossing(
    rising: Callable[[float], float], target: float, first: float, farthest: float, precision: float
) -> float:
    """Return where a function that rises from 0 at 0 reaches `target`, or else infinity.

    The function is nearly a straight line, and may be noisy, so this interpolates between the
    last points on either side, and stops as soon as one is within `precision`.
    """
    (near, low), (far, high) = (0.0, 0.0), (np.inf, np.inf)
    x = min(first, farthest)
    for step in range(_MOST_PROFILE_POINTS):
        value = rising(x) if x > 0 else 0
        if abs(value - target) < precision:
            return x * target / value
        if value > target:
            far, high = x, value
        elif x >= farthest:
            return np.inf
        else:
            near, low = x, value
        if far == np.inf:
            x = min(x * target / max(value, target / 3) * (1 + step / 10), farthest)
        else:
            share = (target - low) / (high - low) if np.isfinite(high) else 0.5
            # On a sharp bend, interpolation alone would creep up from one side.
            x = near + (far - near) * (np.clip(share, 0.25, 0.75) if step % 3 == 2 else share)
    return x
