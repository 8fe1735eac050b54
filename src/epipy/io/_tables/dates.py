"""Dates, times and weeks, in the spellings that publishers and spreadsheets give them.

pandas parses them, but only in the formats listed here. Left to infer a format, it swaps the day
and the month of single rows without a word, and makes dates of many codes.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from epipy._utils import Floats, Ints
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

_TIME = re.compile(r"[T ,]+(\d\d?[:h]\d\d.*)")
_ZONE = re.compile(r" ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")
# 20200319, 19Mar2020, or three fields. R puts an X before a date that names a column.
_FIELDS = re.compile(
    r"X?(?:(\d{4})(\d\d)(\d\d)|(\d\d?)([^\W\d]{3})(\d{4})|(\w+)[-/., ]+(\w+)[-/., ]+(\d+))"
)
# How the names of the months begin, in English and in French. %b would depend on the locale.
_MONTHS = "jan feb|fev mar apr|avr may|mai jun|juin jul|juil aug|aou sep oct nov dec".split()  # noqa: SIM905
_FORMATS = ("%Y-%m-%d", "%Y-M%m-%d", "%d-M%m-%Y", "%d-M%m-%y", "M%m-%d-%Y", "M%m-%d-%y")
_FORMATS_BY_DAYFIRST = {True: ("%d-%m-%Y", "%d-%m-%y"), False: ("%m-%d-%Y", "%m-%d-%y")}
#: Days from 1970 to the years 1700 and 2200. Beyond, a date is a code or a slip of the hand.
_EARLIEST, _LATEST = -98_615, 84_371


def _distinct(texts: Iterable[str]) -> tuple[Any, Ints]:
    import pandas as pd

    index, distinct = pd.factorize(np.array(list(texts), dtype=object))
    return distinct, index


def _hyphenated(date: str) -> str:
    """Return the three fields of a date with hyphens, and M3 for March; or nothing."""
    match = _FIELDS.fullmatch(date)
    return "-".join(_month(field) for field in match.groups() if field) if match else ""


def _month(field: str) -> str:
    names = enumerate(_MONTHS if field.isalpha() else (), 1)
    return next((f"M{k}" for k, name in names if re.match(name, fold(field))), field)


def as_days(dates: Any) -> Floats:
    """Return the days from 1970 to each of pandas' dates, or NaN if it is none or far-fetched."""
    found = (dates.to_numpy("M8[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return np.where((found >= _EARLIEST) & (found < _LATEST), found, np.nan)


def parse_days(words: Sequence[str], orders: Iterable[bool] = (True, False)) -> Floats:
    """Return the days from 1970 to each date as it is written, whatever the time; or NaN.

    There is a row for each of the `orders`, which tell whether the day comes before the month.
    """
    import pandas as pd

    def fill(found: Floats, formats: Iterable[str]) -> Floats:
        for form in formats:
            if (left := np.isnan(found) & (texts != "")).any():
                found[left] = as_days(pd.to_datetime(texts[left], format=form, errors="coerce"))
        return found

    dates, index = _distinct(_TIME.sub("", word) for word in words)
    texts = np.array(list(map(_hyphenated, dates)), dtype=object)
    plain = fill(np.full(len(texts), np.nan), _FORMATS)
    return np.array([fill(plain.copy(), _FORMATS_BY_DAYFIRST[order]) for order in orders])[:, index]


def are_dates(words: Sequence[str]) -> list[bool]:
    """Tell which of `words` are dates, with either the day or the month first."""
    return np.isfinite(np.fmax(*parse_days(words))).tolist()


def days(table: Table, column: int, dayfirst: bool | None, *, french: bool = False) -> Ints:
    """Return the dates of a column as days from 1970.

    A date such as 13/04/2020 settles the order of day and month for all the others. If there is
    none, a `french` file, which is daily, takes the order that puts its days closest together.
    """
    words, index = table.distinct(column)
    readings = list(parse_days(words, (True, False) if dayfirst is None else (dayfirst,)))
    readings.sort(key=lambda values: (np.isnan(values).sum(), np.ptp(np.nan_to_num(values))))
    best, other = readings[0], readings[-1]
    if (bad := np.isnan(best)).any():
        cause = "is not a date like the others; write dates as 2020-03-19"
        if re.fullmatch(r"\d{5}([.,]\d+)?", words[bad.argmax()]):
            cause = "is a spreadsheet's day number; give the column a date format and save again"
        raise table.bad_cell(column, bad[index], cause)
    if not french and not np.isnan(other).any() and (doubt := best != other).any():
        cause = "may start with the day or the month; pass dayfirst=True or dayfirst=False"
        raise table.bad_cell(column, doubt[index], cause)
    return best.astype(np.int64)[index]


def instants(table: Table, column: int, dayfirst: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates of a column with their local time of day, and their offsets from UTC."""
    import pandas as pd

    def since_midnight(clocks: Iterable[str]) -> np.ndarray:
        texts = pd.Index([f"1970-01-01 {clock.replace('h', ':')}" for clock in clocks])
        times = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce").tz_localize(None)
        return (times.to_numpy("M8[us]") - np.datetime64(0, "us"))[index][rows]

    words, rows = table.distinct(column)
    clocks, index = _distinct(time[1] if time else "00:00" for time in map(_TIME.search, words))
    local, utc = since_midnight(_ZONE.sub("", clock) for clock in clocks), since_midnight(clocks)
    if np.isnat(utc).any():
        raise table.bad_cell(column, np.isnat(utc), "has no valid time of day")
    return days(table, column, dayfirst).astype("M8[D]") + local, local - utc


def week_starts(years: Ints, weeks: Ints, system: str) -> Floats:
    """Return the days from 1970 to the first day of each week, or NaN if there is no such week.

    ISO weeks end on Sunday and MMWR weeks on Saturday. In both, week 1 holds the 4th of January,
    and a week belongs to the year of its fourth day.
    """
    import pandas as pd

    fourths = (years.clip(1699, 2201) - 1970).astype("M8[Y]") + np.timedelta64(3, "D")
    first_weeks: Any = pd.DatetimeIndex(fourths).to_period("W-SUN" if system == "iso" else "W-SAT")
    starts = (first_weeks + weeks.clip(0, 54) - 1).start_time
    return np.where((starts + pd.Timedelta(days=3)).year == years, as_days(starts), np.nan)
