"""The matching of observed values to the times and places of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._results import labelled_end
from epipy._utils import Clock, Floats, Grid, Ints, is_dated, is_labelled, positions, warn
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd

#: A label names a time if it misses it by less than this share of the shortest interval.
_ROUNDING = 1e-6

#: Rows this many days apart are weeks or months, which sources date by either end.
_WEEK = 7

#: Periods whose lengths differ by more than this factor are not of one kind, as months are.
_UNEVEN = 1.5


def align_times(
    name: str,
    values: Any,
    times: Floats,
    clock: Clock,
    *,
    intervals: bool,
    label: str | None = None,
    plain: bool = False,
) -> tuple[Floats, str | None]:
    """Return an array with a row for each time, and which end of its interval the index gave.

    In the array the value of an interval stands at its end. The second is None unless the values
    belong to intervals and were matched by their index.

    Parameters
    ----------
    values
        From `read_values`.
    intervals
        Whether the values belong to the intervals between `times`.
    label
        As in `Observed`.
    plain
        Whether the values came without `Observed`. They then go by position if their length fits
        and their index holds neither dates nor the times.
    """
    array = np.asarray(values)
    fits = _by_position(array, len(times), intervals)
    if not is_labelled(values) or (fits is not None and _only_numbers_rows(values.index)):
        return _require_fit(name, array, fits, times, intervals), None

    index = values.index
    if plain and fits is not None and clock.origin is None and is_dated(index) and index.hasnans:
        warn(f"{name} has a missing date, so goes by position; if that is meant, give .to_numpy()")
        return fits, None
    by_position = plain and fits is not None and not is_dated(index)
    if by_position and _keeps_position(name, index, times, clock):
        return _require_fit(name, array, fits, times, intervals), None
    if is_dated(index) and clock.origin is None:
        return _dates_by_position(name, values, times, intervals, plain), None
    if index.has_duplicates:
        repeated = check.show(index[index.duplicated()][0])
        raise ValueError(f"{name} has several rows for {repeated}; add them up, or keep one")
    stamps = clock.read(f"the index of {name}", index.to_numpy())
    rows = _find(stamps, times)

    present = ~np.isnan(array).reshape(len(array), -1).all(axis=1)
    inside = (rows >= 0) | ((stamps > times[0]) & (stamps < times[-1]))
    may_be_rows = index.dtype.kind in "iuf" and index.name is None
    if (stray := present & (rows < 0) & (inside | may_be_rows)).any():
        raise ValueError(
            f"{name} has a value at {clock.show(stamps[stray].min())}, which is not among the "
            "times; add that time, or drop the row. To match by position, give .to_numpy()"
        )
    if intervals and len(rows):
        _require_one_interval_each(name, stamps, times)
        label = label or _find_label(name, values, stamps, rows, present, times, clock)
        rows = np.where(rows >= 0, rows + (label == "start"), -1)
        rows[(rows == 0) | (rows == len(times))] = -1
        _require_whole_intervals(name, values, stamps, rows, present, times, clock, label)
    aligned = np.full((len(times), *array.shape[1:]), np.nan)
    aligned[rows[rows >= 0]] = array[rows >= 0]
    if present.any() and np.isnan(aligned).all():
        raise ValueError(
            f"{name} runs from {clock.show(stamps.min())} to {clock.show(stamps.max())}, and so "
            f"has nothing for the times, {clock.show(times[0])} to {clock.show(times[-1])}"
        )
    return aligned, label if intervals else None


def _only_numbers_rows(index: pd.Index) -> bool:
    """Whether an index is the one that pandas gives to data that have none."""
    import pandas as pd

    is_range = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return is_range and index.name is None


def _keeps_position(name: str, index: pd.Index, times: Floats, clock: Clock) -> bool:
    """Whether an index without dates is some other labelling of the rows than by `times`."""
    if index.dtype.kind not in "iuf" or index.has_duplicates or clock.origin is not None:
        return True
    labels = index.to_numpy(float)
    starts_again = np.count_nonzero(np.diff(labels) < 0) == 1 and labels[-1] < labels[0]
    if (_find(labels, times) < 0).any():
        return index.name is None or index.is_monotonic_increasing or bool(starts_again)
    could_be_rows = index.name is None and set(index) == set(range(len(index)))
    if starts_again or (could_be_rows and not index.is_monotonic_increasing):
        warn(
            f"{name} is matched to the times by its index, which is out of order. If that only "
            "numbers the rows of a table that you have sorted, or the weeks across a new year, "
            "give .to_numpy(); if it holds the times, give .sort_index()"
        )
    return False


def _by_position(array: Floats, count: int, intervals: bool) -> Floats | None:
    """Return a row for each of `count` times, or None if the length does not fit."""
    if intervals and len(array) == count - 1:
        return np.concatenate([np.full((1, *array.shape[1:]), np.nan), array])
    if len(array) == count and (not intervals or np.isnan(array[0]).all()):
        return array
    return None


def _require_fit(
    name: str, array: Floats, fits: Floats | None, times: Floats, intervals: bool
) -> Floats:
    if fits is None:
        mend = "give one for each time, with NaN where there is none"
        if intervals:
            mend = "give one for each interval between them; start times earlier if need be"
        raise ValueError(f"{name} has {len(array)} counts for {len(times)} times; {mend}")
    return fits


def _dates_by_position(
    name: str, values: Any, times: Floats, intervals: bool, plain: bool
) -> Floats:
    """Match dated values to times that are numbers, in order of date.

    The spacings must agree, except that `plain` values only get a warning: their times may count
    something else than days, such as school days.
    """
    dates = values.index.to_numpy()
    days = Clock.starting(name, dates).read(f"the index of {name}", dates)
    array = np.asarray(values)[np.argsort(days, kind="stable")]
    fits = _require_fit(name, array, _by_position(array, len(times), intervals), times, intervals)
    gaps = np.diff(np.sort(days))
    for steps in (np.diff(times[-len(days) :]), np.diff(times[: len(days)])):
        units = gaps / steps
        if not len(units) or units.max() < _UNEVEN * units.min():
            return fits
    doubt = f"the dates of {name} are not spaced as the times are; give times as dates"
    if not plain:
        raise ValueError(doubt)
    warn(f"{doubt}. The counts go by position; if that is meant, give .to_numpy()")
    return fits


def _find(stamps: Floats, times: Floats) -> Ints:
    """Return the position of each stamp among the times, or -1."""
    slack = _ROUNDING * (np.diff(times).min() if len(times) > 1 else 1)
    nearest = np.minimum(np.searchsorted(times, stamps - slack), len(times) - 1)
    return np.where(np.abs(times[nearest] - stamps) <= slack, nearest, -1)


def _require_one_interval_each(name: str, stamps: Floats, times: Floats) -> None:
    """Refuse weekly counts with daily times, which would each be taken for a single day's."""
    if len(stamps) > 2 and len(times) > 1:
        period, longest = np.diff(np.sort(stamps)).min(), np.diff(times).max()
        if period > _UNEVEN * longest:
            raise ValueError(
                f"the rows of {name} are {period:g} or more apart, but the times at most "
                f"{longest:g}. If each row counts all since the row before, give times that far "
                "apart; if it counts a single interval, add rows of NaN for the others"
            )


def _find_label(
    name: str,
    values: pd.Series | pd.DataFrame,
    stamps: Floats,
    rows: Ints,
    present: np.ndarray,
    times: Floats,
    clock: Clock,
) -> str:
    """Return which end of each interval the index gives, when the user has not said."""
    first, last, known = stamps.argmin(), stamps.argmax(), labelled_end(values)
    if hasattr(values.index, "start_time"):  # Periods leave no doubt.
        return "start"
    # If the rows span exactly the intervals in one of the two readings, that is meant.
    spans = {(0, len(times) - 2): "start", (1, len(times) - 1): "end"}
    implied = spans.get((rows[first], rows[last]))
    if known and implied and known != implied:
        step = "later" if known == "start" else "earlier"
        warn(
            f"the dates of {name} are the {known}s of its intervals, but they fit the times only "
            f"as {implied}s, and are taken so; the model's dates are then one interval off. Start "
            f"and end the times one step {step}, or say Observed(..., label={implied!r})"
        )
    if found := implied or known:
        return found
    if rows[first] == 0 and present[first]:
        raise ValueError(
            f"{name} has a count at the first time, {clock.show(times[0])}, where no interval "
            "ends; give one for each interval: start times a step earlier or, if the index gives "
            "the start of each interval, say Observed(..., label='start')"
        )
    matched = np.sort(stamps[rows >= 0])
    if clock.origin is not None and len(matched) > 1 and np.diff(matched).min() >= _WEEK:
        warn(
            f"nothing shows whether the dates of {name} begin or end its intervals, and they are "
            "taken to end them; say which, with Observed(..., label='start') or label='end'"
        )
    return "end"


def _require_whole_intervals(
    name: str,
    values: pd.Series | pd.DataFrame,
    stamps: Floats,
    ends: Ints,
    present: np.ndarray,
    times: Floats,
    clock: Clock,
    label: str,
) -> None:
    """Refuse a count that covers only a part of its interval, which `ends` at that position."""
    counted, gaps = present & (ends > 0), np.diff(np.sort(stamps))
    between = stamps[(ends < 0) & (_find(stamps, times) < 0)]
    if len(skipped := between[np.isin(np.searchsorted(times, between), ends[counted])]):
        raise ValueError(
            f"{name} has no value at {clock.show(skipped.min())}, which the times pass over. If "
            "the count of that interval includes it, drop the row, as with .dropna(); if not, add "
            "that time"
        )
    if len(gaps) < 2:
        return
    # Any count may be of all since the row before, except those of named weeks or months, and the
    # outermost of a regular series, whose other end only that regularity shows.
    if labelled_end(values) != "start":
        outermost = stamps == (stamps.max() if label == "start" else stamps.min())
        counted &= outermost & (gaps.max() < _UNEVEN * gaps.min())
    for end in ends[counted]:
        if times[end] - times[end - 1] > _UNEVEN * gaps.min():
            raise ValueError(
                f"the rows of {name} are {gaps.min():g} apart, but one would count all from "
                f"{clock.show(times[end - 1])} to {clock.show(times[end])}; add a time one step "
                "from that row, or give .to_numpy() if this is meant"
            )


def align_places(
    name: str, values: Any, array: Floats, places: Grid | None
) -> tuple[Floats, tuple[int, ...]]:
    """Return `array` with an axis for each of the model's, and the axes that it is a total over.

    Those have length 1. `array` has the columns of `values`, and a row for each time.
    """
    if places is None:
        if array.ndim > 1:
            raise TypeError(
                f"{name} must be a flat list of counts, as the model has no places, but has "
                f"{array[0].size} columns"
            )
        return array, ()
    if array.ndim == 1:
        kept: list[int] = []
        own = getattr(values, "name", None)
        if any(own in list(labels) for labels in places.axes.values()):
            warn(
                f"{name} is named after the place {own!r}, but a single series is a total over all "
                "places. For that place alone give .to_frame(); for the total, .rename(None)"
            )
    elif is_labelled(values):
        array, kept = _by_label(name, values.columns, array, places)
    else:
        kept = _axes_of_shape(name, array.shape[1:], places)
    summed = tuple(axis for axis in range(len(places.shape)) if axis not in kept)
    return np.expand_dims(array, [1 + axis for axis in summed]), summed


def _axes_of_shape(name: str, shape: tuple[int, ...], places: Grid) -> list[int]:
    if shape == places.shape:
        return list(range(len(shape)))
    fitting = [axis for axis, size in enumerate(places.shape) if (size,) == shape]
    if len(fitting) != 1:
        raise ValueError(
            f"{name} has shape {shape} at each time, but the axes {check.listing(places.names)} "
            f"have lengths {places.shape}; put time first and then all of them, or give a "
            "DataFrame whose columns are named after their axis and hold its labels"
        )
    return fitting


def _by_label(
    name: str, columns: pd.Index, array: Floats, places: Grid
) -> tuple[Floats, list[int]]:
    """Return the values along the axes that `columns` label, in the model's order, and the axes."""
    if columns.has_duplicates:
        raise ValueError(
            f"{name} has the column {check.show(columns[columns.duplicated()][0])} twice"
        )
    found: dict[int, list[int]] = {}
    for level, title in enumerate(columns.names):
        labels = columns.get_level_values(level).tolist()
        axis = places.find_axis(name, labels, title if title in places.axes else None)
        if places.names.index(axis) in found:
            raise ValueError(f"two levels of the columns of {name} are both along {axis!r}")
        found[places.names.index(axis)] = positions(name, labels, places.axes[axis], False)
    kept = sorted(found)
    spread = np.full((len(array), *(places.shape[axis] for axis in kept)), np.nan)
    index: list[Any] = [slice(None), *(found[axis] for axis in kept)]
    spread[tuple(index)] = array
    return spread, kept
