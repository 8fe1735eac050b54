"""Fits to the ODE with bounds, Schedules, places, interventions and every noise."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import epipy as ep

FIRST, DAYS = {"S": 99_950, "I": 50}, np.arange(0, 81, 2)
IN_BED = np.array([np.nan, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


def sir(infection, **parameters):
    transitions = {"infection": ("S -> I", f"({infection}) * S * I / N")}
    return ep.Model(transitions | {"recovery": ("I -> R", "0.2 * I")}, parameters=parameters)


def cases(model, first=FIRST, **options):
    return {"infection": model.solve(first, DAYS, **options).incidence("infection").round()}


@pytest.mark.parametrize(
    ("rate", "truth", "start"),
    [
        ("b1 * (t < tc) + b2 * (t >= tc)", (0.45, 0.15, 27.3), (0.4, 0.2, 20)),
        ("b1 + (b2 - b1) * max(0, min((t - tc) / 5, 1))", (0.45, 0.15, 22.5), (0.4, 0.2, 30)),
        ("b1 + (b2 - b1) * (R > tc)", (0.45, 0.15, 6000), (0.4, 0.2, 3000)),
    ],
)
def test_a_change_day_or_a_threshold(rate, truth, start):
    names = ["b1", "b2", "tc"]
    models = [sir(rate, **dict(zip(names, x, strict=True))) for x in (truth, start)]
    fit = ep.fit(models[1], FIRST, DAYS, cases(models[0]), names)
    assert [*fit.parameters.values()] == pytest.approx(truth, rel=2e-3)


def test_a_bound_is_named_and_the_remedy_works():
    model = sir("0.4 * exp(a * cos(2 * pi * t / 365))", a=0.1)
    arguments = model, FIRST, DAYS, cases(model.with_parameters(a=-0.1)), "a"
    with pytest.warns(UserWarning, match=r"'a' ended on its bound of 0.*'a': \(None, None\)") as w:
        ep.fit(*arguments)
    assert "identified" not in str(w[0].message)
    for bounds in [(None, None), (-1, 1), (-np.inf, 0.1)]:
        fit = ep.fit(*arguments, bounds={"a": bounds})
        assert fit.parameters["a"] == pytest.approx(-0.1, abs=1e-4)
    fit = ep.fit(model.with_parameters(a=0), *arguments[1:], bounds={"a": (-1, 1)})
    assert fit.parameters["a"] == pytest.approx(-0.1, abs=1e-4)
    with pytest.warns(UserWarning, match=r"^'a' ended on its bound of -0.05; [^;]*$"):
        fit = ep.fit(*arguments, bounds={"a": (-0.05, 1)})
    assert fit.intervals["a"][0] == pytest.approx(-0.05)


def test_a_change_day_beyond_the_data_is_said_to_have_no_effect():
    model = sir("0.4 - 0.2 * (t > tc)", tc=500)
    with pytest.warns(UserWarning, match="^'tc' cannot be identified: nothing that is observed"):
        ep.fit(model, FIRST, DAYS, cases(model), "tc")


def test_each_series_has_its_own_reporting_fraction():
    transitions = {**sir("0.4").transitions, "death": ("I -> D", "mu * I")}
    model = ep.Model(transitions, parameters={"mu": 0.01})
    truth = model.solve(FIRST, DAYS)
    quarter, deaths = (truth.incidence("infection") / 4).round(), truth.incidence("death").round()
    start, plain = model.with_parameters(mu=0.02), {"infection": quarter, "death": deaths}
    with pytest.warns(UserWarning, match="one reporting fraction is estimated for 'infection', 'd"):
        ep.fit(start, FIRST, DAYS, plain, ["mu", "reporting"])
    fit = ep.fit(start, FIRST, DAYS, plain, ["mu", "reporting"], reporting={"infection": 0.5})
    assert fit.parameters == pytest.approx({"mu": 0.01, "reporting": 0.25}, rel=5e-3)
    fit = ep.fit(start, FIRST, DAYS, plain, ["mu", "reporting"], reporting=dict.fromkeys(plain, 1))
    assert fit.parameters["reporting[infection]"] == pytest.approx(0.25, rel=5e-3)
    reports = ep.Observed(quarter, mean="rho * infection", parameters={"rho": 0.5})
    fit = ep.fit(start, FIRST, DAYS, {"reports": reports, "death": deaths}, ["mu", "rho"])
    assert fit.parameters == pytest.approx({"mu": 0.01, "rho": 0.25}, rel=5e-3)


@pytest.mark.parametrize("noise", ["poisson", "negative_binomial"])
@pytest.mark.parametrize(("name", "length"), [("infection", 41), ("infection", 24), ("R", 41)])
def test_cumulative_counts_are_noticed(name, length, noise):
    model, rng = sir("beta", beta=0.4), np.random.default_rng(1)
    mean = model.solve(FIRST, DAYS).incidence("recovery" if name == "R" else name)
    counts = rng.poisson(mean[: length - 1] / 20)
    arguments = {"estimate": ["beta", "reporting"], "noise": noise}
    with pytest.warns(UserWarning, match=f"counts of '{name}' never fall, and look cumulative"):
        ep.fit(model, FIRST, DAYS[:length], {name: [np.nan, *counts.cumsum()]}, **arguments)
    growing = np.maximum.accumulate(counts[:12])
    assert not ep.fit(model, FIRST, DAYS[:13], {"infection": growing}, **arguments).problems


def test_cumulative_counts_that_still_grow_fast_are_noticed():
    model, days = sir("beta", beta=0.4), range(21)
    counts = np.random.default_rng(1).poisson(0.6 * model.solve(FIRST, days).incidence("infection"))
    with pytest.warns(UserWarning, match="look cumulative"):
        ep.fit(model, FIRST, days, {"infection": counts.cumsum()}, ["beta", "reporting"])


@pytest.mark.parametrize(
    ("times", "values", "options"),
    [
        ([0, 20, 50], [0.4, 0.15, 0.3], {}),
        ([0, 20, 50], [0.4, 0.15, 0.3], {"kind": "linear"}),
        ([0, 12, 30], [0.5, 0.2, 0.5], {"kind": "linear", "period": 30}),
    ],
)
def test_the_values_of_a_schedule(times, values, options):
    truth = sir("beta", beta=ep.Schedule(times, values, **options))
    start = truth.with_parameters(beta=ep.Schedule(times, [0.3] * 3, **options))
    fit = ep.fit(start, FIRST, DAYS, cases(truth), "beta")
    assert fit.model.parameters["beta"].values == pytest.approx(values, rel=5e-3)
    start = truth.with_parameters(beta=ep.Schedule(times, np.add(values, [0, 0.1, 0]), **options))
    fit = ep.fit(start, FIRST, DAYS, cases(truth), "beta[1]")
    assert fit.parameters == pytest.approx({"beta[1]": values[1]}, rel=5e-3)


def test_values_and_seeds_by_place():
    def towns(beta):
        model = ep.Metapopulation(ep.sir(1, 0.2), contacts=np.eye(3) + 0.01, places=[*"abc"])
        return model.with_parameters(beta=beta)

    observed = cases(towns([0.3, 0.5, 0.4]), {"S": [99_950, 100_000, 99_990], "I": [50, 0, 10]})
    start = {"S": [99_980, 100_000, 99_980], "I": [20, 0, 20]}
    fit = ep.fit(towns([0.4] * 3), start, DAYS, observed, ["beta", "I"])
    expected = {"beta[a]": 0.3, "beta[b]": 0.5, "beta[c]": 0.4, "I[a]": 50, "I[c]": 10}
    assert fit.parameters == pytest.approx(expected, rel=0.01)
    assert fit.model.parameters["beta"] == pytest.approx([0.3, 0.5, 0.4], rel=0.01)
    assert fit.initial["S"].tolist() == [99_950, 100_000, 99_990]
    fit = ep.fit(towns([0.3, 0.4, 0.4]), fit.initial, DAYS, observed, "beta[b]")
    assert fit.model.parameters["beta"] == pytest.approx([0.3, 0.5, 0.4], rel=1e-3)


def test_infected_hosts_are_not_taken_from_the_vectors():
    transitions = {
        "infection": ("Sh -> Ih", "0.3 * Sh * Iv / N"),
        "recovery": ("Ih -> Rh", "0.1 * Ih"),
        "uptake": ("Sv -> Iv", "0.1 * Sv * Ih / N"),
    }
    model = ep.Model(transitions, population=["Sh", "Ih", "Rh"])
    observed = cases(model, {"Sh": 9_970, "Ih": 30, "Sv": 20_000})
    fit = ep.fit(model, {"Sh": 9_990, "Ih": 10, "Sv": 20_000}, DAYS, observed, "Ih")
    assert (fit.initial["Sh"], fit.initial["Sv"]) == (9_970, 20_000)


def test_interventions_and_stages():
    transitions = ep.seir(1, 1, 1).transitions
    parameters = {"beta": 0.6, "sigma": 0.4, "gamma": 0.2, "low": 0.1}
    truth = ep.Model(transitions, parameters=parameters, stages={"recovery": 3})
    policies = [
        ep.Move(10, "S", "R", fraction=0.2),
        ep.When("I > 3000", set={"beta": "low"}),
    ]
    observed = cases(truth, interventions=policies)
    start = truth.with_parameters(beta=0.5, low=0.15)
    fit = ep.fit(start, FIRST, DAYS, observed, ["beta", "low"], interventions=policies)
    assert fit.parameters == pytest.approx({"beta": 0.6, "low": 0.1}, rel=2e-3)


def school(beta, gamma):
    return ep.sir(beta, gamma).solve({"S": 762, "I": 1}, range(15), rtol=1e-11)["I"][1:]


TRIALS = np.arange(740, 755)
Y = IN_BED[1:]


@pytest.mark.parametrize(
    ("options", "extra", "log_density"),
    [
        ({"noise": "normal"}, {"sd": 20}, lambda i, sd: stats.norm.logpdf(Y, i, sd)),
        (
            {"noise": "normal", "sd": "cv * I", "parameters": {"cv": 0.5}},
            {"cv": 0.3},
            lambda i, cv: stats.norm.logpdf(Y, i, cv * i),
        ),
        (
            {"noise": "negative_binomial", "size": "1 / psi", "parameters": {"psi": 1}},
            {"psi": 0.1},
            lambda i, psi: stats.nbinom.logpmf(Y, 1 / psi, 1 / (1 + psi * i)),
        ),
        (
            {"noise": "binomial", "trials": TRIALS, "mean": "trials * I / N"},
            {},
            lambda i: stats.binom.logpmf(Y, TRIALS[1:], i / 763),
        ),
    ],
)
def test_each_noise_ends_at_the_maximum_of_scipys_likelihood(options, extra, log_density):
    observed, names = {"I": ep.Observed(IN_BED, **options)}, ["beta", "gamma", *extra]
    fit = ep.fit(ep.sir(1, 0.5), {"S": 762, "I": 1}, range(15), observed, names)
    best = np.array([*fit.parameters.values()])

    def height(x):
        return log_density(school(*x[:2]), *x[2:]).sum()

    assert fit.log_likelihood == pytest.approx(height(best), abs=1e-6)
    for step in np.diag(np.sqrt(np.diag(fit.covariance)) / 100):
        assert max(height(best + step), height(best - step)) < fit.log_likelihood


def test_covariance_and_profiles():
    fit = ep.fit(
        ep.sir(1, 0.5),
        {"S": 762, "I": 1},
        range(15),
        {"I": IN_BED},
        ["beta", "gamma"],
        intervals="profile",
    )
    fit, best = pickle.loads(pickle.dumps(fit)), np.array([*fit.parameters.values()])
    slopes = np.array([school(*best + h) - school(*best - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    information = slopes / school(*best) @ slopes.T
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-3)
    assert fit.covariance.columns.tolist() == ["beta", "gamma"]

    def profile(gamma):
        return -optimize.minimize_scalar(
            lambda beta: -stats.poisson.logpmf(Y, school(beta, gamma)).sum(), (1.6, 1.8), tol=1e-5
        ).fun

    heights = [profile(end) for end in fit.intervals["gamma"]]
    assert 2 * (fit.log_likelihood - np.array(heights)) == pytest.approx([3.8415] * 2, abs=2e-3)
    assert fit.profile("gamma", fit.intervals["gamma"]).tolist() == pytest.approx(heights, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": {"gama": (0, 1)}}, "unknown name 'gama' in bounds"),
        ({"bounds": {"beta": (1, 2)}}, "starts at 0.4, outside"),
        ({"bounds": {"beta": (2, 0)}}, "no range"),
        ({"bounds": {"beta": 2}}, "must be a pair"),
        ({"estimate": "beta[2]"}, "position in the Schedule, 0 to 1"),
        ({"estimate": "I[a]"}, "single number"),
        ({"estimate": ["beta", "beta[0]"]}, "overlap"),
        ({"estimate": "reporting[recovery]"}, "give each series a first value"),
        ({"reporting": {"recovery": 0.5}}, "unknown name 'recovery'"),
        ({"particles": 100}, "only for likelihood='particles'"),
        ({"likelihood": "particle"}, "did you mean 'particles'"),
        ({"intervals": "hessian"}, "unknown intervals"),
    ],
)
def test_bad_options(options, cause):
    model = sir("beta", beta=ep.Schedule([0, 9], [0.4, 0.3]))
    with pytest.raises((ValueError, TypeError), match=cause):
        ep.fit(model, FIRST, DAYS, {"infection": np.ones(40)}, **{"estimate": "beta"} | options)
