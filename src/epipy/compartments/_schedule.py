"""Parameters that change over time."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Clock, Floats, Immutable, Stored, read_interval, read_times
from epipy._utils import validation as check

#: The most changes of one periodic Schedule in one simulation.
MAX_CHANGES = 10**6


class Schedule(Immutable, Stored):
    """A parameter that changes at set times.

    Unless it has a period, the first value also holds before the first time, and the last value
    after the last time.

    Parameters
    ----------
    times : array_like
        Increasing times, or dates.
    values : array_like
        The value at each time.
    kind : {"step", "linear"}, optional
        Whether a value holds until the next time, or is joined to the next by a straight line.
    period : float or timedelta, optional
        Repeat the values at this interval, both before and after `times`, which must span less
        than one period. With dates it is in days. A line joins the last value to the first.

    Examples
    --------
    >>> lockdown = ep.Schedule([0, 30, 90], [0.4, 0.1, 0.3])
    >>> lockdown([29, 30, 100])
    array([0.4, 0.1, 0.3])
    >>> weekdays = ep.Schedule(["2021-03-01", "2021-03-06"], [1, 0], period=7)
    >>> weekdays(["2021-12-24", "2021-12-25"])
    array([1., 0.])
    """

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        *,
        kind: Literal["step", "linear"] = "step",
        period: Any = None,
    ) -> None:
        self._knots, self._clock = read_times(times)
        self.times = self._clock.write(self._knots)
        self.values = check.reals("values", values, ndim=1)
        self.kind = check.choice("kind", kind, ("step", "linear"))
        dated = self._clock.origin is not None
        self.period = None if period is None else read_interval("period", period, dated=dated)
        if len(self.values) != len(self.times):
            raise ValueError(
                f"a Schedule needs one value per time, but has {len(self.times)} times "
                f"and {len(self.values)} values"
            )
        span = self._knots[-1] - self._knots[0]
        closes = span == self.period and self.values[0] == self.values[-1]
        if self.period is not None and span >= self.period and not closes:
            raise ValueError(
                f"the times span {span:g}, but must span less than the period, {self.period:g}: "
                "the first value comes back by itself; give the times of one period only"
            )
        self._hash = hash(self._key())
        self._freeze()

    def __call__(self, t: ArrayLike) -> Floats:
        """Return the value at each time of `t`; at a step, the new value."""
        if self._clock.origin is None:
            t = check.reals("t", t, finite=self.period is not None)
        else:
            t = self._clock.read("t", t)
        knots, values = self._knots, self.values
        if self.period is not None:
            t = knots[0] + (t - knots[0]) % self.period
            knots, values = np.append(knots, knots[0] + self.period), np.append(values, values[0])
        if self.kind == "linear":
            return np.interp(t, knots, values)
        return values[np.maximum(np.searchsorted(knots, t, side="right") - 1, 0)]

    def _on(self, clock: Clock, name: str) -> Schedule:
        """Return the Schedule in the numbers of `clock`, which must tell the time as it does."""
        if clock.origin is None and self._clock.origin is None:
            return self
        if len(self.times) == 1:  # A constant, which has no need of dates.
            return Schedule([0], self.values)
        times = clock.read(f"the Schedule of {name!r}", self.times)
        return Schedule(times, self.values, kind=self.kind, period=self.period)  # type: ignore[arg-type]

    def _unrolled(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return times and values that, with no period, give this Schedule from start to end."""
        knots, values, period = self._knots, self.values, self.period
        if period is None or len(knots) == 1:
            return knots, values
        if knots[-1] - knots[0] == period:
            knots, values = knots[:-1], values[:-1]
        if (end - start) / period * len(knots) > MAX_CHANGES:
            raise ValueError(
                f"a Schedule of period {period:g} would change more than {MAX_CHANGES:,} times "
                f"between {start:g} and {end:g}; stop earlier, or use its mean"
            )
        first, last = (math.floor((t - knots[0]) / period) for t in (start, end))
        rounds = np.arange(first - 1, last + 2, dtype=np.float64)
        return (knots + period * rounds[:, None]).ravel(), np.tile(values, len(rounds))

    def _fields(self) -> dict[str, Any]:
        return {
            "times": self.times,
            "values": self.values,
            "kind": self.kind,
            "period": self.period,
        }

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Schedule) and self._key() == other._key())

    def __hash__(self) -> int:
        return self._hash

    def _key(self) -> tuple:
        return self.kind, self.period, tuple(self.times.tolist()), tuple(self.values.tolist())

    def __repr__(self) -> str:
        dated = self._clock.origin is not None
        times = [self._clock.show(t) for t in self._knots[:7]] if dated else self.times.tolist()
        period = "" if self.period is None else f", period={self.period}"
        values = check.show(self.values.tolist())
        return f"Schedule({check.show(times)}, {values}, kind={self.kind!r}{period})"
