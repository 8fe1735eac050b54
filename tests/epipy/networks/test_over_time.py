"""NetworkSIR and NetworkSIS with contacts and rates that change in time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epipy as ep
from oracles.networks import node_distribution
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

STARTS, ENDS = [0, 0.5, 1, 0.25, 1.5, 1.75], [1, 1.25, 1.5, 0.5, 2, 2]
PAIRS, WEIGHTS = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 0), (3, 1)], [1, 2, 3, 0.5, 1.5, 4]
STEPS = ep.Schedule([0, 0.75, 2.25], [0.6, 1.5, 0.3])


def contacts(**options):
    return ep.TemporalNetwork(STARTS, PAIRS, ends=ENDS, weights=WEIGHTS, **options)


def weights_at(time, network):
    if isinstance(network, ep.Network):
        return network.to_scipy().toarray()
    matrix, time = np.zeros((4, 4)), time % (network.period or np.inf)
    for start, end, pair, weight in zip(STARTS, ENDS, PAIRS, WEIGHTS, strict=True):
        matrix[pair] += weight * (start <= time < end)
    return matrix if network.directed else matrix + matrix.T


@pytest.mark.parametrize("kind", [ep.NetworkSIR, ep.NetworkSIS])
@pytest.mark.parametrize(
    ("network", "rate"),
    [
        (contacts(), 0.9),
        (contacts(period=2.25, directed=True), 0.9),
        (contacts(period=2), STEPS),
        (contacts().flatten(), STEPS),
        (ep.Network.from_edges(PAIRS), ep.Schedule([0, 0.5], [0, 1], period=1.25)),
    ],
)
def test_counts_follow_the_master_equation(kind, network, rate):
    force = rate if callable(rate) else lambda t: rate
    transitions = [
        ("S", "I", lambda t, x, contact: force(t) * contact(x["I"])),
        ("I", "S" if kind is ep.NetworkSIS else "R", lambda t, x, contact: 0.4),
    ]
    cuts = np.arange(0.25, 5.1, 0.25)
    words = node_distribution(transitions, "ISSS", cuts, lambda t: weights_at(t, network))
    runs = kind(network, rate, stats.expon(scale=2.5)).simulate([0], [0.25, 5], runs=10**5, rng=1)
    exact = np.zeros(25)
    for word, p in words.items():
        exact[5 * word.count("S") + word.count("I")] += p
    assert_distribution(5 * runs["S"][:, -1] + runs["I"][:, -1], exact)


@pytest.mark.parametrize("temporal", [False, True])
def test_a_linear_schedule_gives_the_times_of_its_cumulative_hazard(temporal):
    rate = ep.Schedule([1, 3, 4], [0, 0.8, 0.1], kind="linear")
    pair = ep.TemporalNetwork([0], [(0, 1)], duration=0.5, weights=[2], period=1)
    model = ep.NetworkSIR(pair if temporal else pair.flatten(), rate, 5)
    runs = model.simulate([0], np.arange(0, 6.1, 0.25), runs=10**5, rng=1)
    grid = np.arange(0.0005, 6, 0.001)
    weight = 2 * (grid % 1 < 0.5) if temporal else 1
    hazard = np.cumsum(0.001 * rate(grid) * weight * (grid < 5))[249::250]
    assert_mean(runs["S"][:, 1:], np.exp(-hazard))


def test_many_repeats_are_passed_over_at_once():
    pair = ep.TemporalNetwork([0, 0.5], [(0, 1)] * 2, duration=0.1, period=1)
    runs = ep.NetworkSIR(pair, 1e-7, 1e9).simulate(
        [0], [-5, 1e8], details="infection_time", runs=50_000, rng=1
    )
    times = runs["infection_time"][:, 1]
    assert_mean(np.isnan(times), np.exp(-2))
    assert np.nanmax(times % 0.5) < 0.1 + 1e-6
    with pytest.raises(ValueError, match="repeats from the contacts"):
        ep.NetworkSIR(pair, 1, 1).simulate([0], [0, 1e300])


def test_a_plain_loop_over_the_contacts_agrees():
    rng, runs = np.random.default_rng(1), 30_000
    pairs = rng.permuted(np.tile(range(8), (150, 1)), axis=1)[:, :2]
    # Each contact lasts 0.001, which is so short that the loop may treat it as an instant.
    recovery = np.full((runs, 8), np.nan)
    recovery[:, 0] = rng.gamma(3, 20, runs)
    for time, pair in enumerate(pairs):
        for source, target in pair, pair[::-1]:
            new = (recovery[:, source] > time) & np.isnan(recovery[:, target])
            new &= rng.random(runs) < 0.2
            recovery[new, target] = time + rng.gamma(3, 20, new.sum())
    order = rng.permutation(150)
    network = ep.TemporalNetwork(order, pairs[order], duration=0.001)
    model = ep.NetworkSIR(network, -np.log(0.8) / 0.001, stats.gamma(3, scale=20))
    ours = model.simulate([0], [0, 150], details="infection_time", runs=runs, rng=2)
    assert_mean(np.isfinite(ours["infection_time"]) * 1 - np.isfinite(recovery), 0)


def test_infection_follows_only_paths_that_respect_time():
    network = ep.TemporalNetwork([5, 1, 7], [("a", "b"), ("b", "c"), ("b", "d")], duration=1)
    runs = ep.NetworkSIR(network, 1e100, 99).simulate(["a"], [0, 9], details="infection_time")
    np.testing.assert_array_equal(runs["infection_time"], [[0, 5, np.nan, 7]])


def test_dates_give_the_runs_of_numbers():
    def dates(days):
        return pd.Timestamp("2021-03-01") + pd.to_timedelta(days, "D")

    dated = ep.TemporalNetwork(dates(STARTS)[::-1], PAIRS[::-1], ends=dates(ENDS)[::-1], period=2)
    plain = ep.TemporalNetwork(STARTS, PAIRS, ends=ENDS, period=2)
    model = ep.NetworkSIS(dated, ep.Schedule(dates(STEPS.times), STEPS.values), 2)
    runs = model.simulate(1, dates([-1, 2, 6]), details="infection_time", runs=500, rng=1)
    assert np.nanmin(runs["infection_time"]) == runs.times[0]
    expected = ep.NetworkSIS(plain, STEPS, 2).simulate(1, [-1, 2, 6], runs=500, rng=1)
    np.testing.assert_array_equal(runs["I"], expected["I"])
    assert runs.times[-1] == np.datetime64("2021-03-07")
    with pytest.raises(TypeError, match="dates everywhere or nowhere"):
        model.simulate(1, [0, 1])
    limit = ep.ConfigurationSIR([0, 0, 0, 1], 2, 1)
    assert limit.solve(0.1, dates([3, 5]))["I"][1] == limit.solve(0.1, [0, 2])["I"][1]


def test_promises():
    assert_keeps_promises(ep.NetworkSIS(contacts(period=2), STEPS, 3), 2, range(9))
    busy = ep.TemporalNetwork(range(10**5), np.tile([0, 1], (10**5, 1)), duration=0.5, period=10**5)
    model = ep.NetworkSIR(busy, ep.Schedule([0, 1e9], [1e-12, 1]), 1e7)
    assert_stoppable(lambda: model.simulate(1, [0, 1e6], runs=10**6), after=0.1)


def test_the_transmission_tree_has_a_branch_for_each_infection():
    plt = pytest.importorskip("matplotlib.pyplot")
    network = ep.Network.from_edges([("$a", "b"), ("b", "c"), ("$a", "d"), ("e", "f")])
    model = ep.NetworkSIR(network, 50, 1)
    for name in "infector", "infector_index":
        runs = model.simulate(["$a"], [0, 9], details=["infection_time", name], runs=2, rng=1)
        ax = ep.plot_transmission_tree(runs, 1)
        row = {text.get_text(): text.xy[1] for text in ax.texts}
        branches = ax.lines[0].get_ydata().reshape(-1, 4)[:, :2].tolist()
        assert sorted(branches) == sorted(
            [row[a], row[b]] for a, b in ["bc", ("$a", "b"), ("$a", "d")]
        )
        plt.close(ax.figure)
    with pytest.raises(ValueError, match="details="):
        ep.plot_transmission_tree(model.simulate(1, [0, 1]))
