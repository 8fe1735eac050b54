"""Square tables, such as flows and adjacency matrices, with labels on both sides, one or none."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import bare_code, is_missing, is_number, is_total, respell, tidy_codes
from epipy.io._tables.table import Table


class Entries(NamedTuple):
    """Entries of a matrix, which may be repeated; the ends are indexes into `places`."""

    places: list[Any]
    origins: Ints
    destinations: Ints
    values: Floats


def one_spelling(starts: list[str], ends: list[str]) -> tuple[list[str], list[str]]:
    """Spell alike the codes of the two sides, one of which may have lost its leading zeros."""
    if sum(code.startswith("0") for code in ends) > sum(code.startswith("0") for code in starts):
        return respell(starts, ends), ends
    return starts, respell(ends, starts)


def first_row_and_column(table: Table) -> tuple[list[str], list[str]]:
    """Return the first row, and the first column below it."""
    side = table.cells[table.names is None :, 0]
    return table.names or table.row(0), [table.words[k] for k in side.tolist()]


def labelled(table: Table) -> Entries | None:
    """Return the entries if the table is a matrix with labels on both sides."""
    top, side = first_row_and_column(table)
    if table.names is None and is_number(top[0]):
        return None
    across, down = (set(map(bare_code, set(labels))) for labels in (top[1:], side))
    shared = across & down
    if len(shared - {""}) <= (len(top) - 1) / 2:
        return None
    if table.names is None and top[0] in top[1:] + side:
        # Empty cells may be zeros. Then only symmetry would make the first row and column agree.
        pairs = list(zip(top[1:], side, strict=False))
        agree = {a for a, b in pairs if a == b and not is_missing(a)}
        lost = [a or b for a, b in pairs if a != b and top[0] in (a, b)]
        if len(agree) + len(lost) < len(pairs) or len(agree) < 2 or not lost:
            return None
        raise table.error(
            0,
            f"the first row and column look like labels, but one lacks {check.listing(lost)}; "
            "fill it in, or if they are flows, put 0 in the corner",
        )
    if top[1:] == side and _may_lack_labels(table, top):
        raise ValueError(
            f"{table.file} is symmetric with nothing on its diagonal, so its first row and "
            "column may be labels or flows; put a word in the corner of labels, or 0 in the "
            "corner of flows"
        )
    return _both_sides(table)


def unlabelled(table: Table) -> Entries | None:
    """Return the entries if the table has the shape of a matrix with labels on one side or none."""
    top, side = first_row_and_column(table)
    rows, width = table.cells.shape
    if rows == width - 1 and table.names is None:
        words, index = table.labels(0)
        places = _one_side(table, [words[k] for k in index], "column")
        return _matrix(table, places, list(range(1, width)))
    if rows + (table.names is not None) == width + 1 and len(set(top)) == width and all(top):
        if table.names is None or table.where(0, lambda w: is_number(w) or is_missing(w)).all():
            places = _one_side(table, top, "row")
            table.take_header()
            return _matrix(table, places, list(range(width)))
    elif rows == width and table.names is None:
        mirrored = top[1:] == side and len(set(side)) == len(side) > 2
        if mirrored and (table.cells != table.cells.T).any():
            raise table.error(
                0,
                "the first row and column are the same, and may be labels or flows; "
                "leave the corner of labels empty, or add labels to the flows",
            )
        return _matrix(table, [str(k) for k in range(width)], list(range(width)))
    return None


def _whole_codes(labels: list[str]) -> list[int] | None:
    """Return the values of `labels` if they are distinct whole numbers, as codes would be."""
    codes = tidy_codes(labels)
    if all(map(str.isdecimal, codes)) and len(set(codes)) == len(codes):
        return list(map(int, codes))
    return None


def _may_lack_labels(table: Table, top: list[str]) -> bool:
    """Tell whether the corner may be the first cell of an empty diagonal, and `top` be flows."""
    if not is_missing(top[0]) or not all(map(is_number, top[1:])):
        return False
    codes = _whole_codes(top[1:])
    if codes is not None and codes == sorted(codes):
        return False
    inner = table.cells[table.names is None :, 1:]
    diagonal = (table.words[k] for k in inner.diagonal())
    return np.array_equal(inner, inner.T) and all(map(is_missing, diagonal))


def _one_side(table: Table, labels: list[str], side: str) -> list[str]:
    """Return the labels of a single side, unless they are flows of a matrix that lacks a part."""
    if not all(map(is_number, labels)):
        return labels
    codes = _whole_codes(labels)
    shape = f"{len(table.cells):,} rows and {table.width:,} columns"
    if codes is None:
        raise ValueError(
            f"{table.file} is not square: it has {shape}, and its first {side} "
            f"({check.listing(labels, 3)}) does not look like labels"
        )
    if codes != sorted(codes):
        table.notes.append(f"there are {shape}, so the first {side} was taken for labels")
    return labels


def _both_sides(table: Table) -> Entries:
    top = table.take_header()
    table.drop(table.where(0, is_total), "of totals")
    if totals := [name for name in top[1:] if is_total(name)]:
        table.notes.append(f"dropped the column {check.listing(totals)}")
    columns = [k for k in range(1, table.width) if not is_total(top[k])]
    words, index = table.labels(0)
    starts, ends = one_spelling([words[k] for k in index], tidy_codes([top[k] for k in columns]))
    _require_distinct(table, ends)
    lone = {"row": sorted({*starts} - {*ends}), "column": sorted({*ends} - {*starts})}
    if any(lone.values()):
        what = [
            f"only a {side} for {check.listing(found)}" for side, found in lone.items() if found
        ]
        raise ValueError(f"{table.file} is not square: it has {', and '.join(what)}")
    position = dict(zip(ends, columns, strict=True))
    return _matrix(table, starts, [position[place] for place in starts])


def _require_distinct(table: Table, labels: list[str]) -> None:
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise ValueError(f"{table.file} has the label {check.listing(repeated)} more than once")


def _matrix(table: Table, places: list[str], columns: list[int]) -> Entries:
    _require_distinct(table, places)
    origins, destinations = np.indices((len(places), len(places)), sparse=True)
    return nonzero(table, places, origins, destinations, table.numbers(columns))


def nonzero(
    table: Table, places: list[str], origins: Ints, destinations: Ints, values: Floats
) -> Entries:
    """Return the entries above 0; missing values are 0, with a note unless on the diagonal."""
    origins, destinations = np.broadcast_arrays(origins, destinations)
    gaps = (np.isnan(values) & (origins != destinations)).reshape(len(values), -1).any(axis=1)
    if gaps.any():
        table.notes.append(f"took missing values as 0 in {table.count(gaps)}")
    kept = values > 0
    return Entries(places, origins[kept], destinations[kept], values[kept])
