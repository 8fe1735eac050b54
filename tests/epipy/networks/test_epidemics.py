import pickle
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components, dijkstra

import epipy as ep
from oracles.networks import markov_distribution, numbered
from support import (
    assert_distribution,
    assert_keeps_promises,
    assert_mean,
    assert_same_runs,
    assert_stoppable,
)

both_models = pytest.mark.parametrize("kind", [ep.NetworkSIR, ep.NetworkSIS])
KITE = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4)]
WEIGHTS = [1.5, 0.4, 0.0, 2.0, 1.0, 3.0]
GRAPHS = {
    "plain": ep.Network.from_edges(KITE),
    "weighted": ep.Network.from_edges(KITE, weights=WEIGHTS),
    "directed": ep.Network.from_edges(
        [*KITE, (3, 0), (2, 0)], weights=[*WEIGHTS, 1, 2], directed=True
    ),
    "multigraph": ep.Network.from_networkx(nx.MultiGraph([*KITE, (0, 1), (0, 0), (3, 3), (3, 4)])),
}
PERIODS = {
    "markov": ((stats.expon(scale=1.25),), [("I", 0.8)]),
    "staged": (
        (stats.gamma(2, scale=0.5), stats.expon(scale=0.25)),
        [("E", 4), ("I", 2), ("I", 2)],
    ),
}
RANDOM = ep.Network.erdos_renyi(300, 6, rng=1)


@both_models
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("periods", PERIODS)
def test_counts_follow_the_exact_markov_chain(kind, graph, periods):
    network, (durations, stages) = GRAPHS[graph], PERIODS[periods]
    model = kind(network, 0.9, *durations)
    runs = model.simulate(
        [0], [-1, 0.5, 1], immune=[4] * (periods == "staged"), runs=200_000, rng=1
    )
    initial = "ISSSR" if periods == "staged" else "ISSSS"
    words = markov_distribution(
        0.9 * network.to_scipy().toarray(), stages, initial, 2, model._reinfection
    )
    distribution = np.zeros(36)
    for word, p in words.items():
        distribution[6 * word.count("S") + word.count("I")] += p
    assert_distribution(6 * runs["S"][:, -1] + runs["I"][:, -1], distribution)


@pytest.mark.parametrize("graph", ["plain", "directed"])
def test_times_of_each_node_follow_the_exact_markov_chain(graph):
    durations, stages = PERIODS["staged"]
    names = ["infection_time", "onset_time", "recovery_time"]
    runs = ep.NetworkSIR(GRAPHS[graph], 0.9, *durations).simulate(
        [0], [0, 1.5], details=[*names, "infection_probability"], runs=40_000, rng=2, workers=2
    )
    distribution = markov_distribution(
        0.9 * GRAPHS[graph].to_scipy().toarray(), stages, "ISSSS", 1.5
    )
    stage = sum(np.isfinite(runs[name]) * 1 for name in names)
    assert_distribution(*numbered(distribution, np.array(list("SEIR"))[stage].view("U5").ravel()))
    np.testing.assert_array_equal(runs["infection_probability"], (stage > 0).mean(axis=0))


def test_a_long_queue_keeps_the_order_of_events():
    # Copies of one small graph, run as one network, are independent runs of the small graph.
    copies = 20_000
    edges = (np.array(KITE) + 5 * np.arange(copies)[:, None, None]).reshape(-1, 2)
    network, seeds = ep.Network.from_edges(edges), 5 * np.arange(copies)
    for kind in (ep.NetworkSIR, ep.NetworkSIS):
        runs = kind(network, 0.9, stats.expon()).simulate(seeds, [0, 2], runs=12, rng=1)
        distribution = markov_distribution(
            0.9 * GRAPHS["plain"].to_scipy(), [("I", 1)], "ISSSS", 2, kind._reinfection
        )
        for name in "SI":
            values, p = np.array([(word.count(name), p) for word, p in distribution.items()]).T
            error = np.sqrt((p @ values**2 - (p @ values) ** 2) / (12 * copies))
            assert abs(runs[name][:, -1].mean() / copies - p @ values) < 4.5 * error


@pytest.mark.parametrize("rate", [1e6, 1e100])
def test_instant_transmission_after_a_latent_period_moves_one_edge_a_period(rate):
    network = ep.Network.erdos_renyi(30_000, 5, rng=1)
    runs = ep.NetworkSIR(network, rate, 1, latent=1).simulate(
        range(9), [0, 99], details="onset_time", runs=2, rng=1, workers=1
    )
    distance = dijkstra(network.to_scipy(), indices=range(9), min_only=True)
    for onset in runs["onset_time"]:
        np.testing.assert_allclose(np.nan_to_num(onset, nan=np.inf), distance, atol=1e-3)


def test_a_constant_period_on_a_star_gives_a_binomial_number_of_cases():
    star = ep.Network.from_networkx(nx.star_graph(40))
    runs = ep.NetworkSIR(star, 0.1, 2).simulate([0], [0, 1.5, 9], runs=20_000, rng=1)
    assert_distribution(40 - runs["S"][:, 1], stats.binom(40, -np.expm1(-0.15)).pmf(range(41)))
    assert_distribution(40 - runs["S"][:, 2], stats.binom(40, -np.expm1(-0.2)).pmf(range(41)))


def test_the_infector_is_chosen_in_proportion_to_the_weights():
    network = ep.Network.from_edges([("a", "x"), (("b", 1), "x")], weights=[1, 3])
    runs = ep.NetworkSIR(network, 1, 50).simulate(
        ["a", ("b", 1)], [0, 60], details="infector", runs=20_000, rng=1
    )
    infectors = runs.to_pandas("infector").xs("x", level="node")
    assert_distribution(*numbered({"a": 0.25, ("b", 1): 0.75}, infectors))
    assert runs["infector"][0, 0] is None


@given(st.integers(0, 2**32), st.sampled_from([None, 0, stats.uniform()]), st.booleans())
def test_details_tell_the_same_story_as_the_counts(seed, latent, even):
    times = np.linspace(0, 4, 30) if even else np.geomspace(1, 5, 30) - 1
    names = ["infection_time", "recovery_time", "infector_index"]
    model = ep.NetworkSIR(RANDOM, 0.7, 1, latent)
    runs = model.simulate(3, times, immune=range(20), details=names, rng=seed)
    infection, recovery, infector = (runs[name][0] for name in names)
    np.testing.assert_array_equal(runs["S"][0], 280 - (infection[:, None] <= times).sum(axis=0))
    np.testing.assert_array_equal(runs["R"][0], 20 + (recovery[:, None] <= times).sum(axis=0))
    assert (sum(runs[name] for name in model.compartments) == 300).all()
    assert runs.n_events == sum(runs.incidence(name).sum() for name in runs.transitions)
    assert np.isnan(infection[:20]).all()
    cases = np.flatnonzero(infection > 0)
    np.testing.assert_array_equal(cases, np.flatnonzero(infector >= 0))
    assert RANDOM.to_scipy().toarray()[infector[cases], cases].all()
    assert (infection[infector[cases]] < infection[cases]).all()
    assert not (recovery[infector[cases]] < infection[cases]).any()


def test_details_of_sis_are_those_of_the_first_infection():
    pair = ep.Network.from_edges([(0, 1)])
    names = ["infection_time", "recovery_time", "infection_probability"]
    runs = ep.NetworkSIS(pair, 2, 1).simulate([0], [0, 9], details=names, runs=20_000, rng=1)
    assert (runs["recovery_time"][:, 0] == 1).all()
    assert np.nanmax(runs["infection_time"]) < 1
    assert runs["infection_probability"] == pytest.approx([1, 1 - np.exp(-2)], abs=0.01)


def test_random_seeds_and_immunes_are_uniform_among_the_nodes_left():
    model = ep.NetworkSIR(GRAPHS["plain"], 0, 1)
    runs = model.simulate(2, [0], immune=[1], details="infection_time", runs=6000, rng=1)
    pairs = Counter(map(bytes, runs["infection_time"] == 0))
    assert len(pairs) == 6
    assert stats.chisquare(list(pairs.values())).pvalue > 1e-4
    complete = ep.NetworkSIR(ep.Network.erdos_renyi(5, 4), 1e9, 1)
    runs = complete.simulate([0], [0, 2], immune=3, details="infection_time", runs=6000, rng=1)
    assert_mean(runs["infection_time"] >= 0, [1, 0.25, 0.25, 0.25, 0.25])


def test_certain_transmission_reaches_the_component_whatever_the_rate():
    network = ep.Network.erdos_renyi(3000, 1.5, rng=1)
    component = connected_components(network.to_scipy())[1]
    seed = np.argmax(network.degrees)
    runs = ep.NetworkSIR(network, 1e100, 1).simulate([seed], [5, 1e300], runs=3, rng=1, workers=1)
    assert runs["R"].tolist() == [[0, np.sum(component == component[seed])]] * 3


@both_models
def test_promises(kind):
    model = kind(RANDOM, 0.5, stats.gamma(2, scale=0.5), 0.2)
    assert_keeps_promises(model, 3, np.linspace(0, 4, 5), immune=10)
    coarse, fine = (model.simulate(3, np.linspace(0, 4, k), runs=9, rng=1) for k in (5, 41))
    np.testing.assert_array_equal(coarse["I"], fine["I"][:, ::10])


@both_models
def test_a_run_does_not_depend_on_earlier_runs_or_on_pauses(kind):
    model = kind(ep.Network.erdos_renyi(30_000, 6, rng=1), 0.6, stats.expon())
    together = model.simulate(2, [0, 6], runs=6, rng=3, workers=1)
    assert_same_runs(together, model.simulate(2, [0, 6], runs=6, rng=3, workers=6))


def test_another_process_gives_the_same_runs_and_probabilities():
    model = ep.NetworkSIR(RANDOM, 0.5, 1)
    options = {"details": "infection_probability", "runs": 20, "rng": 1}
    here = model.simulate(1, [0, 9], **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = pickle.loads(pickle.dumps(model.simulate(1, [0, 9], executor=pool, **options)))
    assert_same_runs(here, there)
    np.testing.assert_array_equal(here["infection_probability"], there["infection_probability"])


def test_ctrl_c():
    assert_stoppable(lambda: ep.NetworkSIS(RANDOM, 2, 1).simulate(50, [0, 1e9]), after=0.1)
    model = ep.NetworkSIR(ep.Network.erdos_renyi(20_000, 6, rng=1), 2, 1)
    assert_stoppable(lambda: model.simulate(50, [0, 99], runs=10**5), after=0.1)


def test_sis_says_when_the_clock_cannot_follow():
    with pytest.raises(ep.SimulationError, match="too fast"):
        ep.NetworkSIS(RANDOM, 1e30, stats.expon()).simulate(5, [0, 3], rng=1)


wild = st.floats() | st.sampled_from([0, 1, 0.5, 5e-324, 1e100, 1e300])
extreme = st.sampled_from([0, 5e-324, 1e-100, 0.5, 3, 1e100])


@both_models
@given(
    extreme | wild,
    st.tuples(extreme | st.just(1e300), st.none() | extreme | wild),
    st.none() | st.lists(extreme, min_size=6, max_size=6),
    st.integers(-1, 6) | st.lists(st.integers(0, 5), max_size=3),
    st.lists(wild, max_size=4, unique=True).map(sorted),
)
def test_any_input_gives_sound_counts_or_a_clear_error(kind, rate, periods, weights, seeds, times):
    strided = np.repeat(times, 2)[::2]
    strided.flags.writeable = False
    try:
        model = kind(ep.Network.from_edges(KITE, weights=weights), rate, *periods)
        runs = model.simulate(seeds, strided, runs=3, rng=1, max_events=1000)
    except (ValueError, TypeError):
        return
    counts = np.array([runs[name] for name in model.compartments])
    assert counts.min() >= 0
    assert (counts.sum(axis=0) == 5).all()


def test_an_empty_network_has_an_empty_epidemic():
    runs = ep.NetworkSIR(ep.Network.from_edges([]), 1, 1).simulate(0, [0, 1], details="infector")
    assert runs["S"].tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("infected", "options", "error", "message"),
    [
        (6, {}, ValueError, "labels go in a list"),
        (2, {"immune": [0, 1, 2, 3]}, ValueError, "6 nodes are .* the network has 5"),
        (0.4, {}, ValueError, "whole number of nodes, not 0.4; for that share, give 2"),
        ("ann", {}, TypeError, "must be a list"),
        ([7], {}, ValueError, "unknown node 7 in infected"),
        (np.array([-1]), {}, ValueError, "unknown node -1"),
        (np.array([True, False]), {}, TypeError, "True or False"),
        ([1, 1], {}, ValueError, "more than once"),
        ([1], {"immune": [1]}, ValueError, "more than once in infected and immune"),
        (1, {"details": "infecter"}, ValueError, "did you mean 'infector'"),
        (1, {"details": "onset_time"}, ValueError, "unknown name .* in details"),
        (1, {"details": True}, TypeError, "must hold names"),
        ({"I": 1}, {}, TypeError, "number of nodes or a list"),
    ],
)
def test_bad_arguments_are_refused(infected, options, error, message):
    with pytest.raises(error, match=message):
        ep.NetworkSIR(GRAPHS["plain"], 1, 1).simulate(infected, [0, 1], **options)


def test_models_print_and_want_a_network():
    assert repr(ep.NetworkSIS(GRAPHS["plain"], 0.5, 2, stats.expon())) == (
        "NetworkSIS(<Network of 5 nodes and 6 edges>, rate=0.5, infectious=2, latent=expon())"
    )
    with pytest.raises(TypeError, match="from_networkx"):
        ep.NetworkSIR(nx.path_graph(3), 1, 1)
