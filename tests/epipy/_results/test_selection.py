"""Parts, sums, totals, peaks and differences of results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep

AGES, REGIONS, DAYS = ["young", "old"], ["a", "b", "c"], pd.date_range("2021-03-01", periods=15)
BY_AGE = ep.Metapopulation(ep.sir(0.1, 0.3), contacts=[[5, 1], [1, 3]], places=AGES, axis="age")
MODEL = ep.Metapopulation(BY_AGE, 0.01 * np.ones((3, 3)), places=REGIONS, axis="region")
START = {"S": 100, "I": {"a": 5}}
PLAN = [ep.Campaign(DAYS[2], "S", "R", per_day=4, name="doses")]


@pytest.fixture(scope="module")
def swept():
    values = {"beta": [0.1, 0.05, 0.1], "gamma": [0.3, 0.3, 0.6]}
    return MODEL.sweep(START, DAYS, values, interventions=PLAN, runs=6, rng=1)


def test_selections_match_numpy(swept):
    mask = np.arange(6) % 2 == 0
    part = swept.select(run=mask, age=["old"], region=slice("b", "c"), scenario=1)
    assert part.dims == ("run", "time", "age", "region")
    assert part.axes == {"age": ("old",), "region": ("b", "c")}
    assert part.parameters == {"beta": 0.05, "gamma": 0.3}
    for get in (lambda r: r["I"], lambda r: r.incidence("recovery"), lambda r: r.moved("doses")):
        np.testing.assert_array_equal(get(part), get(swept)[1, mask, :, 1:, 1:])
    np.testing.assert_array_equal(part.n_events, swept.n_events[1, mask])
    np.testing.assert_array_equal(swept.select(run=-1, region="b")["S"], swept["S"][:, -1, ..., 1])


def test_scenarios_are_found_by_their_values(swept):
    np.testing.assert_array_equal(swept.select(beta=0.1)["I"], swept["I"][[0, 2]])
    np.testing.assert_array_equal(swept.select(beta=0.1, gamma=0.2 * 3)["I"], swept["I"][2])
    np.testing.assert_array_equal(swept.select(gamma=0.6, beta=0.1)["I"], swept["I"][2])
    with pytest.raises(ValueError, match=r"unknown beta 0\.05"):
        swept.select(gamma=0.6, beta=0.05)


@given(st.sets(st.integers(0, 14), min_size=1))
def test_incidence_is_added_up_between_the_times_that_are_kept(kept):
    runs, kept = ep.sir(0.5, 0.2).simulate({"S": 90, "I": 9}, DAYS, runs=3, rng=1), sorted(kept)
    part = runs.select(time=DAYS[kept])
    np.testing.assert_array_equal(part["S"], runs["S"][:, kept])
    np.testing.assert_array_equal(part.incidence("infection"), -np.diff(part["S"]))


def test_a_span_of_dates_includes_its_end(swept):
    part = swept.select(time=slice("2021-03-03", "2021-03-05"))
    assert part.to_pandas("recovery").index.unique("time").tolist() == [*DAYS[3:5]]
    with pytest.raises(ValueError, match="cut short"):
        MODEL.simulate(part.select(scenario=0), DAYS[4:])


def test_selected_runs_go_on_with_the_state_of_their_campaign(swept):
    later = MODEL.simulate(
        swept.select(scenario=0, run=[1, 4]), DAYS + 14 * DAYS.freq, interventions=PLAN
    )
    np.testing.assert_array_equal(later.moved("doses")[:, 0], swept.moved("doses")[0, [1, 4], -1])


def test_the_total_of_an_intervention_includes_a_move_at_the_first_time():
    plan = [ep.Move(0, "S", "R", count=7, every=2)]
    assert ep.sir(0, 0).solve({"S": 99}, [0, 5], interventions=plan).total("S -> R") == 21


def test_sums_keep_the_incidence(swept):
    by_age = pickle.loads(pickle.dumps(swept.sum("region")))
    assert by_age.places == tuple(AGES)
    np.testing.assert_array_equal(
        by_age.incidence("infection"), swept.incidence("infection").sum(-1)
    )
    np.testing.assert_array_equal(swept.sum()["I"], swept["I"].sum((-2, -1)))


def test_totals_peaks_and_paired_differences_match_numpy(swept):
    whole, levels = swept.sum(), [0.1, 0.9]
    cases = whole.incidence("infection").sum(-1)
    np.testing.assert_array_equal(whole.total("infection"), cases)
    change = whole.difference(0).total("infection", q=levels)
    np.testing.assert_allclose(change, np.quantile(cases - cases[0], levels, axis=1))
    other = whole.select(scenario=1).difference(whole.select(scenario=2))
    np.testing.assert_array_equal(other.total("infection"), cases[1] - cases[2])
    np.testing.assert_array_equal(swept.peak("I"), swept["I"].max(2))
    np.testing.assert_array_equal(whole.peak_time("I"), DAYS.values[whole["I"].argmax(-1)])
    busiest = DAYS.values[1:][whole.incidence("recovery").argmax(-1)]
    np.testing.assert_array_equal(
        whole.peak_time("recovery", q=[0, 1]), [busiest.min(1), busiest.max(1)]
    )


@pytest.mark.parametrize(
    "wrong",
    [
        lambda r: r.sum("age"),
        lambda r: r.total("infection"),
        lambda r: r.peak("I"),
        lambda r: r.difference(0),
        lambda r: r.select(time=DAYS[::7]),
    ],
)
def test_quantiles_are_never_added_up(swept, wrong):
    with pytest.raises(ValueError, match="quantiles"):
        wrong(swept.quantile(0.5))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda r: r.select(ages="old"), "did you mean 'age'"),
        (lambda r: r.select(age="Old"), "did you mean 'old'"),
        (lambda r: r.select(run=[True, False]), "has 2 entries, not 6"),
        (lambda r: r.select(run=np.zeros(6, bool)), "selects nothing"),
        (lambda r: r.select(run=r["I"][0, :, -1, 0] > 0), "one-dimensional"),
        (lambda r: r.select(age=["old", "old"]), "more than once"),
        (lambda r: r.select(run=6), "at most 5"),
        (lambda r: r.select(time="2021-03-02 12:00"), "not an output time"),
        (lambda r: r.sum("time"), r"use total\(\)"),
        (lambda r: r.difference(r.select(run=[0, 1])), "same axes"),
        (lambda r: r.difference(r.select(age=AGES[::-1])), "same times and places"),
    ],
)
def test_bad_choices_are_explained(swept, wrong, message):
    with pytest.raises(ValueError, match=message):
        wrong(swept)


def test_an_export_says_how_to_make_it_again():
    beta = ep.Schedule(DAYS[:10], np.linspace(0.1, 0.2, 10))
    model = MODEL.with_parameters(beta=beta, gamma=[0.3, 0.4])
    runs = model.simulate(START, DAYS, interventions=PLAN, runs=2)
    dataset = runs.to_xarray()
    again = model.simulate(START, DAYS, interventions=PLAN, runs=2, rng=dataset.attrs["seed"])
    np.testing.assert_array_equal(again["I"], runs["I"])
    assert dataset.attrs["epipy_version"] == ep.__version__
    assert eval(dataset.attrs["beta"], {"Schedule": ep.Schedule}) == beta
    assert dataset.attrs["gamma"].tolist() == [0.3] * 3 + [0.4] * 3
    assert dataset["moved"].sel(intervention="doses", run=0, time=DAYS[5]).sum() == 12
    chain = ep.SISChain(30, 0.3, 0.7).simulate(3, [0, 9], rng=5).to_xarray()
    assert (chain.attrs["seed"], chain.attrs["q"]) == (5, 0.7)


def test_a_summary_has_the_incidence_and_the_policies_of_its_runs():
    plan = [*PLAN, ep.When("I > 6", set={"beta": 0.05}, name="closed")]
    options = {"interventions": plan, "runs": 40, "rng": 1}
    runs, summary = (
        MODEL.simulate(START, DAYS, **options),
        ep.summarize(MODEL, START, DAYS, **options),
    )
    summary = pickle.loads(pickle.dumps(summary))
    for get in (
        lambda r: r["closed"],
        lambda r: r.incidence("recovery"),
        lambda r: r.moved("doses"),
    ):
        np.testing.assert_allclose(get(summary.mean()), get(runs).mean(0))
        np.testing.assert_array_equal(get(summary.quantile([0, 1]))[1], get(runs).max(0))
    assert summary.mean().dims == ("time", "age", "region")
