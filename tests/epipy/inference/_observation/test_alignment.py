"""From a file of cases to a fit and its forecast, with no count in the wrong interval."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epipy as ep

MONDAYS = pd.date_range("2021-03-01", periods=6, freq="7D")
WEEK = pd.Timedelta(days=7)
RATE = ep.Schedule([MONDAYS[0], MONDAYS[3]], [10, 30])
MODEL = ep.Model({"case": ("-> I", "k")}, parameters={"k": RATE})


def weeks():
    rows = [f"2021-W{9 + k:02},{7 * RATE(day):.0f}" for k, day in enumerate(MONDAYS)]
    return ep.read_cases(io.StringIO("\n".join(["week,cases", *rows])), weeks="iso")


def times(before, after):
    return pd.date_range(MONDAYS[0] - before * WEEK, periods=6 + before + after, freq="7D")


def rates(cases, times):
    return list(ep.fit(MODEL, {}, times, {"case": cases}, "k").parameters.values())


@pytest.mark.parametrize(("before", "after"), [(0, 1), (0, 4), (3, 1), (3, 0), (-1, 0)])
@pytest.mark.parametrize("gap", [None, "NaN", "dropped"])
def test_weeks_from_a_file_are_fitted_and_forecast_by_their_start(before, after, gap):
    cases = weeks()
    if gap:
        cases.iloc[2] = np.nan
    cases = cases.dropna() if gap == "dropped" else cases
    fit = ep.fit(MODEL, {}, times(before, after), {"case": cases}, "k")
    assert list(fit.parameters.values()) == pytest.approx([10, 30], rel=1e-5)
    forecast = fit.forecast(times(before, 2), runs=40, noise=False, rng=1).quantile(0.5)
    by_date = forecast.to_pandas("case")[MONDAYS[1:]]
    np.testing.assert_allclose(by_date, weeks()[1:], rtol=0.1)


def test_a_particle_filter_takes_the_same_weeks():
    model, cases = MODEL.with_parameters(k=ep.Schedule(RATE.times, [0.1, 0.3])), weeks() // 70
    arguments = model, {}, times(2, 2), {"case": ep.Observed(cases, noise="exact")}
    expected = stats.poisson.logpmf(cases, 0.7 * cases).sum()
    found = ep.particle_filter(*arguments, particles=20_000, rng=1).log_likelihood
    assert found == pytest.approx(expected, abs=0.1)


def test_times_that_fit_only_the_other_end_give_a_warning_whose_remedy_works():
    with pytest.warns(ep.ModelWarning, match="are the starts.*one step later"):
        assert rates(weeks(), times(1, 0)) != pytest.approx([10, 30], rel=0.01)
    assert rates(weeks(), times(1, 0) + WEEK) == pytest.approx([10, 30], rel=1e-5)


def test_weeks_that_could_go_by_either_end_give_a_warning_whose_remedy_works():
    unmarked = pd.Series(weeks().to_numpy(), MONDAYS)
    with pytest.warns(ep.ModelWarning, match="nothing shows whether the dates"):
        rates(unmarked, times(2, 2))
    assert rates(ep.Observed(unmarked, label="start"), times(2, 2)) == pytest.approx([10, 30])
    by_end = unmarked.shift(7, freq="D")
    assert rates(ep.Observed(by_end, label="end"), times(2, 2)) == pytest.approx([10, 30])


def test_weeks_that_were_shifted_are_no_longer_taken_by_their_start():
    cases = weeks()
    cases.attrs = {"label": "start", "freq": "W-MON"}
    with pytest.warns(ep.ModelWarning, match="nothing shows whether the dates"):
        rates(cases.shift(6, freq="D"), times(2, 2) - pd.Timedelta(days=1))


def test_a_solution_is_fitted_by_the_ends_of_its_intervals():
    cases = MODEL.solve({}, times(0, 1)).to_pandas("case").round()
    assert rates(cases, times(2, 3)) == pytest.approx([10, 30], rel=1e-5)


def test_a_week_is_not_spread_over_an_interval_of_two():
    cases, fewer = weeks(), times(0, 1).delete(2)
    cases.iloc[2] = np.nan
    with pytest.raises(ValueError, match="no value at 2021-03-15, which the times pass over"):
        rates(cases, fewer)
    with pytest.raises(ValueError, match="would count all from 2021-03-08 to 2021-03-22"):
        rates(cases.dropna(), fewer)


def test_places_and_trials_go_by_the_same_end_as_the_counts():
    towns = ep.Metapopulation(MODEL, mobility=np.zeros((2, 2)), places=["a", "b"])
    fit = ep.fit(towns, {}, times(2, 2), {"case": {"a": weeks(), "b": weeks()}}, "k")
    assert list(fit.parameters.values()) == pytest.approx([10, 30], rel=1e-5)

    trials = pd.Series(2 * weeks().to_numpy(), MONDAYS)
    series = ep.Observed(weeks(), mean="case", noise="binomial", trials=trials)
    expected = stats.binom.logpmf(weeks(), trials, 0.5).sum()
    fit = ep.fit(MODEL, {}, times(2, 2), {"y": series}, "k")
    assert fit.log_likelihood == pytest.approx(expected)


def test_one_place_is_not_taken_for_the_total_in_silence():
    towns = ep.Metapopulation(MODEL, mobility=np.zeros((2, 2)), places=["a", "b"])
    with pytest.warns(ep.ModelWarning, match="named after the place 'b'"):
        ep.fit(towns, {}, times(0, 1), {"case": weeks().rename("b")}, "k")
    fit = ep.fit(towns, {}, times(0, 1), {"case": weeks().rename("b").to_frame()}, "k")
    assert list(fit.parameters.values()) == pytest.approx([10, 30], rel=1e-5)


def test_a_pattern_of_weekdays_asks_which_day_a_count_is_of():
    days = pd.date_range("2021-03-01", periods=15)
    share = ep.Schedule(["2021-03-01", "2021-03-06"], [1, 0.5], period=7)
    counts = pd.Series([5 if day.weekday() >= 5 else 10 for day in days], days)[1:]
    model = MODEL.with_parameters(k=3)
    options = {"mean": "share * case", "parameters": {"share": share}}
    with pytest.warns(ep.ModelWarning, match="meets the Schedule 'share' before that date"):
        ep.fit(model, {}, days, {"y": ep.Observed(counts, **options)}, "k")
    fit = ep.fit(model, {}, days, {"y": ep.Observed(counts, label="start", **options)}, "k")
    np.testing.assert_allclose(fit.expected["y"][2:], counts[:-1], rtol=1e-6)


def test_series_of_different_dates_do_not_go_by_position_in_silence():
    observed = {"case": weeks(), "late": ep.Observed(weeks().shift(7, freq="D"), mean="case")}
    with pytest.warns(ep.ModelWarning, match="ends on another date"):
        ep.fit(MODEL.with_parameters(k=3), {}, range(7), observed, "k")


def test_weeks_are_drawn_on_the_incidence_that_they_count():
    curve, points = MODEL.solve({}, times(0, 1)).plot("case", observed={"case": weeks()}).lines
    np.testing.assert_array_equal(points.get_xdata(), curve.get_xdata())
    np.testing.assert_allclose(points.get_ydata(), curve.get_ydata())
