"""Which columns tell apart the rows of one date, and whether those rows may be added up."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import age_spans, bare_code, is_number, natural
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table, renumber

# The patterns for names of columns and for labels apply to folded text.
#: Names of columns that count something.
COUNT_NAME = re.compile(
    r"cases|^cas(os|i)?$|casi|casos|death|count(?!r|y)|confirm|incid|hosp|admi|positi|total|^new|"
    r"^cum|anzahl|faelle|deces|deced|^(value|number|nb|n|i|dc|rea|rad)$|tests|infect|recover|"
    r"covid|metricvalue"
)
_CODE_NAME = re.compile(
    r"^id|(?<!cov)id$|code|^cod|fips|^(dep|reg|numreg|zip)$|^(cl)?age|age$|sex|gender|region|district|"
    r"county|state|group|strat|^pop|^location|^(lat|lon|long|latitude|longitude|year|month|day|week)$"
)
AGE_NAME = re.compile(r"^(cl)?age|age$|agegr|ageband|alter")
_REMARKS = re.compile(r"note|comment|remark")
# Rows that differ in such a column are not parts of one whole.
_MEASURE_NAME = re.compile(
    r"indicat(or|eur)|variable|(measure|disease|condition)(name)?|metric|target|signal|"
    r"(period)?end(date)?|datetype"
)
_RATE_UNIT = re.compile(r"rate|percent|per\d|permillion|^(nr|number|count)$")
_VERSION_NAME = re.compile(r"version|issue|asof|vintage|revision|update|extract|datenstand|source")
# Names of columns that tell nations from regions, which are counted in them.
_LEVEL_NAME = re.compile(
    r"(geo|aggregation|admin)?level|granularit[ey]|(area|region|geo(graphy)?|loc(ation)?|place)type"
)
# Nor are rows with labels of two of these kinds: what is counted, or how the same cases are split.
_KINDS = re.compile(
    r"(?:new|daily|total|cumulative)?(?:(confirmed|cases|confirmedcases)|(deaths?|deceased)|"
    r"(recover(?:ed|ies))|(test(?:s|ed))|(hospitali[sz](?:ed|ations?)|admissions))|"
    r"(cumulative)|(daily|new)|(age(?:group)?)|(sex|gender)|(race|ethnicity|raceethnicity)"
)
_CASES_KIND = 1
#: What is counted beside cases.
OUTCOME = re.compile(r"death|deceased|recover|test|hospital")


def combine(*codes: NDArray[np.integer]) -> Ints:
    """Return a number, from 0, for each different combination of some columns of codes."""
    import pandas as pd

    index = np.zeros(len(codes[0]), dtype=np.int64)
    for column in codes:
        index = index * (int(column.max()) + 1) + column
        size = int(index.max()) + 1
        # Hashing slows down once its table outgrows the cache, so it is kept for sparse codes.
        index = renumber(index, size)[1] if size <= 4 * len(index) else pd.factorize(index)[0]
    return index


def last_rows(index: Ints) -> Ints:
    """Return the last row that has each of the numbers from `combine`."""
    rows = np.zeros(index.max() + 1, dtype=np.int64)
    np.maximum.at(rows, index, np.arange(len(index)))
    return rows


def label_codes(table: Table, column: int) -> tuple[list[str], Ints]:
    """Return the different labels of a column, in which 1 is 01, and the index of each row's."""
    words, index = table.distinct(column)
    _, first, same = np.unique(list(map(bare_code, words)), return_index=True, return_inverse=True)
    return [words[k] for k in first], same[index]


def is_code(name: str) -> bool:
    """Tell by a column's folded name whether its numbers are codes or traits, and not counts."""
    counts = COUNT_NAME.search(name) and not re.search("(?<!cov)id$|code$", name)
    return bool(_CODE_NAME.search(name)) and not counts


def holds_numbers(table: Table, column: int) -> bool:
    """Tell whether most of the values in a column are numbers."""
    words = table.sample(column)
    return 2 * sum(map(is_number, words)) > len(words)


def find_strata(table: Table, period: Ints, chosen: list[int], used: Collection[int]) -> list[int]:
    """Return few columns, beyond those `chosen`, that together tell apart the rows of a period.

    A stratum keeps its label, so columns with about as many labels as a period has rows come
    first: names, then codes. Columns that change with time, such as other dates, come last.
    """
    slots = combine(period, *table.cells.T[chosen])
    if slots.max() + 1 == len(slots):
        return []
    names: list[int] = []
    codes: list[int] = []
    changing: list[int] = []
    most_rows = np.bincount(period).max()
    rank = {}
    for k in sorted(set(range(table.width)) - {*chosen, *used}):
        name, labels = fold(table.name(k)), np.count_nonzero(np.bincount(table.cells[:, k]))
        if labels == 1 or labels == len(period) > most_rows or _REMARKS.search(name):
            continue
        if not holds_numbers(table, k):
            (names if labels <= 2 * most_rows else changing).append(k)
        elif is_code(name) or (labels <= most_rows and not COUNT_NAME.search(name)):
            codes.append(k)
        # Of columns that tell as much, full names are best: they show which rows are totals.
        rank[k] = -labels, max(map(len, table.sample(k)), default=0)
    found = []
    for candidates in (names, codes, changing):
        while candidates and slots.max() + 1 < len(slots):
            gains = {k: combine(slots, table.cells[:, k]).max() - slots.max() for k in candidates}
            candidates[:] = [k for k in candidates if gains[k]]
            if candidates:
                found.append(max((gains[k], rank[k], -k, k) for k in candidates)[-1])
                slots = combine(slots, table.cells[:, found[-1]])
    return found


def require_additive(table: Table, column: int, remedy: str, *, key: bool) -> None:
    """Refuse a column that tells apart measures, such as cases and deaths, levels or editions.

    Measures and editions are known by the name of the column only if it is a `key`.
    """
    name = fold(table.name(column))
    if not (key or _LEVEL_NAME.fullmatch(name)) and holds_numbers(table, column):
        return
    folded = list(map(fold, table.distinct(column)[0][:50]))
    kinds = {kind.lastindex for kind in map(_KINDS.fullmatch, folded) if kind}
    mixed = len(kinds) > 1 or (_CASES_KIND in kinds and any(map(OUTCOME.search, folded)))
    mixed = mixed and name != "outcome"  # Each case has one outcome.
    mixed |= name in ("unit", "units") and any(map(_RATE_UNIT.search, folded))
    named = key and (_MEASURE_NAME.fullmatch(name) or _VERSION_NAME.search(name))
    if (mixed or named or _LEVEL_NAME.fullmatch(name)) and len(folded) > 1:
        raise not_additive(table, column, remedy)


def not_additive(table: Table, column: int, remedy: str) -> ValueError:
    """Return an error about rows that must not be added up."""
    labels = sorted(table.distinct(column)[0], key=natural)
    return ValueError(
        f"the rows of a date in {table.file} differ in the column {check.show(table.key(column))} "
        f"({check.listing(labels, 25)}), and may not be parts to add up; {remedy}"
    )


def require_separate_ages(table: Table, column: int, slots: Ints, remedy: str) -> None:
    """Refuse age bands with ages in common, such as 0-4 and 0-59, in one of the `slots`."""
    labels, index = table.distinct(column)
    first, last = age_spans(labels)[:, index]
    order = np.lexsort((-last, first, slots))
    this, following = order[:-1], order[1:]
    # Bands such as 15-25 and 25-35 only touch.
    overlap = (slots[this] == slots[following]) & (first[following] < last[this])
    if (overlap := overlap & (index[this] != index[following])).any():
        one, other = (labels[index[rows[overlap.argmax()]]] for rows in (this, following))
        raise not_additive(table, column, f"the ages {one!r} and {other!r} overlap, so {remedy}")
