"""Tables of the population of places."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.io._tables import FilePath, Table, column_keys, is_missing, is_number, read_text, respell

if TYPE_CHECKING:
    import pandas as pd

_CODE = ("code", "codgeo", "geoid", "fips", "id", "dep", "place")
_SIZE = ("population", "pop", "pmun", "inhabitants", "habitants", "residents")


def read_population(
    path: FilePath,
    *,
    columns: Sequence[str | int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read the population of each place, with its code as text.

    Parameters
    ----------
    path : str or path-like
        A local text file with a row per place. It may be compressed.
    columns : (code, population), optional
        Two names, or positions counted from 0. They are needed if the file does not make it plain.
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
    table.warn()
    return sizes


def _read(
    path: FilePath, columns: Any, encoding: str | None, decimal: str | None
) -> tuple[Table, pd.Series]:
    import pandas as pd

    keys = column_keys(columns, ("code", "population"))
    table = Table(read_text(path, encoding), [*_CODE, *_SIZE, *keys], decimal=decimal)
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
    sizes = table.numbers(size)
    if np.isnan(sizes).any():
        raise table.bad_cell(size, np.isnan(sizes), "is not a population")
    return table, pd.Series(sizes, pd.Index(words, name="place")[index], name="population")


def _guess_columns(table: Table) -> tuple[int, int]:
    code, size = table.find(_CODE), table.find(_SIZE)
    if code is None and "" in (table.names or ()):
        code = table.take_header().index("")
    elif code is None and size != 0:
        code = 0
    if size is None:
        numeric = [
            k
            for k in range(table.width)
            if k != code and table.where(k, lambda w: is_number(w) or is_missing(w)).mean() > 0.5
        ]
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
    if isinstance(population, str | os.PathLike):
        table, population = _read(population, None, encoding, decimal)
        flows.notes += [f"in {table.file}, {note}" for note in table.notes]
    given = check.mapping("population", population, "{'01': 656955}, or a path")
    codes = [str(code).strip() for code in population.keys()]  # noqa: SIM118 - a Series
    if repeated := [code for code, times in Counter(codes).items() if times > 1]:
        raise ValueError(f"population has {check.listing(repeated)} more than once")
    sizes = dict(zip(respell(codes, places), given.values(), strict=True))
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
