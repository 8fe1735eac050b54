"""Counts by date and stratum, added up without counting any twice."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.io._tables import strata, totals
from epipy.io._tables.cells import bare_code, is_missing, is_total, spell
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

Mask = NDArray[np.bool_]

# By more than this share, the difference between a total and the sum of its parts is reported.
_TOLERANCE = 0.05


def choose_rows(table: Table, column: int, wanted: Any, what: str) -> None:
    """Keep the rows that have one of the `wanted` labels in a column."""
    several = hasattr(wanted, "__iter__") and not isinstance(wanted, str | bytes)
    labels, _ = table.distinct(column)
    present, codes = set(map(bare_code, labels)), set()
    blank = min(filter(is_missing, labels), default="")
    for label in wanted if several else [wanted]:
        codes.add(code := bare_code(blank if label is None else spell(label)))
        if code not in present:
            hint = check.suggestion(label, sorted(labels))
            raise ValueError(f"{table.file} has no {what} {check.show(label)}; {hint}")
    if not codes:
        raise ValueError(f"the choice of {what} in {table.file} is empty; give None for all")
    table.keep(table.where(column, lambda label: bare_code(label) in codes))


class Reports:
    """The rows of a table, each with its period in a calendar and its counts.

    `keys` are the columns that tell apart the rows of a period; each combination of their labels
    is a stratum.
    """

    def __init__(self, table: Table, days: Ints, frequency: str, counts: dict[str, Floats]) -> None:
        import pandas as pd

        self.table, self.counts = table, counts
        first, last = (np.datetime64(int(day), "D") for day in (days.min(), days.max()))
        self.calendar = pd.date_range(first, last, freq=frequency, name="date", unit="ns")
        starts = self.calendar.to_numpy("M8[D]").astype(np.int64)
        period_of_day = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 1))
        self.period: Ints = period_of_day[days - starts[0]]
        self._codes: dict[int, Ints] = {}
        self.keys: list[int] = []

    def drop(self, rows: Mask, why: str | None) -> None:
        """Drop the chosen rows, and make a note of it if there is a reason to give."""
        if why:
            self.table.drop(rows, why)
        else:
            self.table.keep(~rows)
        if rows.any():
            self.period = self.period[~rows]
            self.counts = {name: values[~rows] for name, values in self.counts.items()}
            self._codes = {column: codes[~rows] for column, codes in self._codes.items()}

    def slots(self, columns: Collection[int], *, dated: bool) -> Ints:
        """Return a number for each row's labels in `columns`, with its period if `dated`."""
        for column in set(columns) - self._codes.keys():
            self._codes[column] = strata.label_codes(self.table, column)[1]
        codes = [self._codes[column] for column in columns] + [self.period] * dated
        return strata.combine(*codes or [np.zeros_like(self.period)])

    def stratify(
        self,
        given: list[int],
        used: Collection[int],
        remedy: str,
        trusted: Collection[int],
        kept: Collection[int],
    ) -> None:
        """Find the keys beyond those `given`, and drop the rows of totals.

        Columns that are `used` are no keys. In `trusted` keys, no label is taken for a total.
        All but the `kept` keys are to be added up.
        """
        table = self.table
        found = strata.find_strata(table, self.period, given, used)
        for column in sorted(set(range(table.width)) - {*given, *used}) if found else ():
            strata.require_additive(table, column, remedy, key=column in found)
        self.keys = [*given, *found]
        doubted = [key for key in self.keys if key not in trusted]
        self._drop_totals({k: totals.named_totals(table, k, self._sizes()) for k in doubted})
        for key in doubted:
            slots = self.slots(set(self.keys) - {key}, dated=True)
            self._drop_totals({key: totals.summed_totals(table, key, slots, self._sizes())})
        for key in set(self.keys) - set(kept):
            if strata.AGE_NAME.search(fold(table.name(key))):
                slots = self.slots(set(self.keys) - {key}, dated=True)
                strata.require_separate_ages(table, key, slots, remedy)

    def _sizes(self) -> Floats:
        return np.nansum(list(self.counts.values()), axis=0)

    def _drop_totals(self, marks: dict[int, Mask]) -> None:
        """Drop the rows that are marked as totals over some keys, if their parts are there too."""
        marks = {key: rows for key, rows in marks.items() if rows.any()}
        if not marks:
            return
        table = self.table
        # Bit k tells whether a row is a total over the kth of the marked keys.
        pattern = np.sum([rows * (1 << k) for k, rows in enumerate(marks.values())], axis=0)
        blank = {key: table.where(key, is_missing) for key in self.keys}
        doubled = np.zeros(len(self.period), dtype=bool)
        for bits in np.flatnonzero(np.bincount(pattern)[1:]) + 1:
            sums, parts = pattern == bits, (pattern != bits) & (pattern | bits == bits)
            over = [key for k, key in enumerate(marks) if bits >> k & 1]
            others = [key for key in self.keys if key not in over and not blank[key][sums].all()]
            slots = self.slots(others, dated=False)
            doubled |= sums & np.isin(slots, slots[parts])
            if len(over) == 1:
                self._compare(over[0], sums & doubled, pattern == 0, others)
        for one, other in itertools.combinations(np.flatnonzero(np.bincount(pattern[~doubled])), 2):
            if one & ~other and other & ~one:
                raise ValueError(
                    f"{table.file} splits the same counts in several ways, by "
                    f"{check.listing(map(table.name, marks))}; choose the rows of one of them"
                )
        cells = np.concatenate([table.cells[doubled & rows, key] for key, rows in marks.items()])
        names = [table.words[k] for k in np.unique(cells) if not is_total(table.words[k])]
        self.drop(doubled, f"of totals ({check.listing(names)})" if names else "of totals")

    def _compare(self, key: int, sums: Mask, parts: Mask, others: list[int]) -> None:
        """Make a note if the rows that remain do not add up to the total that is dropped."""
        cells, words, sizes = self.table.cells[:, key], self.table.words, self._sizes()
        for word in [k for k in np.unique(cells[sums]) if totals.is_whole(words[k])][:1]:
            slots = self.slots(others, dated=True)
            stated = np.bincount(slots, sizes * (sums & (cells == word)))
            total, summed = stated.sum(), np.bincount(slots, sizes * parts)[stated > 0].sum()
            if abs(summed - total) > _TOLERANCE * total > 0:
                self.table.notes.append(
                    f"the other rows add up to {summed / total:.0%} of {words[word]!r}; for that "
                    "total itself, choose its rows"
                )

    def repeats(self) -> tuple[Mask, Mask]:
        """Tell which rows have a later row for their period and stratum; and with other counts."""
        slots = self.slots(self.keys, dated=True)
        last = strata.last_rows(slots)[slots]
        counts = np.nan_to_num(list(self.counts.values()))
        return last != np.arange(len(slots)), (counts != counts[:, last]).any(axis=0)

    def tally(self, weights: Any, group: Any = 0) -> Floats:
        """Return the sum of the `weights` of the rows, by period and by `group` of rows."""
        shape = len(self.calendar), int(np.max(group)) + 1
        size = shape[0] * shape[1]
        require_memory(64.0 * size, f"the dates and groups of {self.table.file}", "choose fewer")
        slots = self.period * shape[1] + group
        return np.bincount(slots, weights, size).reshape(shape).astype(np.float64, copy=False)

    def name_strata(self, rows: Mask) -> str:
        """Return the labels of the strata of some rows, for a message."""
        first = np.sort(np.unique(self.slots(self.keys, dated=False)[rows], return_index=True)[1])
        shown = map(self.table.row, np.flatnonzero(rows)[first[:4]])
        names = [" ".join(filter(None, (row[key] for key in self.keys))) for row in shown]
        return check.listing(names) + f" and {len(first) - 4:,} more" * (len(first) > 4)

    def name_dates(self, chosen: Mask) -> str:
        """Return the periods that are chosen, in any group, for a message."""
        dates = self.calendar[np.unique(np.nonzero(chosen)[0])].strftime("%Y-%m-%d")
        if len(dates) == 1:
            return str(dates[0])
        return f"{len(dates):,} dates ({dates[0]} to {dates[-1]})"
