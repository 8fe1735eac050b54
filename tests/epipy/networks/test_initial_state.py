"""ConfigurationSIR from any start, and the sizes of its small outbreaks."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epipy as ep
from oracles.networks import configuration_graphs, markov_distribution, numbered
from support import assert_distribution, assert_mean

MIXED = np.array([0.1, 0.2, 0, 0.3, 0, 0, 0, 0.4])
MODEL = ep.ConfigurationSIR(MIXED, 0.9, 0.7)
IMMUNE, INFECTED = np.array([0, 0.1, 0, 0, 0, 0, 0, 0.4]), np.array([0.2, 0, 0, 0.1, 0, 0, 0, 0.02])
MEASURES = ("mu_S", "mu_IS", "mu_RS")


def test_runs_from_given_measures_follow_the_master_equation_over_all_graphs():
    # Node 0 is infected and node 1 immune, and all their half-edges lead to the other three.
    exact = Counter()
    for edges, p in configuration_graphs([2, 1, 3, 2, 2]).items():
        matrix = np.zeros((5, 5))
        np.add.at(matrix, tuple(np.transpose(edges)), 1)
        if not matrix[:2, :2].any():
            words = markov_distribution(0.9 * (matrix + matrix.T), [("I", 0.7)], "IRSSS", 1)
            for word, q in words.items():
                exact[word.count("S"), word.count("I")] += p * q
    exact = {state: p / exact.total() for state, p in exact.items()}
    start = {"mu_S": [0, 0, 2, 1], "mu_IS": [0, 0, 1], "mu_RS": [0, 1]}
    runs = MODEL.simulate(5, start, [0, 1], runs=100_000, rng=1)
    assert_distribution(
        *numbered(exact, zip(runs["S"][:, 1].tolist(), runs["I"][:, 1].tolist(), strict=True))
    )


@pytest.mark.parametrize(("infected", "immune"), [(INFECTED, IMMUNE), (0.03, IMMUNE), (0.03, 0.2)])
def test_large_runs_approach_the_limit(infected, immune):
    times, size = [0, 1, 40], 20_000
    counts = [round(x * size) if np.isscalar(x) else x for x in (infected, immune)]
    runs = MODEL.simulate(size, counts[0], times, immune=counts[1], measures=True, runs=40, rng=1)
    limit = MODEL.solve(infected, times, immune=immune, measures=True)
    for name in ("S", "I", "R", "N_S", "N_IS", "N_RS"):
        assert_mean(runs[name] / size, limit[name], sigmas=5)
    assert_mean(runs["mu_RS"][..., :3] / size, limit["mu_RS"][:, :3], sigmas=5)
    assert_mean(runs["mu_IS"][..., :3] / size, limit["mu_IS"][:, :3], sigmas=5)
    assert MODEL.final_size(infected, immune=immune) == pytest.approx(np.ptp(limit["R"]))


def test_the_limit_solves_the_edge_based_equation():
    g = np.polynomial.Polynomial(MIXED * (1 - INFECTED - IMMUNE))
    ends = MIXED * np.arange(8) / (MIXED @ np.arange(8))
    p_s, p_r, slope = ends @ (1 - INFECTED - IMMUNE), ends @ IMMUNE, g.deriv()
    times = np.linspace(0, 8, 9)
    theta = integrate.odeint(
        lambda x, t: 0.9 * (p_s * slope(x) / slope(1) + p_r - x) + 0.7 * (1 - x),
        1,
        times,
        rtol=1e-12,
        atol=1e-12,
    )[:, 0]
    limit = MODEL.solve(INFECTED, times, immune=IMMUNE)
    np.testing.assert_allclose(limit["S"], g(theta), atol=1e-9)
    assert MODEL.r0(immune=IMMUNE) == pytest.approx(
        0.9 / 1.6 * ends @ ((1 - IMMUNE) * (np.arange(8) - 1))
    )


def test_the_limit_goes_on_from_its_own_measures():
    whole = MODEL.solve(0.01, [0, 1.5, 4], immune=IMMUNE, measures=True)
    rest = MODEL.solve({name: whole[name][1] for name in MEASURES}, [1.5, 4], measures=True)
    for name in ("S", "I", "R", "N_IS", "p_R", *MEASURES):
        np.testing.assert_allclose(rest[name], whole[name][1:], atol=1e-7, err_msg=name)


def test_every_form_of_shares_by_degree_means_the_same():
    forms = [np.arange(20) >= 5, {7: 1}, pd.Series({7: 1.0}), lambda k: 1 if k > 4 else 0]
    limits = [MODEL.solve(0.001, [0, 9], immune=form) for form in forms]
    assert {(limit["I"][0].round(12), limit["R"][0]) for limit in limits} == {(0.001, 0.4)}
    assert len({limit["S"][1] for limit in limits}) == 1
    alone = MODEL.solve({0: 1}, [0, 2])
    assert alone["I"] == pytest.approx(0.1 * np.exp([0, -1.4]))
    assert MODEL.final_size({0: 1}) == 0.1


@pytest.mark.parametrize(
    ("size", "runs", "infected", "immune"), [(10**6, 50_000, 1, 0), (400, 4000, 2, {7: 0.6})]
)
def test_small_outbreaks_have_the_sizes_of_the_branching_process(size, runs, infected, immune):
    model = ep.ConfigurationSIR(MIXED, 0.2, 1)
    result = model.simulate(size, infected, [0, 99], immune=immune, runs=runs, rng=1)
    cases = np.ptp(result["R"], axis=1)
    sizes = model.outbreak_size_distribution(8, infected=infected, immune=immune)
    assert_distribution(np.minimum(cases, 9), [*sizes, 1 - sizes.sum()])


@pytest.mark.parametrize("rate", [0.1, 2])
def test_outbreak_sizes_add_up_to_extinction_and_give_the_mean(rate):
    model = ep.ConfigurationSIR(MIXED, rate, 1)
    sizes = model.outbreak_size_distribution(300, immune=IMMUNE)
    assert sizes.sum() == pytest.approx(model.extinction_probability(immune=IMMUNE))
    assert sizes @ range(301) / sizes.sum() == pytest.approx(
        model.mean_outbreak_size(immune=IMMUNE)
    )


def test_the_mean_outbreak_size_below_the_threshold_is_that_of_bond_percolation():
    model = ep.ConfigurationSIR(stats.poisson(3), 0.25, 1)
    assert model.mean_outbreak_size() == pytest.approx(1 / (1 - 0.6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.solve(0.5, [0, 1], immune=0.6), "at most 1"),
        (lambda: MODEL.solve({7: 0.5}, [0, 1], immune={7: 0.6}), "of degree 7"),
        (lambda: MODEL.solve(0.1, [0, 1], immune=[0, 1]), "go from 0 to 7"),
        (lambda: MODEL.solve({"mu_S": [0, 90], "mu_IS": [10]}, [0, 1]), "divide them"),
        (lambda: MODEL.solve({"mu_S": [0.5], "mu_IS": [0, 0.5]}, [0, 1]), "have only 0"),
        (lambda: MODEL.solve({"S": [1]}, [0, 1]), "unknown measure"),
        (lambda: MODEL.simulate(3, {"mu_S": [0, 2], "mu_IS": [0, 1]}, [0, 1]), "odd"),
        (lambda: MODEL.simulate(9, {"mu_S": [0, 2]}, [0, 1]), "hold 2 nodes"),
        (lambda: MODEL.simulate(100, 1, [0, 1], immune=0.3), "give 30"),
        (lambda: MODEL.simulate(100, 5, [0, 1], immune=np.ones(8)), "leave only 0"),
    ],
)
def test_impossible_starts_are_explained(call, message):
    with pytest.raises((ValueError, ep.SimulationError), match=message):
        call()
