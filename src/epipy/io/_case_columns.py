"""Which columns of a table of cases hold its dates, its counts and its strata."""

from __future__ import annotations

import difflib
import re
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import validation as check
from epipy.io._tables import Table, choose_rows, dates, fold, periods, strata

# What publishers call the cases, from the most to the least sure.
_NEW = (
    *("new_cases", "daily_cases", "cases_new", "weekly_cases", "cases_weekly", "new_confirmed"),
    *("nuovi_positivi", "AnzahlFall"),
)
_COUNT = ("cases", "weekly_count", "count", "incidence", "confirmed", "ILITOTAL", "CountValue")
_CUMULATIVE = ("total_cases", "cumulative_cases", "cum_cases", "totale_casi", "cumulative_count")
#: Names that show a row to be the header.
KNOWN = (*periods.DATE_NAMES, *_NEW, *_COUNT, *_CUMULATIVE)

# The patterns apply to folded names.
_CASES = re.compile(
    r"case|^cas$|casi|casos|falle|faelle|confirm|incid|positi|value$|^(n|i|nb|number)$"
)
_NOT_CASES = re.compile(rf"{strata.OUTCOME.pattern}|rate$|per\d|percent")
_NEW_CASES = re.compile(r"newcases?(by[a-z]+date)?")
# Unlike death or days_in_hospital, these are hardly said of one person.
_PLURAL = re.compile(r"^(new|cum|total)|count|deaths|deces|admissions|infections")
_PERSON = re.compile(r"(case|patient|person|record)?(id|no|number|nr)|case|patient|name")
_TRAITS = ("age", "sex", "gender")
_ROW_NUMBER = ("", "rownames", "unnamed0", "index")


class Columns(NamedTuple):
    """What the columns of a long table are for. A line list has no `counts`."""

    dates: list[int]
    counts: int | None
    by: list[int]
    chosen: list[int]  # The columns in which the user has chosen labels.
    zeros_written: bool  # Whether any count in the file is 0, in the chosen rows or not.
    wide: bool  # Whether the file had a column for each date, or for each stratum.


def find_columns(
    table: Table, date: Any, count: Any, by: list[Any], where: dict[Any, Any], cumulative: Any
) -> Columns:
    """Find what each column is for, keep the chosen rows, and make a wide table long."""
    by_date = _take_header(table)
    if by_date and (date is not None or count is not None):
        raise ValueError(f"{table.file} has a column for each date; leave out date= and count=")
    when = [] if by_date else periods.date_columns(table, date)
    chosen = table.columns(list(where))
    absent = [key for key in by if isinstance(key, str) and table.find([key]) is None]
    kept = table.columns([key for key in by if key not in absent])
    wide = by_date or _columns_of_strata(table, count, when, chosen, kept, absent)
    if by_date or not wide or len(absent) > 1:
        table.columns(absent)  # The error names the choices.
    column = None if wide else _count_column(table, count, when, {*kept, *chosen}, cumulative)
    words, _ = table.distinct(wide or ([] if column is None else [column]))
    zeros = any(not word.strip("0.,") for word in words if word.startswith("0"))
    for k, labels in zip(chosen, where.values(), strict=True):
        choose_rows(table, k, labels, table.name(k) or "label")
    if not wide:
        return Columns(when, column, kept, chosen, zeros, wide=False)

    others = table.melt(wide, "header" if by_date else [*absent, "column"][0])
    header, picked = len(others), set(kept) & set(wide)
    when, chosen = ([others.index(k) for k in keys if k in others] for keys in (when, chosen))
    if picked:
        return Columns(when, header + 1, [header], [*chosen, header], zeros, wide=True)
    moved = iter([others.index(k) for k in kept])
    kept = [header if key in absent else next(moved) for key in by]
    return Columns(when or [header], header + 1, kept, chosen, zeros, wide=True)


def _take_header(table: Table) -> list[int]:
    """Make sure that a header is seen as one; return the columns that it names by dates."""
    wide = periods.date_headers(table)
    if table.names is None and len(table.cells) > 1:
        top = table.row(0)
        named = any(fold(cell) in periods.DATE_NAMES for cell in top)
        if wide or not (
            any(dates.are_dates(top)) or (not named and any(c[:1].isdigit() for c in top))
        ):
            table.take_header()
    return wide


def _numeric(table: Table, taken: set[int]) -> dict[int, str]:
    """Return the other columns of numbers, with their folded names, but not those of the rows."""
    names = {k: fold(table.name(k)) for k in range(table.width) if k not in taken}
    named = {k: name for k, name in names.items() if not table.names or name not in _ROW_NUMBER}
    return {k: name for k, name in named.items() if strata.holds_numbers(table, k)}


def _rows_by_date(table: Table, when: list[int]) -> np.ndarray:
    return np.bincount(strata.combine(*table.cells.T[when]))


def _columns_of_strata(
    table: Table, count: Any, when: list[int], chosen: list[int], kept: list[int], absent: list[str]
) -> list[int]:
    """Return the columns that each count one stratum, if `count` lists them or `by` asks for them.

    `by` does so by naming them, as `kept`, or by a name for them that is `absent` from the table.
    """
    numeric = _numeric(table, {*when, *chosen})
    labels = [fold(table.name(k)) for k in range(table.width) if k not in {*numeric, *when}]
    if absent and difflib.get_close_matches(fold(absent[0]), labels):
        return []  # It is rather a column of labels, mistyped.
    if isinstance(count, list | tuple):
        if not count or {*(listed := table.columns(count))} & {*when, *chosen, *kept}:
            raise ValueError("count must list columns of counts that no other option names")
        return listed
    if count is not None or not (kept or absent) or _rows_by_date(table, when).max() > 1:
        return []
    numeric = {k: name for k, name in numeric.items() if not periods.is_calendar(name)}
    names = list(numeric.values())
    codes = sum(len(name) == 2 for name in names) > 2  # ID and NO are then Idaho and Norway.
    people = not codes and any(_PERSON.fullmatch(name) or name in _TRAITS for name in names)
    outcomes = {found[0] if found else "" for found in map(strata.OUTCOME.search, names)}
    measures = {*map(fold, KNOWN)} & {*names} or len(outcomes) > 1
    if len(names) < 2 or people or measures:
        return []
    if absent:
        empty = [k for k in range(table.width) if table.name(k) and not table.sample(k)]
        return sorted({*numeric, *empty} - {*chosen, *kept})
    counts = {*kept} <= {*numeric} and (len(kept) > 1 or not strata.is_code(numeric[kept[0]]))
    return kept if counts else []


def _count_column(
    table: Table, count: Any, when: list[int], labels: set[int], cumulative: bool | None
) -> int | None:
    """Return the column of counts, or None for a line list."""
    if count is not None:
        return None if count is False else table.column(count)
    taken = {*when, *labels}
    numeric = _numeric(table, taken)
    people = [k for k in range(table.width) if k not in taken and _names_people(table, k)]
    for alias in (*_CUMULATIVE, *_COUNT) if cumulative else (*_NEW, *_COUNT, *_CUMULATIVE):
        column = table.find([alias])
        if column is None or column in taken:
            continue
        if column in numeric or alias in ("cases", *_NEW):
            if people and alias == "confirmed" and _is_flag(table, column):
                raise _what_to_count(table, [column])
            return column
    new = [k for k, name in numeric.items() if _NEW_CASES.fullmatch(name)]
    if len(new) == 1 and not cumulative:
        return new[0]
    return _infer_count_column(table, when, numeric, people)


def _names_people(table: Table, column: int) -> bool:
    named = _PERSON.fullmatch(fold(table.name(column)))
    return bool(named) and 2 * len(table.distinct(column)[0]) > len(table.cells)


def _is_flag(table: Table, column: int) -> bool:
    return set(table.sample(column)) <= {"0", "1"}


def _infer_count_column(
    table: Table, when: list[int], numeric: dict[int, str], people: list[int]
) -> int | None:
    """Tell a line list from counts under an unusual name, if that can be done in one way only."""
    rows = _rows_by_date(table, when)
    repeated, uneven = rows.max() > 1, np.ptp(rows) > 0
    if not uneven and any(numeric.get(k) in ("case", "number") for k in people):
        raise _what_to_count(table, list(numeric))  # This may number the cases, or count them.
    numeric = {k: name for k, name in numeric.items() if k not in people}
    measured = [k for k, name in numeric.items() if not periods.is_calendar(name)]
    unexplained = [k for k in measured if not strata.is_code(numeric[k])]
    counted = [k for k in unexplained if strata.COUNT_NAME.search(numeric[k])]

    # The signs of a line list. Cases do not come in equal numbers each day, as rows of counts do.
    onsets = bool(re.search("onset|symptom", fold(table.name(when[0]))))
    if signs := bool(people) + onsets + uneven:
        counted = [k for k in counted if _CASES.search(numeric[k]) or _PLURAL.search(numeric[k])]
        counted = [k for k in counted if not (people and _is_flag(table, k))]
    if not counted and signs >= (2 if unexplained else 1):
        return None
    if not numeric:
        table.notes.append("counted each row as one case; pass count=False to confirm that")
        return None

    # With one row a date, numbers that change are no codes, even under "United States".
    changing = [k for k in measured if not repeated and len(table.sample(k)) > 1]
    candidates = sorted({*unexplained, *changing} - {k for k in changing if "popul" in numeric[k]})
    outcomes = [k for k in candidates if _NOT_CASES.search(numeric[k])]
    if any(_CASES.search(numeric[k]) for k in counted if k not in outcomes):
        candidates = [k for k in candidates if k not in outcomes]
    evidence = bool(counted) + (not people) + (not repeated)
    if len(candidates) == 1 and candidates[0] in unexplained and evidence >= 2:
        return candidates[0]
    listed = sorted({*candidates, *outcomes}) if counted else list(numeric)
    raise _what_to_count(table, listed, each=not repeated and not outcomes)


def _what_to_count(table: Table, candidates: list[int], *, each: bool = False) -> ValueError:
    several = "; if each counts a region, by='region' keeps them and a list in count= adds them"
    return ValueError(
        f"it is not plain what to count in {table.file}; pass count= with one of "
        f"{check.listing(map(table.key, candidates), 30)}, or count=False if each row is one case"
        + several
        * (each and len(candidates) > 1)
    )
