"""Columns of dates, in the spellings that publishers and spreadsheets give them."""

from __future__ import annotations

import datetime
import re

import numpy as np

from epipy._utils import Ints
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

_TIME = r"(?:[T ,]+\d\d?[:h]\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d){_TIME}")
_YEAR_LAST = re.compile(rf"(\w+)[-/., ]+(\w+)[-/., ]+(\d{{4}}|\d\d){_TIME}")
# How the names of the months begin, in English and in French.
_MONTHS = "jan feb|fev mar apr|avr may|mai jun|juin jul|juil aug|aou sep oct nov dec".split()  # noqa: SIM905
_EPOCH = datetime.date(1970, 1, 1)


def _day(word: str, dayfirst: bool) -> float:
    """Return the days from 1970 to the date as it is written, whatever the time; or NaN."""
    if parts := _YEAR_FIRST.fullmatch(word):
        year, _, month, day = parts.groups()
    elif parts := _YEAR_LAST.fullmatch(word):
        day, month, year = parts.groups()
        if day.isalpha() or not (dayfirst or month.isalpha()):
            day, month = month, day
        month = next((str(k) for k, m in enumerate(_MONTHS, 1) if re.match(m, fold(month))), month)
        if len(year) == 2:
            year = ("19" if year >= "69" else "20") + year
    else:
        return np.nan
    try:
        date = datetime.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return np.nan
    return (date - _EPOCH).days if 1700 <= date.year <= 2200 else np.nan


def days(table: Table, column: int, dayfirst: bool | None, *, french: bool) -> Ints:
    """Return the dates of a column as days from 1970.

    A date such as 13/04/2020 settles the order of day and month for all the others. If there is
    none, a `french` file, which is daily, takes the order that puts its days closest together.
    """
    words, index = table.distinct(column)
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [np.array([_day(word, order) for word in words]) for order in orders]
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
