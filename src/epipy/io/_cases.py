"""New cases by date, from line lists and from long or wide tables of counts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables import (
    Reports,
    Source,
    Table,
    are_dates,
    choose_rows,
    fold,
    incidence,
    is_withheld,
    load,
    natural,
    periods,
    strata,
)

if TYPE_CHECKING:
    import pandas as pd

# What publishers call the cases, from the most to the least sure.
_NEW = ("new_cases", "daily_cases", "cases_new", "new_confirmed", "nuovi_positivi", "AnzahlFall")
_CUMULATIVE = ("total_cases", "cumulative_cases", "cum_cases", "totale_casi", "cumulative_count")
_COUNT = ("cases", "weekly_count", "count", "incidence", "confirmed", "ILITOTAL")
_PERSON = re.compile(r"(case|patient|person|record)?(id|no|number|nr)|case|patient|name")
_RATE = re.compile(r"%|percent|(?<![a-z])(per|rate|taux|inzidenz)(?![a-z])", re.IGNORECASE)
_REMEDY = "choose rows with where=, or keep them apart with by="


class _Columns(NamedTuple):
    """What the columns of a long table are for. A line list has no `counts`."""

    dates: list[int]
    counts: int | None
    by: list[int]
    chosen: list[int]
    zeros_written: bool  # Whether any count in the file is 0, in the chosen rows or not.
    wide: bool  # Whether the file had a column for each date.


def read_cases(
    path: Source,
    *,
    date: str | int | Sequence[str | int] | None = None,
    count: str | int | Literal[False] | None = None,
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
        date. A file may be compressed, or an .xlsx workbook.
    date : column or tuple of columns, optional
        The column of dates, weeks or months, by name or position; or the columns of (year, week)
        or (year, month, day). It is needed if there are several and none is "date" or "onset".
    count : column or False, optional
        The column of counts, or False if each row is one case. It is needed if the names of the
        columns do not make it plain.
    by : column or list of columns, optional
        The strata to keep apart.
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
    cumulative = None if cumulative is None else check.flag("cumulative", cumulative)
    dayfirst = None if dayfirst is None else check.flag("dayfirst", dayfirst)

    known = [*periods.DATE_NAMES, *_NEW, *_CUMULATIVE, *_COUNT, date, count, *by_keys, *where]
    table = Table(load(path, encoding), known, decimal=decimal, one_column=True)
    columns = _find_columns(table, date, count, by_keys, where, cumulative)
    reports = _reports(table, columns, dayfirst, weeks)
    if columns.counts is None:
        cases, labels = _count_rows(reports, columns, cumulative, missing)
    else:
        cases, labels = _add_counts(reports, columns, cumulative, missing)
        cases = incidence.correct(reports, cases, corrections)
    table.warn()
    found: pd.Series | pd.DataFrame
    if labels is None:
        found = pd.Series(cases[:, 0], reports.calendar, name="cases")
    else:
        found = pd.DataFrame(cases, reports.calendar, labels)
    if (np.diff(reports.calendar) > np.timedelta64(1, "D")).any():
        found.attrs["label"] = "start"  # So that a fit does not take a week by its end.
    return found


def _find_columns(
    table: Table,
    date: Any,
    count: Any,
    by_keys: list[Any],
    where: dict[Any, Any],
    cumulative: bool | None,
) -> _Columns:
    """Find what each column is for, keep the chosen rows, and make a wide table long."""
    wide = _take_header(table)
    by, chosen = table.columns(by_keys), table.columns(list(where))
    if not wide:
        dates = periods.date_columns(table, date)
        column = _count_column(table, count, dates, {*by, *chosen}, cumulative)
    elif date is not None or count is not None:
        raise ValueError(f"{table.file} has a column for each date; leave out date= and count=")
    counts = wide or ([] if column is None else [column])
    zeros = any(re.fullmatch(r"0([.,]0*)?", word) for word in table.distinct(counts)[0])
    for k, labels in zip(chosen, where.values(), strict=True):
        choose_rows(table, k, labels, table.name(k) or "label")
    if not wide:
        return _Columns(dates, column, by, chosen, zeros, wide=False)
    table.melt(wide)
    # The columns of dates have made way for two at the end, so the others may have moved left.
    by, chosen = ([k - sum(j < k for j in wide) for k in keys] for keys in (by, chosen))
    return _Columns([table.width - 2], table.width - 1, by, chosen, zeros, wide=True)


def _count_rows(
    reports: Reports, columns: _Columns, cumulative: bool | None, missing: str | None
) -> tuple[Floats, pd.Index | None]:
    """Return the cases of a line list by date and group, and the labels of the groups."""
    table = reports.table
    if cumulative:
        raise ValueError(f"cumulative=True needs count=, as each row of {table.file} is one case")
    _note_repeated_people(table)
    group, labels = _groups(table, columns.by)
    cases = reports.tally(None, group)
    if missing == "nan":
        cases[~cases.any(axis=1)] = np.nan
    return cases, labels


def _add_counts(
    reports: Reports, columns: _Columns, cumulative: bool | None, missing: str | None
) -> tuple[Floats, pd.Index | None]:
    """Return the new cases of a table of counts by date and group, and the groups' labels."""
    table, count, dated = reports.table, columns.counts, np.unique(reports.period)
    assert count is not None
    _stratify(reports, columns.by, columns.chosen, [*columns.dates, count])
    if _RATE.search(table.name(count)) and set(reports.keys) - {*columns.by, *columns.chosen}:
        table.notes.append(f"added up {table.name(count)!r}, which may be a rate; {_REMEDY}")
    if cumulative is None:
        cumulative = incidence.is_cumulative(reports, count, wide=columns.wide)
    incidence.settle_repeats(reports, cumulative)
    group, labels = _groups(table, columns.by)
    if cumulative:
        cases = incidence.from_running_totals(reports, group, missing)
    else:
        cases = incidence.from_new_counts(reports, group, missing, columns.zeros_written)
    if missing != "zero":  # These dates had only rows of totals, which were dropped.
        cases[np.setdiff1d(dated, reports.period)] = np.nan
    return cases, labels


def _take_header(table: Table) -> list[int]:
    """Make sure that a header is seen as one; return the columns that it names by dates."""
    wide = periods.date_headers(table)
    if table.names is None and len(table.cells) > 1:
        top = table.row(0)
        if wide or not any(are_dates(top) + [cell[:1].isdigit() for cell in top]):
            table.take_header()
    return wide


def _count_column(
    table: Table, count: Any, dates: list[int], labels: set[int], cumulative: bool | None
) -> int | None:
    """Return the column of counts, or None for a line list."""
    if count is not None:
        return None if count is False else table.column(count)
    names = {k: fold(table.name(k)) for k in range(table.width) if k not in {*dates, *labels}}
    numeric = [k for k in names if strata.holds_numbers(table, k)]
    people = [k for k, name in names.items() if _PERSON.fullmatch(name)]
    for alias in (*_CUMULATIVE, *_COUNT) if cumulative else (*_NEW, *_COUNT, *_CUMULATIVE):
        column = table.find([alias])
        if column in numeric or (column in names and alias in ("cases", *_NEW)):
            if people and set(table.sample(column)) == {"0", "1"} and alias == "confirmed":
                raise _what_to_count(table, [column])
            return column
    row_numbers = [k for k in numeric if table.names and not names[k]]
    numeric = [k for k in numeric if k not in (*people, *row_numbers)]
    unexplained = [k for k in numeric if not strata.is_code(names[k])]
    counted = [k for k in unexplained if strata.COUNT_NAME.search(names[k])]
    if people:  # Columns such as "hospitalised" then hold 0 or 1 for each of them.
        counted = [k for k in counted if not set(table.sample(k)) <= {"0", "1"}]
    # The signs of a line list. Cases do not come in equal numbers each day, as rows of counts do.
    onsets = re.search("onset|symptom", fold(table.name(dates[0])))
    rows_by_date = np.bincount(strata.combine(*table.cells.T[dates]))
    repeated, uneven = rows_by_date.max() > 1, np.ptp(rows_by_date) > 0
    signs = sum(map(bool, (people, onsets, uneven)))
    if not counted and signs >= (2 if unexplained else 1):
        return None
    if not numeric:
        table.notes.append("counted each row as one case; pass count=False to confirm that")
        return None
    candidates = counted or unexplained
    if len(candidates) == 1 and not people and (counted or not repeated):
        return candidates[0]
    raise _what_to_count(table, numeric)


def _what_to_count(table: Table, candidates: list[int]) -> ValueError:
    return ValueError(
        f"it is not plain what to count in {table.file}; pass count= with one of "
        f"{check.listing(map(table.key, candidates), 30)}, or count=False if each row is one case"
    )


def _reports(table: Table, columns: _Columns, dayfirst: bool | None, weeks: str | None) -> Reports:
    """Give each row its day, week or month."""
    dates, column = columns.dates, columns.counts
    periods.drop_undated(table, dates)
    days, frequency = periods.first_days(table, dates, dayfirst, weeks)
    distinct = np.unique(days)
    gaps = np.diff(distinct)
    if len(gaps) > 2 and gaps.max() > max(366, gaps.sum() / 2):
        before, after = distinct[gaps.argmax() :][:2].astype("M8[D]")
        table.notes.append(f"no row lies between {before} and {after}; is a date mistyped?")
    if column is None:
        return Reports(table, days, frequency or "D", {})
    if frequency is None:
        days, frequency = periods.spacing(days)
        if frequency == "7D" and re.search("end|fin", fold(table.name(dates[0]))):
            table.notes.append(
                "its dates end their weeks, but fit takes them for first days; "
                "use cases.shift(-6, freq='D')"
            )
    return Reports(
        table, days, frequency, {"cases": table.numbers(column, signed=True, counts=True)}
    )


def _stratify(reports: Reports, by: list[int], chosen: list[int], used: list[int]) -> None:
    table = reports.table
    flag = table.find(["NeuerFall"])
    if flag is not None and flag not in chosen and table.name(used[-1]).startswith("Anzahl"):
        # The RKI lists with a negative count what it has already taken out of the other rows.
        reports.drop(reports.counts["cases"] < 0, "of withdrawn cases")
    for name in strata.FRENCH_STRATA:
        column = table.find([name])
        if column is not None and column not in (*by, *chosen, *used):
            everyone = table.where(column, lambda code: code in ("0", "00"))
            if everyone.any() and len(table.distinct(column)[0]) > 2:
                # Unlike the sum of the parts, the total includes those of unknown age or sex.
                reports.drop(~everyone, f"that the rows with {name} 0 already count")
    reports.stratify(list(dict.fromkeys([*by, *chosen])), used, _REMEDY, trusted=chosen)


def _note_repeated_people(table: Table) -> None:
    import pandas as pd

    column = table.find(["case_id", "patient_id", "id"])
    if column is not None:
        again = pd.Index(table.cells[:, column]).duplicated() & ~table.where(column, is_withheld)
        if again.any():
            table.notes.append(f"counted {table.count(again)} with the id of an earlier row")


def _groups(table: Table, by: list[int]) -> tuple[Ints, pd.Index | None]:
    """Return the column of the result to which each row goes, and the labels of those columns."""
    import pandas as pd

    if not by:
        return np.zeros(len(table.cells), dtype=np.int64), None
    codes = [strata.label_codes(table, column) for column in by]
    for labels, _ in codes:
        table.note_encoding(labels)
    group = strata.combine(*(index for _, index in codes))
    rows = np.unique(group, return_index=True)[1]
    found = [tuple(labels[index[row]] for labels, index in codes) for row in rows]
    order = sorted(range(len(found)), key=lambda k: list(map(natural, found[k])))
    names = [table.key(column) for column in by]
    columns = pd.MultiIndex.from_tuples([found[k] for k in order], names=names)
    return np.argsort(order)[group], columns if len(by) > 1 else columns.get_level_values(0)
