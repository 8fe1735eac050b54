"""NetworkModel as a user meets it: starts, interventions, details and errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from support import (
    assert_distribution,
    assert_keeps_promises,
    assert_mean,
    assert_same_runs,
    assert_stoppable,
)

GRAPH = ep.Network.erdos_renyi(60, 4, rng=1)
CHAIN = ep.Network.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
FROZEN = ep.NetworkModel(ep.sir(0, 0), ep.Network.erdos_renyi(10, 0))
TRACING = ep.Model(
    {
        "infection": ("S -> I", "beta * S * contact(I)"),
        "isolation": ("I -> Q", "I * (0.3 + min(contact(Q), 2))"),
        "release": ("Q -> S", "Q"),
    },
    parameters={"beta": 1},
    infected=["I", "Q"],
    stages={"release": 3},
)
POLICIES = [
    ep.When("I + Q > 15", set={"beta": 0.1}, until="I + Q < 8", name="lockdown"),
    ep.Move(2, "S", "I", count=2, every=2, name="seeding"),
]


def on_chain(sides, rate, **options):
    transitions = {"change": (sides, rate), "infection": ("X -> I", "X * contact(I)")}
    return ep.NetworkModel(ep.Model(transitions, **options), CHAIN)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_the_log_the_details_and_the_counts_tell_one_story(seed):
    model, times, start = ep.NetworkModel(TRACING, GRAPH), np.arange(9.0), {"I": [0, 1, 2]}
    details = ["state", "infection_time", "release_time", "infector", "infection_probability"]
    runs = model.simulate(start, times, interventions=POLICIES, details=details, runs=3, rng=seed)
    assert_same_runs(runs, model.simulate(start, times, interventions=POLICIES, runs=3, rng=seed))
    log = model.events(start, 8, interventions=POLICIES, run=2, rng=seed)
    state, adjacent = np.array(["I"] * 3 + ["S"] * 57), GRAPH.to_scipy().toarray()
    first, lockdown = dict.fromkeys(range(3), (0.0, None)), False
    for k, time in enumerate(times):
        moves = log[(log.time > time - 1) & (log.time <= time)]
        for move in moves.itertuples():
            assert state[move.node] == move.source
            if move.event == "infection":
                assert state[move.infector] == "I"
                assert adjacent[move.infector, move.node]
            if move.target == "I":
                first.setdefault(move.node, (move.time, move.infector))
            state[move.node] = move.target
            lockdown = (state != "S").sum() > (7 if lockdown else 15)
        assert np.take(model.compartments, runs["state"][2, k]).tolist() == state.tolist()
        assert [runs[c][2, k] for c in "SIQ"] == [(state == c).sum() for c in "SIQ"]
        assert runs["lockdown"][2, k] == lockdown
        for name in (*runs.transitions, "seeding") if k else ():
            assert runs.incidence(name)[2, k - 1] == (moves.event == name).sum()
    infected = np.flatnonzero(np.isfinite(runs["infection_time"][2]))
    assert first == {k: (runs["infection_time"][2, k], runs["infector"][2, k]) for k in infected}
    releases = log[log.event == "release"].groupby("node").time.min()
    assert runs.to_pandas("release_time")[2].dropna().to_dict() == releases.to_dict()
    assert runs["infection_probability"] == pytest.approx(
        np.isfinite(runs["infection_time"]).mean(0)
    )


def test_a_continued_result_keeps_nodes_stages_and_policies():
    model, options = (
        ep.NetworkModel(TRACING, GRAPH),
        {"interventions": POLICIES, "details": "state"},
    )
    first = model.simulate({"I": 5}, [0, 4], runs=3000, rng=1, **options)
    rest = model.simulate(pickle.loads(pickle.dumps(first)), [4, 4.5, 6], rng=1, **options)
    for name in ("state", "lockdown"):
        np.testing.assert_array_equal(rest[name][:, 0], first[name][:, -1])
    whole = model.simulate({"I": 5}, [0, 4, 4.5, 6], runs=3000, rng=2, **options)
    for name in ("I", "Q", "lockdown"):
        assert_mean(rest[name] - whole[name][:, 1:], 0)
    np.testing.assert_array_equal(rest.moved("seeding")[:, -1], 6)
    with pytest.raises(ValueError, match="network's nodes"):
        ep.NetworkModel(TRACING, CHAIN).simulate(first, [4, 5])
    with pytest.raises(ValueError, match="last state of each node"):
        FROZEN.simulate(ep.sir(1, 1).simulate({"S": 9, "I": 1}, [0, 1]), [1, 2])


def test_nodes_are_drawn_uniformly_among_those_not_listed():
    start = {"S": 5, "R": [0, 1], "I": 3}
    state = FROZEN.simulate(start, [0], details="state", runs=9000, rng=1)["state"][:, 0]
    assert (state[:, :2] == 2).all()
    assert_mean(state[:, 2:] == 1, 3 / 8)


def test_moves_and_campaigns_choose_nodes():
    def moved(intervention):
        runs = FROZEN.simulate(
            {"I": [0]},
            [0, 1, 2, 3],
            interventions=[intervention],
            details="state",
            runs=5000,
            rng=1,
        )
        np.testing.assert_array_equal(runs.moved("S -> R"), runs["R"])
        return runs["state"][:, :, 1:] == 2

    some = moved(ep.Move(1, "S", "R", fraction=0.3))
    assert_distribution(some[:, 1].sum(axis=1), stats.binom(9, 0.3).pmf(range(10)))
    three = moved(ep.Move(0, "S", "R", count=3))[:, 0]
    assert (three.sum(axis=1) == 3).all()
    assert_mean(three, 1 / 3)
    assert_mean(moved(ep.Move(3, "S", "R", fraction={1: 1, 2: 0.5}))[:, 3], [1, 0.5] + [0] * 7)
    assert_mean(moved(ep.Move(3, "S", "R", count={0: 1, 9: 1}))[:, 3], [0] * 8 + [1])
    doses = moved(ep.Campaign(0, "S", "R", per_day=2, order=[0, 9, [1, 2, 3, 4], 5], coverage=0.5))
    assert_mean(doses[:, 1], [0.25] * 4 + [0] * 4 + [1])
    assert_mean(doses[:, 3], [1] * 4 + [0] * 4 + [1])


def test_dates_give_the_runs_of_numbers():
    days, names = pd.date_range("2021-03-01", periods=9), ["infection_time", "recovery_time"]

    def simulate(times):
        model = ep.NetworkModel(ep.sis(ep.Schedule(times[::4], [1, 0.2, 2]), 1), GRAPH)
        move = ep.Move(times[3], "I", "S", fraction=0.5)
        log = model.events({"I": 9}, times[-1], start=times[0], interventions=[move], rng=1)
        options = {"interventions": [move], "details": names, "runs": 5, "rng": 1}
        return model.simulate({"I": 9}, times, **options), log

    (dated, log), (plain, _) = simulate(days), simulate(range(9))
    assert_same_runs(dated, plain)
    for name in names:
        elapsed = (dated[name] - dated.times[0]) / np.timedelta64(1, "D")
        np.testing.assert_allclose(elapsed, plain[name], atol=1e-10)
    with pytest.raises(ep.SimulationError, match="2021-03-01"):
        ep.NetworkModel(ep.sis(9, 1), GRAPH).simulate({"I": 9}, days, max_events=1, rng=1)
    assert (log.time[log.event == "I -> S"] == days[3]).all()


def test_each_scenario_of_a_sweep_has_the_runs_of_its_own_model():
    model = ep.NetworkModel(TRACING, GRAPH)
    values = [0.5, np.linspace(0, 2, 60), ep.Schedule([0, 2], [2, 0])]
    options = {"interventions": POLICIES, "rng": 1}
    earlier = model.simulate({"I": 5}, [-1, 0], runs=4, rng=2)
    for start in {"I": 5}, earlier:
        swept = model.sweep(start, range(6), {"beta": values}, runs=4, **options)
        assert swept.dims == ("scenario", "run", "time")
        for k, beta in enumerate(values):
            runs = model.with_parameters(beta=beta).simulate(start, range(6), runs=4, **options)
            for name in runs:
                np.testing.assert_array_equal(swept[name][k], runs[name])
            np.testing.assert_array_equal(swept.incidence("release")[k], runs.incidence("release"))
    with pytest.raises(ep.SimulationError, match=r"scenario 1 \(beta=-1"):
        model.sweep({"I": 5}, range(6), {"beta": [1, -1]})


@pytest.mark.parametrize(
    "network",
    [
        ep.Network.from_edges([], nodes=[0]),
        ep.Network.from_edges([(0, 0), (0, 1)], weights=[1, 0], nodes=range(3)),
        ep.Network.from_edges([(1, 0)], directed=True),
        ep.TemporalNetwork([0], [(0, 1)], duration=1, weights=[0], period=2),
        ep.TemporalNetwork([-1, 3], [(0, 1), (0, 1)], duration=1),
    ],
)
@pytest.mark.parametrize("times", [[0], [0, 3]])
def test_nobody_is_infected_where_no_edge_can_transmit(network, times):
    options = {"details": "infection_probability", "runs": 9, "rng": 1}
    for runs in (
        ep.NetworkModel(ep.sis(99, 1), network).simulate({"I": [0]}, times, **options),
        ep.NetworkModel(TRACING, network).simulate({"I": [0]}, times, **options),
        ep.NetworkSIS(network, 99, 1).simulate([0], times, **options),
    ):
        assert runs["infection_probability"].tolist() == [1] + [0] * (network.n_nodes - 1)
        assert runs.to_xarray()["I"].shape == (9, len(times))


def test_promises():
    model = ep.NetworkModel(TRACING, GRAPH, parameters={"beta": np.linspace(0.5, 2, 60)})
    assert_keeps_promises(model, {"I": 5}, range(6), interventions=POLICIES)
    coarse, fine = (model.simulate({"I": 5}, np.linspace(0, 4, k), runs=9, rng=1) for k in (5, 41))
    np.testing.assert_array_equal(coarse["Q"], fine["Q"][:, ::10])
    assert model.with_parameters(beta=0).simulate({"I": 5}, [0, np.pi * 99])["S"][0, -1] == 60
    summary = ep.summarize(model, {"I": 5}, np.linspace(0, 4, 5), runs=9, rng=1)
    np.testing.assert_allclose(summary.mean()["Q"], coarse.mean()["Q"])
    np.testing.assert_allclose(
        summary.mean().incidence("isolation"), coarse.mean().incidence("isolation")
    )
    endemic = ep.NetworkModel(ep.sis(5, 1), GRAPH)
    assert_stoppable(lambda: endemic.simulate({"I": 30}, [0, 1e9]), after=0.1)


def test_open_readings_warn_only_if_they_differ_on_a_network():
    def declare(rate, **by_node):
        model = ep.Model({"infection": ("S -> I", rate)}, parameters={"k": 1}, infected=["I"])
        return ep.NetworkModel(model, CHAIN, parameters=by_node)

    declare("k * S * I")
    with pytest.warns(ep.ModelWarning, match="two readings"):
        declare("S * (k * I) / N", k=[1, 2, 3, 4])
    with pytest.warns(ep.ModelWarning, match="two readings"):
        declare("S * (I / N) ** 2")
    with pytest.warns(ep.ModelWarning, match="no effect"):
        declare("k * S")
    with pytest.warns(ep.ModelWarning, match=r"total\(N\)"):
        declare("S * (contact(I) + total(I) / N)")
    for rate in "min(S, 2) * contact(I)", "S * contact(I) / (k + S)":
        with pytest.warns(ep.ModelWarning, match=r"total\(S\)"):
            declare(rate)
    declare("S * contact(I / total(I)) / (S + I)").simulate({}, [0, 1])
    fixed = ep.Model({"a": ("S -> I", "S * I / N")}, parameters={"N": 4}, infected=["I"])
    with pytest.warns(ep.ModelWarning, match="divides the rate per edge"):
        ep.NetworkModel(fixed, CHAIN)


@pytest.mark.parametrize(
    ("sides", "rate", "message"),
    [
        ("I ->", "I", "cannot leave"),
        ("-> S", "1", "cannot be added"),
        ("S -> I + C", "S * contact(I)", "incidence"),
        ("2 S -> 2 I", "S", "moves one person"),
        ("S -> I", "contact(I)", r"write 'S \* \(contact\(I\)\)'"),
        ("S -> I", "0.1", "rate per person"),
        ("S -> I", "S * I", r"contact\(I\) for its neighbours, or total\(I\)"),
        ("S -> I", "S * contact(I) * (1 - I / N)", "I is always 0"),
        ("S -> I", "S * (0.1 + I)", "I is always 0"),
        ("S -> I", "S * contact(I / contact(N))", "network.degrees"),
    ],
)
def test_models_without_a_meaning_for_one_node_are_refused(sides, rate, message):
    with pytest.raises(ValueError, match=message):
        on_chain(sides, rate, population=["X", "I"])


@pytest.mark.parametrize(
    ("start", "intervention", "message"),
    [
        ({"I": ["e"]}, None, "unknown node 'e'"),
        ({"I": ["a"], "R": ["a"]}, None, "'a' is listed more than once"),
        ({"I": 5}, None, "5 nodes are asked for"),
        ({"S": 2, "I": 1}, None, "then gets the rest"),
        ({"Z": 1}, None, "unknown compartment"),
        ({}, ep.Reset(1, {"I": 1}), "use a Move"),
        ({}, ep.When("I > 1", reset={"I": 0}), "use a Move"),
        ({}, ep.When("contact(I) > 1", set={"beta": 0}), "whole network"),
        ({}, ep.When("I > t", set={"beta": 0}), "continuously"),
        ({}, ep.When("S > 0", until="S > 1", name="loop"), "'loop' fires without end"),
        ({}, ep.Move(1, fraction=1, between={"a": "b"}), "keeps its person"),
    ],
)
def test_bad_starts_and_interventions_are_explained(start, intervention, message):
    with pytest.raises(ValueError, match=message):
        ep.NetworkModel(ep.sir(1, 1), CHAIN).simulate(
            start, [0, 2], interventions=intervention and [intervention]
        )


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("S * (0.5 - contact(I))", "'change' at node 'b' is -0.5"),
        ("S / contact(I)", "at node 'c' is inf"),
        ("S * (0.5 - total(I))", "is -0.5"),
        ("S * 1e-9 * (2 - t)", "rates must be finite and not negative"),
        ("1e30 * S * contact(I)", "too fast"),
    ],
)
def test_bad_rates_are_errors(rate, message):
    with pytest.raises(ep.SimulationError, match=message):
        on_chain("S -> I", rate, population=["S", "I"]).simulate({"I": ["a"]}, [1, 9], rng=1)
