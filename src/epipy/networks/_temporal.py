"""Contacts that start and end."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from epicore._networks.exposure import cumulative_by_pair
from epipy._utils import Clock, Floats, Immutable, Stored, is_list, require_memory
from epipy._utils import validation as check
from epipy.networks._intervals import Intervals, merged
from epipy.networks._labels import number_ends
from epipy.networks._network import MAX_WEIGHT, Network

if TYPE_CHECKING:
    import pandas as pd

_DAY = np.timedelta64(1, "D")


class TemporalNetwork(Stored, Immutable):
    """Who meets whom, and when: a list of contacts, each with a start and an end.

    A contact transmits from its start up to its end. Rows may come in any order. At each moment a
    pair is in contact or is not, so rows that repeat, overlap or touch make one contact; where
    their weights differ, the largest holds. A row of no length, or from a node to itself, names
    its nodes and transmits nothing.

    Parameters
    ----------
    times : array_like
        When each contact starts, as numbers or dates. With dates, the unit of time is the day.
    edges : iterable of pairs, or an array or table with two columns
        The labels of the two nodes of each contact.
    duration : float, timedelta or array_like, optional
        How long every contact lasts, or each one. Give this or `ends`.
    ends : array_like, optional
        When each contact ends.
    weights : array_like, optional
        A number from 0 to 1e100 for each contact, which multiplies the rate of transmission.
    nodes : iterable, optional
        All the labels in order, as for `Network.from_edges`.
    directed : bool, optional
        Whether ``(a, b)`` transmits only from a to b.
    period : float or timedelta, optional
        Repeat the contacts with this period, as `repeated` does. By default they happen once, and
        nobody meets before `start` or after `end`.

    Attributes
    ----------
    nodes, n_nodes, directed, weighted
        As for `Network`.
    n_edges : int
        The number of pairs that ever meet.
    n_contacts : int
        The number of contacts, once rows are merged.
    start, end : float or numpy.datetime64
        The first start and the last end of the rows.
    period : float or None
        The time after which the contacts repeat.

    References
    ----------
    Holme, P. and Saramäki, J. (2012). Temporal networks. Physics Reports 519, 97-125.

    Examples
    --------
    >>> pairs = [("ann", "bo"), ("bo", "ann"), ("bo", "cy")]
    >>> contacts = ep.TemporalNetwork([0, 20, 80], pairs, duration=20)
    >>> contacts
    <TemporalNetwork of 3 nodes and 2 contacts, from 0 to 100>
    >>> contacts.flatten().to_scipy().toarray()[1]
    array([0.4, 0. , 0.2])
    """

    def __init__(
        self,
        times: ArrayLike,
        edges: Iterable[Any],
        *,
        duration: Any = None,
        ends: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        nodes: Iterable[Hashable] | None = None,
        directed: bool = False,
        period: Any = None,
    ) -> None:
        self.directed = check.flag("directed", directed)
        self.weighted = weights is not None
        self._labels, positions = number_ends(edges, nodes)
        self.nodes: Sequence[Hashable] = self._labels.values
        self.n_nodes = len(self._labels)
        rows = len(positions) // 2
        if not rows:
            raise ValueError("edges is empty; a TemporalNetwork needs at least one contact")
        require_memory(200 * rows, "the contacts", "use fewer")

        self._clock = Clock.starting("times", times)
        starts = _one_per_row("times", self._clock.read("times", times), rows)
        stops = _ends_of(starts, duration, ends, self._clock)
        values = np.ones(rows)
        if weights is not None:
            values = check.reals("weights", weights, low=0, high=MAX_WEIGHT)
            values = _one_per_row("weights", values, rows)
        self._span = float(starts.min()), float(stops.max())
        self.start, self.end = map(self._clock.write, self._span)
        if self._span[0] == self._span[1]:
            raise ValueError("the contacts take no time; give them a duration")

        pairs = positions.reshape(-1, 2).astype(np.int64)
        first, second = (pairs if directed else np.sort(pairs, axis=1)).T
        keys = first * self.n_nodes + second
        contacts = merged(Intervals(keys, starts, stops, values * (first != second)))
        keys, numbers = np.unique(contacts.pairs, return_inverse=True)
        self._pairs = np.column_stack(np.divmod(keys, self.n_nodes)).astype(np.int32)
        self._contacts = contacts._replace(pairs=numbers)
        self.n_edges, self.n_contacts = len(keys), len(numbers)
        # Pair k has the contacts from `_first[k]` on. An exposure is a weight times a length.
        self._first = np.searchsorted(numbers, np.arange(len(keys) + 1))
        exposures = contacts.weights * (contacts.ends - contacts.starts)
        self._cumulative = cumulative_by_pair(numbers, exposures)
        self._exposures = self._cumulative[self._first[1:] - 1]
        self._numbered_pairs = self._weighted_by(np.arange(len(keys)))
        self.period = None if period is None else self._checked_period(period)
        self._freeze()

    def __repr__(self) -> str:
        kind = "directed " * self.directed + "weighted " * self.weighted
        start, end = map(self._clock.show, self._span)
        repeats = "" if self.period is None else f", repeated every {self.period:.10g}"
        return (
            f"<TemporalNetwork of {self.n_nodes:,} nodes and {self.n_contacts:,} {kind}contacts, "
            f"from {start} to {end}{repeats}>"
        )

    def _fields(self) -> dict[str, Any]:
        numbers, starts, ends, weights = self._contacts
        # Two rows of no length keep the span, which dropped rows may have set.
        return {
            "times": self._clock.write(np.append(starts, self._span)),
            "ends": self._clock.write(np.append(ends, self._span)),
            "positions": np.vstack([self._pairs[numbers], np.zeros((2, 2), np.int32)]),
            "weights": np.append(weights, [0, 0]) if self.weighted else None,
            "nodes": self.nodes,
            "directed": self.directed,
            "period": self.period,
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        nodes, edges = fields["nodes"], fields.pop("positions")
        if nodes != range(len(nodes)):
            edges = [(nodes[first], nodes[second]) for first, second in edges.tolist()]
        return cls(edges=edges, **fields)

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        columns: Sequence[Hashable] = (0, 1, 2),
        duration: Any = None,
        end: Hashable | None = None,
        weight: Hashable | None = None,
        nodes: Iterable[Hashable] | None = None,
        directed: bool = False,
        period: Any = None,
    ) -> Self:
        """Build a temporal network from a table with a row for each contact.

        Parameters
        ----------
        table : pandas.DataFrame, or what its constructor takes
            The rows.
        columns : sequence, optional
            The columns of the start and of the two nodes, by name or position.
        duration : float, timedelta or str, optional
            How long every contact lasts, or the name of the column that says so.
        end : str or int, optional
            The column that says when each contact ends. Give this or `duration`.
        weight : str or int, optional
            The column of the weights.
        nodes, directed, period
            As for `TemporalNetwork`.

        Returns
        -------
        TemporalNetwork
        """
        import pandas as pd

        if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
            raise TypeError("table is a path; read it with ep.read_contacts")
        if (duration is None) == (end is None):
            raise TypeError("give either duration=, or the column of the ends as end=")
        if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) != 3:
            raise ValueError(
                f"columns must be those of the start and the two nodes, not {check.show(columns)}; "
                "give a column of ends as end="
            )
        rows = isinstance(table, list | tuple)
        ragged = rows and len({len(row) if is_list(row) else 0 for row in table}) > 1
        if ragged or not isinstance(table, Iterable):
            raise TypeError(
                f"table must be a DataFrame, or rows of equal length, not {check.show(table)}"
            )
        frame = pd.DataFrame(table)
        times, first, second = (_column(frame, "columns", key) for key in columns)
        return cls(
            times,
            pd.concat([first, second], axis=1),
            duration=_column(frame, "duration", duration) if type(duration) is str else duration,
            ends=None if end is None else _column(frame, "end", end),
            weights=None if weight is None else _column(frame, "weight", weight),
            nodes=nodes,
            directed=directed,
            period=period,
        )

    def repeated(self, period: Any = None) -> Self:
        """Return the same contacts, repeated without end before and after the recording.

        Parameters
        ----------
        period : float or timedelta, optional
            The time between repeats: at least ``end - start``, which is the default. A whole
            number of days keeps the nights in their place.

        Returns
        -------
        TemporalNetwork
        """
        start, end = self._span
        period = end - start if period is None else self._checked_period(period)
        repeated = object.__new__(type(self))
        vars(repeated).update(vars(self), period=period)
        return repeated

    def flatten(self, *, average: bool = True) -> Network:
        """Return the static network of the pairs that ever meet, weighted by their time together.

        Parameters
        ----------
        average : bool, optional
            Whether to divide that time by `period`, or by ``end - start`` if there is none. A rate
            of transmission then gives the same mean exposure on both networks.

        Returns
        -------
        Network
        """
        weights = self._exposures
        if check.flag("average", average):
            weights = weights / (self.period or self._span[1] - self._span[0])
        return self._weighted_by(weights)

    def _weighted_by(self, weights: ArrayLike) -> Network:
        ends = self._pairs.ravel()
        return Network._from_ends(self._labels, ends, weights, self.directed, merge=False)

    def _checked_period(self, period: Any) -> float:
        length = check.real("period", _lengths("period", period, self._clock), positive=True)
        start, end = self._span
        rounding = 4 * np.spacing(max(abs(start), abs(end)))
        if length < end - start - rounding:
            raise ValueError(
                f"period must be at least the {end - start:.10g} that the contacts span, "
                f"not {length:.10g}"
            )
        return length


def _one_per_row(name: str, values: Floats, rows: int) -> Floats:
    if values.shape != (rows,):
        raise ValueError(f"{name} has shape {values.shape} for {rows:,} edges; give one for each")
    return values


def _is_timedelta(values: Any) -> bool:
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    entries = values if kind == "O" and is_list(values) else [values]
    return kind == "m" or any(isinstance(x, datetime.timedelta | np.timedelta64) for x in entries)


def _lengths(name: str, values: Any, clock: Clock) -> Floats:
    """Return lengths of time as numbers; with dates, of days."""
    if _is_timedelta(values):
        if clock.origin is None:
            raise TypeError(f"{name} is a timedelta, but the times are numbers; give a number")
        values = np.asarray(values, "m8[us]") / _DAY
    return check.reals(name, values, low=0, high=1e300)


def _ends_of(starts: Floats, duration: Any, ends: Any, clock: Clock) -> Floats:
    """Return when each contact ends."""
    if (duration is None) == (ends is None):
        raise TypeError("give either duration= or ends=, to say how long the contacts last")
    if ends is not None:
        stops = _one_per_row("ends", clock.read("ends", ends), len(starts))
        if (early := stops < starts).any():
            k = int(early.argmax())
            raise ValueError(
                f"contact {k} ends at {clock.show(stops[k])}, before it starts at "
                f"{clock.show(starts[k])}; give lengths of time as duration="
            )
        return stops
    lengths = _lengths("duration", duration, clock)
    if lengths.ndim:
        _one_per_row("duration", lengths, len(starts))
    elif lengths == 0:
        raise ValueError("duration must be positive: a contact of no length transmits nothing")
    if clock.origin is None:
        return starts + lengths
    if not _is_timedelta(duration) and lengths.max() >= 1 and (starts % 1).any():
        raise ValueError(
            f"with dates, duration={lengths.max():g} would be days, but the times have hours; "
            f"give it a unit, as in np.timedelta64({lengths.max():.0f}, 's')"
        )
    # Rounded as dates are, so that a contact ends exactly where the next one starts.
    return clock.read("ends", clock.write(starts + lengths))


def _column(frame: pd.DataFrame, name: str, key: Any) -> pd.Series:
    """Return the column with the name `key`, or else at that position."""
    names = list(frame.columns)
    if key in names:
        return frame.iloc[:, names.index(key)]
    if isinstance(key, int | np.integer) and -len(names) <= key < len(names):
        return frame.iloc[:, int(key)]
    raise ValueError(f"unknown column {check.show(key)} in {name}; {check.suggestion(key, names)}")
