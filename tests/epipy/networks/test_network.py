import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import epipy as ep

weighted_edges = st.lists(st.tuples(st.integers(-2, 6), st.integers(-2, 6), st.integers(1, 5)))


def assert_matches(network, graph):
    assert list(network.nodes) == list(graph)
    assert network.n_edges == graph.number_of_edges()
    assert network.directed == graph.is_directed()
    degrees = graph.out_degree if graph.is_directed() else graph.degree
    assert network.degrees.tolist() == [degree for _, degree in degrees]
    np.testing.assert_array_equal(network.to_scipy().toarray(), nx.to_numpy_array(graph))


@given(weighted_edges, st.booleans(), st.booleans(), st.sampled_from(["list", "array", "table"]))
def test_repeated_pairs_are_one_edge_whose_weights_add(edges, directed, weighted, form):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(sorted({end for edge in edges for end in edge[:2]}))
    for a, b, weight in edges:
        total = weight + graph.get_edge_data(a, b, {"weight": 0})["weight"]
        graph.add_edge(a, b, weight=total if weighted else 1)
    table = np.array(edges, dtype=np.int8).reshape(-1, 3)
    pairs = {
        "list": [edge[:2] for edge in edges],
        "array": table[:, :2],
        "table": pd.DataFrame(table[:, :2]),
    }[form]
    weights = table[:, 2] if weighted else None
    assert_matches(ep.Network.from_edges(pairs, weights=weights, directed=directed), graph)


@given(weighted_edges, st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))
def test_networkx_graphs_keep_loops_parallel_edges_and_isolated_nodes(edges, kind):
    graph = kind()
    graph.add_node(("all", "alone"))
    graph.add_weighted_edges_from(edges)
    network = ep.Network.from_networkx(graph)
    assert_matches(network, graph)
    assert_matches(pickle.loads(pickle.dumps(network)), graph)
    assert not ep.Network.from_networkx(graph, weight=None).weighted


@given(
    weighted_edges,
    st.sampled_from([nx.Graph, nx.DiGraph]),
    st.sampled_from([np.array, sparse.csr_array, sparse.coo_matrix, sparse.lil_array]),
)
def test_matrices_give_the_graph_they_came_from(edges, kind, form):
    graph = kind()
    graph.add_weighted_edges_from(edges)
    matrix = form(nx.to_numpy_array(graph))
    assert_matches(ep.Network.from_scipy(matrix, nodes=graph, directed=graph.is_directed()), graph)


def test_a_matrix_tells_whether_it_is_directed_or_weighted():
    assert repr(ep.Network.from_scipy(np.eye(2, dtype=bool))) == "<Network of 2 nodes and 2 edges>"
    network = ep.Network.from_scipy(sparse.coo_array(([2, 0], ([0, 1], [1, 0]))))
    assert repr(network) == "<Network of 2 nodes and 1 directed weighted edges>"


def test_labels_of_any_kind_keep_their_type_and_order():
    assert ep.Network.from_edges([("1", 1), (1, (2, 3))]).nodes == ("1", 1, (2, 3))
    assert ep.Network.from_edges(np.array([["b", "a"]])).nodes == ("a", "b")
    assert ep.Network.from_edges(np.array([[2**63, 5]], np.uint64)).nodes == (5, 2**63)
    for edges in ([(1, 2)], np.array([[1, 2]])):
        assert ep.Network.from_edges(edges, nodes=[2, 9, 1]).degrees.tolist() == [1, 0, 1]
        assert ep.Network.from_edges(edges, nodes=range(4)).degrees.tolist() == [0, 1, 1, 0]


def test_a_pickle_holds_little_but_the_arrays():
    ring = np.column_stack([np.arange(10_000), np.roll(np.arange(10_000), 1)])
    assert len(pickle.dumps(ep.Network.from_edges(ring))) < 16 * 10_000 + 1000


@pytest.mark.parametrize(
    ("edges", "options", "error", "message"),
    [
        (5, {}, TypeError, "edges must be a list"),
        (nx.grid_2d_graph(2, 2), {}, TypeError, "from_networkx"),
        (["ab"], {}, TypeError, "pairs"),
        ([1, 2], {}, TypeError, "pairs"),
        ([(1, 2, 0.5)], {}, ValueError, "weights="),
        (np.zeros((2, 3), int), {}, ValueError, "weights="),
        ([(1, [2])], {}, TypeError, "hashable"),
        ([(1, np.nan)], {}, ValueError, "missing"),
        ([(1, None)], {}, ValueError, "missing"),
        ([(1, pd.NA)], {}, ValueError, "missing"),
        ([(1, 2)], {"weights": [1, 2]}, ValueError, "2 values for 1 edges"),
        ([(1, 2)], {"weights": [-1]}, ValueError, "at least 0"),
        ([(1, 2)], {"weights": [np.inf]}, ValueError, "finite"),
        ([(1, 2)], {"nodes": [1]}, ValueError, "unknown node 2"),
        ([("ann", "bob")], {"nodes": ["anne", "bob"]}, ValueError, "did you mean 'anne'"),
        ([(1, 2)], {"nodes": [1, 2, 1]}, ValueError, "more than once"),
        ([(1, 2)], {"nodes": range(10**30)}, ValueError, "at most"),
        ([(1, 2)], {"directed": "yes"}, TypeError, "True or False"),
    ],
)
def test_bad_edge_lists_are_refused(edges, options, error, message):
    with pytest.raises(error, match=message):
        ep.Network.from_edges(edges, **options)


def test_bad_graphs_and_matrices_are_refused():
    with pytest.raises(TypeError, match="NetworkX graph"):
        ep.Network.from_networkx([(1, 2)])
    with pytest.raises(ValueError, match="did you mean 'hours'"):
        ep.Network.from_networkx(nx.Graph([(1, 2, {"hours": 3})]), weight="hour")
    with pytest.raises(ValueError, match="square"):
        ep.Network.from_scipy(np.ones((2, 3)))
    with pytest.raises(ValueError, match="not symmetric"):
        ep.Network.from_scipy([[0, 1], [0, 0]], directed=False)
    with pytest.raises(ValueError, match="finite"):
        ep.Network.from_scipy(sparse.csr_array([[np.nan]]))
    with pytest.raises(TypeError, match="real numbers"):
        ep.Network.from_scipy(sparse.csr_array([[1j]]))
    with pytest.raises(ValueError, match="1 labels for 2 rows"):
        ep.Network.from_scipy(np.eye(2), nodes=["a"])


def test_a_data_frame_is_matched_by_label():
    frame = pd.DataFrame([[2, 0], [0, 3]], index=["x", "y"], columns=["y", "x"])
    network = ep.Network.from_scipy(frame)
    assert network.nodes == ("x", "y")
    assert network.to_scipy().toarray().tolist() == [[0, 2], [3, 0]]
