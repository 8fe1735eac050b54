"""Calendar dates as times. Inside the library a time is always a number; with dates, of days."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import validation as check
from epipy._utils.typing import Floats

_MICROSECONDS_PER_DAY = 86_400e6
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_ISO_DATE.fullmatch(value))
    return isinstance(value, datetime.date | np.datetime64) or hasattr(value, "start_time")


def is_dated(values: Any) -> bool:
    """Whether `values` is a date, or holds one: of Python, NumPy or pandas, or as ISO text."""
    if isinstance(values, int | float | range):
        return False
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind not in "OU":
        return kind == "M"
    if isinstance(values, list | tuple):
        return any(not isinstance(x, int | float) and _is_date(x) for x in values)
    return any(map(_is_date, np.ravel(values))) if hasattr(values, "dtype") else _is_date(values)


def _stamp(name: str, value: Any) -> np.datetime64:
    if not _is_date(value):
        raise TypeError(
            f"{name} mixes dates with {check.show(value)}; write every one as a date, such as "
            "'2020-03-17'"
        )
    value = getattr(value, "start_time", value)  # A pandas Period.
    if getattr(value, "tzinfo", None) is not None:
        value = value.replace(tzinfo=None)
    try:
        return np.datetime64("NaT" if value != value else value, "us")
    except ValueError:
        raise ValueError(f"{name} holds {check.show(value)}, which is no date") from None


def _stamps(name: str, dates: Any) -> np.ndarray:
    """Return dates as datetime64. A time zone is dropped: the local date and time count."""
    array = np.asarray(dates, dtype=None if hasattr(dates, "dtype") else object)
    if array.dtype.kind != "M":
        array = np.array([_stamp(name, x) for x in array.flat], "M8[us]").reshape(array.shape)
    if np.isnat(array).any():
        raise ValueError(f"{name} has a missing date; drop it")
    return array.astype("M8[us]")


def to_days(name: str, dates: Any, origin: np.datetime64) -> Floats:
    """Return the days from `origin` to each of `dates`."""
    return np.asarray((_stamps(name, dates) - origin).astype(np.float64) / _MICROSECONDS_PER_DAY)


def from_days(days: Any, origin: np.datetime64) -> Any:
    """Return the dates that lie `days` after `origin`."""
    return origin + np.round(np.multiply(days, _MICROSECONDS_PER_DAY)).astype("m8[us]")


def read_interval(name: str, value: Any, *, dated: bool) -> float:
    """Return a positive length of time. If the times are `dated` it may be a timedelta."""
    if isinstance(value, datetime.timedelta | np.timedelta64) and not dated:
        raise TypeError(
            f"{name} is a timedelta, but the times are numbers, whose unit is unknown; give a "
            "number in that unit, or use dates"
        )
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(days=1)
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in "YM":
            raise ValueError(f"years and months vary in length; give days, as in {name}=365.25")
        value = value / np.timedelta64(1, "D")
    return check.real(name, value, positive=True)


class Clock(NamedTuple):
    """How a call tells the time: in numbers, or in dates that count days from `origin`."""

    origin: np.datetime64 | None = None

    @classmethod
    def starting(cls, name: str, times: Any) -> Clock:
        """Return the clock of `times`; if they are dates, the first is time 0."""
        return cls(next(_stamps(name, times).flat, None) if is_dated(times) else None)

    def read(self, name: str, values: Any) -> Floats:
        """Return times as numbers. They must be dates if this clock has dates, and only then."""
        dated = is_dated(values)
        if dated != (self.origin is not None):
            own, other = ("dates", "numbers") if dated else ("numbers", "dates")
            raise TypeError(
                f"{name} is given in {own}, but the other times are {other}; use dates everywhere "
                "or nowhere"
            )
        if self.origin is None:
            return check.reals(name, values, low=-1e300, high=1e300)
        return to_days(name, values, self.origin)

    def write(self, times: Any) -> Any:
        """Return numbers as the user tells the time."""
        return times if self.origin is None else from_days(times, self.origin)

    def show(self, time: float) -> str:
        """Return one time for a message."""
        if self.origin is None:
            return f"{time:.10g}"
        return str(np.datetime_as_string(self.write(time), unit="m")).removesuffix("T00:00")


def read_times(
    values: Any, name: str = "times", clock: Clock | None = None
) -> tuple[Floats, Clock]:
    """Return increasing times as numbers, with their clock: `clock`, or one that they start."""
    if (clock is None or clock.origin is None) and not is_dated(values):
        try:
            return check.times(values, name), Clock()
        except TypeError:
            raise TypeError(
                f"{name} must be numbers, or dates such as '2020-03-17', not {check.show(values)}"
            ) from None
    clock = Clock.starting(name, values) if clock is None else clock
    times = clock.read(name, values)
    if times.ndim == 1 and (late := np.diff(times) <= 0).any():
        k = int(late.argmax())
        raise ValueError(
            f"{name} must increase, but {clock.show(times[k + 1])} follows {clock.show(times[k])} "
            f"(at index {k + 1}); sort them and drop repeats"
        )
    return check.times(times, name), clock
