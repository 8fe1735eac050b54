import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epipy as ep
from support import assert_mean

ARRIVALS = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 1})
DEATHS = ep.Model({"death": ("X ->", "mu * X")}, parameters={"mu": 0.3})
DAYS = pd.date_range("2020-03-01", periods=60)
FIRST = {"S": 99_900, "I": 100}


def test_intervals_cover_what_comes_next():
    model, rng, times = ep.sir(0.4, 0.2), np.random.default_rng(1), range(0, 44, 4)
    mean, covered = model.solve(FIRST, times).incidence("infection") / 20, []
    for _ in range(60):
        counts = rng.poisson(mean)
        fit = ep.fit(model, FIRST, times[:7], {"infection": counts[:6]}, "beta", reporting=0.05)
        low, high = np.quantile(
            fit.forecast(times[6:], runs=60, rng=rng)["infection"][:, 1:], [0.1, 0.9], axis=0
        )
        covered.append((low <= counts[6:]) & (counts[6:] <= high))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.08)


def test_parameters_are_drawn_jointly_and_noise_is_optional():
    observed = {
        "infection": ep.sir(0.4, 0.2).solve(FIRST, range(50)).incidence("infection").round()
    }
    fit = ep.fit(ep.sir(0.4, 0.2), FIRST, range(50), observed, ["beta", "gamma"])
    fit, best = pickle.loads(pickle.dumps(fit)), np.array([*fit.parameters.values()])

    def cases(x):
        return ep.sir(*x).solve(FIRST, [0, 54, 55]).incidence("infection")[1]

    slopes = np.array([cases(best + h) - cases(best - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    variance = slopes @ fit.covariance.to_numpy() @ slopes
    plain, noisy = (fit.forecast([54, 55], noise=x, rng=1) for x in (False, True))
    assert_mean(plain["infection"][:, 1], cases(best))
    assert plain["infection"][:, 1].var() == pytest.approx(variance, rel=0.15)
    assert noisy["infection"][:, 1].var() == pytest.approx(variance + cases(best), rel=0.15)
    np.testing.assert_array_equal(plain["infection"][:, 1:], noisy.incidence("infection"))


def test_new_interventions_leave_the_past_alone_and_fitted_ones_go_on():
    model, first = ep.sir(0.4, 0.2), {"S": 1e12, "I": 1e9}
    fitted = [ep.Move(DAYS[10], "S", "R", fraction=0.1, every=10)]
    observed = {"I": model.solve(first, DAYS[:31], interventions=fitted)["I"].round()}
    fit = ep.fit(model, first, DAYS[:31], observed, "beta", interventions=fitted)
    new = [ep.When("I > 0", set={"beta": "beta / 2"}, name="lockdown"), ep.Reset(DAYS[5], {"I": 0})]
    times = DAYS[[0, 20, 35, 59]]
    forecast = fit.forecast(times, runs=2, interventions=new, rng=1)

    halved = model.with_parameters(beta=ep.Schedule(DAYS[[0, 30]], [0.4, 0.2]))
    expected = halved.solve(first, times, interventions=fitted)
    np.testing.assert_array_equal(forecast.times, times)
    np.testing.assert_allclose(forecast["I observed"][0], expected["I"], rtol=1e-3)
    np.testing.assert_allclose(
        forecast.incidence("infection")[0], expected.incidence("infection"), 1e-3
    )
    assert forecast["lockdown"][0].tolist() == [0, 0, 1, 1]


def test_series_by_place_and_totals():
    towns = ep.Metapopulation(ARRIVALS, mobility=np.zeros((2, 2))).with_parameters(rate=[1, 3])
    observed = {"X": [[0, 0], [100, 300]], "all": ep.Observed([400], mean="arrival")}
    forecast = ep.fit(towns, {}, [0, 100], observed, "rate").forecast(
        [100, 101], runs=5, noise=False
    )
    np.testing.assert_allclose(forecast["X observed"], forecast["X"])
    np.testing.assert_allclose(forecast["all"][:, 1:], forecast.incidence("arrival").sum(axis=2))


@pytest.mark.filterwarnings("ignore:.*(effective sample size|have not converged)")
def test_a_posterior_forecast_is_the_conjugate_prediction():
    priors = {"rate": stats.gamma(2, scale=2)}
    posterior = ep.sample(ARRIVALS, {}, range(4), {"arrival": [1, 0, 2]}, priors, chains=1, rng=1)
    counts = posterior.forecast([3, 13], runs=2000, rng=1)["arrival"][:, 1]
    assert (counts.mean(), counts.var()) == pytest.approx(
        stats.nbinom.stats(5, 3.5 / 13.5), rel=0.15
    )


def test_a_stochastic_forecast_starts_from_the_filtered_state():
    # The unknown belongs to a series of its own, so only the state is uncertain.
    observed = {
        "seen": ep.Observed([None, 19], mean="X / 2", noise="binomial", trials="X"),
        "other": ep.Observed([0, 1], mean="m", noise="normal", sd=1, parameters={"m": 1}),
    }
    fit = ep.fit(DEATHS, {"X": 30}, [0, 2], observed, "m", likelihood="exact", intervals="wald")
    forecast = fit.forecast([2, 3], runs=4000, rng=1)
    alive = np.arange(31)
    weights = stats.binom.pmf(alive, 30, np.exp(-0.6)) * stats.binom.pmf(19, alive, 0.5)
    filtered = alive @ weights / weights.sum()
    assert_mean(forecast["X"][:, 0], filtered)
    assert_mean(forecast["seen"][:, 1], filtered * np.exp(-0.3) / 2)
    culled = fit.forecast([4, 5], runs=9, interventions=[ep.Reset(3, {"X": 0})])
    assert culled["X"].shape == (9, 2)
    assert not culled["X"].any()
    with pytest.raises(ValueError, match="must not start before 2, where the data end"):
        fit.forecast([0, 5])


def test_what_cannot_be_identified_is_held_with_a_warning():
    model = ep.Model({"arrival": ("-> X", "a * b")}, parameters={"a": 1, "b": 1})
    with pytest.warns(UserWarning, match="cannot be identified"):
        fit = ep.fit(model, {}, range(3), {"arrival": [4, 6]}, ["a", "b"])
    assert fit.covariance.loc["a", "a"] == np.inf
    with pytest.warns(UserWarning, match="far too narrow"):
        assert fit.forecast([2, 3], runs=2)["X"][:, 1] == pytest.approx(15)


@pytest.fixture(scope="module")
def by_age_and_region():
    """A forecast of counts by age alone, and of their total, in a model that also has regions."""
    ages = ep.Metapopulation(ARRIVALS, mobility=np.zeros((2, 2)), places=["y", "o"], axis="age")
    model = ep.Metapopulation(ages, mobility=np.zeros((3, 3)), places=[*"abc"], axis="region")
    observed = {
        "by age": ep.Observed(pd.DataFrame({"y": [30, 33], "o": [27, 30]}), mean="arrival"),
        "all": ep.Observed([57, 63], mean="arrival"),
        "all X": ep.Observed([6, 66, 126], mean="X"),
    }
    return ep.fit(model, {"X": 1}, range(3), observed, "rate").forecast(range(2, 9), runs=9, rng=1)


@pytest.mark.parametrize("name", ["by age", "all", "all X"])
def test_a_total_over_places_has_statistics_and_exports(by_age_and_region, name):
    forecast = pickle.loads(pickle.dumps(by_age_and_region))
    runs = forecast[name]
    assert runs.shape == ((9, 7, 2) if name == "by age" else (9, 7))
    np.testing.assert_allclose(
        forecast.quantile([0.1, 0.5])[name], np.quantile(runs, [0.1, 0.5], 0)
    )
    np.testing.assert_allclose(forecast.mean()[name], runs.mean(axis=0))
    np.testing.assert_array_equal(forecast.peak(name), np.nanmax(runs, axis=1))
    np.testing.assert_array_equal(forecast.peak_time(name), 2 + np.nanargmax(runs, axis=1))
    np.testing.assert_array_equal(forecast.sum()[name], runs.reshape(9, 7, -1).sum(axis=2))
    np.testing.assert_array_equal(forecast.select(run=3)[name], runs[3])
    np.testing.assert_array_equal(forecast.to_pandas(name), runs.ravel())
    np.testing.assert_array_equal(forecast.to_xarray()[name], runs)
    assert not np.nansum(forecast.difference(forecast)[name])
    assert name not in forecast.select(region="a")
    assert "rate" not in forecast.parameters  # It has no one value.


def test_a_total_over_places_is_plotted(by_age_and_region):
    forecast = by_age_and_region
    for result in (forecast, forecast.quantile(0.5)):
        (line,) = result.plot("all").lines[-1:]
        np.testing.assert_array_equal(line.get_xdata(), range(3, 9))
        np.testing.assert_allclose(line.get_ydata(), np.median(forecast["all"][:, 1:], axis=0))
    old = forecast.plot("by age", facet="age")[1].lines[-1]
    np.testing.assert_allclose(old.get_ydata(), np.median(forecast["by age"][:, 1:, 1], axis=0))
    true = forecast.plot(["all X", "X"]).lines[-1]
    np.testing.assert_allclose(true.get_ydata(), np.median(forecast.sum()["X"], axis=0))
    with pytest.raises(ValueError, match="sum of quantiles"):
        forecast.quantile(0.5).plot(["all X", "X"])


@pytest.mark.parametrize("label", ["start", "end"])
def test_observed_counts_are_added_over_longer_intervals_and_rates_are_not(label):
    index = DAYS[:3] if label == "start" else DAYS[1:4]
    observed = {
        "cases": ep.Observed(pd.Series([9, 12, 9], index), mean="arrival"),
        "log": ep.Observed([2.2, 2.4, 2.3], mean="log(arrival)", noise="normal", sd=1),
    }
    forecast = ep.fit(ARRIVALS, {}, DAYS[:4], observed, "rate").forecast(DAYS[3:18], runs=4, rng=1)
    daily, weekly = forecast.incidence("cases"), forecast.select(time=DAYS[3:18:7])
    assert daily.shape == (4, 14)
    np.testing.assert_array_equal(weekly.incidence("cases"), daily.reshape(4, 2, 7).sum(axis=2))
    assert np.isnan(weekly["cases"][:, -1 if label == "start" else 0]).all()
    np.testing.assert_array_equal(forecast.total("cases"), daily.sum(axis=1))
    assert "log" not in weekly
