import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats
from scipy.integrate import solve_ivp

import epipy as ep
from oracles.markov import assert_final_distribution, distribution_at
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

M = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
C = np.array([[3, 1, 0], [0.5, 2, 1], [0, 2, 0.5]])
LEAP = {"method": "leap", "step": 0.02}


@pytest.mark.parametrize("contacts", [None, C])
def test_three_cities_follow_the_master_equation(contacts):
    beta, gamma = [2.0, 0.5, 1.0], ep.Schedule([0, 1], [0.2, 1.6], kind="linear")

    def jumps(state, t):
        def shift(source, target):
            return tuple(x - (k == source) + (k == target) for k, x in enumerate(state))

        shares = [state[3 + k] / max(state[k] + state[3 + k], 1) for k in range(3)]
        force = shares if contacts is None else contacts @ shares
        for k in range(3):
            if state[k]:
                yield shift(k, 3 + k), beta[k] * state[k] * force[k]
                yield from ((shift(k, j), state[k] * M[k, j]) for j in range(3))
            if state[3 + k]:
                yield shift(3 + k, k), (0.2 + 1.4 * t) * state[3 + k]
                yield from ((shift(3 + k, 3 + j), state[3 + k] * M[j, k] / 2) for j in range(3))

    model = ep.Metapopulation(
        ep.sis(1, gamma), {"S": M, "I": M.T / 2}, contacts=contacts, parameters={"beta": beta}
    )
    runs = model.simulate({"S": [1, 1, 0], "I": [1, 0, 0]}, [0, 1], runs=1_000_000, rng=1)
    index, distribution = distribution_at((1, 1, 0, 1, 0, 0), jumps, 1)
    assert_final_distribution(runs, index, distribution)
    assert_mean(runs["I"][:, 1].sum(axis=1), distribution @ [sum(state[3:]) for state in index])


@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.004}], ids=["exact", "leap"])
def test_walkers_among_many_places_follow_the_matrix_exponential(method):
    rates = sparse.random_array((70, 70), density=0.1, rng=1).toarray()
    model = ep.Metapopulation(ep.sis(0, 0), {"S": rates})
    counts = model.simulate({"S": {0: 50_000}}, [0, 0.5], runs=2, rng=1, **method)["S"][:, 1]
    distribution = linalg.expm(0.5 * (rates - np.diag(rates.sum(axis=1))))[0]
    assert_distribution(np.repeat(np.arange(70), counts.sum(axis=0)), np.maximum(distribution, 0))


def test_age_groups_follow_their_own_equations():
    model = ep.Metapopulation(ep.seir(0.3, 0.5, 0.4), contacts=C)
    sizes, seed = np.array([2e4, 5e4, 1e4]), np.array([500, 0, 0])

    def slope(t, y):
        s, e, i = y.reshape(3, 3)
        new = 0.3 * s * (C @ (i / sizes))
        return np.r_[-new, new - 0.5 * e, 0.5 * e - 0.4 * i]

    expected = solve_ivp(slope, (0, 12), np.r_[sizes - seed, 0, 0, 0, seed], rtol=1e-10).y[6:, -1]
    start = {"S": sizes - seed, "I": seed}
    np.testing.assert_allclose(model.solve(start, [0, 12])["I"][1], expected, rtol=1e-6)
    for method in ({}, {"method": "leap", "step": 0.002}):
        assert_mean(model.simulate(start, [0, 12], runs=200, rng=1, **method)["I"][:, 1], expected)
    assert model.r0() == pytest.approx(0.75 * np.abs(np.linalg.eigvals(C)).max())


@pytest.mark.parametrize("r0", [0.95, 1.05])
def test_r0_is_the_threshold_of_multi_group_sis(r0):
    beta = r0 / np.abs(np.linalg.eigvals(C)).max()
    model = ep.Metapopulation(ep.sis(beta, 1), contacts=C)
    share = model.equilibrium({"S": [90, 40, 10], "I": [10, 10, 0]})["I"] / [100, 50, 10]
    assert model.r0() == pytest.approx(r0)
    assert (share > 1e-3).all() if r0 > 1 else not share.any()
    np.testing.assert_allclose(beta * (1 - share) * (C @ share), share, atol=1e-9)


def test_r0_uses_the_sizes_that_travel_and_births_bring_about():
    transitions = {
        "infection": ("S -> I", "0.01 * S * I"),
        "recovery": ("I ->", "I"),
        "birth": ("-> S", "b"),
        "death": ("S ->", "0.1 * S"),
    }
    local = ep.Model(transitions, parameters={"b": 0}, infected="I")
    model = ep.Metapopulation(local, M, parameters={"b": [30, 0, 5]})
    flow = M.T - np.eye(3)
    sizes = np.linalg.solve(0.1 * np.eye(3) - flow, [30, 0, 5])
    generation = np.diag(0.01 * sizes) @ np.linalg.inv(np.eye(3) - flow)
    assert model.r0() == pytest.approx(np.abs(np.linalg.eigvals(generation)).max(), rel=1e-7)


def test_the_jacobian_matches_differences_with_contacts_and_travel():
    model = ep.Metapopulation(ep.sir(2, 1), M, contacts=C)
    rhs, x = model.rhs(), np.random.default_rng(1).uniform(1, 2, 9)
    differences = [(rhs(0, x + h) - rhs(0, x - h)) / 2e-6 for h in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(
        sparse.csr_array(model.jacobian()(0, x)).toarray().T, differences, atol=1e-7
    )


@pytest.mark.parametrize("method", [{}, LEAP], ids=["exact", "leap"])
def test_schedules_and_interventions_by_place(method):
    gamma = {
        "c": 0,
        "a": ep.Schedule([0, 1], [0, 2]),
        "b": ep.Schedule([0, 2], [0, 1], kind="linear"),
    }
    model = ep.Metapopulation(ep.sir(0, 1), parameters={"gamma": gamma}, places=["a", "b", "c"])
    plan = [
        ep.Move(0.5, "I", "S", fraction={"c": 0.25}),
        ep.Reset(2, {"R": pd.Series({"c": 3, "b": 2, "a": 1})}),
    ]
    survival = [np.exp(-2), np.exp(-1), 0.75]
    solution = model.solve({"I": 10}, [0, 2], interventions=plan)
    np.testing.assert_allclose(solution["I"][1] / 10, survival, rtol=1e-7)
    runs = model.simulate({"I": 10}, [0, 2], interventions=plan, runs=20_000, rng=1, **method)
    assert (runs["R"][:, 1] == [1, 2, 3]).all()
    for k in range(3):
        assert_distribution(runs["I"][:, 1, k], stats.binom(10, survival[k]).pmf(range(11)))
    np.testing.assert_array_equal(
        model.simulate(runs, [2, 2.1], **method)["I"][:, 0], runs["I"][:, 1]
    )


@pytest.mark.parametrize("method", [{}, LEAP], ids=["exact", "leap"])
def test_promises(method):
    model = ep.Metapopulation(ep.sirs(1, 1, 1), {"S": M, "R": M}, contacts=C)
    start = {"S": [50, 0, 30], "I": [5, 0, 0]}
    assert_keeps_promises(model, start, [0, 1, 3], **method)
    assert_stoppable(lambda: model.simulate({"S": 1e6, "I": 1e6}, [0, 1e6], runs=4, **method))


def test_more_output_times_leave_the_path_alone():
    model, start = ep.Metapopulation(ep.sis(2, 1), M), {"S": 30, "I": 5}
    fine, coarse = (model.simulate(start, np.linspace(0, 3, n), runs=9, rng=1) for n in (301, 2))
    np.testing.assert_array_equal(fine["I"][:, ::300], coarse["I"])
    np.testing.assert_array_equal(
        fine.incidence("recovery").sum(axis=1), coarse.incidence("recovery")[:, 0]
    )


@pytest.mark.parametrize("method", [{}, LEAP], ids=["exact", "leap"])
@pytest.mark.parametrize(("value", "message"), [(-1, "is -1"), (1, "fired with too few")])
def test_errors_name_the_place(method, value, message):
    local = ep.Model({"go": ("X ->", "k")}, parameters={"k": 0})
    model = ep.Metapopulation(local, parameters={"k": {"Ain": 0, "Var": value}})
    with pytest.raises(ep.SimulationError, match=f"'go' in place 'Var' {message}"):
        model.simulate({"X": 2}, [0, 99], rng=1, **method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no places"),
        ({"mobility": {"E": M}}, "unknown compartment 'E' in mobility"),
        ({"mobility": M[:2]}, r"must have shape \(2, 2\)"),
        ({"mobility": M, "parameters": {"beta": [1, 2]}}, "2 values for 3 places"),
        ({"mobility": M, "parameters": {"bet": 1}}, "did you mean 'beta'"),
        ({"mobility": M, "places": ["a", "a", "b"]}, "more than once"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        ep.Metapopulation(ep.sir(1, 1), **arguments)


@pytest.mark.parametrize(
    "rate", ["S * I / (S + I + R)", "S / (R + I + S) * I", "S * I / (N - 0 * I)"]
)
def test_contacts_leave_a_population_alone_however_it_is_written(rate):
    written = ep.Model({"a": ("S -> I", rate), "b": ("I -> R", "I")}, infected="I")
    start = {"S": [1000, 300, 50], "I": [5, 0, 0]}
    first, second = (
        ep.Metapopulation(m, contacts=C).solve(start, [0, 3]) for m in (written, ep.sir(1, 1))
    )
    np.testing.assert_allclose(first["R"], second["R"], rtol=1e-7)


@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.1}], ids=["exact", "leap"])
def test_a_sweep_over_places_is_each_scenario_with_the_same_streams(method):
    def cities(beta):
        return ep.Metapopulation(
            ep.sir(beta, 1),
            [[0, 0.3, 0], [0.1, 0, 0.2], [0.4, 0, 0]],
            contacts=[[1, 0.1, 0], [0, 1, 0], [0.2, 0, 1]],
            parameters={"gamma": [1, 0.5, 2]},
            places=["a", "b", "c"],
        )

    start, options = {"S": 90, "I": {"a": 9}}, {"runs": 7, "rng": 1, **method}
    sweep = cities(1).sweep(start, [0, 1, 4], {"beta": [0.5, 3]}, **options)
    for k, beta in enumerate(sweep["beta"]):
        runs = cities(beta).simulate(start, [0, 1, 4], **options)
        np.testing.assert_array_equal(sweep["R"][k], runs["R"])
    assert sweep.to_xarray()["R"].sel(place="b").dims == ("scenario", "run", "time")


def test_a_sweep_over_places_bounds_the_rates_of_every_scenario_and_place():
    model = ep.Model({"a": ("-> X", "b * (t > a)")}, parameters={"a": 0, "b": 1})
    rates, starts = np.array([50, 100, 200]), np.linspace(0, 0.9, 12)
    cities = ep.Metapopulation(model, parameters={"b": rates})
    last = cities.sweep({}, [0, 1], {"a": starts}, runs=500, rng=1)["X"][:, :, 1]
    assert_mean(last.transpose(1, 0, 2).reshape(500, -1), np.outer(1 - starts, rates).ravel())


def test_the_equilibrium_is_found_where_travel_is_far_slower_than_the_disease():
    rng = np.random.default_rng(1)
    travel, beta = 1e-5 * rng.random((5, 5)), rng.uniform(0.5, 3, 5)
    cities = ep.Metapopulation(ep.sis(1, 1), travel, parameters={"beta": beta})
    expected = ep.PatchSIS(beta, 1, travel).equilibrium(5000)
    np.testing.assert_allclose(cities.equilibrium({"S": 990, "I": 10})["I"], expected["I"], 1e-8)
