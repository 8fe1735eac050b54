"""Checks of the arguments of random graphs. Each function returns the nodes' number and edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from epicore._networks import random_graphs
from epipy._ensemble import Seed, Streams
from epipy._utils import Ints, require_memory
from epipy._utils import validation as check
from epipy.networks._degrees import as_degree_distribution, sample
from epipy.networks._labels import MAX_NODES, Positions

#: Degrees drawn in one call, between which Ctrl-C is seen.
_CHUNK = 1 << 18


def _require_room(n: int, ends: float) -> None:
    require_memory(
        24 * n + 8 * ends,
        f"a network of {n:,} nodes and {ends / 2:,.0f} edges",
        "make a smaller one, or use ConfigurationSIR, which stores no graph",
    )


def _draw_degrees(distribution: Any, n: int, generator: np.random.Generator) -> Ints:
    table = as_degree_distribution("degrees", distribution)
    _require_room(n, n * table.mean)
    degrees = np.empty(n, np.int64)
    for start in range(0, n, _CHUNK):
        size = min(_CHUNK, n - start)
        if table.cut:
            drawn = sample(distribution, size, generator)
        else:
            drawn = generator.choice(len(table.probabilities), size, p=table.probabilities)
        degrees[start : start + size] = check.counts("a drawn degree", drawn, high=MAX_NODES)
    return degrees


def configuration(degrees: Any, n: Any, rng: Seed) -> tuple[int, Positions]:
    """Pair half-edges, from a sequence of degrees or a distribution of them for `n` nodes."""
    key = Streams.from_seed(rng).key
    if n is not None:
        n = check.count("n", n, high=MAX_NODES)
        degrees = _draw_degrees(degrees, n, np.random.default_rng(key))
    elif hasattr(degrees, "cdf"):
        raise TypeError("degrees is a distribution, so give the number of nodes too, as n=")
    else:
        degrees = check.counts("degrees (a distribution needs n=)", degrees, high=MAX_NODES, ndim=1)
    total = int(degrees.sum())
    _require_room(len(degrees), total)
    if n is None and total % 2:
        raise ValueError(
            f"degrees sum to {total:,}, which is odd, so their half-edges cannot all be paired; "
            "add 1 to one of them, or give a distribution and n="
        )
    return len(degrees), random_graphs.configuration(key, degrees, total)


def erdos_renyi(n: Any, mean_degree: Any, rng: Seed) -> tuple[int, Positions]:
    """Join each pair of nodes independently."""
    n = check.count("n", n, high=MAX_NODES)
    mean_degree = check.real("mean_degree", mean_degree, low=0, high=max(n - 1, 0))
    return stochastic_block([n], [[mean_degree / max(n - 1, 1)]], rng)


def stochastic_block(sizes: Any, probabilities: Any, rng: Seed) -> tuple[int, Positions]:
    """Join each pair of nodes independently, with the probability of their two blocks."""
    sizes = check.counts("sizes", sizes, high=MAX_NODES, ndim=1)
    n = check.count("the number of nodes", sizes.sum(), high=MAX_NODES)
    matrix = check.reals("probabilities", probabilities, low=0, high=1, ndim=2)
    if matrix.shape != (len(sizes),) * 2:
        raise ValueError(
            f"probabilities has shape {matrix.shape} for {len(sizes)} blocks; give a row and a "
            "column for each"
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise ValueError(
            "probabilities must be symmetric, as edges are undirected; give the probability for "
            "one pair of nodes, which is a mean number of neighbours in a block over its size"
        )
    edges = float(sizes @ matrix @ sizes - sizes @ matrix.diagonal()) / 2
    _require_room(n, 2 * edges)
    key, bounds = Streams.from_seed(rng).key, np.append(0, np.cumsum(sizes))
    return n, random_graphs.stochastic_block(key, bounds, matrix, max(edges, 0))


def barabasi_albert(n: Any, m: Any, rng: Seed) -> tuple[int, Positions]:
    """Grow a graph by preferential attachment."""
    n = check.count("n", n, low=2, high=MAX_NODES)
    m = check.count("m", m, low=1, high=n - 1)
    _require_room(n, 2 * m * (n - m))
    return n, random_graphs.barabasi_albert(Streams.from_seed(rng).key, n, m)


def small_world(n: Any, degree: Any, rewiring: Any, rng: Seed) -> tuple[int, Positions]:
    """Rewire a ring."""
    n = check.count("n", n, high=MAX_NODES)
    degree = check.count("degree", degree, high=max(n - 1, 0))
    if degree % 2:
        raise ValueError(f"degree must be even, with half on each side of a node, not {degree}")
    rewiring = check.probability("rewiring", rewiring)
    _require_room(n, n * degree)
    return n, random_graphs.small_world(Streams.from_seed(rng).key, n, degree // 2, rewiring)
