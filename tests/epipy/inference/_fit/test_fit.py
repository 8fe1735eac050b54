import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import epipy as ep
from support import assert_stoppable

IN_BED = [np.nan, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SCHOOL = {
    "model": ep.sir(1, 0.5),
    "initial": {"S": 762, "I": 1},
    "times": range(15),
    "observed": {"I": IN_BED},
    "estimate": ["beta", "gamma"],
}
ARRIVALS = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 1})


def school(**changes):
    return ep.fit(**SCHOOL | changes)


@pytest.mark.parametrize(("up", "down"), [(1, 1), *itertools.product([3, 1 / 3], repeat=2)])
@pytest.mark.parametrize(
    ("noise", "beta", "gamma", "log_likelihood"),
    [
        ("poisson", 1.689435, 0.476117, -76.289077),
        ("negative_binomial", 1.726641, 0.541046, -60.835014),
    ],
)
def test_boarding_school_from_any_start(up, down, noise, beta, gamma, log_likelihood):
    fit = school(model=ep.sir(1.7 * up, 0.5 * down), noise=noise)
    assert [*fit.parameters.values()][:2] == pytest.approx([beta, gamma], abs=3e-6)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert fit.aic == pytest.approx(2 * len(fit.parameters) - 2 * log_likelihood)
    assert fit.converged
    if noise != "poisson":
        assert fit.parameters["size"] == pytest.approx(11.974, abs=1e-3)


def test_a_poisson_rate_has_a_closed_form():
    counts = pd.Series([4, None, 9, 0, 7], dtype="Int64")
    fit = ep.fit(ARRIVALS, {}, [0, 1, 2, 4, 5, 9], {"arrival": counts}, "rate", reporting=0.5)
    assert fit.parameters == {"rate": pytest.approx(20 / 8 / 0.5)}
    assert fit.intervals["rate"] == pytest.approx(
        5 * np.exp(stats.norm.interval(0.95, 0, 20**-0.5))
    )
    expected = stats.poisson.logpmf([4, 9, 0, 7], 2.5 * np.array([1, 2, 1, 4])).sum()
    assert fit.log_likelihood == pytest.approx(expected)
    np.testing.assert_allclose(fit.expected["arrival"], [np.nan, 2.5, 2.5, 5, 2.5, 10], rtol=1e-6)


def test_counts_that_vary_little_have_an_infinite_size():
    fit = ep.fit(
        ARRIVALS, {}, range(9), {"arrival": [9, 11] * 4}, "rate", noise="negative_binomial"
    )
    assert fit.parameters == {"rate": pytest.approx(10), "size": np.inf}
    assert 1 < fit.intervals["size"][0] < fit.intervals["size"][1] == np.inf


TIMES = np.arange(0, 100, 4)


def reported_cases(beta, gamma, infected, reporting):
    solution = ep.sir(beta, gamma).solve({"S": 1e5 - infected, "I": infected}, TIMES)
    return reporting * solution.incidence("infection")


def test_four_unknowns_from_incidence():
    truth = np.array([0.5, 0.2, 20, 0.3])
    counts = np.random.default_rng(1).poisson(reported_cases(*truth))
    names = ["beta", "gamma", "I", "reporting"]

    def fit_from(beta, gamma, infected, reporting):
        initial = {"S": 1e5 - infected, "I": infected}
        return ep.fit(
            ep.sir(beta, gamma), initial, TIMES, {"infection": counts}, names, reporting=reporting
        )

    fit = fit_from(*truth)
    best = np.array([*fit.parameters.values()])
    for factors in [*itertools.product([3, 1 / 3], repeat=4)][::3]:
        assert [*fit_from(*truth * factors).parameters.values()] == pytest.approx(best, rel=1e-4)

    # The score vanishes, and the intervals follow from the information, by finite differences.
    mean = reported_cases(*best)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, mean).sum())
    steps = np.exp(1e-4 * np.eye(4))
    slopes = np.array([reported_cases(*best * h) - reported_cases(*best / h) for h in steps]) / 2e-4
    errors = np.sqrt(np.diag(np.linalg.inv(slopes / mean @ slopes.T)))
    assert abs(slopes @ (counts / mean - 1) * errors).max() < 0.01
    np.testing.assert_allclose(
        np.log([fit.intervals[n][1] for n in names] / best), 1.96 * errors, rtol=2e-3
    )

    assert fit.initial == {"S": 100_000 - round(best[2]), "I": round(best[2]), "R": 0}
    assert fit.model == ep.sir(*best[:2])
    assert fit.model.simulate(fit.initial, TIMES, rng=1)["R"][0, -1] > 80_000


def test_a_slower_epidemic_of_like_shape_does_not_trap_the_search():
    initial, times = {"S": 1e5, "I": 10}, range(0, 120, 2)
    mean = ep.sir(0.4, 0.2).solve(initial, times).incidence("infection")
    observed = {"infection": np.random.default_rng(1).negative_binomial(8, 8 / (8 + mean))}
    found = []
    for up, down in [(1, 1), *itertools.product([3, 1 / 3], repeat=2)]:
        model = ep.sir(0.4 * up, 0.2 * down)
        fit = ep.fit(model, initial, times, observed, ["beta", "gamma"], noise="negative_binomial")
        found.append(fit.model.r0())
    assert found[1:] == pytest.approx([found[0]] * 4, rel=1e-4)


def test_a_declared_model_with_a_schedule_a_negative_parameter_and_two_series():
    model = ep.Model(
        {
            "infection": ("S -> E", "beta * contact * exp(trend * t) * S * I / N"),
            "onset": ("E -> I", "sigma * E"),
            "recovery": ("I -> R", "0.25 * I"),
        },
        parameters={
            "beta": 0.9,
            "sigma": 0.4,
            "trend": -0.01,
            "contact": ep.Schedule([0, 30], [1, 0.5]),
        },
    )
    initial = {"S": 1e9, "E": 1e6}
    solution = model.solve(initial, TIMES)
    observed = {"I": solution["I"].round(), "onset": [np.nan, *solution.incidence("onset").round()]}
    start = model.with_parameters(beta=0.5, sigma=1, trend=-0.02)
    fit = ep.fit(start, initial, TIMES, observed, ["trend", "beta", "sigma"])
    assert fit.parameters == pytest.approx({"trend": -0.01, "beta": 0.9, "sigma": 0.4}, rel=1e-5)
    assert fit.intervals["trend"][0] < -0.01 < fit.intervals["trend"][1]


@pytest.mark.parametrize(("noise", "repeats"), [("poisson", 150), ("negative_binomial", 100)])
def test_intervals_cover(noise, repeats):
    truth, rng = {"beta": 1.7, "gamma": 0.5}, np.random.default_rng(1)
    mean = ep.sir(**truth).solve(SCHOOL["initial"], range(15))["I"]
    covered = []
    for _ in range(repeats):
        counts = (
            rng.poisson(mean) if noise == "poisson" else rng.negative_binomial(12, 12 / (12 + mean))
        )
        intervals = school(model=ep.sir(**truth), observed={"I": counts}, noise=noise).intervals
        covered += [
            intervals[name][0] < value < intervals[name][1] for name, value in truth.items()
        ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)


def test_a_mean_with_an_estimated_sd_has_students_interval():
    values = [4.1, 5.3, 3.2, 6.0, 4.8]
    observed = {"y": ep.Observed(values, mean="m", noise="normal", parameters={"m": 1})}
    fit = ep.fit(ARRIVALS, {}, range(5), observed, "m", bounds={"m": (None, None)})
    assert fit.intervals["m"] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_interval_of_the_size_is_a_likelihood_ratio():
    fit = school(noise="negative_binomial")

    def drop(size):
        noise = stats.nbinom(size, size / (size + fit.expected["I"][1:]))
        return 2 * (fit.log_likelihood - noise.logpmf(IN_BED[1:]).sum()) - stats.chi2.ppf(0.95, 1)

    ends = optimize.brentq(drop, 1, 12), optimize.brentq(drop, 12, 1000)
    assert fit.intervals["size"] == pytest.approx(ends)


def test_the_reporting_fraction_stops_at_one():
    fit = ep.fit(ARRIVALS, {}, range(5), {"arrival": [3, 4, 2, 5]}, "reporting")
    assert fit.parameters["reporting"] == pytest.approx(1)
    assert fit.intervals["reporting"][1] == 1


@pytest.mark.parametrize(
    ("rate", "vague"), [("a * b", "'a', 'b'"), ("a", "'b'"), ("a + b * (t > 99)", "'b'")]
)
def test_what_cannot_be_identified_is_named(rate, vague):
    transitions = {**SCHOOL["model"].transitions, "infection": ("S -> I", f"({rate}) * S * I / N")}
    model = ep.Model(transitions, parameters={"a": 1, "b": 2, "gamma": 0.3})
    with pytest.warns(UserWarning, match=f"^{vague} cannot be identified") as caught:
        fit = school(model=model, estimate=["a", "b", "gamma"])
    assert caught[0].filename == __file__
    assert fit.intervals["b"] == (0, np.inf)
    assert fit.intervals["gamma"] == pytest.approx(school().intervals["gamma"], rel=1e-4)
    assert "cannot be identified" in repr(fit)


def test_a_rate_that_tends_to_zero_stays_positive():
    with pytest.warns(UserWarning, match="^'rate' cannot be identified"):
        fit = ep.fit(ARRIVALS, {}, range(5), {"arrival": [0] * 4}, "rate")
    assert 0 < fit.parameters["rate"] < 1e-3


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("epipy.inference._optimization.least_squares._MOST_SOLUTIONS", 2)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not school(model=ep.sir(9, 0.05)).converged


def test_counts_that_the_model_cannot_give_are_reported():
    with pytest.warns(UserWarning, match="expects nobody"):
        school(observed={"I": IN_BED, "R": [5] + [np.nan] * 14})


def test_summary_and_plot():
    fit = pickle.loads(pickle.dumps(school()))
    assert "beta        1.689" in repr(fit)
    assert "try noise='negative_binomial'" in repr(fit)
    curve, points = fit.plot().lines
    np.testing.assert_allclose(
        curve.get_ydata(), fit.model.solve(fit.initial, range(15))["I"], 1e-6
    )
    np.testing.assert_array_equal(points.get_ydata(), IN_BED)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": "sir"}, "must be a Model"),
        ({"estimate": ["gama"]}, "did you mean 'gamma'"),
        ({"estimate": []}, "at least 1"),
        ({"estimate": ["R"]}, "'R' from 0"),
        ({"observed": {"infected": IN_BED}}, "unknown name 'infected'"),
        ({"observed": {"I": IN_BED[1:]}}, "14 counts for 15 times"),
        ({"observed": {"infection": [1] * 15}}, "each interval"),
        ({"observed": {"I": [np.nan] * 15}}, "no counts"),
        ({"observed": {"I": [0.5] * 15}}, "whole"),
        ({"observed": {"I": [-1] * 15}}, "at least 0"),
        ({"observed": {"I": [np.inf] * 15}}, "finite"),
        ({"observed": {"I": ["3"] * 15}}, "numbers"),
        ({"observed": {"I": np.ones((15, 2))}}, "flat list"),
        ({"times": []}, "one or more"),
        ({"noise": "negbin"}, "unknown noise"),
        ({"reporting": 0}, "positive"),
        ({"reporting": 30}, "at most 1"),
        ({"level": np.nan}, "level"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        school(**changes)


extremes = st.sampled_from([1e-300, 1e-6, 1, 50, 1e3, 1e300])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=12)
@given(
    extremes,
    extremes,
    st.lists(st.sampled_from([0, 1, 40, 1e15]), min_size=1, max_size=5),
    st.sampled_from(["poisson", "negative_binomial"]),
)
def test_extremes_give_an_ordered_answer_or_a_clear_error(beta, gamma, counts, noise):
    strided = np.repeat(counts, 2)[::2]
    strided.flags.writeable = False
    try:
        fit = school(
            model=ep.sir(beta, gamma),
            times=range(len(counts)),
            observed={"I": strided},
            noise=noise,
        )
    except ep.SimulationError as error:
        assert "cannot be solved" in str(error)  # noqa: PT017
    else:
        assert -np.inf < fit.log_likelihood < 1e-6
        for name, (low, high) in fit.intervals.items():
            assert 0 <= low <= fit.parameters[name] <= high


def test_ctrl_c():
    model = ep.Model({"arrival": ("-> X", "rate * (2 + sin(50 * t))")}, parameters={"rate": 1})
    assert_stoppable(lambda: ep.fit(model, {}, range(2001), {"arrival": [9] * 2000}, "rate"))
