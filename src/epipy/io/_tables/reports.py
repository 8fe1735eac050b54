"""Counts by date and stratum, added up without counting any twice."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.io._tables import strata
from epipy.io._tables.cells import bare_code, is_missing, is_total, spell
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

Mask = NDArray[np.bool_]


def choose_rows(table: Table, column: int, wanted: Any, what: str) -> None:
    """Keep the rows that have one of the `wanted` labels in a column."""
    several = hasattr(wanted, "__iter__") and not isinstance(wanted, str | bytes)
    labels, _ = table.distinct(column)
    present, codes = set(map(bare_code, labels)), set()
    for label in wanted if several else [wanted]:
        codes.add(code := bare_code("" if label is None else spell(label)))
        if code not in present:
            close = check.suggestion(label, labels)
            raise ValueError(
                f"{table.file} has no {what} {check.show(label)}; it has "
                f"{check.listing(sorted(labels))}" + (f"; {close}" if close.endswith("?") else "")
            )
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
        dates = days.astype("M8[D]").astype("M8[ns]")
        self.calendar = pd.date_range(
            dates.min(), dates.max(), freq=frequency, name="date", unit="ns"
        )
        self.period: Ints = np.searchsorted(self.calendar.to_numpy(), dates)
        self.keys: list[int] = []

    def drop(self, rows: Mask, why: str) -> None:
        """Drop the chosen rows, and make a note of it."""
        self.table.drop(rows, why)
        self.period = self.period[~rows]
        self.counts = {name: values[~rows] for name, values in self.counts.items()}

    def slots(self, columns: Collection[int], *, dated: bool) -> Ints:
        """Return a number for each row's labels in `columns`, with its period if `dated`."""
        codes = (strata.label_codes(self.table, column)[1] for column in columns)
        return strata.combine(self.period * dated, *codes)

    def stratify(
        self, given: list[int], used: Collection[int], remedy: str, trusted: Collection[int] = ()
    ) -> None:
        """Find the keys beyond those `given`, and drop the rows of totals.

        Columns that are `used` are no keys. In `trusted` keys, no label is taken for a total.
        """
        table = self.table
        found = strata.find_strata(table, self.period, given, used)
        levels = [k for k in range(table.width) if strata.LEVEL_NAME.fullmatch(fold(table.name(k)))]
        for column in sorted({*found, *levels} - {*given, *used}) if found else ():
            strata.require_additive(table, column, remedy)
        self.keys = [*given, *found]
        doubted = [key for key in self.keys if key not in trusted]
        self._drop_totals({k: strata.named_totals(table, k, self._sizes()) for k in doubted})
        for key in doubted:
            slots = self.slots(set(self.keys) - {key}, dated=True)
            self._drop_totals({key: strata.summed_totals(table, key, slots, self._sizes())})

    def _sizes(self) -> Floats:
        return np.nansum(list(self.counts.values()), axis=0)

    def _drop_totals(self, marks: dict[int, Mask]) -> None:
        """Drop the rows that are marked as totals over some keys, if their parts are there too."""
        marks = {key: rows for key, rows in marks.items() if rows.any()}
        if not marks:
            return
        table = self.table
        # Bit k tells whether a row is a total over the kth of the marked keys.
        pattern = sum(rows * (1 << k) for k, rows in enumerate(marks.values()))
        blank = {key: table.where(key, is_missing) for key in self.keys}
        doubled = np.zeros(len(self.period), dtype=bool)
        for bits in np.unique(pattern)[np.unique(pattern) > 0]:
            totals, parts = pattern == bits, (pattern != bits) & (pattern | bits == bits)
            over = [key for k, key in enumerate(marks) if bits >> k & 1]
            others = [key for key in self.keys if key not in over and not blank[key][totals].all()]
            slots = self.slots(others, dated=False)
            doubled |= totals & np.isin(slots, slots[parts])
        for one, other in itertools.combinations(np.unique(np.asarray(pattern)[~doubled]), 2):
            if one & ~other and other & ~one:
                raise ValueError(
                    f"{table.file} splits the same counts in several ways, by "
                    f"{check.listing(map(table.name, marks))}; choose the rows of one of them"
                )
        cells = np.concatenate([table.cells[doubled & rows, key] for key, rows in marks.items()])
        names = [table.words[k] for k in np.unique(cells) if not is_total(table.words[k])]
        self.drop(doubled, f"of totals ({check.listing(names)})" if names else "of totals")

    def repeats(self) -> tuple[Mask, Mask]:
        """Tell which rows have a later row for their period and stratum; and with other counts."""
        slots = self.slots(self.keys, dated=True)
        last = np.zeros(slots.max() + 1, dtype=np.int64)
        np.maximum.at(last, slots, np.arange(len(slots)))
        counts = np.nan_to_num(list(self.counts.values()))
        return last[slots] != np.arange(len(slots)), (counts != counts[:, last[slots]]).any(axis=0)

    def tally(self, weights: Any, group: Any = 0) -> Floats:
        """Return the sum of the `weights` of the rows, by period and by `group` of rows."""
        shape = len(self.calendar), int(np.max(group)) + 1
        size = shape[0] * shape[1]
        require_memory(64.0 * size, f"the dates and groups of {self.table.file}", "choose fewer")
        slots = self.period * shape[1] + group
        return np.bincount(slots, weights, size).reshape(shape).astype(np.float64)

    def name_strata(self, rows: Mask) -> str:
        """Return the labels of the strata of some rows, for a message."""
        _, first = np.unique(self.slots(self.keys, dated=False)[rows], return_index=True)
        shown = map(self.table.row, np.flatnonzero(rows)[first[:4]])
        names = [" ".join(filter(None, (row[key] for key in self.keys))) for row in shown]
        return check.listing(names) + f" and {len(first) - 4:,} more" * (len(first) > 4)

    def name_dates(self, chosen: Mask) -> str:
        """Return the periods that are chosen, in any group, for a message."""
        dates = self.calendar[np.unique(np.nonzero(chosen)[0])].strftime("%Y-%m-%d")
        if len(dates) == 1:
            return str(dates[0])
        return f"{len(dates):,} dates ({dates[0]} to {dates[-1]})"
