"""Origin-destination tables, square or with a row per pair."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints, find_places
from epipy._utils import validation as check
from epipy.io._population import sizes_of
from epipy.io._tables import (
    FilePath,
    Table,
    bare_code,
    column_keys,
    is_missing,
    is_number,
    is_total,
    read_text,
    respell,
    tidy_codes,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_DENSE = 2000
_ROUNDING = 1e-9
_ORIGIN = (
    *("origin", "origine", "orig", "from", "source", "src", "home", "residence", "o", "i"),
    *("departementRes", "codgeo", "commune", "h_geocode", "geoid_o"),
)
_DESTINATION = (
    *("destination", "dest", "to", "target", "dst", "work", "workplace", "d", "j"),
    *("departementPres", "dclt", "w_geocode", "geoid_d"),
)
_FLOW = ("flow", "flows", "flux", "count", "commuters", "trips", "people", "rate", "weight", "n")


class _Flows(NamedTuple):
    """Entries of the matrix, which may be repeated; the ends are indexes into `places`."""

    places: list[Any]
    origins: Ints
    destinations: Ints
    values: Floats


def read_mobility(
    path: FilePath,
    *,
    columns: Sequence[str | int] | None = None,
    population: FilePath | Mapping[Any, float] | pd.Series | None = None,
    shares: bool = False,
    time_away: float = 1.0,
    labels: Iterable[Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read flows between places, from a square table or from a row per origin and destination.

    Parameters
    ----------
    path : str or path-like
        A local text file, which may be compressed. In a square table the rows are the origins;
        if it has no labels, the places are ``"0"``, ``"1"`` and so on.
    columns : (origin, destination, flow), optional
        Three names, or positions counted from 0, for a file with a row per pair. They are needed
        if the file does not make it plain. Repeated pairs are added up, with a warning.
    population : path, mapping or pandas.Series, optional
        The population of each place. Each flow is then divided by that of its origin, which turns
        people per day into a rate per person and day. A place without a population is an error,
        and a population without a place a warning.
    shares : bool, optional
        Whether to return the shares that ``Metapopulation(commuting=)`` takes: each row sums to 1,
        and the diagonal is for those who stay. With `population`, all who do not leave stay.
        Without it, the file must count those who stay, as the flow from a place to itself.
    time_away : float, optional
        With `shares`, the share of their time that those who leave spend away, such as ``1 / 3``
        for a working day. They spend the rest at home.
    labels : list, optional
        The labels of a square table that has none, such as the age bands of a contact matrix.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    pandas.DataFrame
        Square, with origins as rows and the same text labels on both axes. The diagonal is as in
        the file, unless `shares` is set. Beyond 2,000 places the columns are sparse, with a fill
        value of 0.

    See Also
    --------
    read_population
    """
    keys = column_keys(columns, ("origin", "destination", "flow"))
    shares, time_away = check.flag("shares", shares), check.probability("time_away", time_away)
    if time_away != 1 and not shares:
        raise ValueError("time_away applies to shares; pass shares=True as well")
    known = [*_ORIGIN, *_DESTINATION, *_FLOW, *keys]
    table = Table(read_text(path, encoding), known, decimal=decimal)
    if keys:
        flows = _long(table, *table.columns(keys))
    else:
        flows = _square(table) or _long(table, *_guess_columns(table))
    if labels is not None:
        flows = _relabelled(table, flows, labels)
    if population is not None:
        sizes = sizes_of(flows.places, population, table, encoding, decimal)[flows.origins]
        with np.errstate(divide="ignore", over="ignore"):
            flows = flows._replace(values=flows.values / sizes)
        if len(empty := np.unique(flows.origins[np.isinf(flows.values)])):
            names = check.listing(flows.places[k] for k in empty)
            raise ValueError(f"{table.file} has people leaving {names}, where the population is 0")
    if shares:
        fractions = _row_fractions(table, flows) if population is None else flows
        flows = _shares(table, fractions, time_away)
    table.warn()
    return _frame(flows)


def _relabelled(table: Table, flows: _Flows, labels: Any) -> _Flows:
    places = list(find_places({}, {}, labels))
    if flows.places != [str(k) for k in range(len(flows.places))]:
        raise ValueError(
            f"{table.file} has labels of its own, {check.listing(flows.places)}; leave out "
            "labels=, and rename the rows and columns of the result"
        )
    if len(places) != len(flows.places):
        raise ValueError(
            f"labels has {len(places):,} values for the {len(flows.places):,} rows of {table.file}"
        )
    return flows._replace(places=places)


def _row_fractions(table: Table, flows: _Flows) -> _Flows:
    """Divide each flow by all those from its origin, which must include the people who stay."""
    staying = flows.origins[flows.origins == flows.destinations]
    deserted = [flows.places[k] for k in np.setdiff1d(flows.origins, staying)]
    if len(deserted) > len(np.unique(staying)):
        raise ValueError(
            f"{table.file} does not count those who stay in {check.listing(deserted)}; pass "
            "population=, so that all who do not leave stay"
        )
    if deserted:
        table.notes.append(f"nobody stays in {check.listing(deserted)}, unless given population=")
    residents = np.bincount(flows.origins, flows.values)
    return flows._replace(values=flows.values / residents[flows.origins])


def _shares(table: Table, fractions: _Flows, time_away: float) -> _Flows:
    """Return the shares of time spent in each place, from the fractions of people who go there."""
    places, origins, destinations, values = fractions
    away = np.where(origins == destinations, 0, values)
    leaving = np.bincount(origins, away, len(places))
    if len(excess := np.flatnonzero(leaving > 1 + _ROUNDING)):
        raise ValueError(
            f"{table.file} has more people leaving {check.listing(places[k] for k in excess)} "
            "than live there; give flows in people per day, and the population of their origins"
        )
    home = np.arange(len(places))
    values = np.append(time_away * away, np.maximum(1 - time_away * leaving, 0))
    return _Flows(places, np.append(origins, home), np.append(destinations, home), values)


def _guess_columns(table: Table) -> tuple[int, int, int]:
    if table.names is None and table.width == 3:
        return 0, 1, 2
    origin, destination = table.find(_ORIGIN), table.find(_DESTINATION)
    example = "(origin, destination, flow)"
    if table.names and origin is not None and destination is not None:
        others = [k for k in range(table.width) if k not in (origin, destination)]
        if len(others) > 1:
            others = [k for k in others if table.names[k] and table.where(k, is_number).any()]
        flow = others[0] if len(others) == 1 else table.find(_FLOW)
        if flow is not None:
            return origin, destination, flow
        if others:
            example = str(tuple(table.names[k] for k in (origin, destination, others[0])))
    raise ValueError(
        f"{table.file} is not a square table ({len(table.cells):,} rows, {table.width:,} columns), "
        f"and it is not plain which columns hold the flows: {table.describe()}; "
        f"pass columns={example}"
    )


def _long(table: Table, origin: int, destination: int, flow: int) -> _Flows:
    import pandas as pd

    table.drop_totals({0, origin, destination})
    starts, origins = table.labels(origin)
    ends, destinations = table.labels(destination)
    starts, ends = _one_spelling(starts, ends)
    places = sorted({*starts, *ends}, key=_natural)
    table.note_lookalikes(places)
    index = pd.Index(places)
    origins = index.get_indexer(pd.Index(starts))[origins]
    destinations = index.get_indexer(pd.Index(ends))[destinations]
    repeated = pd.Index(origins * len(places) + destinations).duplicated()
    if repeated.any():
        table.notes.append(f"added {table.count(repeated)} to an earlier row for the same pair")
    return _nonzero(table, places, origins, destinations, table.numbers(flow))


def _natural(code: str) -> tuple[str, str]:
    """Order codes so that 9 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), code), code


def _one_spelling(starts: list[str], ends: list[str]) -> tuple[list[str], list[str]]:
    """Spell alike the codes of the two sides, one of which may have lost its leading zeros."""
    if sum(code.startswith("0") for code in ends) > sum(code.startswith("0") for code in starts):
        return respell(starts, ends), ends
    return starts, respell(ends, starts)


def _square(table: Table) -> _Flows | None:
    """Return the flows if the table is a matrix, with labels on both sides, one or none."""
    top = table.names or table.row(0)
    words, index = table.distinct(0)
    side = [words[k] for k in index[table.names is None :]]
    shared = set(map(bare_code, tidy_codes(top[1:]))) & set(map(bare_code, tidy_codes(side)))
    cornered = not is_number(top[0]) and top[0] not in top[1:] + side
    if (table.names or cornered) and len(shared) > (len(top) - 1) / 2:
        if top[1:] == side and _may_lack_labels(table, top):
            raise ValueError(
                f"{table.file} is symmetric with nothing on its diagonal, so its first row and "
                "column may be labels or flows; put a word in the corner of labels, or 0 in the "
                "corner of flows"
            )
        return _labelled(table)
    if table.find(_ORIGIN) is not None and table.find(_DESTINATION) is not None:
        return None
    rows, width = table.cells.shape
    if table.names is None and width == 3 and _may_be_pairs(table):
        return None
    if rows == width - 1 and table.names is None:
        words, index = table.labels(0)
        places = _one_side(table, [words[k] for k in index], "column")
        return _matrix(table, places, list(range(1, width)))
    if rows + (table.names is not None) == width + 1 and len(set(top)) == width and all(top):
        if table.names is None or table.where(0, is_number).all():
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


def _may_be_pairs(table: Table) -> bool:
    """Tell whether three columns without a header are rather a list of pairs than a matrix."""
    ends, _ = table.distinct([0, 1])
    if any(is_number(word) and not word.isdigit() for word in ends):
        return False
    if table.where(1, is_number).all() and not table.where(0, is_number).any():
        return False
    rows = len(table.cells) - (table.row(0) in (["0", "1", "2"], ["1", "2", "3"]))
    plain = all(w.isdecimal() and str(int(w)) == w for w in ends)
    if plain and 3 in (rows, len(table.cells)):
        raise ValueError(
            f"{table.file} may be a 3 by 3 matrix or a list of pairs; label the rows and columns "
            "of a matrix, or pass columns=(0, 1, 2) for pairs"
        )
    return True


def _labelled(table: Table) -> _Flows:
    top = table.take_header()
    table.drop(table.where(0, is_total), "of totals")
    if totals := [name for name in top[1:] if is_total(name)]:
        table.notes.append(f"dropped the column {check.listing(totals)}")
    columns = [k for k in range(1, table.width) if not is_total(top[k])]
    words, index = table.labels(0)
    starts, ends = _one_spelling([words[k] for k in index], tidy_codes([top[k] for k in columns]))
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


def _matrix(table: Table, places: list[str], columns: list[int]) -> _Flows:
    _require_distinct(table, places)
    origins, destinations = np.indices((len(places), len(places)), sparse=True)
    return _nonzero(table, places, origins, destinations, table.numbers(columns))


def _nonzero(
    table: Table, places: list[str], origins: Ints, destinations: Ints, values: Floats
) -> _Flows:
    origins, destinations = np.broadcast_arrays(origins, destinations)
    gaps = (np.isnan(values) & (origins != destinations)).reshape(len(values), -1).any(axis=1)
    if gaps.any():
        table.notes.append(f"took missing flows as 0 in {table.count(gaps)}")
    kept = values > 0
    return _Flows(places, origins[kept], destinations[kept], values[kept])


def _frame(flows: _Flows) -> pd.DataFrame:
    import pandas as pd
    from scipy import sparse

    n = len(flows.places)
    matrix = sparse.csc_array((flows.values, (flows.origins, flows.destinations)), shape=(n, n))
    if n <= _MOST_DENSE:
        frame = pd.DataFrame(matrix.toarray())
    else:
        # DataFrame.sparse.from_spmatrix does not fill with 0 in every version of pandas.
        array: Any = pd.arrays.SparseArray
        columns = {k: array.from_spmatrix(matrix[:, k : k + 1]) for k in range(n)}
        frame = pd.DataFrame(columns, copy=False)
    frame.index = pd.Index(flows.places, name="origin")
    frame.columns = pd.Index(flows.places, name="destination")
    return frame
