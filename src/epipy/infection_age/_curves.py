"""Piecewise linear curves, and the tabulation of functions as such."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Clock, Floats
from epipy._utils import validation as check
from epipy.compartments import Schedule

#: The error of the table of a user's function, as a share of its highest value.
TOLERANCE = 1e-7

#: The largest rate, infectivity or age: products of a few of them stay finite.
LARGEST = 1e50

_MOST_KNOTS = 1_000_000

#: In a falling tail: the error relative to the value itself, and the least relative width of an
#: interval, which bounds the work on a noisy function.
_TAIL_TOLERANCE, _NARROWEST_IN_TAIL = 1e-5, 3e-4

#: Relative differences below this are rounding errors.
_ROUNDING = 1e-15


class Curves(NamedTuple):
    """Curves that are linear between shared knots, and constant after the last.

    The knots start at 0 and never fall. A repeated knot is a jump, where the later value holds.
    `values` has a row for each knot and a column for each curve.
    """

    knots: Floats
    values: Floats

    @classmethod
    def single(cls, knots: ArrayLike, values: ArrayLike) -> Curves:
        """Return one curve."""
        return cls(np.array(knots, dtype=float), np.array(values, dtype=float).reshape(-1, 1))

    @classmethod
    def steps(cls, starts: Floats, values: Floats) -> Curves:
        """Return the curve that holds each value from its start; the first start is 0."""
        return cls.single(np.repeat(starts, 2)[1:], np.repeat(values, 2)[:-1])

    @classmethod
    def from_rate(cls, rate: float | Schedule, outputs: Floats, clock: Clock) -> Curves:
        """Return beta from the first of the output times to the last, by the time elapsed."""
        if not isinstance(rate, Schedule):
            return cls.single([0], [rate])
        start, end = outputs[0], outputs[-1]
        kind: Any = rate.kind
        rate = Schedule(*rate._on(clock, "beta")._unrolled(start, end), kind=kind)
        times = np.append(start, rate.times[(rate.times > start) & (rate.times <= end)])
        if rate.kind == "step":
            return cls.steps(times - start, rate(times))
        times = np.union1d(times, end)
        return cls.single(times - start, rate(times))

    def at(self, x: Floats) -> Floats:
        """Return a row of values for each x >= 0."""
        left = np.searchsorted(self.knots, x, side="right") - 1
        right = np.minimum(left + 1, len(self.knots) - 1)
        width = np.where(left < right, self.knots[right] - self.knots[left], np.inf)
        share = ((x - self.knots[left]) / width)[:, None]
        return self.values[left] + share * (self.values[right] - self.values[left])

    def areas(self) -> Floats:
        """Return the integral of each curve from 0 to each knot."""
        pieces = np.diff(self.knots)[:, None] * (self.values[1:] + self.values[:-1]) / 2
        return np.cumsum(np.vstack([np.zeros_like(self.values[:1]), pieces]), axis=0)

    def integral(self, x: Floats) -> Floats:
        """Return a row of integrals from 0 for each x >= 0."""
        left = np.searchsorted(self.knots, x, side="right") - 1
        width = (x - self.knots[left])[:, None]
        return self.areas()[left] + width * (self.values[left] + self.at(x)) / 2

    def pick(self, columns: ArrayLike) -> Curves:
        """Return some of the curves."""
        return Curves(self.knots, self.values.take(np.asarray(columns), axis=1))

    def mean(self) -> Curves:
        """Return the mean curve."""
        return Curves(self.knots, self.values.mean(axis=1, keepdims=True))

    def after(self, start: float) -> Curves:
        """Return the curves from `start` on, moved back to 0."""
        later = self.knots > start
        values = np.vstack([self.at(np.array([start])), self.values[later]])
        return Curves(np.append(0, self.knots[later] - start), values)

    def until(self, end: float) -> Curves:
        """Return the curves up to `end`."""
        if end >= self.knots[-1]:
            return self
        earlier = self.knots <= end
        values = np.vstack([self.values[earlier], self.at(np.array([end]))])
        return Curves(np.append(self.knots[earlier], end), values)

    def trimmed(self, tolerance: float = 0.0) -> Curves:
        """Return the curves ending where all stay within `tolerance` of their last value."""
        moving = np.flatnonzero((np.abs(self.values - self.values[-1]) > tolerance).any(axis=1))
        end = moving[-1] + 1 if moving.size else 0
        return Curves(self.knots[: end + 1], np.vstack([self.values[:end], self.values[-1]]))


def octaves(low: float, high: float, per_octave: int) -> Floats:
    """Return points from `low` to `high` in a constant ratio."""
    return np.geomspace(low, high, 2 + int(per_octave * (np.log2(high) - np.log2(low))))


def tabulate(
    name: str,
    function: Callable[[Floats], Floats],
    seeds: Floats,
    tolerance: float,
    *,
    tail: bool = False,
) -> Curves:
    """Halve the intervals between `seeds`, which rise from 0, until `function` is linear on each.

    `tolerance` is a share of the highest value. A jump is narrowed down to rounding error.
    With `tail`, small values that fall keep five digits of their own: when contacts all but stop,
    the tail of a kernel sets the depth of the trough, and so the time of the next wave.
    """
    heights = function(seeds)
    knots, values, peak = [seeds], [heights], heights.max()
    # Each interval still to be tested has a column (x, y) in `left` and in `right`.
    points = np.stack([seeds, heights])
    left, right = points[:, :-1], points[:, 1:]
    while left.size:
        x = (left[0] + right[0]) / 2
        middle = np.stack([x, function(x)])
        peak = max(peak, middle[1].max())
        error = np.abs(middle[1] - (left[1] + right[1]) / 2)
        bent = error > tolerance * peak
        if tail:
            falling = (left[1] > right[1]) & (right[0] - left[0] > _NARROWEST_IN_TAIL * x)
            bent |= falling & (error > _TAIL_TOLERANCE * middle[1] + 1e-16 * peak)
        bent &= right[0] - left[0] > _ROUNDING * np.maximum(x, seeds[1])
        left, middle, right = left[:, bent], middle[:, bent], right[:, bent]
        knots.append(middle[0])
        values.append(middle[1])
        if sum(map(len, knots)) > _MOST_KNOTS:
            raise ValueError(
                f"{name} is too rough to tabulate with {_MOST_KNOTS:,} points; "
                "it must not be random, nor oscillate without end"
            )
        left, right = np.hstack([left, middle]), np.hstack([middle, right])
    x, order = np.unique(np.concatenate(knots), return_index=True)
    y = np.concatenate(values)[order]
    # Drop the knots that lie on the line between their neighbours.
    chord = y[:-2] + (y[2:] - y[:-2]) * ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))
    needed = np.concatenate([[True], np.abs(y[1:-1] - chord) > _ROUNDING * y[1:-1], [True]])
    return Curves.single(x[needed], y[needed])


def tabulate_input(name: str, function: Any, seeds: Floats, high: float) -> Curves:
    """Return the table of a user's function, whose values must lie within [0, high]."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of one number, not {check.show(function)}")

    def checked(x: Floats) -> Floats:
        y = _call(name, function, x)
        bad = ~((y >= -1e-12) & (y <= high + 1e-12))  # Rounding may just miss an end.
        if bad.any():
            demand = "between 0 and 1" if high == 1 else f"non-negative and at most {high:g}"
            raise ValueError(
                f"{name} must be {demand}, but {name}({x[bad][0]:.6g}) is {check.show(y[bad][0])}"
            )
        return np.clip(y, 0, high)

    return tabulate(name, checked, seeds, TOLERANCE)


@np.errstate(all="ignore")
def _call(name: str, function: Callable[[Any], Any], x: Floats) -> Floats:
    """Return `function` at each x: in one call if it takes arrays, or else one by one."""
    try:
        values = np.asarray(function(x.copy()))
    except Exception:  # If the array was not the cause, the error comes again below.
        values = np.empty(0)
    if values.shape != x.shape:
        values = np.array([function(point) for point in x.tolist()])
    if values.shape != x.shape or values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return one real number, not {check.show(values[0])}")
    return values.astype(np.float64)
