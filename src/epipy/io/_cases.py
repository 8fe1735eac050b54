"""New cases by date, from line lists and from long or wide tables of counts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._case_columns import KNOWN, Columns, find_columns
from epipy.io._tables import (
    Reports,
    Source,
    Table,
    cells,
    fold,
    incidence,
    load,
    optional_flag,
    periods,
    strata,
    totals,
)

if TYPE_CHECKING:
    import pandas as pd

_RATE = re.compile(r"%|percent|(?<![a-z])(per|rate|taux|inzidenz)(?![a-z])", re.IGNORECASE)
# Folded names of averages, of sums over several dates, and of counts of current cases.
_NOT_INCIDENCE = re.compile(
    r"rolling|avg|average|smoothed|\d(day|tage)|active|prevalen|occup|^(hosp|rea|totalepositivi)$"
)
_REMEDY = "choose rows with where=, or keep them apart with by="
# The headers of Johns Hopkins University and of The New York Times, whose counts are cumulative
# without saying so.
_JHU = {"provincestate", "countryregion"}
_NYT = {"date", "state", "fips", "cases", "deaths"}
# Project Tycho mixes weekly counts with running totals, cases with deaths, and states with cities.
_TYCHO_FLAGS = ("PartOfCumulativeCountSeries", "Fatalities")
_TYCHO_PLACES = ("Admin1Name", "Admin2Name", "CityName")


def read_cases(
    path: Source,
    *,
    date: str | int | Sequence[str | int] | None = None,
    count: str | int | Sequence[str | int] | Literal[False] | None = None,
    by: str | int | Sequence[str | int] | None = None,
    where: Mapping[str | int, Any] | None = None,
    cumulative: bool | None = None,
    missing: Literal["zero", "nan"] | None = None,
    corrections: Literal["backdate", "keep"] = "backdate",
    weeks: Literal["iso", "mmwr"] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series | pd.DataFrame:
    r"""Read new cases by date, from a line list or from a long or wide table of counts.

    Regions and other strata are added up, without the rows that are their totals. One warning
    tells what was dropped, filled in or corrected.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A table with a row for each case, a row for each date and stratum, or a column for each
        date or stratum. A file may be compressed, or an .xlsx workbook.
    date : column or tuple of columns, optional
        The column of dates, weeks or months, by name or position; or the columns of (year, week)
        or (year, month, day). It is needed if there are several and none is "date" or "onset".
    count : column, list of columns or False, optional
        The column of counts, the columns that each count one stratum, or False if each row is one
        case. It is needed if the names of the columns do not make it plain.
    by : column or list of columns, optional
        The strata to keep apart. For a table with a column for each stratum, either those columns
        or a new name for them all, such as "region".
    where : mapping, optional
        The rows to read: for some columns, a label or a list of labels.
    cumulative : bool, optional
        Whether the counts are running totals, whose first value then counts as new on its date.
        By default the name of the column or the publisher's header decides, and other counts that
        hardly ever fall are an error.
    missing : {"zero", "nan"}, optional
        Whether an absent row or an empty cell means no case or no report. By default it is no
        report, except for the absent rows of a line list or of a table that leaves out its zeros.
    corrections : {"backdate", "keep"}, optional
        Whether a negative count is taken off the latest cases before it, which keeps the total, or
        is returned as it is.
    weeks : {"iso", "mmwr"}, optional
        How weeks are numbered, if the file leaves that in doubt.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February, if the file leaves that in doubt.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        New cases as floats, with NaN for no report; with `by`, a column for each stratum. The
        index has the first day of every day, week or month from the first to the last.

    See Also
    --------
    fit, estimate_rt, read_hospital

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("id,onset\n1,2020-03-01\n2,2020-03-01\n3,2020-03-03")
    >>> ep.read_cases(file).tolist()
    [2.0, 0.0, 1.0]
    """
    import pandas as pd

    where = check.mapping("where", {} if where is None else where, "{'region': 'North'}")
    by_keys: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    check.choice("corrections", corrections, ("backdate", "keep"))
    if missing is not None:
        check.choice("missing", missing, ("zero", "nan"))
    if weeks is not None:
        check.choice("weeks", weeks, ("iso", "mmwr"))
    cumulative = optional_flag("cumulative", cumulative)
    dayfirst = optional_flag("dayfirst", dayfirst)

    counts = count if isinstance(count, list | tuple) else [count]
    known = [*KNOWN, date, *counts, *by_keys, *where]
    table = Table(load(path, encoding), known, decimal=decimal, one_column=True)
    columns = find_columns(table, date, count, by_keys, where, cumulative)
    if dayfirst is None and columns.wide and _has_header(table, _JHU):
        dayfirst = False
    reports, first_days = _reports(table, columns, dayfirst, weeks)
    if columns.counts is None:
        if cumulative:
            raise ValueError(f"cumulative=True needs count=, as each row of {table.file} is a case")
        cases, labels = _count_rows(reports, columns, missing)
    else:
        cases, labels, cumulative = _add_counts(reports, columns, cumulative, missing)
        if corrections == "backdate":
            cases = incidence.backdate(reports, cases)
    table.warn()
    found: pd.Series | pd.DataFrame
    if labels is None:
        found = pd.Series(cases[:, 0], reports.calendar, name="cases")
    else:
        found = pd.DataFrame(cases, reports.calendar, labels)
    found.attrs.update(_dating(reports.calendar, first_days, bool(cumulative)))
    return found


def _has_header(table: Table, names: set[str]) -> bool:
    return names <= set(map(fold, table.names or ()))


def _dating(calendar: Any, first_days: bool, cumulative: bool) -> dict[str, str]:
    """Return what a fit must know: whether dates start or end their periods, if the file tells."""
    if first_days:
        weekly = f"W-{calendar[0].day_name()[:3].upper()}"
        return {"label": "start", "freq": weekly if calendar.freq == "7D" else calendar.freqstr}
    return {"label": "end"} if cumulative and calendar.freq != "D" else {}


def _reports(
    table: Table, columns: Columns, dayfirst: bool | None, weeks: str | None
) -> tuple[Reports, bool]:
    """Give each row its period, and tell whether weeks or months are known to start on its date."""
    import pandas as pd

    periods.drop_undated(table, columns.dates)
    days, frequency = periods.first_days(table, columns.dates, dayfirst, weeks)
    first_days, distinct = frequency is not None, np.sort(pd.unique(days))
    gaps = np.diff(distinct)
    if len(gaps) > 2 and gaps.max() > max(366, gaps.sum() / 2):
        before, after = distinct[gaps.argmax() :][:2].astype("M8[D]")
        table.notes.append(f"no row lies between {before} and {after}; is a date mistyped?")
    if columns.counts is None:
        return Reports(table, days, frequency or "D", {}), first_days
    if frequency is None:
        days, frequency = periods.spacing(days, distinct)
        first_days = days.min() < distinct[0]  # The last days of months have become their first.
    counts = table.numbers(columns.counts, signed=True, counts=True)
    return Reports(table, days, frequency, {"cases": counts}), first_days


def _count_rows(
    reports: Reports, columns: Columns, missing: str | None
) -> tuple[Floats, pd.Index | None]:
    """Return the cases of a line list by date and group, and the labels of the groups."""
    table = reports.table
    if (column := table.find(["case_id", "patient_id", "id"])) is not None:
        ids = strata.combine(table.cells[:, column])
        again = (strata.last_rows(ids)[ids] != np.arange(len(ids))) & ~table.gaps(column)
        if again.any():
            table.notes.append(f"counted {table.count(again)} with the id of a later row")
    group, labels = _groups(table, columns.by)
    cases = reports.tally(None, group)
    if missing == "nan":
        cases[~cases.any(axis=1)] = np.nan
    return cases, labels


def _add_counts(
    reports: Reports, columns: Columns, cumulative: bool | None, missing: str | None
) -> tuple[Floats, pd.Index | None, bool]:
    """Return the new cases by date and group, the groups, and whether the counts are cumulative."""
    table, count, dated = reports.table, columns.counts, reports.tally(None)[:, 0] > 0
    assert count is not None
    given, name = list(dict.fromkeys([*columns.by, *columns.chosen])), table.name(count)
    _apply_conventions(reports, columns, name)
    if columns.wide and count - 1 not in (*columns.dates, *given):
        given.append(count - 1)  # The names of the columns that held the counts.
    reports.stratify(
        given, [*columns.dates, count], _REMEDY, trusted=columns.chosen, kept=columns.by
    )
    for key in set(reports.keys) - set(given):
        if periods.holds_dates(table, key):
            table.notes.append(
                f"added up the rows for each {table.key(key)!r}; if those are revisions of one "
                "count, choose rows with where="
            )
    if _RATE.search(name) and set(reports.keys) - set(given):
        table.notes.append(f"added up {name!r}, which may be a rate; {_REMEDY}")
    elif cumulative is None and _NOT_INCIDENCE.search(fold(name)):
        table.notes.append(f"took {name!r} for new cases; pass cumulative=False to confirm that")

    group, labels = _groups(table, columns.by)
    histories = incidence.Histories(reports, group)
    if cumulative is None:
        published = _has_header(table, _JHU) or _has_header(table, _NYT)
        cumulative = histories.is_cumulative(count, published=published, wide=columns.wide)
    if incidence.settle_repeats(reports, cumulative, missing):
        histories = incidence.Histories(reports, _groups(table, columns.by)[0])
    if cumulative:
        cases = histories.running_totals(missing)
    else:
        cases = histories.new_counts(missing, columns.zeros_written)
    if missing != "zero":  # These dates had only rows of totals, which were dropped.
        cases[dated & (reports.tally(None)[:, 0] == 0)] = np.nan
    return cases, labels, cumulative


def _apply_conventions(reports: Reports, columns: Columns, count_name: str) -> None:
    """Drop or refuse the rows that some publishers do not mean to be added to the others."""
    table, taken = reports.table, (None, *columns.by, *columns.chosen, columns.counts)

    def left_to_us(names: Sequence[str]) -> list[Any]:
        return [k for name in names if (k := table.find([name])) not in taken]

    if left_to_us(["NeuerFall"]) and count_name.startswith("Anzahl"):
        # The RKI lists with a negative count what it has already taken out of the other rows.
        reports.drop(reports.counts["cases"] < 0, "of withdrawn cases")
    for column in left_to_us(totals.FRENCH_STRATA):
        everyone = table.where(column, lambda code: code in ("0", "00"))
        if everyone.any() and len(table.distinct(column)[0]) > 2:
            # Unlike the sum of the parts, the total includes those of unknown age or sex.
            reports.drop(~everyone, f"that the rows with {table.name(column)} 0 already count")
    if table.find(_TYCHO_FLAGS[:1]) is not None:
        mixed = [k for k in left_to_us(_TYCHO_PLACES) if table.where(k, cells.is_missing).any()]
        for column in (*left_to_us(_TYCHO_FLAGS), *mixed):
            if len(table.distinct(column)[0]) > 1:
                raise strata.not_additive(table, column, _REMEDY)


def _groups(table: Table, by: list[int]) -> tuple[Ints, pd.Index | None]:
    """Return the column of the result to which each row goes, and the labels of those columns."""
    import pandas as pd

    if not by:
        return np.zeros(len(table.cells), dtype=np.int64), None
    codes = [strata.label_codes(table, column) for column in by]
    for labels, _ in codes:
        table.note_encoding(labels)
        table.note_lookalikes(labels)
    group = strata.combine(*(index for _, index in codes))
    rows = strata.last_rows(group)
    levels = [[cells.tidy_codes([labels[k]])[0] for k in index[rows]] for labels, index in codes]
    order = sorted(range(len(rows)), key=lambda k: [cells.natural(level[k]) for level in levels])
    columns = pd.MultiIndex.from_arrays(levels, names=[table.key(column) for column in by])[order]
    return np.argsort(order)[group], columns if len(by) > 1 else columns.get_level_values(0)
