"""How data are described and matched, seen through the means that a fit expects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from epipy.inference._observation import NOISES

ARRIVALS = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 1})
DAYS = pd.date_range("2020-03-01", periods=5)
WEEKS = pd.date_range("2020-03-02", periods=5, freq="7D")
NAN = np.nan


def matched(values, times, name="arrival", **options):
    series = ep.Observed(values, **options) if options else values
    return ep.fit(ARRIVALS, {"X": 1}, times, {name: series}, "rate").observed[name]


@pytest.mark.parametrize(
    ("values", "times", "options", "expected"),
    [
        (pd.Series([1, 2, 3, 4], DAYS[1:])[::-1], DAYS, {}, [NAN, 1, 2, 3, 4]),
        (pd.Series([1, 2, 3, 4], DAYS[1:])[::-1], range(5), {}, [NAN, 1, 2, 3, 4]),
        (pd.Series([1, 2, 3, 4], DAYS[:-1]), DAYS, {}, [NAN, 1, 2, 3, 4]),
        (pd.Series([1, 2, 4], DAYS[[1, 2, 4]]), DAYS, {}, [NAN, 1, 2, NAN, 4]),
        (pd.Series([9, 8, 1, 2, 7], DAYS), DAYS[1:4], {}, [NAN, 1, 2]),
        (pd.Series([9, 1, 2, 8, 7], DAYS), DAYS[1:4], {"label": "start"}, [NAN, 1, 2]),
        (pd.Series([9, 1, 2, 8, 7], DAYS.to_period()), DAYS[1:4], {}, [NAN, 1, 2]),
        (pd.Series([1, 2], ["2020-03-03", "2020-03-02"]), DAYS[:3], {}, [NAN, 2, 1]),
        (pd.Series([2, 1, 3], [2, 1, 3]), range(4), {}, [NAN, 1, 2, 3]),
        (pd.Series([1, 2, 3], [52, 1, 2]).rename_axis("week"), range(4), {}, [NAN, 1, 2, 3]),
        (pd.Series([1, 2, 3], [[2020, 2021, 2021], [53, 1, 2]]), range(4), {}, [NAN, 1, 2, 3]),
        (pd.Series([1, 2, 3], [1, 2, 3]).rename_axis("week"), range(3), {}, [NAN, 1, 2]),
        (pd.Series([1, 2, 3], [40, 41, 42]), range(4), {}, [NAN, 1, 2, 3]),  # Rows of a table.
        (pd.Series([1, 2, 3], [0, 1, 0]), range(4), {}, [NAN, 1, 2, 3]),
        (pd.Series([NAN, 2, 3], [0.0, 1, 2]), range(4), {}, [NAN, NAN, 2, 3]),
        (pd.Series([1, 2, 3]), [0, 0.5, 2, 3], {"noise": "poisson"}, [NAN, 1, 2, 3]),
        ({0.3: 3, 0.1: 1, 0.2: 2}, np.arange(4) * 0.1, {"noise": "poisson"}, [NAN, 1, 2, 3]),
    ],
)
def test_counts_in_intervals_are_matched_by_index(values, times, options, expected):
    np.testing.assert_array_equal(matched(values, times, **options), expected)


@settings(max_examples=10)
@given(st.permutations(range(5)), st.integers(2, 5))
def test_the_order_of_rows_does_not_matter(order, kept):
    series = pd.Series([1, 3, 2, 5, 4], DAYS).iloc[order[:kept]]
    np.testing.assert_array_equal(matched(series, DAYS, "X"), series.reindex(DAYS))


@pytest.mark.parametrize(
    ("values", "times", "cause"),
    [
        (pd.Series(1, DAYS), DAYS, "count at the first time, 2020-03-01"),
        (pd.Series(1, WEEKS[1:]), pd.date_range(WEEKS[0], WEEKS[-1]), "7 or more apart"),
        (pd.Series(1, pd.date_range(WEEKS[0], WEEKS[-1])), WEEKS, "2020-03-03, which is not among"),
        (pd.Series(1, DAYS), ["2020-02-01", *DAYS], "would count all from 2020-02-01"),
        (pd.Series(1, DAYS[[1, 1, 2]]), DAYS, "several rows"),
        (ep.Observed(pd.Series(1, DAYS[[0, 1, 4]])), range(4), "not spaced as the times"),
        (pd.Series(1, [1, 2]), DAYS, "use dates everywhere or nowhere"),
        (pd.Series(1, WEEKS[2:]), WEEKS[:2], "has nothing for the times"),
        (pd.Series(1, [1, 2, 3, 4]), [0, 1, 2], "at 3, which is not among"),
    ],
)
def test_an_index_that_does_not_fit_is_refused(values, times, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        matched(values, times)


def test_row_numbers_out_of_order_are_not_taken_for_times_in_silence():
    with pytest.warns(ep.ModelWarning, match="only numbers the rows"):
        np.testing.assert_array_equal(matched(pd.Series([1, 2, 3])[::-1], range(3), "X"), [1, 2, 3])


def test_months_across_a_new_year_are_not_reordered_in_silence():
    season = pd.Series(1, pd.Index([10, 11, 12, *range(1, 10)], name="month"))
    with pytest.warns(ep.ModelWarning, match="across a new year"):
        matched(season, range(13))


@pytest.mark.parametrize("days", [[0, 1, 4], [0, 0, 1], [2, 2, 2]])
def test_plain_counts_with_uneven_dates_go_by_position_with_a_warning(days):
    with pytest.warns(ep.ModelWarning, match="not spaced as the times"):
        found = matched(pd.Series([3, 1, 2], DAYS[days]), range(4))
    np.testing.assert_array_equal(found, [NAN, 3, 1, 2])


def test_plain_counts_with_a_missing_date_go_by_position_with_a_warning():
    with pytest.warns(ep.ModelWarning, match="missing date"):
        found = matched(pd.Series([3, 1, 2], DAYS[:2].insert(0, pd.NaT)), range(4))
    np.testing.assert_array_equal(found, [NAN, 3, 1, 2])


def test_a_schedule_in_a_mean_has_its_value_within_the_interval():
    weekend = ep.Schedule(["2020-03-02", "2020-03-07"], [1, 0.5], period=7)  # The 1st is a Sunday.
    options = {"mean": "share * arrival", "parameters": {"share": weekend}}
    fit = ep.fit(ARRIVALS, {}, DAYS, {"y": ep.Observed([5, 10, 10, 10], **options)}, "rate")
    np.testing.assert_allclose(fit.expected["y"], [NAN, 5, 10, 10, 10], rtol=1e-6)


AGES, REGIONS = ["young", "old"], ["north", "south", "west"]
RHO = np.array([0.2, 0.6])
TIMES = np.arange(0, 30, 5)
FIRST = {"S": np.array([[900, 500, 700], [400, 800, 300]]), "I": np.array([[9, 5, 2], [1, 3, 4]])}


def country():
    ages = ep.Metapopulation(ep.sir(0.2, 0.2), contacts=[[2, 1], [1, 1]], places=AGES, axis="age")
    return ep.Metapopulation(ages, contacts=np.eye(3) + 0.1, places=REGIONS, axis="region")


@pytest.mark.parametrize(
    ("mean", "axes", "by_hand"),
    [
        ("I", (), lambda i, n, c: i),
        ("I", (1,), lambda i, n, c: i.sum(1)),
        ("rho * infection + 2", (1,), lambda i, n, c: (RHO[:, None] * c).sum(1) + 2),
        ("rho * I / N", (2,), lambda i, n, c: RHO * i.sum(2) / n.sum(2)),
        ("I / N", (1, 2), lambda i, n, c: i.sum((1, 2)) / n.sum((1, 2))),
        ("total(infection)", (1, 2), lambda i, n, c: c.sum((1, 2))),
        ("I / total(I)", (2,), lambda i, n, c: i.sum(2) / i.sum((1, 2))[:, None]),
        ("log(I)", (1, 2), lambda i, n, c: np.log(i.sum((1, 2)))),
    ],
)
def test_series_by_place_and_totals(mean, axes, by_hand):
    truth = country().solve(FIRST, TIMES)
    cases = np.insert(truth.incidence("infection"), 0, NAN, axis=0)
    values = by_hand(truth["I"], truth["S"] + truth["I"] + truth["R"], cases)
    series = ep.Observed(values, mean=mean, noise="normal", sd=0.01, parameters={"rho": RHO})
    fit = ep.fit(country().with_parameters(beta=0.15), FIRST, TIMES, {"y": series}, "beta")
    assert fit.parameters["beta"] == pytest.approx(0.2, rel=1e-5)
    np.testing.assert_allclose(fit.expected["y"], values, rtol=1e-4)


def test_columns_are_matched_by_label():
    counts = country().solve(FIRST, TIMES).to_pandas("I").round()
    by_region = counts.groupby(["time", "region"]).sum().unstack()
    forms = {"I": by_region[["west", "north"]], "long": ep.Observed(counts[::-1], mean="I")}
    fit = ep.fit(country(), FIRST, TIMES, forms, "beta")
    np.testing.assert_array_equal(fit.observed["I"], by_region.assign(south=NAN)[REGIONS])
    np.testing.assert_array_equal(fit.observed["long"].ravel(), counts)
    labels = fit.plot().get_legend_handles_labels()[1]
    assert labels[:3] == ["I, north", "I, west", "long, young, north"]


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (ep.Observed(np.ones((6, 4))), r"shape \(4,\) at each time"),
        (ep.Observed(pd.DataFrame({"nroth": np.ones(6)})), "did you mean 'north'"),
        (ep.Observed(np.ones(6), mean="rho + I", parameters={"rho": RHO}), "'rho' in its mean"),
        (ep.Observed(np.ones(6), mean="I", parameters={"beta": 1}), "name that the model uses"),
        (ep.Observed(np.ones(6), mean="rho * I"), "unknown name 'rho' in the mean"),
        (ep.Observed(np.ones(6), noise="exact"), "likelihood='exact' or 'particles'"),
        (ep.Observed(np.full(6, 9), noise="binomial", trials=5), "above its trials"),
        (ep.Observed(np.ones(6), noise="normal", sd=[1, 1, NAN, 1, 1, 1]), "missing where"),
        (ep.Observed(np.ones(6), mean="I - 1000"), "'I' at time 0 has mean -976"),
    ],
)
def test_series_that_do_not_fit_the_model(series, cause):
    with pytest.raises(ValueError, match=cause):
        ep.fit(country(), FIRST, TIMES, {"I": series}, "beta")


def test_a_name_with_two_meanings_is_refused():
    model = ep.Model({"arrival": ("-> X", "arrival")}, parameters={"arrival": 1})
    with pytest.raises(ValueError, match="both a transition and something else"):
        ep.fit(model, {}, range(3), {"y": ep.Observed([1, 2], mean="arrival")}, "arrival")
    fit = ep.fit(model, {}, range(3), {"arrival": [1, 2]}, "arrival")
    assert fit.parameters["arrival"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (3, {}, "must be a list"),
        ([0.5], {}, "whole"),
        ([1], {"noise": "gamma"}, "unknown noise"),
        ([1], {"size": 3}, "size= is for noise='negative_binomial'"),
        ([1], {"noise": "binomial"}, "needs trials="),
        ([1], {"noise": "normal", "sd": 0}, "positive"),
        ([1], {"mean": 3}, "must be text"),
        ([1], {"label": "left"}, "unknown label"),
    ],
)
def test_bad_descriptions(values, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ep.Observed(values, **options)


def test_a_description_keeps_its_own_copy_and_pickles():
    values = np.array([1.0, NAN])
    series = ep.Observed(values, mean="I", noise="normal", sd="0.1 * I")
    values[0] = 7
    assert pickle.loads(pickle.dumps(series)).values[0] == 1


@pytest.mark.parametrize(
    ("name", "setting", "distribution"),
    [
        ("poisson", 0, stats.poisson(6)),
        ("negative_binomial", 2.5, stats.nbinom(2.5, 2.5 / 8.5)),
        ("negative_binomial", np.inf, stats.poisson(6)),
        ("binomial", 20, stats.binom(20, 0.3)),
        ("normal", 2, stats.norm(6, 2)),
    ],
)
def test_each_noise_is_scipys_distribution(name, setting, distribution):
    noise, values = NOISES[name], np.arange(20.0)
    mean, settings = np.full(20, 6.0), np.full(20, float(setting))
    expected = getattr(distribution, "logpdf" if name == "normal" else "logpmf")(values)
    np.testing.assert_allclose(noise.log_density(values, mean, settings), expected)
    saturated = noise.log_density(values, values, settings)
    np.testing.assert_allclose(
        noise.half_deviance(values, mean, settings), saturated - expected, atol=1e-9
    )
    np.testing.assert_allclose(noise.variance(mean, settings), distribution.var())
    assert [x[0] for x in noise.central_range(mean, settings, 0.9)] == [*distribution.interval(0.9)]
    draws = noise.sample(np.random.default_rng(1), *(np.tile(x, 10_000) for x in (mean, settings)))
    assert (draws.mean(), draws.var()) == pytest.approx(distribution.stats(), rel=0.015)
