"""Origin-destination tables, square or with a row per pair."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import find_places
from epipy._utils import validation as check
from epipy.io._population import sizes_of
from epipy.io._tables import Source, Table, cells, column_keys, load, square, strata
from epipy.io._tables.square import Entries

if TYPE_CHECKING:
    import pandas as pd

_MOST_DENSE = 2000
_ROUNDING = 1e-9
_ORIGIN = (
    *("origin", "origine", "orig", "ori", "from", "source", "src", "home", "residence", "o", "i"),
    *("departementRes", "codgeo", "commune", "h_geocode", "geoid_o"),
)
_DESTINATION = (
    *("destination", "dest", "des", "to", "target", "dst", "work", "workplace", "d", "j"),
    *("departementPres", "dclt", "w_geocode", "geoid_d"),
)
_FLOW = ("flow", "flows", "flux", "count", "commuters", "trips", "people", "rate", "weight", "n")


def read_mobility(
    path: Source,
    *,
    columns: Sequence[str | int] | None = None,
    population: Source | Mapping[Any, float] | pd.Series | None = None,
    shares: bool = False,
    time_away: float = 1.0,
    labels: Iterable[Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read flows between places, from a square table or from a row per origin and destination.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A file may be compressed, or an .xlsx workbook. In a square table the rows are the origins;
        if it has no labels, the places are ``"0"``, ``"1"`` and so on.
    columns : (origin, destination, flow), optional
        Three names, or positions counted from 0, for a file with a row per pair. They are needed
        if the file does not make it plain. Repeated pairs are added up, with a warning.
    population : path, table, mapping or pandas.Series, optional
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
    table = Table(load(path, encoding), known, decimal=decimal)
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


def _relabelled(table: Table, flows: Entries, labels: Any) -> Entries:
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


def _row_fractions(table: Table, flows: Entries) -> Entries:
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


def _shares(table: Table, fractions: Entries, time_away: float) -> Entries:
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
    return Entries(places, np.append(origins, home), np.append(destinations, home), values)


def _guess_columns(table: Table) -> tuple[int, int, int]:
    if table.names is None and table.width == 3:
        return 0, 1, 2
    origin, destination = table.find(_ORIGIN), table.find(_DESTINATION)
    remedy = "pass columns=(origin, destination, flow)"
    if table.names and origin is not None and destination is not None:
        others = [k for k in range(table.width) if k not in (origin, destination)]
        if len(others) > 1:
            others = [k for k in others if table.names[k] and strata.holds_numbers(table, k)]
        flow = others[0] if len(others) == 1 else table.find(_FLOW)
        if flow is not None:
            return origin, destination, flow
        if others:
            remedy = (
                f"pass columns=({table.names[origin]!r}, {table.names[destination]!r}, flow), "
                f"where flow is the right one of {check.listing(map(table.name, others), 30)}"
            )
    raise ValueError(
        f"{table.file} is not a square table ({len(table.cells):,} rows, {table.width:,} columns), "
        f"and it is not plain which columns hold the flows: {table.describe()}; {remedy}"
    )


def _long(table: Table, origin: int, destination: int, flow: int) -> Entries:
    import pandas as pd

    table.drop_totals({0, origin, destination})
    starts, origins = table.labels(origin)
    ends, destinations = table.labels(destination)
    starts, ends = square.one_spelling(starts, ends)
    places = sorted({*starts, *ends}, key=cells.natural)
    table.note_lookalikes(places)
    index = pd.Index(places)
    origins = index.get_indexer(pd.Index(starts))[origins]
    destinations = index.get_indexer(pd.Index(ends))[destinations]
    pairs = origins * len(places) + destinations
    if (repeated := pd.Index(pairs).duplicated()).any():
        note = f"added {table.count(repeated)} to an earlier row for the same pair"
        apart = strata.find_strata(table, strata.combine(pairs), [], (origin, destination, flow))
        names = check.listing(map(table.key, apart))
        table.notes.append(f"{note}, from which they differ in {names}" if apart else note)
    return square.nonzero(table, places, origins, destinations, table.numbers(flow))


def _square(table: Table) -> Entries | None:
    """Return the flows if the table is a matrix, and not a list of pairs that happens to be."""
    if flows := square.labelled(table):
        return flows
    if table.find(_ORIGIN) is not None and table.find(_DESTINATION) is not None:
        return None
    if table.names is None and table.width == 3 and _may_be_pairs(table):
        return None
    return square.unlabelled(table)


def _may_be_pairs(table: Table) -> bool:
    """Tell whether three columns without a header are rather a list of pairs than a matrix."""
    ends, _ = table.distinct([0, 1])
    if any(cells.is_number(word) and not word.isdigit() for word in ends):
        return False
    if table.where(1, cells.is_number).all() and not table.where(0, cells.is_number).any():
        return False
    rows = len(table.cells) - (table.row(0) in (["0", "1", "2"], ["1", "2", "3"]))
    plain = all(w.isdecimal() and str(int(w)) == w for w in ends)
    if plain and 3 in (rows, len(table.cells)):
        raise ValueError(
            f"{table.file} may be a 3 by 3 matrix or a list of pairs; label the rows and columns "
            "of a matrix, or pass columns=(0, 1, 2) for pairs"
        )
    return True


def _frame(flows: Entries) -> pd.DataFrame:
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
