"""The effective reproduction number, against formulas written out by hand."""

import numpy as np
import pandas as pd
import pytest
from declared import BASIC, declare
from numpy.testing import assert_allclose

import epipy as ep

START, TIMES = {"S": 990, "I": 10}, np.arange(0, 60, 4)


@pytest.mark.parametrize(
    ("rate", "per_case"),
    [
        ("0.6 * S * I / N", lambda s, i: 0.6 * s / 1000),
        ("0.6 * S * I / (S + I + R)", lambda s, i: 0.6 * s / 1000),
        ("0.6 * (N - I - R) * (N - S - R) / N", lambda s, i: 0.6 * s / 1000),
        ("S * (0.6 * I + 2) / N", lambda s, i: 0.6 * s / 1000),
        ("0.6 * S * I / N / (1 + I / 50)", lambda s, i: 0.6 * s / 1000 / (1 + i / 50)),
        ("0.6 * S * I / N * exp(-I / 50)", lambda s, i: 0.6 * s / 1000 * np.exp(-i / 50)),
        ("0.6 * S * min(I, 30) / N", lambda s, i: 0.6 * s / 1000 * np.minimum(1, 30 / i)),
        ("S * (1 - exp(-0.6 * I / N))", lambda s, i: -s * np.expm1(-0.6 * i / 1000) / i),
        ("0.6 * (1 - 0.3 * (I > 50)) * S * I / N", lambda s, i: 6e-4 * (1 - 0.3 * (i > 50)) * s),
    ],
)
def test_rt_is_the_infections_per_case_times_the_period(rate, per_case):
    model = declare(**BASIC | {"infection": ("S -> I", rate)})
    solution = ep.sir(0.5, 0.2).solve(START, TIMES)
    assert_allclose(model.rt(solution), per_case(solution["S"], solution["I"]) / 0.2, rtol=1e-8)


def test_runs_with_stages_dates_and_a_schedule():
    days = pd.date_range("2021-01-01", periods=40)
    beta, seir = ep.Schedule(days[[0, 20]], [0.6, 0.1]), ep.seir(1, 0.5, 0.2)
    parameters = {**seir.parameters, "beta": beta}
    model = ep.Model(
        seir.transitions, parameters=parameters, infected=["E", "I"], stages={"recovery": 3}
    )
    runs = model.simulate({"S": 99, "I": 1}, days, runs=20, rng=1)
    assert (runs["I"] + runs["E"] == 0).any()
    assert_allclose(model.rt(runs), beta(days) / 0.2 * runs["S"] / 100)


def test_each_scenario_of_a_sweep_has_its_own_parameters():
    model, beta = ep.sir(0.5, 0.2), np.array([0.3, 0.9])
    runs = model.sweep(START, TIMES, {"beta": beta}, runs=3, rng=1)
    assert_allclose(model.rt(runs), beta[:, None, None] / 0.2 * runs["S"] / 1000)
    with pytest.raises(ValueError, match="made with another 'beta'"):
        model.rt(runs.select(scenario=1))


@pytest.mark.parametrize("groups", [2, 7])
def test_groups_and_an_empty_one(groups):
    rng = np.random.default_rng(groups)
    contacts, sizes = rng.random((groups, groups)), 100 * np.arange(groups)
    model = ep.Metapopulation(ep.seir(1, 0.5, 0.4), contacts=contacts)
    solution = model.solve({"S": 0.9 * sizes, "I": 0.1 * sizes}, TIMES)
    generation = solution["S"][:, 1:, None] * contacts[1:, 1:] / sizes[1:] / 0.4
    assert_allclose(model.rt(solution), np.abs(np.linalg.eigvals(generation)).max(axis=1))


def test_many_places_with_travel():
    n = 210
    beta = np.linspace(0.3, 0.6, n)
    model = ep.Metapopulation(
        ep.sir(1, 0.2), np.eye(n, k=1) + np.eye(n, k=-1), parameters={"beta": beta}
    )
    solution = model.solve(START, [0, 10])
    state = {"S": solution["S"][1], "R": solution["R"][1] + solution["I"][1]}
    assert model.rt(solution)[1] == pytest.approx(model.r0(state), rel=1e-9)


def test_vectors_with_their_own_denominator():
    model = declare(
        "IW",
        bite=("S -> I", "0.3 * S * W / (S + I)"),
        feed=("V -> W", "0.2 * V * I / (S + I)"),
        cure=("I -> S", "0.1 * I"),
        renew=("W -> V", "0.5 * W"),
    )
    solution = model.solve({"S": 99, "I": 1, "V": 700}, [0, 10, 1000])
    found = model.rt(solution)
    assert_allclose(found**2, 0.3 * 0.2 * solution["S"] * solution["V"] / 100**2 / 0.05)
    assert found[-1] == pytest.approx(1)


@pytest.mark.parametrize("name", ["lockdown", None])
def test_a_lockdown_is_never_ignored(name):
    model, plan = (
        ep.sir(0.6, 0.2),
        [ep.When("I > 80", set={"beta": 0.1}, until="I < 20", name=name)],
    )
    runs = model.simulate(START, TIMES, interventions=plan, runs=5, rng=1)
    for result in (runs, runs.mean()):
        with pytest.raises(ValueError, match=r"rt\(result, interventions="):
            model.rt(result)
    on = runs[name or "I > 80"]
    assert 0 < on.mean() < 1
    assert_allclose(model.rt(runs, interventions=plan), np.where(on, 0.5, 3) * runs["S"] / 1000)
    with pytest.raises(ValueError, match="does not show when the policy"):
        model.rt(model.solve(START, TIMES), interventions=plan)


def test_what_has_no_rt_is_refused():
    model = ep.sir(0.5, 0.2)
    runs = model.simulate(START, TIMES, runs=3, rng=1)
    with pytest.raises(ValueError, match="quantiles"):
        model.rt(runs.quantile([0.1, 0.9]))
    with pytest.raises(ValueError, match="the model has"):
        ep.sis(0.5, 0.2).rt(runs)
    with pytest.raises(ValueError, match="relapse"):
        declare(**BASIC, back=("R -> I", "0.01 * R")).rt(runs)
