"""A quantile function as piecewise polynomials, fitted to a distribution function.

SciPy's own inversion (`NumericalInversePolynomial`) does not lend its table to a kernel, and cuts
off heavy tails and fails on gaps in the support. This one needs only `cdf` and `sf`, or `pdf`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats

_DEGREE = 7
#: Chebyshev points on [0, 1]: the even ones are interpolated, and the odd ones test the result.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
#: Errors in probability to aim for. A distribution whose functions are noisy gets the later ones.
_TOLERANCES = (1e-12, 1e-10, 1e-8)
_NOISE = 1e-15
_MOST_PIECES = 200_000
_GAUSS_POINTS = 6
#: Knots tried in one call of the distribution, whose cost hardly depends on their number.
_STRIDE = 24


#: Gives the distribution function at each row of points, less any constant for that row.
_Cumulate = Callable[[Floats], Floats]


class Table(NamedTuple):
    """Pieces in rising order, laid out as `Sampler` takes them, and the probability of each."""

    pieces: Floats
    masses: Floats

    def edges(self) -> Floats:
        """Return the cumulative probabilities, each summed from the nearer end."""
        below = np.append(0, np.cumsum(self.masses))
        above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        return np.maximum.accumulate(np.where(below < 0.5, below, 1 - above))

    def above(self, t: Floats, density: Callable[[Floats], Floats]) -> Floats:
        """Return the probability beyond each t, dividing its piece by Gauss's rule on `density`."""
        points, weights = np.polynomial.legendre.leggauss(2 * _GAUSS_POINTS)

        def area(low: Floats, high: Floats) -> Floats:
            width = high - low
            return density(low[..., None] + width[..., None] * (points + 1) / 2) @ weights * width

        lows, highs = self.pieces[:, 0], self.pieces[:, 1]
        i = np.minimum(np.searchsorted(highs, t), len(highs) - 1)
        share = area(np.clip(t, lows[i], highs[i]), highs[i]) / area(lows, highs)[i]
        later = np.append(np.cumsum(self.masses[:0:-1])[::-1], 0)
        return np.minimum(later[i] + np.fmin(share, 1) * (t < highs[i]) * self.masses[i], 1)

    def quadrature(self, refine: int) -> tuple[Floats, Floats]:
        """Return Gauss's rule in probability, on `refine` equal parts of every piece."""
        points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        shares = (np.arange(refine)[:, None] + (points + 1) / 2).ravel() / refine
        low, high = self.pieces[:, :1], self.pieces[:, 1:2]
        nodes = np.clip(low + _rise(self.pieces[:, 2:], shares), low, high)
        return nodes.ravel(), np.outer(self.masses, np.tile(weights / (2 * refine), refine)).ravel()


@np.errstate(all="ignore")
def tabulate(
    distribution: Any, low: float, high: float, middle: float, whole: bool = False
) -> Table:
    """Return the table of `distribution` on (low, high], of which `middle` is a typical value.

    With `whole` the distribution lives on the integers, and the table is right once rounded up.
    """

    def cumulate(t: Floats) -> Floats:
        upper = t[:, 0] >= middle  # There -sf takes the place of cdf, to keep the tail's digits.
        u = np.empty_like(t)
        u[upper] = -distribution.sf(t[upper])
        if not upper.all():
            u[~upper] = distribution.cdf(t[~upper])
        return u

    reach = max(middle - low, 1024 if whole else 1e-300, abs(low) * 1e-15)
    lower = [] if whole else _walk(distribution.cdf, low, high, reach, -1, 1e-17)
    knots = np.array([low, *lower, *_walk(distribution.sf, low, high, reach, 1, 1e-40)])
    knots = np.unique(np.round(knots) if whole else knots)
    return _table(cumulate, knots, float(distribution.sf(knots[-1])), whole)


@np.errstate(all="ignore")
def tabulate_density(distribution: Any, low: float, high: float) -> Table:
    """Return the table of `distribution` on (low, high) from its density, by Lobatto's rule."""
    points = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
    weights = np.array([9, 49, 64, 49, 9]) / 180

    def cumulate(t: Floats) -> Floats:
        widths = np.diff(t, prepend=t[:, :1])
        density = distribution.pdf(t[..., None] - widths[..., None] * points)
        return np.cumsum(np.nan_to_num(density, posinf=0) @ weights * widths, axis=1)

    gaps = np.append(0, np.exp2(np.arange(-600, 601) / 2))
    return _table(cumulate, np.unique(np.minimum(low + gaps, high)), 0.0, False)


def _table(cumulate: _Cumulate, knots: Floats, beyond: float, whole: bool) -> Table:
    """Return the most accurate table that can be had; the mass `beyond` goes to the last knot."""
    for tolerance in _TOLERANCES:
        if done := _bisect(cumulate, knots, tolerance, whole):
            rows = np.vstack([*done, [beyond, knots[-1], knots[-1], *np.zeros(_DEGREE)]])
            rows = rows[rows[:, 0] > 1e-60]
            rows = rows[np.argsort(rows[:, 1])]
            return Table(rows[:, 1:].copy(), rows[:, 0].copy())
    raise ValueError("its distribution function is too irregular to invert numerically")


def _walk(
    tail: Callable[[Floats], Floats], low: float, high: float, reach: float, way: int, stop: float
) -> list[float]:
    """Return knots whose distance from `low` goes by half octaves, until `tail` is negligible."""
    knots: list[float] = []
    previous = 1.0
    for start in range(0, 4200, _STRIDE):
        gaps = np.exp2(np.log2(reach) + way * np.arange(start, start + _STRIDE) / 2)
        points = np.minimum(low + np.clip(gaps, 1e-300, 1e300), high)
        for point, mass in zip(points, tail(points), strict=True):
            if previous < 1e-8 and not mass < previous:  # Rounding or overflow has taken over.
                return knots
            knots.append(point)
            if not mass > stop or (way > 0 and point >= min(high, 1e300)):
                return knots
            previous = mass
        if way < 0 and points[-1] - low <= 1e-300:
            break
    return knots


def _bisect(cumulate: _Cumulate, knots: Floats, tolerance: float, whole: bool) -> list[Floats]:
    """Halve the intervals between `knots` until a polynomial fits each.

    Returns blocks of rows, each a mass and a piece; or nothing, if they would be too many.
    """
    low, high = knots[:-1], knots[1:]
    done, count = [], 0
    while low.size:
        if (count := count + low.size) > _MOST_PIECES:
            return []
        t = low[:, None] + (high - low)[:, None] * _POINTS
        t = np.round(t) if whole else t
        t[:, -1] = high
        u = cumulate(t)
        if not np.isfinite(u).all():
            raise ValueError("its distribution function is not finite everywhere")
        mass = u[:, -1] - u[:, 0]
        coefficients, error = _fit(t, u)
        allowed = tolerance * (np.sqrt(np.abs(u).max(axis=1)) + _NOISE / _TOLERANCES[0])
        fits = error <= np.minimum(allowed, 1e-3 * mass)
        halves = t[:, _DEGREE]
        finished = fits | (mass <= allowed) | (halves <= low + 1e-300) | (halves >= high)
        coefficients[~fits] = np.outer((high - low)[~fits], np.eye(_DEGREE)[0])
        done.append(np.column_stack([mass, low, high, coefficients])[finished])
        low = np.append(low[~finished], halves[~finished])
        high = np.append(halves[~finished], high[~finished])
    return done


def _fit(t: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Interpolate t against u in each row; return the coefficients and the error in u."""
    shares = (u - u[:, :1]) / (u[:, -1:] - u[:, :1])
    rise = t - t[:, :1]
    x, terms = shares[:, ::2], rise[:, ::2].copy()
    for k in range(1, _DEGREE + 1):  # Newton's divided differences,
        terms[:, k:] = (terms[:, k:] - terms[:, k - 1 : -1]) / (x[:, k:] - x[:, :-k])
    for k in range(_DEGREE - 1, 0, -1):  # multiplied out.
        terms[:, k:-1] -= x[:, k : k + 1] * terms[:, k + 1 :]
    coefficients = terms[:, 1:]
    density = np.diff(u[:, ::2]) / np.diff(t[:, ::2])
    error = (np.abs(_rise(coefficients, shares[:, 1::2]) - rise[:, 1::2]) * density).max(axis=1)
    return coefficients, np.where((np.diff(shares) > 0).all(axis=1), error, np.inf)


def _rise(coefficients: Floats, shares: Floats) -> Floats:
    """Evaluate a polynomial with no constant term for each row."""
    total = np.zeros(1)
    for column in coefficients.T[::-1]:
        total = (total + column[:, None]) * shares
    return total
