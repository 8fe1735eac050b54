"""From reported counts to incidence: running totals, repeats, missing reports and corrections."""

from __future__ import annotations

import re

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables.layout import fold
from epipy.io._tables.reports import Mask, Reports
from epipy.io._tables.strata import COUNT_NAME, combine

_CUMULATIVE_WORD, _TOTAL_WORD = re.compile("cumsum|cum"), re.compile("^tot(ale?)?")
_NEW_WORD = re.compile(r"new|daily|weekly|nuov[io]|nouveaux|neue?|nuevos")
# Labels of cases that wait to be given a place. Such a row is left out when it holds none.
_UNASSIGNED = re.compile(r"unknown|unassigned|unallocated", re.IGNORECASE)
# New counts rise about as often as they fall. Running totals fall only when they are corrected.
_MOST_FALLS_PER_RISE = 0.1
_RISES_TO_WARN, _RISES_TO_ASK = 4, 8
# Between dates with more cases than this, a date without a row is hardly one without a case.
_FEW_CASES = 20
# A running total that falls below this share of its peak has started again, or lost a digit.
_COLLAPSE = 0.15


class Histories:
    """The counts of each stratum in order of time, added up by period and by `group` of rows.

    A stratum is due to report from its first count to its last. For each row, `first` and `last`
    tell whether it has one of those, and `changes` has its count less the one before.
    """

    def __init__(self, reports: Reports, group: Ints) -> None:
        self.reports, self.group, self.counts = reports, group, reports.counts["cases"]
        self.stratum, self.known = reports.slots(reports.keys, dated=False), ~np.isnan(self.counts)
        order = np.argsort(self.stratum * len(reports.calendar) + reports.period, kind="stable")
        order = order[self.known[order]]
        self.first, self.last = np.zeros((2, len(group)), dtype=bool)
        self.first[order] = np.diff(self.stratum[order], prepend=-1) != 0
        self.last[order] = np.diff(self.stratum[order], append=-1) != 0
        self.changes = np.zeros(len(group))
        self.changes[order] = np.diff(self.counts[order], prepend=0)
        self.changes[self.first] = self.counts[self.first]

    def is_cumulative(self, column: int, *, published: bool, wide: bool) -> bool:
        """Tell by its name and its values whether a column holds running totals, or ask.

        `published` is for the header of a publisher of running totals.
        """
        table, name = self.reports.table, fold(self.reports.table.name(column))
        if _qualifies(_CUMULATIVE_WORD, name) or "umul" in name:
            return True
        if _qualifies(_NEW_WORD, name) or re.search("incid|anzahl", name):
            return False
        changes = self.changes[~self.first]
        rises, falls = np.sum(changes > 0), np.sum(changes < 0)
        rising = falls <= _MOST_FALLS_PER_RISE * rises
        total = _qualifies(_TOTAL_WORD, name) and not _TOTAL_WORD.fullmatch(name)
        if (published and falls <= max(rises / 3, 1)) or (rising and total):
            return True
        what = "the counts" if wide else f"the counts in {check.show(table.key(column))}"
        remedy = (
            "pass cumulative=True if they are running totals, or cumulative=False if they are new"
        )
        if (rising and rises >= _RISES_TO_ASK) or (total and falls <= rises / 2):
            raise ValueError(f"{what} of {table.file} seldom or never fall; {remedy}")
        if rising and (rises >= _RISES_TO_WARN or (rises and wide)):
            table.notes.append(f"{what} never fall, and were taken as new cases; {remedy}")
        return False

    def new_counts(self, missing: str | None, zeros_written: bool) -> Floats:
        """Return the sums of the counts, with NaN where a report is missing."""
        cases = self._add(np.nan_to_num(self.counts))
        if missing == "zero":
            return cases
        reporting, due, rows = self._add(self.known), self._due(), self._add(None)
        unknown = (self._add(self._gaps(due)) > 0) | ((reporting == 0) & (rows > 0))
        dated = rows.sum(axis=1) > 0
        filled = rows.sum() / (dated.sum() * (self.stratum.max() + 1))
        if missing is None and (not zeros_written or filled < 0.5):
            # The table leaves out its zeros, or at least the rows in which all its counts are zero.
            # Among many cases, a date without any row is still a gap.
            around = np.interp(np.flatnonzero(~dated), np.flatnonzero(dated), cases[dated].sum(1))
            if (around > _FEW_CASES).any():
                unknown |= ~dated[:, None]
            else:
                self._note(~dated, "no row on {}: taken as no case, unless you pass missing='nan'")
        else:
            unknown |= (reporting < due) | (reporting == 0)
            self._note_early_ends(due, self.last, "")
        if missing is None:
            self._note(
                unknown, "a report is missing on {}: NaN there, unless you pass missing='zero'"
            )
        return np.where(unknown, np.nan, cases)

    def running_totals(self, missing: str | None) -> Floats:
        """Return the sums of the rises of the totals. A rise counts on the date of its report."""
        reports, reporting = self.reports, self._add(self.known)
        waiting = np.zeros_like(self.known)
        for key in reports.keys:
            waiting |= self.known & reports.table.where(key, _UNASSIGNED.fullmatch)
        cases = self._add(np.where(waiting, 0, self.changes))
        if waiting.any():
            dated, totals = reporting.any(axis=1), self._add(np.where(waiting, self.counts, 0))
            cases[dated] += np.diff(totals[dated], axis=0, prepend=0)
        begun, due = np.cumsum(reporting, axis=0) > 0, self._due(~waiting)
        self._gaps(due)
        # A first total above all that the following week adds holds cases from before the file.
        start = begun.any(axis=1).argmax()
        backlog, after = cases[start].sum(), cases[start + 1 : start + 8].sum()
        if backlog > after and start + 1 < len(cases):
            text = f"the first total, {backlog:,.0f}, counts as new on {{}}"
            self._note(np.arange(len(cases)) == start, text)
        if missing == "zero":
            return cases
        unknown = (reporting == 0) & (cases == 0) & (begun | ~begun[-1])
        self._note_early_ends(
            due, self.last & ~waiting, "; cases that moved to other rows count twice"
        )
        text = "some strata have no total on {}; their cases count with their next report"
        self._note((self._add(self.known & ~waiting) < due) & ~unknown, text)
        if missing is None:
            self._note(unknown, "no total on {}: NaN there, and the next report has those cases")
        return np.where(unknown, np.nan, cases)

    def _add(self, weights: np.ndarray | None) -> Floats:
        return self.reports.tally(weights, self.group)

    def _due(self, rows: Mask | bool = True) -> Floats:
        """Return how many strata, of those with the chosen `rows`, are due to report."""
        starts, ends = self._add(self.first & rows), self._add(self.last & rows)
        return np.cumsum(starts - ends, axis=0) + ends

    def _gaps(self, due: Floats) -> Mask:
        """Tell which cells are empty after their stratum's first count; make a note of the rest."""
        reports, empty = self.reports, ~self.known
        start = np.full(self.stratum.max() + 1, len(reports.calendar))
        start[self.stratum[self.first]] = reports.period[self.first]
        early = empty & (reports.period < start[self.stratum])
        if reports.keys and (partial := early & (due[reports.period, self.group] > 0)).any():
            reports.table.notes.append(
                f"the sums lack {reports.name_strata(partial)} on "
                f"{reports.name_dates(reports.tally(partial) > 0)}, before any count of theirs"
            )
        return empty & ~early

    def _note(self, cells: Mask, text: str) -> None:
        if cells.any():
            self.reports.table.notes.append(text.format(self.reports.name_dates(cells)))

    def _note_early_ends(self, due: Floats, last: Mask, risk: str) -> None:
        """Make a note of the strata whose counts stop while others in their sum go on."""
        final = len(due) - 1 - np.argmax(due[::-1] > 0, axis=0)
        if (early := last & (self.reports.period < final[self.group])).any():
            names = self.reports.name_strata(early)
            self.reports.table.notes.append(f"the counts of {names} end before the rest{risk}")


def _qualifies(word: re.Pattern[str], name: str) -> bool:
    """Tell whether `word` is the name or qualifies a count in it, unlike New York or Cumbria."""
    rest = word.sub("", name)
    return rest != name and (not rest or bool(COUNT_NAME.search(rest)))


def settle_repeats(reports: Reports, cumulative: bool, missing: str | None) -> bool:
    """Leave one row for each date and stratum, and tell whether there were more.

    Copies are dropped, and other rows added up.
    """
    table, counts = reports.table, reports.counts["cases"]
    repeated, differs = reports.repeats()
    if not repeated.any():
        return False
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
        slots = reports.slots(reports.keys, dated=True)
        counts = np.nan_to_num(counts) if missing == "zero" else counts
        reports.counts["cases"] = np.bincount(slots, counts).astype(np.float64)[slots]
        reports.drop(repeated, None)
    return True


def backdate(reports: Reports, cases: Floats) -> Floats:
    """Take each negative count off the latest cases before it."""
    if not (negative := cases < 0).any():
        return cases
    totals = np.nancumsum(cases, axis=0)
    overall = totals.sum(axis=1)
    peak = np.maximum.accumulate(overall)
    if (lost := (overall < _COLLAPSE * peak) & (peak > _FEW_CASES)).any():
        k = lost.argmax()
        raise ValueError(
            f"the total of {reports.table.file} falls from {peak[k]:,.0f} to {overall[k]:,.0f} on "
            f"{reports.calendar[k]:%Y-%m-%d}, which is too far for a correction; if it starts "
            "again each year, read one year at a time, and if it is mistyped, mend it"
        )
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
