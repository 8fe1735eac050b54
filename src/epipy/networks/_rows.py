"""A static or temporal network as the compressed rows that kernels read."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epicore._networks import adjacency
from epicore._networks.exposure import Contacts
from epipy._utils import Clock, Floats, Ints
from epipy._utils import validation as check
from epipy.networks._labels import Positions
from epipy.networks._network import Network
from epipy.networks._temporal import TemporalNetwork

#: The farthest that a time may lie from the recording, in repeats. Float64 then still resolves
#: a ten-millionth of the period.
_MAX_REPEATS = 1e9


class Rows(NamedTuple):
    """The edges of node k are the entries from ``offsets[k]`` to ``offsets[k + 1]``."""

    offsets: Ints
    neighbours: Positions
    weights: Floats | None  # of a temporal network: their integrals over the recording
    pairs: Ints | None  # of a temporal network: where `Contacts` keeps the times of the edge


def require_network(network: Any) -> None:
    """Raise a TypeError unless `network` is one."""
    if not isinstance(network, Network | TemporalNetwork):
        raise TypeError(
            f"network must be a Network or a TemporalNetwork, not {check.show(network)}; "
            "make one with Network.from_edges, .from_networkx or .from_scipy"
        )


def rows_of(network: Network | TemporalNetwork, *, incoming: bool = False) -> Rows:
    """Return the edges that leave each node, or those that reach it."""
    temporal = isinstance(network, TemporalNetwork)
    graph = network._numbered_pairs if isinstance(network, TemporalNetwork) else network
    offsets, neighbours, values = graph._offsets, graph._targets, graph._weights
    if incoming and graph.directed:
        offsets, neighbours, values = adjacency.transpose(offsets, neighbours, values)
    if not temporal:
        return Rows(offsets, neighbours, values, None)
    assert isinstance(network, TemporalNetwork)
    pairs = np.asarray(values).astype(np.int64)
    return Rows(offsets, neighbours, network._exposures[pairs], pairs)


def contacts_of(
    network: Network | TemporalNetwork, times: Floats, clock: Clock
) -> Callable[[], Contacts] | None:
    """Return a maker of the times of the contacts, on the clock of a run, if there are any."""
    if not isinstance(network, TemporalNetwork):
        return None
    origin = float(clock.read("the temporal network", network.start))
    shift = origin - network._span[0]
    if network.period and np.abs(times - origin).max() > _MAX_REPEATS * network.period:
        raise ValueError(
            f"times lie more than {_MAX_REPEATS:,.0f} repeats from the contacts; use nearer ones"
        )
    _, starts, ends, weights = network._contacts
    arrays = network._first, starts + shift, ends + shift, weights, network._cumulative
    return partial(Contacts, *arrays, origin, network.period or 0)
