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
from epipy.networks._nodes import read_chosen

#: The hidden array of a result with the last row of each node, and the labels of those rows.
LAST_ROWS, ROW = "#last rows", "row"


def first_rows(system: System, labels: Labels, initial: Any) -> dict[str, np.ndarray]:
    """Return the arguments of `epicore`'s ``NodeStates`` that say where the nodes start."""
    drawn: dict[int, int] = {}
    if isinstance(initial, Result):
        rows = _continued(system, labels, initial)
    else:
        rows, drawn = _listed(system, labels, initial)
    return {
        "first_rows": rows,
        "drawn_rows": np.array(list(drawn), np.int64),
        "drawn_counts": np.array(list(drawn.values()), np.int64),
    }


def _listed(system: System, labels: Labels, initial: Any) -> tuple[np.ndarray, dict[int, int]]:
    """Return the rows of the nodes that `initial` names, and how many to draw for other rows."""
    first, *_ = compartments = tuple(system.shown)
    given = check.by_compartment("initial", initial, compartments)
    named = [c for c in compartments if c in given]
    arguments = {f"initial[{c!r}]": given[c] for c in named}
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            raise TypeError(f"{name} must be a list of labels or a number, not {check.show(value)}")
    chosen = dict(zip(named, read_chosen(arguments, labels), strict=True))
    placed = sum(len(nodes) + count for nodes, count in chosen.values())
    if isinstance(given.get(first), Number) and placed < len(labels):
        raise ValueError(
            f"initial comes to {placed:,} nodes, but the network has {len(labels):,}; leave out "
            f"{first!r}, which then gets the rest"
        )
    rows = np.full((1, len(labels)), UNPLACED, np.uint16)
    for compartment, (nodes, _) in chosen.items():
        rows[0, nodes] = system.shown[compartment][0]
    return rows, {system.shown[c][0]: n for c, (_, n) in chosen.items() if n and c != first}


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
