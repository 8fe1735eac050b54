import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from epicore._networks import random_graphs
from oracles.networks import configuration_graphs, numbered
from support import assert_distribution, assert_mean, assert_stoppable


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
    assert_distribution(*numbered(configuration_graphs(degrees), samples))


@given(st.lists(st.integers(0, 30)))
def test_a_sequence_of_degrees_is_kept_or_its_odd_sum_refused(degrees):
    if sum(degrees) % 2:
        with pytest.raises(ValueError, match="odd"):
            ep.Network.configuration(degrees)
    else:
        network = ep.Network.configuration(degrees, rng=1)
        assert network.degrees.tolist() == degrees
        assert 2 * network.n_edges == sum(degrees)


@pytest.mark.parametrize(
    "distribution", [stats.poisson(4), stats.zipf(2.5), stats.nbinom(2, 0.3, loc=1)]
)
def test_degrees_are_drawn_from_the_distribution(distribution):
    degrees = ep.Network.configuration(distribution, n=300_000, rng=1).degrees
    assert_distribution(
        np.minimum(degrees, 12), [*distribution.pmf(range(12)), distribution.sf(11)]
    )


def test_an_odd_sum_from_a_distribution_loses_one_half_edge():
    assert sorted(ep.Network.configuration([0, 0, 0, 1], n=5, rng=1).degrees) == [2, 3, 3, 3, 3]


@pytest.mark.parametrize(
    ("sizes", "probabilities"),
    [([4], [[0.3]]), ([2, 0, 2], [[0.2, 1, 0.4], [1] * 3, [0.4, 1, 0.7]])],
)
def test_blocks_join_pairs_independently(sizes, probabilities):
    bounds, matrix = np.cumsum([0, *sizes]), np.array(probabilities, float)
    graphs = [
        random_graphs.stochastic_block((1, 2, 3, k), bounds, matrix, 0).tolist()
        for k in range(20_000)
    ]
    codes = [
        sum(2 ** (a * (a - 1) // 2 + b) for a, b in zip(g[::2], g[1::2], strict=True))
        for g in graphs
    ]
    block = np.repeat(range(len(sizes)), sizes)
    chance = matrix[np.ix_(block, block)][np.tril_indices(4, -1)]
    joined = np.arange(64)[:, None] >> np.arange(6) & 1
    assert_distribution(codes, np.where(joined, chance, 1 - chance).prod(axis=1))


def test_stochastic_blocks_are_simple_and_checked():
    network = ep.Network.stochastic_block([30, 50], [[1, 0], [0, 0.5]], rng=1)
    assert_simple(network)
    assert (network.degrees[:30] == 29).all()
    with pytest.raises(ValueError, match="symmetric"):
        ep.Network.stochastic_block([3, 3], [[0.1, 0.2], [0.3, 0.1]])
    with pytest.raises(ValueError, match="for 3 blocks"):
        ep.Network.stochastic_block([3, 3, 3], np.eye(2))


@pytest.mark.parametrize("m", [1, 3])
def test_preferential_attachment_gives_the_known_degrees(m):
    network = ep.Network.barabasi_albert(200_000, m, rng=1)
    assert_simple(network)
    assert network.n_edges == m * (200_000 - m)
    k = np.arange(m, m + 8)
    expected = 2 * m * (m + 1) / (k * (k + 1) * (k + 2))  # Bollobás et al. 2001
    assert np.bincount(network.degrees)[k] / 200_000 == pytest.approx(expected, abs=0.002)


def test_newer_random_variables_give_degrees():
    binomial = stats.Binomial(n=12, p=0.3)
    model = ep.ConfigurationSIR(binomial, 1, 1)
    assert model.degree_law == pytest.approx(stats.binom(12, 0.3).pmf(range(13)))
    zipf = stats.make_distribution(stats.zipf)(a=3.5)
    assert_mean(ep.Network.configuration(zipf, n=2000, rng=1).degrees == 1, zipf.pmf(1))
    with pytest.raises(TypeError, match="discrete"):
        ep.ConfigurationSIR(stats.Uniform(a=0, b=5), 1, 1)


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
