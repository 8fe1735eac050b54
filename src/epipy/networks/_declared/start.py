"""The row in which each node starts."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from epicore._networks.node_states import UNPLACED
from epipy._results import Result
from epipy._utils import validation as check
from epipy.compartments import System
from epipy.networks._labels import Labels

#: The hidden array of a result with the last row of each node, and the labels of those rows.
LAST_ROWS, ROW = "#last rows", "row"


def first_rows(system: System, labels: Labels, initial: Any) -> dict[str, np.ndarray]:
    """Return the arguments of `epicore`'s ``NodeStates`` that say where the nodes start."""
    drawn: dict[int, int] = {}
    if isinstance(initial, Result):
        rows = _continued(system, labels, initial)
    else:
        rows = _listed(system, labels, initial, drawn)[None]
    return {
        "first_rows": rows,
        "drawn_rows": np.array(list(drawn), np.int64),
        "drawn_counts": np.array(list(drawn.values()), np.int64),
    }


def _listed(system: System, labels: Labels, initial: Any, drawn: dict[int, int]) -> np.ndarray:
    """Return the rows of the nodes that `initial` names, and add its numbers to `drawn`."""
    compartments = tuple(system.shown)
    given = check.by_compartment("initial", initial, compartments)
    rows = np.full(len(labels), UNPLACED, np.uint16)
    for compartment in (c for c in compartments if c in given):
        name, value = f"initial[{compartment!r}]", given[compartment]
        row = system.shown[compartment][0]
        if isinstance(value, Number):
            drawn[row] = check.count(name, value)
            continue
        if isinstance(value, Mapping):
            raise TypeError(f"{name} must be a list of labels or a number, not {check.show(value)}")
        nodes = np.sort(labels.find(name, value))
        repeated = nodes[(rows[nodes] != UNPLACED) | (np.diff(nodes, prepend=-1) == 0)]
        if len(repeated):
            label = check.show(labels.values[repeated[0]])
            raise ValueError(f"initial lists the node {label} more than once")
        rows[nodes] = row
    placed = sum(drawn.values()) + np.count_nonzero(rows != UNPLACED)
    if placed > len(labels) or (placed < len(labels) and 0 in drawn):
        raise ValueError(
            f"initial comes to {placed:,} nodes, but the network has {len(labels):,}; a number "
            f"means so many at random, labels go in a list, and if {compartments[0]!r} is left out "
            "it gets the rest"
        )
    drawn.pop(0, None)
    return rows


def _continued(system: System, labels: Labels, earlier: Result) -> np.ndarray:
    """Return the rows in which the runs of a result end, as rows of this system."""
    hidden = earlier._hidden or {}
    if LAST_ROWS not in hidden:
        raise ValueError(
            "the result in initial does not hold the last state of each node; make it with a "
            "NetworkModel and details='final_state'"
        )
    nodes = earlier._labels["node"]
    if nodes is not labels.values and tuple(nodes) != tuple(labels.values):
        raise ValueError("the result in initial must have the network's nodes, in their order")
    names = list(system.compartments)
    rows = [
        names.index(name) if name in names else system.shown[name.partition(" ")[0]][0]
        for name in earlier._labels[ROW]
    ]
    return np.array(rows, np.uint16)[hidden[LAST_ROWS].values]
