"""Which columns tell apart the rows of one date, and which of their labels stand for totals."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import age_spans, bare_code, is_number, is_total, natural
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
#: What is counted beside cases.
OUTCOME = re.compile(r"death|deceased|recover|test|hospital")

_WHOLE = re.compile(
    r"all(ages?|sexes|regions|states|countries|groups|persons)|both(sexes)?|tous(ages)?|overall|"
    r"world(wide)?|global|monde|national|nationwide|(ins)?gesamt|franceentiere|owidwrl"
)
_TOTAL_WORD = re.compile(r"(?<![^\W_])(sub)?total[es]?(?![^\W_])", re.IGNORECASE)
_CONTINENT = re.compile(
    r"africa|asia|europe|oceania|(north|south|latin)?americas?|southeastasia|westernpacific|"
    r"easternmediterranean|owid(afr|asi|eur|nam|oce|sam)"
)
_BLOC = re.compile(
    r"europeanunion\d*|eueea|eu2[78]|(high|low|(upper|lower)middle)income(countries)?|"
    r"(world|asia)excl.+|owid(eun|hic|lic|lmc|umc)"
)
# The codes US-NY and US_NY_36061 are parts of US and of US_NY, if they make up most of those.
_SUBDIVISION = re.compile(r"([A-Z]{2}(?:[-_][A-Z\d]+)*)[-_][A-Z\d]+")
_REMAINDER = re.compile(r"|others?|unknown|international|australia|antarctica|owidint")
#: In these columns of Santé publique France, the code 0 is for everyone.
FRENCH_STRATA = ("sexe", "cl_age90")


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
    mixed = len(kinds) > 1 or (1 in kinds and any(map(OUTCOME.search, folded)))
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


def overlapping_ages(table: Table, column: int, slots: Ints) -> list[str]:
    """Return two labels of one slot that are age bands with ages in common, if there are any."""
    labels, index = table.distinct(column)
    first, last = age_spans(labels)[:, index]
    order = np.lexsort((-last, first, slots))
    this, following = order[:-1], order[1:]
    # Bands such as 15-25 and 25-35 only touch.
    overlap = (slots[this] == slots[following]) & (first[following] < last[this])
    found = np.flatnonzero(overlap & (index[this] != index[following]))
    return [labels[index[rows[found[0]]]] for rows in (this, following)] if len(found) else []


def is_whole(label: str) -> bool:
    """Tell whether `label` stands for all the others in its column."""
    return is_total(label) or label in ("00+", "0+", "all") or bool(_WHOLE.fullmatch(fold(label)))


def named_totals(table: Table, column: int, counts: Floats) -> NDArray[np.bool_]:
    """Tell which rows have a label that stands for several of the others in its column."""
    labels, index = table.distinct(column)
    folded = list(map(fold, labels))
    continent, bloc, remainder = (
        np.array([bool(pattern.fullmatch(label)) for label in folded])
        for pattern in (_CONTINENT, _BLOC, _REMAINDER)
    )
    sums, parts = np.bincount(index, counts), defaultdict[str, float](float)
    for code, size in zip(map(_SUBDIVISION.fullmatch, labels), sums, strict=True):
        parts[code[1] if code else ""] += size
    totals = {w for w, size in zip(labels, sums, strict=True) if w and parts[w] > 0.8 * size > 0}
    if "sex" in fold(table.name(column)):
        totals |= {"T", "Persons"}
    if table.name(column).casefold() in FRENCH_STRATA and len(labels) > 2:
        totals |= {"0", "00"}
    whole = np.array([is_whole(w) or w in totals or bool(_TOTAL_WORD.search(w)) for w in labels])
    if fold(table.name(column)) == "dep":
        whole |= [label == "france" for label in folded]
    # Continents are totals of countries, but may also stand beside them, as Europe beside China.
    countries = ~(whole | continent | bloc | remainder)
    if continent.any() and countries.any():
        beyond_whole = whole.any() and sums[~(whole | bloc)].sum() > 1.01 * sums[whole].max()
        if beyond_whole or sums[countries].sum() >= 0.9 * sums[continent].sum():
            return (whole | continent | bloc)[index]
        if not whole.any():
            names = check.listing(np.array(labels)[continent | bloc].tolist())
            table.notes.append(f"added {names} to the other rows; choose rows if they overlap")
        return whole[index]
    return (whole | (bloc & (continent.any() or countries.any())))[index]


def summed_totals(table: Table, column: int, slots: Ints, counts: Floats) -> NDArray[np.bool_]:
    """Tell which rows have a label whose counts are the sums of the other rows in their `slots`.

    Where chance could have made that so, the label is only reported.
    """
    if fold(table.name(column)) == "dep":  # No département is a total.
        return np.zeros(len(slots), dtype=bool)
    labels, index = table.distinct(column)
    largest, second = np.argsort(-np.bincount(index, counts, 2), kind="stable")[:2]
    rows = index == largest
    own, rest = np.bincount(slots, counts * rows), np.bincount(slots, counts * ~rows)
    parts = np.bincount(slots, (counts > 0) & ~rows)
    compared = (np.bincount(slots, rows) > 0) & (parts > 0)
    sums_of_two, sums_of_three = (np.count_nonzero(parts[compared] >= n) for n in (2, 3))
    mismatch, twice = (
        abs(own - rest / levels)[compared].sum() / max(own[compared].sum(), 1) for levels in (1, 2)
    )
    # Two parts prove as much as three if their shares change, unlike those of 1, 2 and 3.
    shares = np.bincount(slots, counts * (index == second))[compared] / np.maximum(own[compared], 1)
    exact = mismatch == 0 and (sums_of_three >= 2 or len(np.unique(shares)) >= 10)
    if exact or (sums_of_three >= 10 and mismatch <= 0.01):
        return rows
    # A total exceeds its parts by the cases of unknown place or age.
    above = sums_of_two >= 2 and mismatch <= 0.2 and (own >= rest)[compared].all()
    # Small counts, such as 1, 2 and 3, add up by chance.
    if own[compared].sum() >= 100 and (above or (sums_of_two and mismatch <= 0.02)):
        table.notes.append(
            f"{check.show(labels[largest])} in {check.show(table.key(column))} was "
            "added to the other rows, but is close to their sum; choose rows if it is their total"
        )
    elif np.count_nonzero(parts[compared] >= 4) >= 10 and twice <= 0.02:
        table.notes.append(
            f"{check.show(labels[largest])} in {check.show(table.key(column))} is half the sum of "
            "the other rows; choose rows if it is their total and some of them are subtotals"
        )
    return np.zeros_like(rows)
