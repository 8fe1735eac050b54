"""NetworkModel against the master equation of all nodes, and against NetworkSIR."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import epipy as ep
from oracles.networks import node_distribution
from support import assert_distribution, assert_mean

PAIRS = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 0), (3, 1), (2, 2)]
STARTS, ENDS = [0, 0.5, 1, 0, 1, 0.5, 0], [1, 1.5, 1.5, 0.5, 1.5, 1, 1]
WEIGHTS = [1, 2, 3, 0.5, 1.5, 0.7, 9]
NETWORKS = {
    "multigraph": ep.Network.from_networkx(nx.MultiGraph(PAIRS)),
    "directed": ep.Network.from_edges(PAIRS, weights=WEIGHTS, directed=True),
    "temporal": ep.TemporalNetwork(STARTS, PAIRS, ends=ENDS, weights=WEIGHTS, period=1.5),
}
CUTS = np.arange(0, 2.6, 0.5)
A, B = np.array([0.5, 2, 1, 1.5]), np.array([1, 0.2, 2, 0.6])
STEPS = ep.Schedule([0, 1, 2], [1.2, 0.1, 0.8])
LINE = ep.Schedule([0.5, 2], [0, 1.5], kind="linear")


def weights_at(network, time):
    if isinstance(network, ep.Network):
        return network.to_scipy().toarray()
    matrix = np.zeros((4, 4))
    for start, end, pair, weight in zip(STARTS, ENDS, PAIRS, WEIGHTS, strict=True):
        matrix[pair] += weight * (start <= time % 1.5 < end)
    return matrix + matrix.T


def total(x):
    return x.sum(axis=1, keepdims=True)


def share(a, b):
    return a / np.maximum(b, 1e-300)


# For each model: the first state, its parameters, and each transition with its rate per person, as
# text and as a function of time, the nodes' compartments and the sum over neighbours.
MODELS = {
    "waning and importation": (
        "ISSS",
        {},
        ("SE", "0.9 * contact(I / N) + 0.1", lambda t, x, c: 0.9 * c(x["I"]) + 0.1),
        ("EI", "3", lambda t, x, c: 3),
        ("IR", "1", lambda t, x, c: 1),
        ("IS", "0.3", lambda t, x, c: 0.3),
        ("RS", "2", lambda t, x, c: 2),
    ),
    "tracing": (
        "ISSS",
        {},
        ("SI", "contact(I + 0.2 * Q)", lambda t, x, c: c(x["I"] + 0.2 * x["Q"])),
        ("IQ", "0.5 + 2 * contact(Q)", lambda t, x, c: 0.5 + 2 * c(x["Q"])),
        ("IS", "0.7", lambda t, x, c: 0.7),
        ("QS", "1.5", lambda t, x, c: 1.5),
    ),
    "superinfection": (
        "ASSB",
        {},
        ("SA", "1.5 * contact(A)", lambda t, x, c: 1.5 * c(x["A"])),
        (
            "SB",
            "0.6 * contact(B) + 0.1 * contact(A)",
            lambda t, x, c: c(0.6 * x["B"] + 0.1 * x["A"]),
        ),
        ("AB", "0.4 * contact(B)", lambda t, x, c: 0.4 * c(x["B"])),
        ("BS", "0.8", lambda t, x, c: 0.8),
    ),
    "thresholds": (
        "ISSI",
        {},
        ("SI", "2 * (contact(I) >= 2) + 0.1", lambda t, x, c: 2 * (c(x["I"]) >= 2) + 0.1),
        ("IR", "contact(S) / contact(N)", lambda t, x, c: share(c(x["S"]), c(1 + 0 * x["S"]))),
        ("RS", "1 - 0.1 * contact(I)", lambda t, x, c: 1 - 0.1 * c(x["I"])),
        ("RI", "contact(I)", lambda t, x, c: c(x["I"])),
    ),
    "parameters by node": (
        "ISSS",
        {"a": A, "b": B, "s": [STEPS, 1, LINE, 0.5]},
        ("SI", "a * contact(b * I)", lambda t, x, c: A * c(B * x["I"])),
        ("IR", "s", lambda t, x, c: np.array([STEPS(t), 1, LINE(t), 0.5])),
        ("RS", "b * exp(-contact(a * I))", lambda t, x, c: B * np.exp(-c(A * x["I"]))),
    ),
    "schedules and seasons": (
        "ISSS",
        {"s": STEPS, "line": LINE, "b": B},
        ("SI", "contact((s + line * b) * I)", lambda t, x, c: c((STEPS(t) + LINE(t) * B) * x["I"])),
        ("IR", "1 + sin(5 * t)", lambda t, x, c: 1 + np.sin(5 * t)),
        ("RS", "line / (1 + t * contact(I))", lambda t, x, c: LINE(t) / (1 + t * c(x["I"]))),
    ),
    "totals": (
        "ISSS",
        {"a": A},
        (
            "SI",
            "contact(I) * (total(I) < 3) + total(a * I) / total(N)",
            lambda t, x, c: c(x["I"]) * (total(x["I"]) < 3) + total(A * x["I"]) / 4,
        ),
        ("IR", "1.5 / total(I)", lambda t, x, c: 1.5 / np.maximum(total(x["I"]), 1)),
        ("RS", "total(S) / total(S + R)", lambda t, x, c: share(total(x["S"]), 4 - total(x["I"]))),
    ),
}


def assert_final_states(model, initial, exact, runs=100_000, **options):
    start = {c: [k for k, x in enumerate(initial) if x == c] for c in model.compartments}
    result = model.simulate(
        start, CUTS[[0, -1]], details="final_state", runs=runs, rng=1, **options
    )
    shape = (len(model.compartments),) * 4
    probabilities = np.zeros(shape)
    for word, p in exact.items():
        probabilities[tuple(map(model.compartments.index, word))] += p
    assert_distribution(np.ravel_multi_index(result["final_state"].T, shape), probabilities.ravel())
    for name in model.compartments:
        assert_mean(result[name][:, -1], sum(p * word.count(name) for word, p in exact.items()))


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        *((name, "directed") for name in MODELS),
        *((name, "temporal") for name in MODELS if name not in ("superinfection", "totals")),
        ("waning and importation", "multigraph"),
        ("thresholds", "multigraph"),
    ],
)
def test_every_node_follows_the_master_equation(name, graph):
    initial, parameters, *transitions = MODELS[name]
    model = ep.Model(
        {ends: (" -> ".join(ends), f"{ends[0]} * ({text})") for ends, text, _ in transitions},
        parameters=dict.fromkeys(parameters, 0),
    )
    network = NETWORKS[graph]
    rates = [(*ends, rate) for ends, _, rate in transitions]
    exact = node_distribution(rates, initial, CUTS, lambda t: weights_at(network, t))
    runs = 20_000 if parameters else 100_000
    assert_final_states(
        ep.NetworkModel(model, network, parameters=parameters), initial, exact, runs
    )


@pytest.mark.parametrize("temporal", [False, True])
@pytest.mark.parametrize(
    "rate",
    [
        "1.6 + 1e-9 * contact(I)",
        "1.6 * contact(I)",
        "1.6 * abs(contact(I))",
        "3.2 * t * contact(I)",
        "3.2 * t * abs(contact(I))",
        "0.8 * contact(I) + 1.6 * total(I) / total(N)",
    ],
)
def test_each_kind_of_clock_has_its_rate_to_within_two_percent(rate, temporal):
    # Many separate pairs, whose second nodes all have a cumulative hazard of 1.6. Those that start
    # in W enter S at once, and so draw the clocks of their edges themselves.
    pairs = np.arange(4000).reshape(-1, 2)
    network = ep.Network.from_edges(pairs)
    if temporal:
        network = ep.TemporalNetwork(np.zeros(2000), pairs, duration=0.001, weights=[2] * 2000)
        network = network.repeated(0.002)
        if "abs" in rate:  # Each start and end of a contact is then an event.
            network = ep.TemporalNetwork(np.zeros(2000), pairs, duration=1)
    model = ep.Model(
        {"wake": ("W -> S", "1e6 * W"), "infection": ("S -> R", f"S * ({rate})")},
        compartments=["S", "W", "I", "R"],
        population=["S", "W", "I", "R"],
    )
    start = {"I": pairs[:, 0], "W": pairs[::2, 1]}
    runs = ep.NetworkModel(model, network).simulate(start, [0, 1], runs=80, rng=1)
    assert_mean(runs["S"][:, -1] / 2000, np.exp(-1.6))


def test_stages_and_policies_follow_the_master_equation():
    model = ep.Model(
        {
            "infection": ("S + I -> 2 I", "beta * S * I / N"),
            "recovery": ("I -> S", "gamma * I"),
            "death": ("I -> D", "0.2 * I"),
        },
        parameters={"beta": 1.5, "gamma": 1},
        infected=["I"],
        population=["S", "I"],
        stages={"recovery": 2},
    )
    policies = [
        ep.When("I >= 2", set={"beta": B}, until="total(I) < 2"),
        ep.When("t > 1.5", set={"gamma": "2 * gamma"}),
    ]
    transitions = [
        (
            "S",
            "I",
            lambda t, x, c: np.where(total(x["I"] + x["J"]) < 2, 1.5, B) * c(x["I"] + x["J"]),
        ),
        *((a, b, lambda t, x, c: 2 + 2 * (t > 1.5)) for a, b in ["IJ", "JS"]),
        *((a, "D", lambda t, x, c: 0.2) for a in "IJ"),
    ]
    network, exact = NETWORKS["directed"], Counter()
    words = node_distribution(transitions, "ISSS", CUTS, lambda t: weights_at(network, t))
    for word, p in words.items():
        exact[word.replace("J", "I")] += p
    assert_final_states(
        ep.NetworkModel(model, network), "ISSS", exact, 40_000, interventions=policies
    )


@pytest.mark.parametrize("rate", ["0.4 * S * contact(I)", "0.4 * S * abs(contact(I))"])
def test_large_runs_agree_with_network_sir(rate):
    network, times = ep.Network.barabasi_albert(3000, 3, rng=1), [0, 2, 5, 60]
    model = ep.Model(
        {"infection": ("S -> E", rate), "onset": ("E -> I", "2 * E"), "recovery": ("I -> R", "I")},
        stages={"recovery": 3},
    )
    ours = ep.NetworkModel(model, network).simulate({"I": 100}, times, runs=150, rng=1)
    theirs = ep.NetworkSIR(network, 0.4, stats.gamma(3, scale=1 / 3), stats.expon(scale=0.5))
    theirs = theirs.simulate(100, times, runs=150, rng=2)
    for name in "SEIR":
        assert_mean(ours[name] - theirs[name], 0)
    for name in ours.transitions:
        assert_mean(ours.incidence(name) - theirs.incidence(name), 0)


def test_totals_alone_give_the_well_mixed_model():
    model = ep.Model(
        {
            "infection": ("S -> I", "2 * S * total(I) / total(N)"),
            "recovery": ("I -> S", "I * min(1, 150 / total(I))"),
        }
    )
    network, times = ep.Network.erdos_renyi(400, 0), [0, 1, 3]
    ours = ep.NetworkModel(model, network).simulate({"I": 20}, times, runs=1000, rng=1)
    assert_mean(ours["I"] - model.simulate({"S": 380, "I": 20}, times, runs=1000, rng=2)["I"], 0)


@pytest.mark.parametrize("form", ["{}", "abs({})", "6 * ({}) / contact(1)"])
def test_the_infector_is_chosen_by_its_share_of_the_rate(form):
    network = ep.Network.from_edges([("a", "x"), ("b", "x"), ("c", "x")], weights=[1, 3, 2])
    rate = form.format("contact(I) + 2.5 * contact(J) + 1")
    model = ep.Model({"infection": ("S -> R", f"S * ({rate})")}, compartments=["S", "I", "J", "R"])
    runs = ep.NetworkModel(model, network).simulate(
        {"I": ["a", "b"], "J": ["c"]}, [0, 9], details="infector_index", runs=40_000, rng=1
    )
    assert_distribution(runs["infector_index"][:, 3] + 1, [0.1, 0.1, 0.3, 0.5])


def test_sums_of_weights_return_to_exactly_zero():
    weights = np.random.default_rng(1).lognormal(0, 5, 40)
    star = ep.Network.from_edges([(0, k) for k in range(1, 41)], weights=weights)
    model = ep.Model({"alone": ("S -> A", "S * (contact(I) == 0)"), "recovery": ("I -> R", "I")})
    runs = ep.NetworkModel(model, star).simulate({"I": range(1, 41)}, [0, 99], runs=200, rng=1)
    assert (runs["A"][:, -1] == 1).all()


def test_the_rumour_of_maki_and_thompson_misses_a_fifth_of_a_complete_graph():
    model = ep.Model(
        {"told": ("X + Y -> 2 Y", "X * contact(Y)"), "stifled": ("Y -> Z", "Y * contact(Y + Z)")}
    )
    mixed = ep.Model({"told": ("X -> Y", "X * Y"), "stifled": ("Y -> Z", "Y * (Y - 1 + Z)")})
    on_graph = ep.NetworkModel(model, ep.Network.erdos_renyi(60, 59))
    ours = on_graph.simulate({"Y": 3}, [0, 0.05, 9], runs=1500, rng=1)
    theirs = mixed.simulate({"X": 57, "Y": 3}, [0, 0.05, 9], runs=1500, rng=2)
    assert_mean(ours["X"] - theirs["X"], 0)
    assert ours["X"][:, -1].mean() / 60 == pytest.approx(0.203, abs=0.01)


def test_voters_agree_on_an_opinion_with_its_share_of_the_degrees():
    network = ep.Network.from_networkx(nx.lollipop_graph(4, 3))
    model = ep.Model(
        {a + b: (f"{a} -> {b}", f"{a} * contact({b}) / contact(1)") for a, b in ["AB", "BA"]}
    )
    runs = ep.NetworkModel(model, network).simulate({"B": [3, 6]}, [0, 1e300], runs=20_000, rng=1)
    assert_mean(runs["B"][:, -1] / 7, network.degrees[[3, 6]].sum() / network.degrees.sum())


def test_clocks_that_are_drawn_again_and_again_keep_their_rate():
    # The hub's clock is drawn at each move of a leaf, which fills the queue many times over.
    star = ep.Network.from_networkx(nx.star_graph(3))
    model = ep.Model(
        {
            "done": ("H -> D", "0.002 * H * contact(A) ** 2"),
            "on": ("B -> A", "10 * B"),
            "off": ("A -> B", "10 * A"),
        }
    )
    runs = ep.NetworkModel(model, star).simulate({"A": [1, 2, 3]}, [0, 150], runs=400, rng=1)
    assert_mean(runs["H"][:, -1], np.exp(-0.002 * 3 * 150))
