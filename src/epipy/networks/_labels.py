"""The labels of nodes, and the way from a label to its position."""

from __future__ import annotations

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epipy._utils import require_memory
from epipy._utils import validation as check

#: Positions are 32-bit integers, which halves the memory of a network.
MAX_NODES = 2**31 - 2

Positions: TypeAlias = NDArray[np.int32]

#: Entries that NumPy handles in one call, between which Ctrl-C is seen.
_CHUNK = 1 << 20


class Labels:
    """Distinct labels in order. Consecutive integers are kept as a range, which takes no room."""

    def __init__(self, values: Sequence[Hashable]) -> None:
        check.count("the number of nodes", len(values), high=MAX_NODES)
        if not isinstance(values, range):
            values = tuple(values)
            if all(type(value) is int and value == k for k, value in enumerate(values)):
                values = range(len(values))
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.values,)

    @classmethod
    def checked(cls, nodes: Any) -> Labels:
        """Return the labels that a user lists."""
        if isinstance(nodes, range):
            check.count("the number of nodes", len(nodes[: MAX_NODES + 1]), high=MAX_NODES)
            require_memory(32 * len(nodes), "the network", "use fewer nodes")
            return cls(nodes)
        values = [_plain("nodes", label) for label in _listed("nodes", nodes)]
        labels = cls(_in_order(values) if isinstance(nodes, set | frozenset) else values)
        if len(set(values)) < len(values):
            repeated = [label for label, times in Counter(values).items() if times > 1]
            raise ValueError(f"nodes lists {check.listing(repeated)} more than once")
        return labels

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: k for k, label in enumerate(self.values)}

    def find(self, name: str, labels: Any) -> Positions:
        """Return the position of each of `labels`, which the argument `name` lists."""
        if isinstance(self.values, range) and self.values == range(len(self)):
            integers = isinstance(labels, np.ndarray) and labels.dtype.kind in "iu"
            if integers and labels.ndim == 1 and _within(labels, len(self)):
                return labels.astype(np.int32)
        return np.array([self._find(name, label) for label in _listed(name, labels)], np.int32)

    def take(self, positions: Positions) -> np.ndarray:
        """Return the labels at `positions` as an array of objects, with None for -1."""
        require_memory(12 * positions.size + 40 * len(self), "the labels", "ask for positions")
        table = np.fromiter((label for label in chain(self.values, [None])), object, len(self) + 1)
        labels, flat = np.empty(positions.size, object), positions.ravel()
        for start in range(0, len(flat), _CHUNK):
            labels[start : start + _CHUNK] = table[flat[start : start + _CHUNK]]
        return labels.reshape(positions.shape)

    def _find(self, name: str, label: Any) -> int:
        label = _plain(name, label)
        if isinstance(label, bool) and not isinstance(next(iter(self.values), 0), bool):
            raise TypeError(f"{name} must list labels of nodes, not True or False for each node")
        if isinstance(self.values, range):
            number = int(label) if isinstance(label, float) and label.is_integer() else label
            if isinstance(number, int) and number in self.values:
                return self.values.index(number)
        elif label in self._positions:
            return self._positions[label]
        hint = check.suggestion(label, self.values) if len(self) <= 1000 else ""
        if not hint or not isinstance(label, str):
            hint = f"the nodes are {check.show(self.values)}"
        raise ValueError(f"unknown node {check.show(label)} in {name}; {hint}")


def _within(numbers: np.ndarray, size: int) -> bool:
    return not numbers.size or bool(numbers.min() >= 0 and numbers.max() < size)


def _listed(name: str, values: Any) -> Iterable[Any]:
    """Return `values`, which must be a collection other than text."""
    scalar = isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0
    if scalar or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, not {check.show(values)}")
    return values


def _plain(name: str, label: Any) -> Hashable:
    """Return a usable label, with Python's types in place of NumPy's."""
    if isinstance(label, np.number | np.character | np.bool_):
        label = label.item()
    try:
        hash(label)
    except TypeError:
        raise TypeError(f"a label in {name} must be hashable, not {check.show(label)}") from None
    if (
        label is None
        or (isinstance(label, float) and math.isnan(label))
        or type(label).__name__ in ("NAType", "NaTType")
    ):
        raise ValueError(f"a label in {name} is missing: {check.show(label)}; fill or drop it")
    return label


def _in_order(labels: list[Any]) -> list[Any]:
    """Return the labels sorted, if they can be compared."""
    with contextlib.suppress(TypeError):
        return sorted(labels)
    return labels


def _ends(edges: Any) -> Iterator[Any]:
    """Yield both ends of every edge."""
    for edge in _listed("edges", edges):
        if isinstance(edge, np.ndarray):
            edge = edge.tolist()
        if type(edge) is not tuple and (
            isinstance(edge, str | bytes | Mapping) or not isinstance(edge, Sequence | Set)
        ):
            raise TypeError(f"edges must hold pairs of labels, not {check.show(edge)}")
        if len(edge) != 2:
            raise ValueError(
                f"edges must hold pairs of labels, not {check.show(edge)}; "
                "give any weights as weights="
            )
        yield from edge


def _number_integers(ends: np.ndarray, low: int, span: int) -> tuple[Labels, Positions]:
    """Do the work of `number_ends` through a table, for integers that lie close together."""
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(ends), _CHUNK)]
    seen = np.zeros(span, bool)
    for chunk in chunks:
        seen[ends[chunk] - low] = True
    table = np.cumsum(seen, dtype=np.int32) - 1
    positions = np.empty(len(ends), np.int32)
    for chunk in chunks:
        positions[chunk] = table[ends[chunk] - low]
    values = range(low, low + span) if seen.all() else (np.flatnonzero(seen) + low).tolist()
    return Labels(values), positions


def number_ends(edges: Any, nodes: Any) -> tuple[Labels, Positions]:
    """Return the labels of a network, and the positions of both ends of each edge in turn."""
    if hasattr(edges, "is_directed"):
        raise TypeError("edges is a graph; give it to Network.from_networkx")
    if hasattr(edges, "columns"):
        same_type = len(set(edges.dtypes)) == 1
        edges = edges.to_numpy() if same_type else edges.astype(object).to_numpy()
    low = span = 0
    if type(edges) is np.ndarray and edges.shape[1:] == (2,) and edges.size:
        require_memory(32 * edges.size, "the network", "use fewer edges")
        if edges.dtype.kind in "iu" and edges.max() < 2**62:
            low = int(edges.min())
            span = int(edges.max()) - low + 1
    if span and span <= min(4 * edges.size, MAX_NODES):
        labels, ends = _number_integers(edges.astype(np.int64, copy=False).ravel(), low, span)
    else:
        first: dict[Any, int] = {}
        try:
            numbers = [first.setdefault(label, len(first)) for label in _ends(edges)]
        except TypeError as error:
            if "unhashable" not in str(error):
                raise
            raise TypeError(f"the labels in edges must be hashable ({error})") from None
        met = [_plain("edges", label) for label in first]
        labels = Labels(_in_order(met))
        ends = np.argsort([first[label] for label in labels.values]).astype(np.int32)[numbers]
    if nodes is None:
        return labels, ends
    given = Labels.checked(nodes)
    met_labels = labels.values
    if isinstance(met_labels, range):
        return given, given.find("edges", np.arange(met_labels.start, met_labels.stop))[ends]
    return given, given.find("edges", met_labels)[ends]
