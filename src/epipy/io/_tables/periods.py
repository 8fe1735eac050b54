"""Where a table of counts keeps its dates, and the days, weeks or months that its rows cover."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from epipy._utils import Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import is_missing, is_number, is_total
from epipy.io._tables.dates import are_dates, days, parse_days, week_starts
from epipy.io._tables.layout import fold
from epipy.io._tables.strata import combine, last_rows
from epipy.io._tables.table import Table

DATE_NAMES = (
    *("onset", "date", "jour", "datum", "fecha", "dateRep"),
    *("date_of_onset", "onset_date", "date_onset", "PeriodStartDate"),
)
_YEAR = (
    *("year", "mmwr_year", "current_mmwr_year", "iso_year", "epi_year"),
    *("annee", "jahr", "meldejahr", "yr"),
)
_MONTH = ("month", "mois", "monat")
_WEEK_NAME = re.compile(r"week|semaine|semana|woche|settimana|^(kw|wk)$")
# Unlike weekday, weekly_count or weeks_reporting, these name the number of a week in its year.
_WEEK_NUMBER = re.compile(
    rf"(mmwr|iso|epi[a-z]*|calendar|kalender|melde|num[a-z]*|report[a-z]*)?(?:{_WEEK_NAME.pattern})"
    r"(no|nr|num|number|ofyear|epi[a-z]*|iso|mmwr)?"
)
# 2020-W10 and the French 2020-S10 are ISO weeks. 2020-10 and 202010 may be weeks or months.
_YEAR_AND_PART = re.compile(r"(\d{4})[-/ _]?(W|S|KW)?[- ]?(\d\d?)", re.IGNORECASE)
# Columns of the CDC's ILINet and FluView files, whose YEAR and WEEK are those of the MMWR.
_MMWR_NAME = re.compile(r"mmwr|epiweek|ilitotal|weightedili|totalspecimens")


def _mostly(table: Table, column: int, test: Callable[[list[str]], list[Any]]) -> bool:
    words = table.sample(column)
    return 2 * sum(map(bool, test(words))) > len(words)


def holds_dates(table: Table, column: int) -> bool:
    """Tell whether a column holds dates with a day, a month and a year."""
    return _mostly(table, column, are_dates)


def _holds_periods(table: Table, column: int) -> bool:
    """Tell whether a column holds weeks or months, each with its year."""
    name = fold(table.name(column))
    named = _WEEK_NAME.search(name) or name in (*_MONTH, *DATE_NAMES, "yearmonth")

    def test(words: list[str]) -> list[Any]:
        found = map(_YEAR_AND_PART.fullmatch, words)
        return [part and (part[2] or named) and 1700 < int(part[1]) < 2200 for part in found]

    return _mostly(table, column, test)


def date_headers(table: Table) -> list[int]:
    """Return the columns of a wide table: those with a date or a week above their numbers."""
    top = table.names or table.row(0)
    weeks = [_YEAR_AND_PART.fullmatch(name) and not name.isdigit() for name in top]
    dated = [k for k, is_date in enumerate(are_dates(top)) if is_date or weeks[k]]
    if table.names is None and dated:  # The first row may be data like the others.
        below = [table.words[k] for k in table.cells[1:20, dated[0]]]
        if not below or any(are_dates(below)) or not any(map(is_number, below)):
            return []
    return dated


def date_columns(table: Table, date: Any) -> list[int]:
    """Return the column of dates, or those of the year and the week, or of year, month and day."""
    year = table.find(_YEAR)
    if date is not None:
        chosen = table.columns(date if isinstance(date, list | tuple) else [date])
        if not 1 <= len(chosen) <= 3:
            raise ValueError("date must be one column, (year, week) or (year, month, day)")
        alone = len(chosen) == 1 and all(len(word) <= 2 for word in table.sample(chosen[0]))
        if alone and year is not None and _WEEK_NAME.search(fold(table.name(chosen[0]))):
            return [year, *chosen]
        return chosen
    for holds in (holds_dates, _holds_periods):
        found = [k for k in range(table.width) if holds(table, k)]
        # A column with a single date tells when the file was made, unless its name says otherwise.
        changing = [k for k in found if len(table.sample(k)) > 1] or found
        named = table.find(DATE_NAMES) if len(found) > 1 else None
        found = [named] if named in changing else [k for k in found if k in (named, *changing)]
        if len(found) > 1:
            names = check.listing(map(table.key, found))
            raise ValueError(f"{table.file} has dates in {names}; choose one with date=")
        if found:
            return found
    weeks = [k for k in range(table.width) if _WEEK_NUMBER.fullmatch(fold(table.name(k)))]
    parts = [table.find(_MONTH), table.find(["day", "jour", "tag"])]
    if year is not None and (len(weeks) == 1 or parts[0] is not None):
        daily = None not in parts
        return [year, *(k for k in (parts if daily or len(weeks) != 1 else weeks) if k is not None)]
    if (named := table.find((*DATE_NAMES, "day", "dates"))) is not None:
        return [named]  # Reading it will tell what is wrong with its dates.
    raise ValueError(
        f"{table.file} has no column of dates, or of weeks with their year: {table.describe()}"
    )


def is_calendar(name: str) -> bool:
    """Tell by a column's folded name whether it holds years, months, weeks or days."""
    return name in (*map(fold, _YEAR), *_MONTH, "day") or bool(_WEEK_NUMBER.fullmatch(name))


def drop_undated(table: Table, columns: list[int]) -> None:
    """Drop the notes under the table, the rows of totals over all dates, and undated rows."""
    footer = np.zeros(len(table.cells), dtype=bool)
    for row in range(len(table.cells) - 1, 0, -1) if table.width > 1 else ():
        first, *rest = table.row(row)
        if any(rest) or not re.match(r"\D+ ", first) or are_dates([first])[0]:
            break
        footer[row] = True
    table.drop(footer, "of notes under the table")
    for column in columns:
        table.drop(table.where(column, is_total), "of totals")
        undated = table.where(column, is_missing)
        if undated.any():  # The word may stand in another column than that of the dates.
            table.drop(undated & table.where(0, is_total), "of totals")
            table.drop(table.where(column, is_missing), "without a date")


def first_days(
    table: Table, columns: list[int], dayfirst: bool | None, weeks: str | None
) -> tuple[Ints, str | None]:
    """Return the first day of each row's period, and its pandas frequency unless it is a date."""
    last = columns[-1]
    if len(columns) > 1:
        fields = np.nan_to_num(table.numbers(columns, whole=True)).clip(0, 9999).astype(np.int64)
        index = combine(*fields.T)
        fields = fields[last_rows(index)]
        lettered = False
    else:
        words, index = table.distinct(last)
        parts = [_YEAR_AND_PART.fullmatch(word) for word in words]
        spreadsheet_days = all(re.fullmatch(r"\d{5}", word) for word in words)
        if 2 * sum(map(bool, parts)) <= len(parts) or spreadsheet_days:
            return days(table, last, dayfirst), None
        fields = np.array([(int(p[1]), int(p[3])) if p else (0, 0) for p in parts])
        lettered = any(part and part[2] for part in parts)
    name = fold(table.name(last))
    weekly = lettered or weeks or _WEEK_NAME.search(name)
    if len(columns) < 3 and not weekly and not re.search("month|mois|monat", name):
        weekly = fields[:, 1].max() > 12
        if not weekly and len(np.unique(fields[:, 0])) == 1:
            table.notes.append("took the dates for months; if they are weeks, pass weeks=")
    frequency: str | None
    if len(columns) < 3 and weekly:
        system = weeks or _week_system(table, name, lettered, *fields.T)
        starts, frequency = week_starts(fields[:, 0], fields[:, 1], system), "7D"
        cause = f"is not an {system.upper()} week of its year"
    else:
        texts = ["-".join(map(str, [*date, 1][:3])) for date in fields.tolist()]
        (starts,) = parse_days(texts, [True])
        frequency = "MS" if len(columns) < 3 else None
        cause = "does not make a date"
    if np.isnan(starts).any():
        raise table.bad_cell(last, np.isnan(starts)[index], cause)
    return starts.astype(np.int64)[index], frequency


def _week_system(table: Table, name: str, lettered: bool, years: Ints, weeks: Ints) -> str:
    """Tell ISO from MMWR weeks by the names of the columns, or by the years that have 53."""
    if "iso" not in name and any(_MMWR_NAME.search(fold(word)) for word in table.names or ()):
        return "mmwr"
    if lettered or "iso" in name or name == "yearweek":  # The last is the ECDC's.
        return "iso"
    iso, mmwr = (not np.isnan(week_starts(years, weeks, way)).any() for way in ("iso", "mmwr"))
    if iso and mmwr:
        table.notes.append("took the weeks for ISO weeks; pass weeks='iso' or weeks='mmwr'")
    return "mmwr" if mmwr and not iso else "iso"


def spacing(dates: Ints, distinct: Any) -> tuple[Ints, str]:
    """Return the first day of the period of reports on `dates`, and their pandas frequency."""
    distinct = distinct.astype("M8[D]")
    for unit in "YM" if len(distinct) > 2 else "":
        # Yearly and monthly reports are dated by the first day of their period, or by the last.
        if any((edges == edges.astype(f"M8[{unit}]")).all() for edges in (distinct, distinct + 1)):
            starts = dates.astype("M8[D]").astype(f"M8[{unit}]")
            return starts.astype("M8[D]").astype(np.int64), f"{unit}S"
    weekly = len(distinct) > 1 and not (np.diff(distinct).astype(np.int64) % 7).any()
    return dates, "7D" if weekly else "D"
