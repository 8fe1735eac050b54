import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from epicore._networks import random_graphs
from oracles.networks import configuration_graphs, numbered
from support import assert_law, assert_mean, assert_stoppable


def assert_simple(network):
    matrix = network.to_scipy()
    assert (matrix != matrix.T).nnz == 0
    assert not matrix.diagonal().any()
    assert matrix.nnz == 2 * network.n_edges


@pytest.mark.parametrize("degrees", [[3, 2, 0, 2, 1], [2, 1, 3, 1]])
def test_every_pairing_is_equally_likely(degrees):
    draws = [
        random_graphs.configuration((1, 2, 3, k), np.array(degrees), sum(degrees))
        for k in range(20_000)
    ]
    edges = np.sort(np.reshape(draws, (len(draws), -1, 2))).tolist()
    samples = [tuple(sorted(map(tuple, graph))) for graph in edges]
    assert_law(*numbered(configuration_graphs(degrees), samples))


@given(st.lists(st.integers(0, 30)))
def test_a_sequence_of_degrees_is_kept_or_its_odd_sum_refused(degrees):
    if sum(degrees) % 2:
        with pytest.raises(ValueError, match="odd"):
            ep.Network.configuration(degrees)
    else:
        network = ep.Network.configuration(degrees, rng=1)
        assert network.degrees.tolist() == degrees
        assert 2 * network.n_edges == sum(degrees)


@pytest.mark.parametrize("law", [stats.poisson(4), stats.zipf(2.5), stats.nbinom(2, 0.3, loc=1)])
def test_degrees_are_drawn_from_the_law(law):
    degrees = ep.Network.configuration(law, n=300_000, rng=1).degrees
    assert_law(np.minimum(degrees, 12), [*law.pmf(range(12)), law.sf(11)])


def test_an_odd_sum_from_a_law_loses_one_half_edge():
    assert sorted(ep.Network.configuration([0, 0, 0, 1], n=5, rng=1).degrees) == [2, 3, 3, 3, 3]


def test_erdos_renyi_joins_pairs_independently():
    graphs = [random_graphs.erdos_renyi((1, 2, 3, k), 4, 0.3).tolist() for k in range(20_000)]
    codes = [
        sum(2 ** (a * (a - 1) // 2 + b) for a, b in zip(g[::2], g[1::2], strict=True))
        for g in graphs
    ]
    assert_law(codes, [0.3 ** k.bit_count() * 0.7 ** (6 - k.bit_count()) for k in range(64)])
    network = ep.Network.erdos_renyi(50_000, 6, rng=1)
    assert_simple(network)
    assert network.n_edges == pytest.approx(150_000, abs=4.5 * 150_000**0.5)
    assert [ep.Network.erdos_renyi(30, degree).n_edges for degree in (0, 29)] == [0, 435]


def test_small_world_is_a_ring_with_a_share_of_its_edges_moved():
    ring = nx.to_scipy_sparse_array(nx.watts_strogatz_graph(20, 6, 0))
    assert (ep.Network.small_world(20, 6, 0).to_scipy() != ring).nnz == 0
    network = ep.Network.small_world(100_000, 6, 0.3, rng=1)
    assert_simple(network)
    a, b = network.to_scipy().tocoo().coords
    distance = np.minimum(abs(a - b), 100_000 - abs(a - b))[a < b]
    assert_mean(distance > 3, 0.3)
    assert_mean(distance[distance > 3], 25_000)


@given(st.integers(1, 12), st.integers(0, 5), st.floats(0, 1))
def test_small_world_stays_simple_however_dense(spare, reach, rewiring):
    network = ep.Network.small_world(2 * reach + spare, 2 * reach, rewiring, rng=1)
    assert_simple(network)
    assert network.n_edges == reach * network.n_nodes


@pytest.mark.parametrize(
    "draw",
    [
        lambda n, rng: ep.Network.configuration(stats.poisson(8), n=n, rng=rng),
        lambda n, rng: ep.Network.erdos_renyi(n, 8, rng=rng),
        lambda n, rng: ep.Network.small_world(n, 8, 0.5, rng=rng),
    ],
)
def test_generators_are_seeded_bounded_and_stoppable(draw):
    first, again, other = (draw(50, rng).to_scipy() for rng in (1, 1, 2))
    assert (first != again).nnz == 0
    assert (first != other).nnz > 0
    with pytest.raises(ValueError, match="n must be at most"):
        draw(2**31, 1)
    assert_stoppable(lambda: draw(10**7, 1), after=0.1)


def test_graphs_that_cannot_fit_are_refused():
    with pytest.raises(MemoryError, match="ConfigurationSIR"):
        ep.Network.erdos_renyi(10**9, 10**6)
    with pytest.raises(MemoryError, match="GB"):
        ep.Network.configuration([2**30] * 10_000)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ep.Network.configuration(stats.poisson(3)), TypeError, "n="),
        (lambda: ep.Network.configuration([0.5, 0.5]), ValueError, "n="),
        (lambda: ep.Network.configuration([2, 2], n=2), ValueError, "sums to 4"),
        (lambda: ep.Network.configuration([-1, 1]), ValueError, "at least 0"),
        (lambda: ep.Network.erdos_renyi(5, 4.5), ValueError, "at most 4"),
        (lambda: ep.Network.erdos_renyi(5, np.nan), ValueError, "finite"),
        (lambda: ep.Network.small_world(9, 3, 0.1), ValueError, "even"),
        (lambda: ep.Network.small_world(4, 4, 0.1), ValueError, "at most 3"),
        (lambda: ep.Network.small_world(9, 2, 1.1), ValueError, "at most 1"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_scipys_newer_random_variables_are_refused_as_degrees():
    if not hasattr(stats, "Uniform"):
        pytest.skip("this SciPy has none")
    with pytest.raises(TypeError, match="newer random variables"):
        ep.Network.configuration(stats.Uniform(a=0, b=4), n=10)


def test_a_series_of_probabilities_is_indexed_by_degree():
    law = pd.Series([2, 4, 4, 4]).value_counts(normalize=True)
    assert set(ep.Network.configuration(law, n=100, rng=1).degrees) == {2, 4}
    assert ep.ConfigurationSIR(law, 1, 1).degree_law.tolist() == [0, 0, 0.25, 0, 0.75]
