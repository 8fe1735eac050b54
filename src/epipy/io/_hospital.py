"""Daily hospital counts, by département or for a country."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.io._tables import (
    Reports,
    Source,
    Table,
    cells,
    choose_rows,
    dates,
    load,
    optional_flag,
    periods,
    strata,
)

if TYPE_CHECKING:
    import pandas as pd

# What each column means, and what Santé publique France calls it. Our own name is read too.
_KEYS = {"date": ("jour",), "department": ("dep", "reg", "numReg"), "sex": ("sexe", "cl_age90")}
_LEVELS = {
    "hospitalized": ("hosp",),
    "intensive_care": ("rea",),
    "discharged": ("rad",),
    "deaths": ("dc",),
}
_FLOWS = {
    "new_hospitalized": ("incid_hosp",),
    "new_intensive_care": ("incid_rea",),
    "new_discharged": ("incid_rad",),
    "new_deaths": ("incid_dc",),
}
_COLUMNS: dict[str, tuple[str, ...]] = _KEYS | _LEVELS | _FLOWS
_BOTH_SEXES = ("", "0", "t", "tous", "all", "both")
_AS_DEPARTMENT = "columns={'department': ...}"
_NEEDED = (
    ("date", "hospitalized", "discharged", "deaths"),
    ("date", "new_hospitalized", "new_discharged", "new_deaths"),
)


def read_hospital(
    path: Source,
    departments: str | int | Iterable[str | int] | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    initial_occupancy: int | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read daily hospital counts, such as the COVID-19 files of Santé publique France.

    Regions and other strata are added up, without the rows that are their totals. Only the rows
    for both sexes together are counted, and of rows that no column tells apart only the last. One
    warning tells what was dropped and which totals are unknown.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A file may be compressed, or an .xlsx workbook.
    departments : code or list of codes, optional
        The départements to add up, such as ``["75", "2A", 1]``; by default, all.
    columns : mapping, optional
        For other files, the name or position of the column that holds each of ``"date"``,
        ``"department"``, ``"sex"`` (0 for both) and the columns of the result.
    initial_occupancy : int, optional
        For a file of daily flows: the patients in the chosen départements on the eve of its first
        day. Occupancy is then rebuilt from admissions and exits.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February, if the file leaves that in doubt.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    pandas.DataFrame
        A row for every day from the first to the last, indexed by date. ``hospitalized`` and
        ``intensive_care`` are occupancy; ``discharged`` and ``deaths`` are cumulative. A file of
        daily flows also gives each with the prefix ``new_``. Counts are floats: a total is NaN
        if any of its départements is missing on that day.

    See Also
    --------
    estimate_rates, read_cases
    """
    import pandas as pd

    given = check.mapping("columns", {} if columns is None else columns, "{'date': 'data'}")
    for meaning in given:
        check.choice("key of columns", meaning, _COLUMNS)
    dayfirst = optional_flag("dayfirst", dayfirst)
    known = [*_COLUMNS, *(name for names in _COLUMNS.values() for name in names), *given.values()]
    table = Table(load(path, encoding), known, decimal=decimal)
    found = _find_columns(table, given)
    _choose_rows(table, found, departments)
    french = table.find(_KEYS["date"]) == found["date"]
    days = dates.days(table, found["date"], dayfirst, french=french)
    counts = {
        name: table.numbers(column, whole=True, signed=name in _FLOWS)
        for name, column in found.items()
        if name not in _KEYS
    }
    reports = Reports(table, days, "D", counts)
    _stratify(reports, found, chosen=departments is not None)
    totals = _add_up(reports)
    _accumulate(table, totals, initial_occupancy, reports.calendar)
    table.warn()
    ordered = {name: totals[name] for name in _COLUMNS if name in totals}
    return pd.DataFrame(ordered, reports.calendar)


def _find_columns(table: Table, given: dict[str, Any]) -> dict[str, int]:
    found = dict(zip(given, table.columns(list(given.values())), strict=True))
    for meaning, names in _COLUMNS.items():
        column = None if meaning in given else table.find([*names, meaning])
        if column is not None and column not in found.values():
            found[meaning] = column
    flows = len(found.keys() & _FLOWS) > len(found.keys() & _LEVELS)
    lacking = [name for name in _NEEDED[flows] if name not in found]
    # Whoever names the columns may want only some of the counts.
    if lacking and not (given and "date" in found and found.keys() - _KEYS):
        wanted = ", ".join(f"{_COLUMNS[name][0]!r} ({name})" for name in lacking)
        raise ValueError(
            f"{table.file} lacks the columns {wanted}: {table.describe()}; "
            f"if they have other names, pass columns={{{lacking[0]!r}: ...}}; for a single "
            "column of counts, use read_cases"
        )
    return found


def _choose_rows(table: Table, found: dict[str, int], departments: Any) -> None:
    """Keep the rows that have their keys, in the chosen départements and for both sexes."""
    periods.drop_undated(table, [found["date"]])
    if "department" in found:
        table.drop_totals([found["department"]])
        table.drop(table.gaps(found["department"]), "without a department")
    if departments is not None:
        if "department" not in found:
            raise ValueError(
                f"departments was given, but {table.file} has no column 'dep': "
                f"{table.describe()}; pass columns={{'department': ...}}"
            )
        choose_rows(table, found["department"], departments, "department")
    if "sex" in found:
        table.drop(table.gaps(found["sex"]), "without a sex")
        both = table.where(
            found["sex"], lambda w: cells.bare_code(w) in _BOTH_SEXES or cells.is_total(w)
        )
        if both.any():
            table.keep(both)
            del found["sex"]
        elif len(codes := strata.label_codes(table, found["sex"])[0]) > 1:
            table.notes.append(f"no row is for both sexes, so {check.listing(codes)} were added up")


def _stratify(reports: Reports, found: dict[str, int], *, chosen: bool) -> None:
    """Leave one row for each day and stratum."""
    table = reports.table
    keys = [found[meaning] for meaning in ("department", "sex") if meaning in found]
    others = sorted(set(range(table.width)) - set(found.values()))
    # Another column of dates tells when a row was revised, not whom it counts.
    used = [*found.values(), *(k for k in others if periods.holds_dates(table, k))]
    remedy = f"name it with {_AS_DEPARTMENT}, and choose among them with departments="
    reports.stratify(keys, used, remedy, trusted=keys if chosen else (), kept=keys)

    slots, stratum = (reports.slots(reports.keys, dated=dated) for dated in (True, False))
    complete = slots.max() + 1 == (stratum.max() + 1) * np.count_nonzero(
        np.bincount(reports.period)
    )
    if not complete and "department" not in found and reports.keys != keys:
        names = check.listing(map(table.key, reports.keys[len(keys) :]))
        raise ValueError(
            f"the rows of a day in {table.file} differ in {names}, and some days lack some of "
            f"them; use read_cases if those are zeros, or {_AS_DEPARTMENT} for NaN on those days"
        )
    repeated, differs = reports.repeats()
    if len(np.unique(slots[differs])) > max((slots.max() + 1) / 2, 1):
        raise table.error(
            int(differs.argmax()),
            "most days have several rows with different counts; if a column tells them apart, "
            f"name it with {_AS_DEPARTMENT}",
        )
    why = "repeated further down"
    if differs.any():
        why += f", {differs.sum():,} with other counts"
        apart = [k for k in others if strata.combine(slots, table.cells[:, k]).max() > slots.max()]
        if apart:
            why += f", which only {check.listing(map(table.key, apart))} tell apart"
    reports.drop(repeated, why)


def _add_up(reports: Reports) -> dict[str, Floats]:
    """Return the total of each count on each day, or NaN unless every stratum has a value."""
    notes, stratum = reports.table.notes, reports.slots(reports.keys, dated=False)
    rows = reports.tally(None)[:, 0]
    absent = rows <= stratum.max()
    if absent.any():
        lacking = np.bincount(stratum)[stratum] < np.count_nonzero(rows)
        who = f" for {reports.name_strata(lacking)}" if lacking.any() else ""
        notes.append(f"no row{who} on {reports.name_dates(absent)}: NaN there")
    totals = {}
    for name, values in reports.counts.items():
        totals[name] = np.where(absent, np.nan, reports.tally(values)[:, 0])
        if (unknown := np.isnan(totals[name]) & ~absent).any():
            notes.append(f"no value of {name} on {reports.name_dates(unknown)}: NaN there")
    return totals


def _accumulate(table: Table, totals: dict[str, Floats], occupancy: Any, calendar: Any) -> None:
    """Add to `totals` the levels that daily flows give."""
    for name in ("discharged", "deaths"):
        if name not in totals and f"new_{name}" in totals:
            totals[name] = np.cumsum(totals[f"new_{name}"])
            if np.isnan(totals[name][-1]):
                table.notes.append(f"cumulative {name} are unknown from the first gap on")
    if occupancy is None:
        return
    occupancy = check.count("initial_occupancy", occupancy)
    if "hospitalized" in totals or not totals.keys() >= set(_NEEDED[1][1:]):
        raise ValueError(
            "initial_occupancy is for files with daily admissions, discharges and deaths, and no "
            f"occupancy, which {table.file} is not: {table.describe()}"
        )
    change = np.cumsum(totals["new_hospitalized"] - totals["new_discharged"] - totals["new_deaths"])
    if (occupancy + change < 0).any():
        raise ValueError(
            f"initial_occupancy must be at least {-np.nanmin(change):,.0f}, not {occupancy:,}: "
            f"more people have left by {calendar[np.nanargmin(change)]:%Y-%m-%d} than were in "
            "hospital"
        )
    totals["hospitalized"] = occupancy + change
