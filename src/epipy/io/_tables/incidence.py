"""From reported counts to incidence: running totals, repeats, missing reports and corrections."""

from __future__ import annotations

import re

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables.layout import fold
from epipy.io._tables.reports import Mask, Reports
from epipy.io._tables.strata import combine

# Headers of files whose counts are cumulative without saying so: those of Johns Hopkins
# University and of The New York Times.
_CUMULATIVE_HEADERS = (
    {"provincestate", "countryregion"},
    {"date", "state", "fips", "cases", "deaths"},
)
# New counts rise about as often as they fall. Running totals fall only when they are corrected.
_MOST_FALLS_PER_RISE = 0.1
_RISES_TO_WARN, _RISES_TO_ASK = 4, 8
# Between dates with more cases than this, a date without a row is hardly one without a case.
_FEW_CASES = 20


def _changes(reports: Reports) -> tuple[Floats, Mask]:
    """Return each count less the one before it in its stratum, and which have none before them."""
    import pandas as pd

    order = np.argsort(reports.period, kind="stable")
    counts = pd.Series(reports.counts["cases"][order], order).dropna()
    strata = reports.slots(reports.keys, dated=False)[counts.index]
    changes = np.full(len(order), np.nan)
    changes[counts.index] = counts.groupby(strata).diff().to_numpy()
    first = np.isnan(changes) & ~np.isnan(reports.counts["cases"])
    return np.where(first, reports.counts["cases"], changes), first


def is_cumulative(reports: Reports, column: int, *, wide: bool) -> bool:
    """Tell by its name and its values whether a column holds running totals, or ask."""
    table, name = reports.table, fold(reports.table.name(column))
    if re.search("cum|kumul", name):
        return True
    if re.search("new|daily|weekly|incid|nuov|nouv|neu|nuev|anzahl", name):
        return False
    changes, first = _changes(reports)
    rises, falls = np.sum(changes[~first] > 0), np.sum(changes[~first] < 0)
    header = set(map(fold, table.names or ()))
    if any(names <= header for names in _CUMULATIVE_HEADERS) and falls <= max(rises / 3, 1):
        return True
    rising = falls <= _MOST_FALLS_PER_RISE * rises
    total = name.startswith("tot") and name not in ("tot", "total", "totale")
    if rising and total:
        return True
    what = "the counts" if wide else f"the counts in {check.show(table.key(column))}"
    remedy = "pass cumulative=True if they are running totals, or cumulative=False if they are new"
    if (rising and rises >= _RISES_TO_ASK) or (total and falls <= rises / 2):
        raise ValueError(f"{what} of {table.file} seldom or never fall; {remedy}")
    if rising and (rises >= _RISES_TO_WARN or (rises and wide)):
        table.notes.append(f"{what} never fall, and were taken as new cases; {remedy}")
    return False


def settle_repeats(reports: Reports, cumulative: bool) -> None:
    """Deal with rows for one date that no column tells apart: drop copies, and add up the rest."""
    table, counts = reports.table, reports.counts["cases"]
    repeated, differs = reports.repeats()
    if not repeated.any():
        return
    if cumulative and differs.any():
        raise table.error(
            int(differs.argmax()),
            "a later row has another running total for this date, and no column tells them apart; "
            "remove one, or pass by= with the column of their strata",
        )
    copies = combine(*table.cells.T).max() + 1 == np.count_nonzero(~repeated)
    # Rows that all count the same, such as 1, are alike without being copies.
    if cumulative or (copies and len(np.unique(counts)) > 1):
        reports.drop(repeated, "repeated further down")
    else:
        table.notes.append(
            f"added {table.count(repeated)} to a later row for the same date; no column of labels "
            "tells them apart"
        )


def _coverage(reports: Reports, group: Ints) -> tuple[Floats, Floats, Mask, Ints]:
    """Return which strata report when; a stratum is due from its first count to its last.

    The arrays are, by period and group, the strata that report and those that are due; and for
    each row, whether it is an empty cell after the first count of its stratum, and the period of
    the last count of that stratum.
    """
    periods, known = len(reports.calendar), ~np.isnan(reports.counts["cases"])
    stratum = reports.slots(reports.keys, dated=False)
    first, last = np.full(stratum.max() + 1, periods), np.full(stratum.max() + 1, -1)
    np.minimum.at(first, stratum[known], reports.period[known])
    np.maximum.at(last, stratum[known], reports.period[known])
    once = np.zeros_like(known)  # Rows that were added up make one report.
    slots = combine(reports.period, stratum)
    once[np.flatnonzero(known)[np.unique(slots[known], return_index=True)[1]]] = True
    starts = reports.tally(once & (reports.period == first[stratum]), group)
    ends = reports.tally(once & (reports.period == last[stratum]), group)
    due = np.cumsum(starts - ends, axis=0) + ends
    late = ~known & (reports.period < first[stratum])
    if reports.keys and (partial := late & (due[reports.period, group] > 0)).any():
        reports.table.notes.append(
            f"the sums lack {reports.name_strata(partial)} on "
            f"{reports.name_dates(reports.tally(partial) > 0)}, before any count of theirs"
        )
    return reports.tally(once, group), due, ~known & ~late, last[stratum]


def _note(reports: Reports, cells: Mask, text: str) -> None:
    if cells.any():
        reports.table.notes.append(text.format(reports.name_dates(cells)))


def from_new_counts(
    reports: Reports, group: Ints, missing: str | None, zeros_written: bool
) -> Floats:
    """Return the sum of the counts by period and group, with NaN where a report is missing."""
    counts = reports.counts["cases"]
    cases = reports.tally(np.nan_to_num(counts), group)
    if missing == "zero":
        return cases
    reporting, due, empty, last = _coverage(reports, group)
    rows = reports.tally(None, group)
    unknown = (reports.tally(empty, group) > 0) | ((reporting == 0) & (rows > 0))
    absent = ((reporting < due) | (reporting == 0)) & ~unknown
    dated = rows.sum(axis=1) > 0
    filled = rows.sum() / (dated.sum() * (reports.slots(reports.keys, dated=False).max() + 1))
    if missing is None and (not zeros_written or filled < 0.5):
        # The table leaves out its zeros, or at least the rows in which all its counts are zero.
        # Among many cases, a date without any row is still a gap.
        around = np.interp(np.flatnonzero(~dated), np.flatnonzero(dated), cases.sum(axis=1)[dated])
        if (around > _FEW_CASES).any():
            unknown |= ~dated[:, None]
        elif not dated.all():
            text = "no row on {}: taken as no case, unless you pass missing='nan'"
            _note(reports, ~dated[:, None], text)
    else:
        unknown |= absent
        _note_early_ends(reports, group, last, due)
    if missing is None:
        text = "a report is missing on {}: NaN there, unless you pass missing='zero'"
        _note(reports, unknown, text)
    return np.where(unknown, np.nan, cases)


def _note_early_ends(reports: Reports, group: Ints, last: Ints, due: Floats) -> None:
    """Make a note of the strata whose counts stop while others in their sum go on."""
    final = len(due) - 1 - np.argmax(due[::-1] > 0, axis=0)
    if (early := (last >= 0) & (last < final[group])).any():
        reports.table.notes.append(
            f"the counts of {reports.name_strata(early)} end before the rest"
        )


def from_running_totals(reports: Reports, group: Ints, missing: str | None) -> Floats:
    """Return the rise of the totals by period and group. It counts on the date of its report."""
    changes, _ = _changes(reports)
    cases = reports.tally(np.nan_to_num(changes), group)
    reporting, due, _, last = _coverage(reports, group)
    begun = np.cumsum(reporting, axis=0) > 0
    # A first total above all that the following week adds holds cases from before the file.
    start = begun.any(axis=1).argmax()
    backlog, after = cases[start].sum(), cases[start + 1 : start + 8].sum()
    if backlog > after and start + 1 < len(cases):
        date = reports.name_dates(np.arange(len(cases)) == start)
        reports.table.notes.append(f"the first total, {backlog:,.0f}, counts as new on {date}")
    if missing == "zero":
        return cases
    unknown = (reporting == 0) & (begun | ~begun[-1])
    _note_early_ends(reports, group, last, due)
    text = "some strata have no total on {}; their cases count with their next report"
    _note(reports, (reporting < due) & ~unknown, text)
    if missing is None:
        _note(reports, unknown, "no total on {}: NaN there, and the next report has those cases")
    return np.where(unknown, np.nan, cases)


def correct(reports: Reports, cases: Floats, corrections: str) -> Floats:
    """Take each negative count off the latest cases before it, unless they are to be kept."""
    if corrections == "keep" or not (negative := cases < 0).any():
        return cases
    totals = np.nancumsum(cases, axis=0)
    # The lowest total that was ever reported later is the one that stands.
    standing = np.maximum(np.minimum.accumulate(totals[::-1], axis=0)[::-1], 0)
    changed = standing != totals
    changed[1:] |= changed[:-1].copy()
    corrected = np.where(changed & ~np.isnan(cases), np.diff(standing, axis=0, prepend=0), cases)
    lowered = int((corrected < cases).any(axis=1).sum())
    reports.table.notes.append(
        f"the total falls on {reports.name_dates(negative)}, by up to "
        f"{-np.nanmin(cases):,.10g}; that was taken off the cases of {lowered:,} earlier "
        f"date{'s' * (lowered != 1)}, unless you pass corrections='keep'"
    )
    return corrected
