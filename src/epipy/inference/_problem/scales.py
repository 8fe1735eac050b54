"""The bounds of the unknowns, and the scales on which searches and chains move within them."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments import per_capita
from epipy.inference._problem.problem import Problem
from epipy.inference._problem.unknowns import Unknown

#: A search for a reporting fraction starts no higher than this, clear of its bound.
_FIRST_FRACTION = 0.9

#: A value on a bound is moved inside by this share of the range, for a scale that lacks the bound.
_NUDGE = 1e-3


class Bounds(NamedTuple):
    """The range of each unknown.

    Attributes
    ----------
    first
        Where a search starts.
    given
        Whether the user gave the range.
    spread
        How far from `first` the value may well lie, if anything says so; else 0.
    """

    low: Floats
    high: Floats
    first: Floats
    given: np.ndarray
    spread: Floats


def natural_range(item: Unknown, problem: Problem) -> tuple[float, float]:
    """Return the values that an unknown can have by its very meaning."""
    if item.kind == "parameter":
        is_probability = any(
            series.noise == "binomial" and per_capita(series.mean, item.variable) is series.setting
            for series in problem.measurements
        )
        return (0, 1) if is_probability else (-np.inf, np.inf)
    return 0, 1 if item.kind == "reporting" else np.inf


def read_bounds(bounds: Any, problem: Problem) -> Bounds:
    """Check the `bounds` of `fit`. Without any, an unknown that starts positive stays so."""
    items = problem.unknowns.items
    given = {} if bounds is None else check.mapping("bounds", bounds, "{'p': (0, 1)}")
    check.names("bounds", given, {name: 0 for x in items for name in (x.name, x.asked)})
    rows = []
    for item in items:
        low, high = natural_range(item, problem)
        first = min(item.first, _FIRST_FRACTION) if item.kind == "reporting" else item.first
        key = item.name if item.name in given else item.asked
        if key in given:
            low, high = _pair(f"bounds[{key!r}]", given[key], low, high)
            if item.kind != "parameter":
                first = min(max(first, low), high)
            if not low <= first <= high:
                raise ValueError(
                    f"{item.name!r} starts at {first:g}, outside bounds[{key!r}]; give it a first "
                    "value within them"
                )
        elif first == 0:
            where = "initial" if item.kind == "count" else "the model"
            raise ValueError(
                f"cannot estimate {item.name!r} from 0; give it a rough value in {where}, or a "
                "range in bounds="
            )
        elif first > 0:
            low = 0
        if item.kind == "count" and problem.whole:
            # The scale is that of the excess over the bound, so a search cannot start on it.
            low = low if key in given else 1
            first = min(max(first, low + 0.49), high)
        rows.append((low, high, first, key in given))
    lows, highs, firsts, chosen = np.array(rows, dtype=np.float64).T
    return Bounds(lows, highs, firsts, chosen > 0, np.nan_to_num(highs - lows, posinf=0) / 10)


def _pair(name: str, pair: Any, lowest: float, highest: float) -> tuple[float, float]:
    if isinstance(pair, str) or np.shape(np.array(pair, dtype=object)) != (2,):
        raise TypeError(f"{name} must be a pair (low, high), not {check.show(pair)}")
    low, high = (
        default if end is None else check.real(name, end, finite=False)
        for end, default in zip(pair, (lowest, highest), strict=True)
    )
    low, high = max(low, lowest), min(high, highest)
    if not low < high:
        raise ValueError(f"{name} leaves no range of values: it runs from {low:g} to {high:g}")
    return low, high


def _units(bounds: Bounds) -> Floats:
    """Return a typical change of each unknown, for those that move on a linear scale."""
    units = np.maximum(np.abs(bounds.first), bounds.spread)
    return np.where(units > 0, units, 1)


class BoxScale:
    """Steps from the first values: in the logarithm if an unknown is positive, and else linear.

    A search has to keep its points between `lowest` and `highest`.
    """

    def __init__(self, bounds: Bounds) -> None:
        self.bounds, self._units = bounds, _units(bounds)
        self.logarithmic = (bounds.low >= 0) & (bounds.first > 0)
        self.lowest, self.highest = self.point(bounds.low), self.point(bounds.high)

    def values(self, point: Floats) -> Floats:
        """Return the values of the unknowns at a point, or at each row of points."""
        first = self.bounds.first
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(self.logarithmic, first * np.exp(point), first + self._units * point)
        return values.clip(self.bounds.low, self.bounds.high)

    def point(self, values: Floats) -> Floats:
        """Return the point that has these values."""
        first = self.bounds.first
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.logarithmic, np.log(values / first), (values - first) / self._units
            )

    def slopes(self, point: Floats) -> Floats:
        """Return the derivative of each value by its coordinate."""
        return np.where(self.logarithmic, self.values(point), self._units)


class UnboundedScale:
    """Coordinates that run over all numbers, and are 0 at the first values.

    An unknown with two bounds moves on the logit scale, one with a single bound on that of the
    logarithm of its distance from it, and one with none on a linear scale.
    """

    def __init__(self, bounds: Bounds) -> None:
        self.bounds, self._units = bounds, _units(bounds)
        has_low, has_high = np.isfinite(bounds.low), np.isfinite(bounds.high)
        self.logarithmic, self._logit = has_low | has_high, has_low & has_high
        self.lowest, self.highest = np.full((2, len(bounds.first)), [[-np.inf], [np.inf]])
        # Each value is `_anchor + _span * g(coordinate)`, where g is expit, exp or the identity.
        self._anchor = np.where(has_low, bounds.low, np.where(has_high, bounds.high, 0))
        self._span = np.where(has_high & ~has_low, -self._units, self._units)
        self._span[self._logit] = (bounds.high - bounds.low)[self._logit]
        self._origin = np.zeros(len(bounds.first))
        self._origin = self.point(bounds.first)

    def values(self, point: Floats) -> Floats:
        """Return the values of the unknowns at a point, or at each row of points."""
        x = point + self._origin
        with np.errstate(over="ignore"):
            curved = np.where(self._logit, 1 / (1 + np.exp(-x)), np.exp(x))
            return self._anchor + self._span * np.where(self.logarithmic, curved, x)

    def point(self, values: Floats) -> Floats:
        """Return the point that has these values, or values just inside if they are on a bound."""
        share = (values - self._anchor) / self._span
        inside = np.where(
            share <= 0, _NUDGE, np.where(self._logit & (share >= 1), 1 - _NUDGE, share)
        )
        curved = np.log(inside / np.where(self._logit, 1 - inside, 1))
        return np.where(self.logarithmic, curved, share) - self._origin

    def slopes(self, point: Floats) -> Floats:
        """Return the derivative of each value by its coordinate."""
        return self._span * np.exp(self._log_growth(point))

    def log_jacobian(self, point: Floats) -> Any:
        """Return what turns a log-density of the values into one of the point, up to a constant."""
        return self._log_growth(point).sum(axis=-1)

    def _log_growth(self, point: Floats) -> Floats:
        x = point + self._origin
        return self.logarithmic * x - 2 * self._logit * np.logaddexp(0, x)


Scale: TypeAlias = BoxScale | UnboundedScale
