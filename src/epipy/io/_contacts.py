"""Lists of contacts with their times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epipy.io._declaration import Declaration
from epipy.io._tables import Source, Table, column_keys, dates, edges, load, optional_flag, periods
from epipy.networks import TemporalNetwork

_START = ("start", "onset", "begin", "start_time", "t", "time", "timestamp", "datetime", "date")
_END = ("end", "terminus", "stop", "end_time")


def read_contacts(
    path: Source,
    *,
    columns: Sequence[str | int] | None = None,
    duration: Any = None,
    end: str | int | None = None,
    weight: str | int | None = None,
    directed: bool | None = None,
    period: Any = None,
    header: bool | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TemporalNetwork:
    r"""Read a list of contacts with their times, such as the ``t i j`` files of SocioPatterns.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A table with a row for each contact. A file may be compressed, or an .xlsx workbook.
    columns : (time, source, target), optional
        The start of the contact and its two nodes, by name or by position from 0. They are needed
        if the header does not make them plain. Times are numbers in any unit, or dates with or
        without a time of day; the unit is then the day.
    duration : float, timedelta or str, optional
        How long every contact lasts, or the name of the column that says so.
    end : str or int, optional
        The column that says when each contact ends. Give this or `duration`, unless a column is
        called "end" or "duration".
    weight : str or int, optional
        The column of the weights.
    directed : bool, optional
        Whether a contact transmits only from its source; by default, only if the file says so.
    period : float or timedelta, optional
        Repeat the contacts with this period. By default they happen once.
    header : bool, optional
        Whether the first row names the columns, if the file leaves that in doubt.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February, if the file leaves that in doubt.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    TemporalNetwork
        Rows of a pair that repeat or overlap make one contact. Labels are as in `read_network`.

    See Also
    --------
    read_network

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("t,i,j\n0,ann,bo\n20,ann,bo\n80,bo,cy")
    >>> ep.read_contacts(file, duration=20)
    <TemporalNetwork of 3 nodes and 2 contacts, from 0 to 100>
    """
    keys = column_keys(columns, ("time", "source", "target"))
    dayfirst = optional_flag("dayfirst", dayfirst)
    if duration is not None and end is not None:
        raise TypeError("give either duration or end, not both")
    known = [*edges.KNOWN, *_START, *_END, *keys, duration, end, weight]
    source = load(path, encoding)
    table, declared = Table(source, known, header=header, decimal=decimal), Declaration.of(source)
    declared.name_columns(table)
    start, *ends = table.columns(keys) if keys else _guess_columns(table)
    if duration is None and end is None:
        end = table.find(_END)
        duration = "duration" if end is None and table.find(["duration"]) is not None else None
        if duration is None and end is None:
            raise ValueError(
                f"{table.file} does not say how long its contacts last; pass duration=, such as "
                "the time between two scans, or the column of their ends as end="
            )

    stop = [] if end is None else [table.column(end)]
    times, *stops = _times(table, [start, *stop], dayfirst)
    if stop and (stops[0] < times).any():
        raise table.bad_cell(stop, stops[0] < times, "is before the start of its contact")
    if isinstance(duration, str):
        duration = table.complete_numbers(table.column(duration), "a duration")
    weights = None if weight is None else table.complete_numbers(table.column(weight), "a weight")
    nodes, pairs = declared.renumber(table, *edges.nodes_and_pairs(table, ends))
    # Integers are numbered fastest, and other labels must not be made into NumPy's strings.
    small = isinstance(nodes[0], int) and max(-nodes[0], nodes[-1]) < 2**63
    contacts = TemporalNetwork(
        times,
        np.array(nodes, dtype=np.int64 if small else object)[pairs],
        duration=duration,
        ends=stops[0] if stops else None,
        weights=weights,
        directed=declared.is_directed(table, pairs) if directed is None else directed,
        period=period,
    )
    table.warn()
    return contacts


def _guess_columns(table: Table) -> list[int]:
    start, ends = table.find(_START), edges.named_ends(table)
    if start is not None and ends is None and table.width == 3:
        ends = [k for k in range(3) if k != start]
    if start is None or ends is None or start in ends:
        raise ValueError(
            f"it is not plain which columns of {table.file} hold the time and the two nodes: "
            f"{table.describe()}; pass columns=(time, source, target)"
        )
    return [start, *ends]


def _times(table: Table, columns: list[int], dayfirst: bool | None) -> list[np.ndarray]:
    """Return the numbers in each column, or its dates with their local time of day."""
    dated = [
        periods.holds_dates(table, k) and not all(map(str.isdigit, table.sample(k)))
        for k in columns
    ]
    if not any(dated):
        return [table.complete_numbers(k, "a time", signed=True) for k in columns]
    if not all(dated):
        raise ValueError(f"the starts and ends in {table.file} must both be numbers or dates")
    found = [dates.instants(table, k, dayfirst) for k in columns]
    if all((offsets == found[0][1][0]).all() for _, offsets in found):
        return [local for local, _ in found]
    table.notes.append("the times have several offsets from UTC, so all are given in UTC")
    return [local - offsets for local, offsets in found]
