"""Checks of the arguments of random graphs. Each function returns the nodes' number and edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from epicore._networks import random_graphs
from epipy._ensemble import Seed, Streams
from epipy._utils import Ints, require_memory
from epipy._utils import validation as check
from epipy.networks._degrees import as_degree_law
from epipy.networks._labels import MAX_NODES, Positions

#: Degrees drawn in one call, between which Ctrl-C is seen.
_CHUNK = 1 << 18


def _require_room(n: int, ends: float) -> None:
    require_memory(
        24 * n + 8 * ends,
        f"a network of {n:,} nodes and {ends / 2:,.0f} edges",
        "make a smaller one, or use ConfigurationSIR, which stores no graph",
    )


def _draw_degrees(law: Any, n: int, generator: np.random.Generator) -> Ints:
    table = as_degree_law("degrees", law)
    _require_room(n, n * table.mean)
    degrees = np.empty(n, np.int64)
    for start in range(0, n, _CHUNK):
        size = min(_CHUNK, n - start)
        if table.cut:
            drawn = law.rvs(size=size, random_state=generator)
        else:
            drawn = generator.choice(len(table.probabilities), size, p=table.probabilities)
        degrees[start : start + size] = check.counts("a drawn degree", drawn, high=MAX_NODES)
    return degrees


def configuration(degrees: Any, n: Any, rng: Seed) -> tuple[int, Positions]:
    """Pair half-edges, given by a sequence of degrees or drawn from a law for `n` nodes."""
    key = Streams.from_seed(rng).key
    if n is not None:
        n = check.count("n", n, high=MAX_NODES)
        degrees = _draw_degrees(degrees, n, np.random.default_rng(key))
    elif hasattr(degrees, "cdf"):
        raise TypeError("degrees is a law, so give the number of nodes too, as n=")
    else:
        degrees = check.counts("degrees (a law needs n=)", degrees, high=MAX_NODES, ndim=1)
    total = int(degrees.sum())
    _require_room(len(degrees), total)
    if n is None and total % 2:
        raise ValueError(
            f"degrees sum to {total:,}, which is odd, so their half-edges cannot all be paired; "
            "add 1 to one of them, or give a law and n="
        )
    return len(degrees), random_graphs.configuration(key, degrees, total)


def erdos_renyi(n: Any, mean_degree: Any, rng: Seed) -> tuple[int, Positions]:
    """Join each pair of nodes independently."""
    n = check.count("n", n, high=MAX_NODES)
    mean_degree = check.real("mean_degree", mean_degree, low=0, high=max(n - 1, 0))
    _require_room(n, n * mean_degree)
    return n, random_graphs.erdos_renyi(Streams.from_seed(rng).key, n, mean_degree / max(n - 1, 1))


def small_world(n: Any, degree: Any, rewiring: Any, rng: Seed) -> tuple[int, Positions]:
    """Rewire a ring."""
    n = check.count("n", n, high=MAX_NODES)
    degree = check.count("degree", degree, high=max(n - 1, 0))
    if degree % 2:
        raise ValueError(f"degree must be even, with half on each side of a node, not {degree}")
    rewiring = check.probability("rewiring", rewiring)
    _require_room(n, n * degree)
    return n, random_graphs.small_world(Streams.from_seed(rng).key, n, degree // 2, rewiring)
