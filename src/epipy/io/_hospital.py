"""Daily hospital counts, by département or for a country."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.io._tables import FilePath, Table, bare_code, days, fold, is_total, read_text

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
_NEEDED = (
    ("date", "hospitalized", "discharged", "deaths"),
    ("date", "new_hospitalized", "new_discharged", "new_deaths"),
)


def read_hospital(
    path: FilePath,
    departments: str | int | Iterable[str | int] | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    initial_occupancy: int | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read daily hospital counts, such as the COVID-19 files of Santé publique France.

    Only the rows for both sexes together are counted, and of a repeated day only the last row.
    One warning tells what was dropped and which totals are unknown.

    Parameters
    ----------
    path : str or path-like
        A local text file, which may be compressed.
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
    estimate_rates
    """
    import pandas as pd

    given = check.mapping("columns", {} if columns is None else columns, "{'date': 'data'}")
    for meaning in given:
        check.choice("key of columns", meaning, _COLUMNS)
    if dayfirst is not None:
        dayfirst = check.flag("dayfirst", dayfirst)
    known = [*_COLUMNS, *(name for names in _COLUMNS.values() for name in names), *given.values()]
    table = Table(read_text(path, encoding), known, decimal=decimal)
    found = _find_columns(table, given)
    _choose_rows(table, found, departments)
    french = table.find(_KEYS["date"]) == found["date"]
    dates = days(table, found["date"], dayfirst, french=french)
    first, last = dates.min(), dates.max()
    calendar = np.arange(first, last + 1).astype("datetime64[D]")
    totals = _add_up(table, found, dates - first, calendar)
    _accumulate(table, totals, initial_occupancy, calendar)
    table.warn()
    ordered = {name: totals[name] for name in _COLUMNS if name in totals}
    return pd.DataFrame(ordered, pd.DatetimeIndex(calendar.astype("datetime64[ns]"), name="date"))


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
            f"if they have other names, pass columns={{{lacking[0]!r}: ...}}"
        )
    return found


def _choose_rows(table: Table, found: dict[str, int], departments: Any) -> None:
    """Keep the rows that have their keys, in the chosen départements."""
    for meaning in filter(found.__contains__, _KEYS):
        if meaning != "sex":
            table.drop(table.where(found[meaning], is_total), "of totals")
        table.drop(table.gaps(found[meaning]), f"without a {meaning}")
    if (column := table.find(["dep"])) is not None and column == found.get("department"):
        table.drop(table.where(column, lambda code: fold(code) == "france"), "of totals")
    if departments is None:
        return
    if "department" not in found:
        raise ValueError(
            f"departments was given, but {table.file} has no column 'dep': {table.describe()}; "
            "pass columns={'department': ...}"
        )
    several = isinstance(departments, Iterable) and not isinstance(departments, str | bytes)
    codes, _ = table.distinct(found["department"])
    present, wanted = set(map(bare_code, codes)), set()
    for code in departments if several else [departments]:
        text = code.strip() if isinstance(code, str) else str(check.count("a department", code))
        if bare_code(text) not in present:
            hint = f"it has {check.listing(sorted(codes))}"
            raise ValueError(f"{table.file} has no department {check.show(code)}; {hint}")
        wanted.add(bare_code(text))
    if not wanted:
        raise ValueError("departments is empty; give None for all of them")
    table.keep(table.where(found["department"], lambda code: bare_code(code) in wanted))


def _groups(table: Table, column: int | None) -> tuple[list[str], Ints]:
    """Return the different codes of a column, in which 1 is 01, and the index of each row's."""
    if column is None:
        return [""], np.zeros(len(table.cells), dtype=np.int64)
    words, index = table.distinct(column)
    _, first, group = np.unique(list(map(bare_code, words)), return_index=True, return_inverse=True)
    return [words[k] for k in first], group[index]


def _sexes(table: Table, column: int | None) -> tuple[Ints, int]:
    """Return which part of the total each row is, or -1 for none, and the number of parts."""
    codes, group = _groups(table, column)
    whole = np.array([bare_code(code) in _BOTH_SEXES or is_total(code) for code in codes])
    if whole.any():
        return np.where(whole[group], 0, -1), 1
    if len(codes) > 1:
        table.notes.append(f"no row is for both sexes, so {check.listing(codes)} were added up")
    return group, len(codes)


def _add_up(table: Table, found: dict[str, int], day: Ints, calendar: Any) -> dict[str, Floats]:
    """Return the total of each count on each day, or NaN unless every part of it is known."""
    codes, place = _groups(table, found.get("department"))
    part, parts = _sexes(table, found.get("sex"))
    slot = ((day * len(codes) + place) * parts + part)[part >= 0]
    table.keep(part >= 0)
    counts = {
        name: table.numbers(column, whole=True, signed=name in _FLOWS)
        for name, column in found.items()
        if name not in _KEYS
    }
    shape = len(calendar), len(codes), parts
    require_memory(32.0 * np.prod(shape), f"the days and places of {table.file}", "choose fewer")
    # The last row for each day and place, or -1, where NaN is appended below.
    row = np.full(np.prod(shape), -1)
    np.maximum.at(row, slot, np.arange(len(slot)))
    _note_repeats(table, row[slot], counts.values())
    absent = row.reshape(shape).min(axis=2) < 0
    if absent.any():
        some = absent[~absent.all(axis=1)].any(axis=0)
        who = f" for {check.listing(np.array(codes)[some])}" if some.any() else ""
        table.notes.append(f"no row{who} on {_some_days(calendar[absent.any(axis=1)])}: NaN there")
    totals = {}
    for name, values in counts.items():
        totals[name] = np.append(values, np.nan)[row].reshape(len(calendar), -1).sum(axis=1)
        if (unknown := np.isnan(totals[name]) & ~absent.any(axis=1)).any():
            table.notes.append(f"no value of {name} on {_some_days(calendar[unknown])}: NaN there")
    return totals


def _note_repeats(table: Table, last: Ints, counts: Iterable[Floats]) -> None:
    """Report the rows that a later row, the `last` for the same day and place, replaces."""
    repeated = last != np.arange(len(last))
    if not repeated.any():
        return
    differs = np.any([np.nan_to_num(c) != np.nan_to_num(c[last]) for c in counts], axis=0)
    if len(np.unique(last[differs])) > max((~repeated).sum() / 2, 1):
        raise table.error(
            int(differs.argmax()),
            "most days have several rows with different counts; if a column tells them apart, "
            "name it with columns={'department': ...}",
        )
    note = f"dropped {table.count(repeated)} repeated further down"
    table.notes.append(f"{note}, {differs.sum():,} with other counts" if differs.any() else note)


def _some_days(dates: Any) -> str:
    return str(dates[0]) if len(dates) == 1 else f"{len(dates):,} days ({dates[0]} to {dates[-1]})"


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
            f"more people have left by {calendar[np.nanargmin(change)]} than were in hospital"
        )
    totals["hospitalized"] = occupancy + change
