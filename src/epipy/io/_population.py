"""Tables of the population of places."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.io._tables import Source, Table, cells, column_keys, load, strata

if TYPE_CHECKING:
    import pandas as pd

_CODE = ("code", "codgeo", "geoid", "fips", "id", "dep", "place")
_SIZE = ("population", "pop", "pmun", "inhabitants", "habitants", "residents")


def read_population(
    path: Source,
    *,
    columns: Sequence[str | int] | None = None,
    merge: Mapping[str, Iterable[str]] | None = None,
    age_bands: Iterable[int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read the population of each place or age, with its code as text.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A table with a row per place. A file may be compressed, or an .xlsx workbook.
    columns : (code, population), optional
        Two names, or positions counted from 0. They are needed if the file does not make it plain.
    merge : mapping, optional
        New codes, each with the codes that it adds up and replaces: ``{"2AB": ["2A", "2B"]}``.
    age_bands : list of int, optional
        For a table by age, the first age of each band to add up. ``range(0, 80, 5)`` gives the
        labels ``"0-4"`` to ``"75+"``. The file's ages may be written 7, 5-9 or 85+.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    pandas.Series
        Populations as floats, indexed by code in the order of the file.

    See Also
    --------
    read_mobility
    """
    table, sizes = _read(path, columns, encoding, decimal)
    if merge is not None:
        sizes = _merged(table, sizes, merge)
    if age_bands is not None:
        sizes = _in_age_bands(table, sizes, age_bands)
    table.warn()
    return sizes


def _merged(table: Table, sizes: pd.Series, merge: Any) -> pd.Series:
    renamed: dict[str, str] = {}
    for new, parts in check.mapping("merge", merge, "{'2AB': ['2A', '2B']}").items():
        for code in check.names(f"merge[{new!r}]", parts, list(sizes.index)):
            if renamed.setdefault(code, new) != new:
                raise ValueError(f"merge has the code {code!r} of {table.file} more than once")
    return sizes.rename(renamed).groupby(level=0, sort=False).sum()


def _in_age_bands(table: Table, sizes: pd.Series, age_bands: Any) -> pd.Series:
    import pandas as pd

    starts = check.steps(age_bands, "age_bands")
    bands = [f"{start}-{end - 1}" for start, end in itertools.pairwise(starts)] + [f"{starts[-1]}+"]
    youngest, oldest = cells.age_spans(sizes.index)
    if len(odd := sizes.index[np.isnan(youngest)]):
        raise ValueError(f"{table.file} has {check.listing(odd)} for ages such as 7, 5-9 or 85+")
    # A row runs up to the next one: 5, 10 and 15 may stand for five years each.
    following = np.append(np.sort(youngest), 0)[np.searchsorted(np.sort(youngest), youngest) + 1]
    if (overlap := (following > 0) & (oldest >= following)).any():
        raise ValueError(f"the ages {sizes.index[overlap][0]!r} overlap others in {table.file}")
    band = np.searchsorted(starts, youngest, "right") - 1
    last_band = np.searchsorted(starts, np.maximum(oldest, following - 1), "right") - 1
    if (split := (band < 0) | (band != last_band)).any():
        raise ValueError(
            f"the ages {sizes.index[split][0]!r} of {table.file} do not lie in one of the bands "
            f"{check.listing(bands)}; choose age_bands among its first ages, from the youngest"
        )
    totals = np.bincount(band, sizes.to_numpy(), len(bands))
    return pd.Series(totals, pd.Index(bands, name="age"), name="population")


def _read(
    path: Source, columns: Any, encoding: str | None, decimal: str | None
) -> tuple[Table, pd.Series]:
    import pandas as pd

    keys = column_keys(columns, ("code", "population"))
    table = Table(load(path, encoding), [*_CODE, *_SIZE, *keys], decimal=decimal)
    code, size = table.columns(keys) if keys else _guess_columns(table)
    top = table.row(0)
    year = re.fullmatch(r"(19|20)\d\d", top[size]) and not re.search(r"\d", top[code])
    if year and table.names is None and not keys:
        raise table.error(
            0,
            f"{check.listing(top)} may be a header or a place; use read_population with "
            f"columns={top[code], top[size]} for a header, or columns={code, size}",
        )
    table.drop_totals(range(table.width))
    words, index = table.labels(code)
    repeated = pd.Index(index).duplicated()
    if repeated.any():
        raise table.bad_cell(code, repeated, "is there for the second time")
    sizes = table.complete_numbers(size, "a population")
    return table, pd.Series(sizes, pd.Index(words, name="place")[index], name="population")


def _guess_columns(table: Table) -> tuple[int, int]:
    code, size = table.find(_CODE), table.find(_SIZE)
    if code is None and "" in (table.names or ()):
        code = table.take_header().index("")
    elif code is None and size != 0:
        code = 0
    if size is None:
        others = (k for k in range(table.width) if k != code)
        numeric = [k for k in others if strata.holds_numbers(table, k) or not table.sample(k)]
        size = numeric[0] if len(numeric) == 1 else None
    if code is None and table.width == 2:
        code = 1
    if code is None or size is None:
        raise ValueError(
            f"cannot tell the codes and the populations in {table.file}: {table.describe()}; "
            "use read_population(path, columns=(code, population))"
        )
    return code, size


def sizes_of(
    places: list[str], population: Any, flows: Table, encoding: str | None, decimal: str | None
) -> Floats:
    """Return the population of each of `places`; what does not match goes to the notes."""
    if isinstance(population, str | os.PathLike) or {"read", "columns"} & {*dir(type(population))}:
        table, population = _read(population, None, encoding, decimal)
        flows.notes += [f"in {table.file}, {note}" for note in table.notes]
    given = check.mapping("population", population, "{'01': 656955}, or a path")
    codes = [str(code).strip() for code in population.keys()]  # noqa: SIM118 - a Series
    if repeated := [code for code, times in Counter(codes).items() if times > 1]:
        raise ValueError(f"population has {check.listing(repeated)} more than once")
    sizes = dict(zip(cells.respell(codes, places), given.values(), strict=True))
    wanted = set(places)
    unused = [code for code in sizes if code not in wanted]
    only_there = f"the population table has {check.listing(unused)}, which the flows lack"
    if absent := [place for place in places if place not in sizes]:
        raise ValueError(
            f"{flows.file} has {check.listing(absent)}, which the population table lacks"
            + (f", and {only_there}" if unused else "")
            + "; make the codes agree, for instance in the Series from read_population"
        )
    if unused:
        flows.notes.append(only_there)
    return np.array([check.real(f"population[{p!r}]", sizes[p], low=0) for p in places])
