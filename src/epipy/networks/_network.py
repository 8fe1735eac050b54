"""The contact network."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from epicore._networks import adjacency
from epipy._ensemble import Seed
from epipy._utils import Floats, Immutable, Ints, Stored
from epipy._utils import validation as check
from epipy.networks import _generators
from epipy.networks._labels import Labels, Positions, number_ends

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The largest weight. Sums of weights, and their products with rates, then stay finite.
MAX_WEIGHT = 1e100


class Network(Stored, Immutable):
    """Who can infect whom: a graph, directed or not, weighted or not, with any hashable labels.

    Make one with `from_edges`, `from_networkx` or `from_scipy`, or draw one with `configuration`,
    `erdos_renyi`, `small_world`, `barabasi_albert` or `stochastic_block`.
    The constructor is not public.

    A loop counts as an edge and transmits nothing. Parallel edges, which come from a NetworkX
    multigraph or the configuration model, each count and each transmit, so they act as one edge
    with the sum of their weights. A pair that an edge list repeats is a single edge.

    Attributes
    ----------
    n_nodes : int
        The number of nodes, isolated ones included; at most 2**31 - 2.
    n_edges : int
        The number of edges. In an undirected network, both directions are one edge.
    nodes : sequence
        The labels, in the order of every array with a value per node.
    directed : bool
        Whether an edge transmits only from its first end to its second.
    weighted : bool
        Whether edges have weights, which multiply the rate of transmission.

    Examples
    --------
    >>> network = ep.Network.from_edges([("ann", "bo"), ("bo", "cy"), ("bo", "ann")])
    >>> network
    <Network of 3 nodes and 2 edges>
    >>> network.nodes, network.degrees
    (('ann', 'bo', 'cy'), array([1, 2, 1]))
    """

    def __init__(
        self,
        labels: Labels,
        offsets: Ints,
        targets: Positions,
        weights: Floats | None,
        directed: bool,
    ) -> None:
        # The edges from node k are entries offsets[k] to offsets[k + 1] of targets and weights.
        # An undirected edge has an entry at each end, so a loop has two in one row.
        if not isinstance(labels, Labels):
            raise TypeError("make a Network with Network.from_edges or another class method")
        self._labels = labels
        self._offsets, self._targets, self._weights = offsets, targets, weights
        self.nodes: Sequence[Hashable] = labels.values
        self.n_nodes = len(labels)
        self.n_edges = len(targets) if directed else len(targets) // 2
        self.directed = directed
        self.weighted = weights is not None
        self._freeze()

    def __repr__(self) -> str:
        kind = "directed " * self.directed + "weighted " * self.weighted
        return f"<Network of {self.n_nodes:,} nodes and {self.n_edges:,} {kind}edges>"

    def _fields(self) -> dict[str, Any]:
        rows = {"offsets": self._offsets, "targets": self._targets, "weights": self._weights}
        return {"nodes": self.nodes, **rows, "directed": self.directed}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(Labels(fields.pop("nodes")), **fields)

    @property
    def degrees(self) -> Ints:
        """The number of edge ends at each node, or of edges that leave it if they are directed."""
        return np.diff(self._offsets)

    @classmethod
    def _from_ends(
        cls, labels: Labels, ends: Positions, weights: Any, directed: bool, *, merge: bool
    ) -> Network:
        """Build a network with sorted rows, so that the order of the edges does not matter."""
        if weights is not None:
            weights = check.reals("weights", weights, low=0, high=MAX_WEIGHT, ndim=1)
            if 2 * len(weights) != len(ends):
                raise ValueError(
                    f"weights has {len(weights):,} values for {len(ends) // 2:,} edges; "
                    "give one for each"
                )
        rows = adjacency.transpose(*adjacency.from_pairs(len(labels), ends, weights, not directed))
        offsets, targets, weights = adjacency.transpose(*rows) if directed else rows
        if merge:
            kept = adjacency.merge_repeats(offsets, targets, weights, not directed)
            if kept < len(targets):
                targets = targets[:kept].copy()
                weights = None if weights is None else weights[:kept].copy()
        return cls(labels, offsets, targets, weights, directed)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Any],
        *,
        weights: ArrayLike | None = None,
        nodes: Iterable[Hashable] | None = None,
        directed: bool = False,
    ) -> Network:
        """Build a network from pairs of labels.

        A pair listed more than once is one edge, and so are ``(a, b)`` and ``(b, a)`` unless the
        network is directed. If there are weights, that edge has their sum. A loop ``(a, a)``
        counts as an edge and transmits nothing.

        Parameters
        ----------
        edges : iterable of pairs, or an array or table with two columns
            The ends of each edge.
        weights : array_like, optional
            A number from 0 to 1e100 for each pair. To weigh pairs by how often they are listed,
            give ones.
        nodes : iterable, optional
            All the labels in order, with those of isolated nodes. By default, the labels in
            `edges`: sorted if they can be compared, and otherwise as they first appear.
        directed : bool, optional
            Whether ``(a, b)`` transmits only from a to b.

        Returns
        -------
        Network
        """
        directed = check.flag("directed", directed)
        return cls._from_ends(*number_ends(edges, nodes), weights, directed, merge=True)

    @classmethod
    def from_networkx(cls, graph: Any, *, weight: Hashable | None = "weight") -> Network:
        """Build a network with the nodes, in order, and the edges of a NetworkX graph.

        Parameters
        ----------
        graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
            Loops and parallel edges are kept.
        weight : str or None, optional
            The edge attribute that holds the weights; an edge without it has weight 1. With None,
            or if no edge has the default attribute, the network is unweighted.

        Returns
        -------
        Network
        """
        if not all(hasattr(graph, name) for name in ("is_directed", "edges", "nodes")):
            raise TypeError(f"graph must be a NetworkX graph, not {check.show(graph)}")
        edges = list(graph.edges(data=True))
        weights = None
        if weight is not None and any(weight in data for _, _, data in edges):
            weights = [data.get(weight, 1) for _, _, data in edges]
        elif weight not in (None, "weight") and edges:
            known = list(dict.fromkeys(name for _, _, data in edges for name in data))
            raise ValueError(
                f"no edge has the attribute {check.show(weight)}; {check.suggestion(weight, known)}"
            )
        position = {label: k for k, label in enumerate(graph.nodes)}
        ends = np.array([position[end] for edge in edges for end in edge[:2]], np.int32)
        labels = Labels.checked(list(position))
        return cls._from_ends(labels, ends, weights, graph.is_directed(), merge=False)

    @classmethod
    def from_scipy(
        cls, matrix: Any, *, nodes: Iterable[Hashable] | None = None, directed: bool | None = None
    ) -> Network:
        """Build a network from an adjacency matrix.

        Parameters
        ----------
        matrix : sparse array, sparse matrix, array_like or pandas.DataFrame
            ``matrix[i, j]`` is the weight of the edge from i to j, and 0 means none. If all other
            entries are 1, the network is unweighted.
        nodes : iterable, optional
            The label of each row; by default, its number or its label in a DataFrame.
        directed : bool, optional
            By default, the network is directed if the matrix is not symmetric.

        Returns
        -------
        Network
        """
        from scipy import sparse

        if hasattr(matrix, "columns"):
            if set(matrix.index) == set(matrix.columns) and matrix.columns.is_unique:
                matrix = matrix.loc[:, list(matrix.index)]
            nodes = matrix.index if nodes is None else nodes
            matrix = matrix.to_numpy()
        if not sparse.issparse(matrix):
            if getattr(matrix, "dtype", None) == np.bool_:
                matrix = matrix.astype(np.int8)
            matrix = check.reals("matrix", matrix, ndim=2)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"matrix must be square, but has shape {matrix.shape}")
        if matrix.dtype.kind not in "biuf":
            raise TypeError(f"matrix must hold real numbers, not {matrix.dtype}")
        labels = Labels.checked(range(matrix.shape[0]) if nodes is None else nodes)
        if len(labels) != matrix.shape[0]:
            raise ValueError(f"nodes has {len(labels):,} labels for {matrix.shape[0]:,} rows")
        entries = sparse.coo_array(matrix, dtype=np.float64)
        values = check.reals("the entries of matrix", entries.data, low=0, high=MAX_WEIGHT)
        ends = np.column_stack(entries.coords).astype(np.int32, copy=False)[values > 0].ravel()
        arcs = cls._from_ends(labels, ends, values[values > 0], True, merge=True)
        rows = arcs._offsets, arcs._targets, arcs._weights
        symmetric = all(map(np.array_equal, rows, adjacency.transpose(*rows)))  # type: ignore[arg-type]
        directed = not symmetric if directed is None else check.flag("directed", directed)
        if not (directed or symmetric):
            raise ValueError("matrix is not symmetric; add its transpose, or pass directed=True")
        offsets, targets, weights = rows
        assert weights is not None
        if not directed:
            sources = np.repeat(np.arange(len(labels), dtype=np.int32), arcs.degrees)
            loops = np.flatnonzero(sources == targets)
            offsets = offsets + np.searchsorted(loops, offsets)
            targets = np.insert(targets, loops, targets[loops])
            weights = np.insert(weights, loops, weights[loops])
        return cls(labels, offsets, targets, None if np.all(weights == 1) else weights, directed)

    @classmethod
    def _drawn(cls, n: int, ends: Positions) -> Network:
        return cls(Labels(range(n)), *adjacency.from_pairs(n, ends, None, True), directed=False)

    @classmethod
    def configuration(cls, degrees: Any, *, n: int | None = None, rng: Seed = None) -> Network:
        """Draw a configuration graph: give each node half-edges, and pair them all at random.

        Loops and parallel edges are kept, so the degrees are those asked for.

        Parameters
        ----------
        degrees : array_like or discrete scipy.stats distribution
            The degree of each node; an odd sum is an error. With `n`, the distribution to draw them
            from, as probabilities by degree or from scipy.stats. If the sum then comes out odd, one
            half-edge chosen at random is dropped.
        n : int, optional
            The number of nodes, if `degrees` is a distribution.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Network
            With nodes numbered from 0.

        Examples
        --------
        >>> ep.Network.configuration([3, 2, 2, 1], rng=1).degrees
        array([3, 2, 2, 1])
        """
        return cls._drawn(*_generators.configuration(degrees, n, rng))

    @classmethod
    def erdos_renyi(cls, n: int, mean_degree: float, *, rng: Seed = None) -> Network:
        """Draw a graph in which each pair is joined with probability ``mean_degree / (n - 1)``.

        Parameters
        ----------
        n : int
            The number of nodes.
        mean_degree : float
            The expected degree, at most ``n - 1``.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Network
            With nodes numbered from 0, and no loops or parallel edges.
        """
        return cls._drawn(*_generators.erdos_renyi(n, mean_degree, rng))

    @classmethod
    def small_world(cls, n: int, degree: int, rewiring: float, *, rng: Seed = None) -> Network:
        """Draw a Watts-Strogatz graph: a ring in which some edges have one end moved at random.

        Parameters
        ----------
        n : int
            The number of nodes.
        degree : int
            How many of its nearest nodes each is joined to before rewiring; even, and below `n`.
        rewiring : float
            The probability that an edge is moved, to a node that is not yet a neighbour.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Network
            With nodes numbered along the ring, and no loops or parallel edges.

        References
        ----------
        Watts, D. J. and Strogatz, S. H. (1998). Collective dynamics of 'small-world' networks.
        Nature 393, 440-442.
        """
        return cls._drawn(*_generators.small_world(n, degree, rewiring, rng))

    @classmethod
    def barabasi_albert(cls, n: int, m: int, *, rng: Seed = None) -> Network:
        """Draw a scale-free graph by preferential attachment, from a star of ``m + 1`` nodes.

        Parameters
        ----------
        n : int
            The number of nodes.
        m : int
            How many older nodes each new one is joined to, chosen in proportion to their degrees.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Network
            With nodes numbered from the oldest, and ``m * (n - m)`` distinct edges.

        References
        ----------
        Barabási, A.-L. and Albert, R. (1999). Emergence of scaling in random networks. Science 286,
        509-512.
        """
        return cls._drawn(*_generators.barabasi_albert(n, m, rng))

    @classmethod
    def stochastic_block(
        cls, sizes: ArrayLike, probabilities: ArrayLike, *, rng: Seed = None
    ) -> Network:
        """Draw a graph of communities from the stochastic block model.

        Parameters
        ----------
        sizes : array_like
            The number of nodes in each block.
        probabilities : array_like
            A symmetric matrix: the probability of an edge between two nodes, by their blocks.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Network
            With nodes numbered block by block, and no loops or parallel edges.

        References
        ----------
        Holland, P. W., Laskey, K. B. and Leinhardt, S. (1983). Stochastic blockmodels: first steps.
        Social Networks 5, 109-137.
        """
        return cls._drawn(*_generators.stochastic_block(sizes, probabilities, rng))

    def to_scipy(self) -> csr_array:
        """Return the adjacency matrix, with rows and columns in the order of `nodes`.

        Returns
        -------
        scipy.sparse.csr_array
            Entry ``[i, j]`` is the total weight of the edges from i to j, or their number.
        """
        from scipy.sparse import csr_array

        values = np.ones(len(self._targets)) if self._weights is None else self._weights.copy()
        if not self.directed:
            values[np.repeat(np.arange(self.n_nodes), self.degrees) == self._targets] /= 2
        rows = values, self._targets.copy(), self._offsets.copy()
        matrix = csr_array(rows, shape=(self.n_nodes, self.n_nodes))
        matrix.sum_duplicates()
        return matrix
