"""Which labels of a column stand for totals of the others, by their names or by their counts."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import is_total
from epipy.io._tables.layout import fold
from epipy.io._tables.table import Table

# Most of these patterns apply to folded text.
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
# The codes US-NY and US_NY_36061 are parts of US and of US_NY, if they about add up to those.
_SUBDIVISION = re.compile(r"([A-Z]{2}(?:[-_][A-Z\d]+)*)[-_][A-Z\d]+")
_REMAINDER = re.compile(r"|others?|unknown|international|australia|antarctica|owidint")
#: In these columns of Santé publique France, the code 0 is for everyone.
FRENCH_STRATA = ("sexe", "cl_age90")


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
    totals = {
        w for w, size in zip(labels, sums, strict=True) if w and abs(parts[w] - size) < size / 5
    }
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
