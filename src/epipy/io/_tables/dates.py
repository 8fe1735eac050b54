"""Dates and weeks, in the spellings that publishers and spreadsheets give them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from epipy._utils import Floats, Ints
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

# Three fields, then any time of day. R puts an X before a date that names a column.
_DATE = re.compile(
    r"X?(?:(\d{4})(\d\d)(\d\d)|(\d\d?)([^\W\d]{3})(\d{4})|(\w+)[-/., ]+(\w+)[-/., ]+(\d+))"
    r"(?:[T ,]+\d\d?[:h]\d\d.*)?"
)
# How the names of the months begin, in English and in French.
_MONTHS = "jan feb|fev mar apr|avr may|mai jun|juin jul|juil aug|aou sep oct nov dec".split()  # noqa: SIM905
#: Days from 1970 to the years 1700 and 2200. Beyond, a date is a code or a slip of the hand.
_EARLIEST, _LATEST = -98_615, 84_371


def _plain(word: str, dayfirst: bool) -> str:
    """Return a date as year-month-day or day/month/year, in digits; or nothing."""
    if not (match := _DATE.fullmatch(word)):
        return ""
    first, second, third = filter(None, match.groups())
    if first.isalpha() or not (dayfirst or second.isalpha() or len(first) == 4):
        first, second = second, first
    if second.isalpha():
        second = next((str(k) for k, m in enumerate(_MONTHS, 1) if re.match(m, fold(second))), "")
    return ("-" if len(first) == 4 else "/").join((first, second, third))


def parse_days(words: Sequence[str], dayfirst: bool) -> Floats:
    """Return the days from 1970 to each date as it is written, whatever the time; or NaN."""
    import pandas as pd

    texts = np.array([_plain(word, dayfirst) for word in words], dtype=object)
    found = np.full(len(texts), np.nan)
    for form in ("%Y-%m-%d", "%d/%m/%Y", "%d/%m/%y"):
        if (left := np.isnan(found) & (texts != "")).any():
            dates = pd.to_datetime(texts[left], format=form, errors="coerce").as_unit("s")
            found[left] = (dates.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return np.where((found >= _EARLIEST) & (found < _LATEST), found, np.nan)


def are_dates(words: Sequence[str]) -> list[bool]:
    """Tell which of `words` are dates, with either the day or the month first."""
    return (~np.isnan(np.fmax(parse_days(words, True), parse_days(words, False)))).tolist()


def days(table: Table, column: int, dayfirst: bool | None, *, french: bool = False) -> Ints:
    """Return the dates of a column as days from 1970.

    A date such as 13/04/2020 settles the order of day and month for all the others. If there is
    none, a `french` file, which is daily, takes the order that puts its days closest together.
    """
    words, index = table.distinct(column)
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [parse_days(words, order) for order in orders]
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


def week_starts(years: Ints, weeks: Ints, system: str) -> Floats:
    """Return the days from 1970 to the first day of each week, or NaN if there is no such week.

    ISO weeks start on Monday and MMWR weeks on Sunday. In both, week 1 holds the 4th of January.
    """

    def first_week(year: Ints) -> Ints:
        fourth = (year - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
        # Day 0 was a Thursday: 3 days after a Monday, and 4 after a Sunday.
        return fourth - (fourth + (3 if system == "iso" else 4)) % 7

    starts = first_week(years) + 7 * (weeks - 1)
    valid = (weeks >= 1) & (starts < first_week(years + 1))
    return np.where(valid & (starts >= _EARLIEST) & (starts < _LATEST), starts, np.nan)
