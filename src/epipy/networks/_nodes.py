"""The nodes that a simulator starts from, and what its results tell of each node."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from epipy._ensemble import Output
from epipy._results import Detail
from epipy._utils import Clock
from epipy._utils import validation as check
from epipy.networks._labels import Labels, Positions


def count_of_nodes(name: str, value: Any, size: int) -> int:
    """Return how many nodes an argument asks to be drawn; a share of `size` is refused."""
    if isinstance(value, float) and 0 < value < 1:
        raise ValueError(
            f"{name} must be a whole number of nodes, not {value:g}; for that share, give "
            f"{round(value * size)}"
        )
    return check.count(name, value)


def read_chosen(arguments: Mapping[str, Any], labels: Labels) -> list[tuple[Positions, int]]:
    """Return, for each argument, the nodes that it lists and how many it asks to be drawn.

    No node may be listed twice, and there must be enough for all.
    """
    chosen = [
        (np.zeros(0, np.int32), count_of_nodes(name, value, len(labels)))
        if isinstance(value, Number)
        else (np.sort(labels.find(name, value)), 0)
        for name, value in arguments.items()
    ]
    listed = np.sort(np.concatenate([np.zeros(0, np.int32), *(nodes for nodes, _ in chosen)]))
    if len(repeated := listed[1:][listed[1:] == listed[:-1]]):
        node = repeated[0]
        names = [name for name, (nodes, _) in zip(arguments, chosen, strict=True) if node in nodes]
        raise ValueError(
            f"the node {check.show(labels.values[node])} is listed more than once in "
            f"{' and '.join(names)}; list it once"
        )
    if (taken := len(listed) + sum(drawn for _, drawn in chosen)) > len(labels):
        raise ValueError(
            f"{taken:,} nodes are asked for in {' and '.join(arguments)}, but the network has "
            f"{len(labels):,}; a number means so many at random, and labels go in a list"
        )
    return chosen


class NodeDetails:
    """The details asked of a simulator, and the outputs of its kernel that hold them.

    `transitions` are in the order of the output "history". `own` gives the outputs of any further
    details, by name.
    """

    def __init__(
        self, details: Any, transitions: Sequence[str], labels: Labels, **own: str
    ) -> None:
        known = {f"{name}_time": "history" for name in transitions}
        known |= {"infector": "infector", "infector_index": "infector"}
        known |= {"infection_probability": "hits", **own}
        self.sources = {name: known[name] for name in check.names("details", details, known)}
        self._transitions, self._labels = transitions, labels

    def outputs(self, own: Mapping[str, Output] | None = None) -> dict[str, Output]:
        """Return the outputs that are needed, from among the common ones and `own`."""
        n = len(self._labels)
        known = {
            "history": Output((len(self._transitions), n), np.float64),
            "infection_time": Output((n,), np.float64),
            "infector": Output((n,), np.int32),
            "hits": Output((n,), summed=True),
            **(own or {}),
        }
        return {source: known[source] for source in self.sources.values()}

    def read(self, out: Mapping[str, np.ndarray], clock: Clock) -> dict[str, Detail]:
        """Return the details, from the outputs of the runs."""
        return {name: self._detail(name, out, clock) for name in self.sources}

    def _detail(self, name: str, out: Mapping[str, np.ndarray], clock: Clock) -> Detail:
        source = self.sources[name]
        values = out[source]
        if source == "hits":
            return Detail(("node",), values / len(out["events"]))
        if source == "state":
            return Detail(("run", "time", "node"), values)
        if source == "history":
            values = clock.write(values[:, self._transitions.index(name.removesuffix("_time"))])
        elif source == "infection_time":
            values = clock.write(values)
        elif name == "infector":
            values = self._labels.take(values)
        return Detail(("run", "node"), values)
