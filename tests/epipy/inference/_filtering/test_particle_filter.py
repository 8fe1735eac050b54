import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import epipy as ep
from tests.oracles.filtering import (
    BOARDING_SCHOOL,
    bootstrap_filter,
    consett_filter,
    forward_backward,
)
from tests.support import assert_distribution, assert_mean, assert_stoppable

EXACT, LEAP = {}, {"method": "leap", "step": 0.25}
BOTH = pytest.mark.parametrize("method", [EXACT, LEAP], ids=["exact", "leap"])

DEATH = ep.Model({"death": ("I -> R", "gamma * I")}, parameters={"gamma": 0.3})
STILL = DEATH.with_parameters(gamma=0)
SCHOOL = (
    ep.sir(1.8, 0.48),
    {"S": 762, "I": 1},
    range(15),
    {"bed": ep.Observed([None, *BOARDING_SCHOOL], mean="I + 1e-6")},
)


def assert_unbiased(result, log_likelihood):
    assert_mean(np.exp(result.log_likelihoods - log_likelihood), 1)


def numbers(result):
    """Every number of a result."""
    arrays = [result.log_likelihoods, result.terms, result.effective_sample_sizes]
    for states in (result.mean, result.filtered, result.paths):
        arrays += [states[name] for name in states.compartments]
        arrays += [states.incidence(name) for name in states.transitions]
    return np.concatenate([np.ravel(x) for x in (*arrays, *result.predicted.values())])


class TestPublishedValues:
    def test_boarding_school(self):
        result = ep.particle_filter(*SCHOOL, particles=4000, replicates=10, rng=1)
        assert result.log_likelihood == pytest.approx(-60.375630, abs=0.15)
        assert 0.01 < result.standard_error < 0.1

    def test_consett(self, reference_data):
        reports = pd.read_csv(reference_data / "inference" / "consett_1948.csv")["cases"].values[
            :42
        ]
        observed = ep.Observed(
            reports, mean="0.0556942 * recovery", noise="negative_binomial", size=10
        )
        arguments = (ep.sir(3.629251, 2), {"S": 23_277, "I": 1, "R": 14_722}, range(43))
        result = ep.particle_filter(
            *arguments, {"reports": observed}, method="leap", step=1 / 7, replicates=4, rng=1
        )
        assert result.log_likelihood == pytest.approx(-104.36, abs=0.13)
        oracle = consett_filter(reports, 4000, np.random.default_rng(1))
        assert oracle == pytest.approx(-104.36, abs=0.4)

    def test_eyam(self, reference_data):
        data = pd.read_csv(reference_data / "inference" / "eyam_1666.csv")
        model = ep.Model({"infection": ("S -> I", "0.019 * S * I"), "end": ("I -> R", "3.204 * I")})
        observed = {name: ep.Observed(data[name].values, noise="exact") for name in "SI"}
        result = ep.particle_filter(
            model, {"S": 254, "I": 7}, data["time"], observed, particles=100_000, rng=1
        )
        assert result.log_likelihood == pytest.approx(-40.581933, abs=0.4)
        assert (result.paths["S"] == data["S"].values).all()
        assert (result.filtered["I"] == data["I"].values).all()


SIR = ep.sir(1.2, 0.5)
TOWNS = ep.Metapopulation(SIR, contacts=[[0.8, 0.2], [0.4, 0.6]], places=["a", "b"])
CASES = {"infection": ep.Observed([1, 2, 1], mean="0.1 + 0.8 * infection")}
FEW = {"S": 6, "I": 2}
SMALL_PROBLEMS = {
    "plain": (SIR, FEW, CASES, None),
    "stages": (
        ep.Model(
            {"infection": ("S -> I", "1.2 * S * I / N"), "recovery": ("I -> R", "0.5 * I")},
            stages={"recovery": 3},
        ),
        FEW,
        CASES | {"I": ep.Observed([2, None, 3, 2], noise="normal", sd="1 + 0.2 * I")},
        None,
    ),
    "schedule": (SIR.with_parameters(beta=ep.Schedule([0, 1.5], [0.5, 2.5])), FEW, CASES, None),
    "moves": (SIR, FEW, CASES, [ep.Move(t, "S", "R", fraction=0.3) for t in (0, 1, 2.5)]),
    "policy": (SIR, FEW, CASES, [ep.When("I > 3", set={"beta": 0.2}, until="I < 2")]),
    "contacts": (
        TOWNS,
        {"S": [3, 2], "I": [1, 0]},
        {
            "infection": ep.Observed([1, 1, 0], noise="negative_binomial", size=3),
            "I": ep.Observed([[1, 0], [1, None], [None, 1], [0, 1]], mean="0.2 + contact(I)"),
        },
        None,
    ),
    "travel": (
        ep.Metapopulation(SIR, mobility=[[0, 0.5], [0.2, 0]]),
        {"S": [2, 1], "I": [1, 0]},
        {"R": ep.Observed([[0, 0], [0, 0], [1, 0], [1, 1]], mean="0.1 + R")},
        None,
    ),
}


@pytest.mark.parametrize("name", SMALL_PROBLEMS)
def test_agrees_with_the_master_equation(name):
    model, initial, observed, interventions = SMALL_PROBLEMS[name]
    arguments = (model, initial, range(4), observed)
    exact = ep.exact_log_likelihood(*arguments, interventions=interventions)
    result = ep.particle_filter(
        *arguments, interventions=interventions, particles=5000, replicates=20, rng=1
    )
    assert result.standard_error < 0.01
    assert_unbiased(result, exact)


class TestHiddenMarkovChain:
    """Of ten people each dies at a constant rate, and each survivor is seen with chance 0.6."""

    seen = (None, 3, 4, None, 1)
    alive = np.arange(11)
    terms, filtered, smoothed = forward_backward(
        alive == 10,
        stats.binom.pmf(alive, alive[:, None], np.exp(-0.3)),
        [np.ones(11) if y is None else stats.binom.pmf(y, np.arange(11), 0.6) for y in seen],
    )

    def run(self, **options):
        observed = {"seen": ep.Observed(self.seen, mean="0.6 * I", noise="binomial", trials="I")}
        return ep.particle_filter(DEATH, {"I": 10}, range(5), observed, rng=1, **options)

    @BOTH  # Leaping is exact for this model.
    def test_terms_and_states(self, method):
        result = self.run(particles=200_000, draws=3000, paths=3000, **method)
        np.testing.assert_allclose(result.terms, self.terms, atol=0.01)
        assert result.terms.sum() == pytest.approx(result.log_likelihood)
        assert result.terms[0] == result.terms[3] == 0
        assert result.effective_sample_sizes[3] == pytest.approx(200_000)
        np.testing.assert_allclose(result.mean["I"], self.filtered @ self.alive, rtol=0.005)
        for k in range(1, 5):
            assert_distribution(result.filtered["I"][:, k], self.filtered[k])
            assert_distribution(result.paths["I"][:, k], self.smoothed[k])
        np.testing.assert_array_equal(result.paths.incidence("death"), -np.diff(result.paths["I"]))
        forecast = 0.6 * np.exp(-0.3) * self.filtered[:-1] @ self.alive
        assert_mean(result.predicted["seen"][:, 1:], forecast)

        prior = stats.binom.pmf(self.alive, 10, np.exp(-0.3))
        weights = stats.binom.pmf(3, self.alive, 0.6)
        share = (prior @ weights) ** 2 / (prior @ weights**2)
        assert result.effective_sample_sizes[1] == pytest.approx(200_000 * share, rel=0.01)

    def test_three_particles_are_unbiased_and_replicates_pool(self):
        with pytest.warns(ep.ModelWarning, match=r"of 4000 replicates count as a likelihood of 0"):
            result = self.run(particles=3, replicates=4000, draws=2, paths=500)
        assert_unbiased(result, self.terms.sum())
        assert result.log_likelihood == pytest.approx(self.terms.sum(), abs=0.06)
        assert np.median(result.log_likelihoods) < self.terms.sum()
        np.testing.assert_allclose(result.terms, self.terms, atol=0.05)
        np.testing.assert_allclose(result.mean["I"], self.filtered @ self.alive, rtol=0.03)
        assert_mean(result.paths["I"], self.smoothed @ self.alive)


def test_leaping_over_places_agrees_with_a_numpy_filter():
    contacts, people = np.array([[1.0, 0.3, 0], [0.2, 0.8, 0.1], [0, 0.5, 1.1]]), 400
    model = ep.Metapopulation(ep.sir(1.1, 0.4), contacts=contacts)
    initial, rng = {"S": [390, 395, 400], "I": [10, 5, 0]}, np.random.default_rng(1)
    truth = model.simulate(initial, range(7), method="leap", step=0.5, rng=2)
    data = rng.poisson(0.3 * truth.incidence("infection")[0])
    observed = {"cases": ep.Observed(data, mean="0.3 * infection + 0.1")}

    def advance(state, values):
        (s, i), cases = state, 0
        for _ in range(2):
            new = rng.binomial(s, -np.expm1(-0.5 * 1.1 * (i / people) @ contacts.T))
            s, i, cases = s - new, i + new - rng.binomial(i, -np.expm1(-0.5 * 0.4)), cases + new
        return [s, i], stats.poisson.logpmf(values, 0.3 * cases + 0.1).sum(axis=1)

    first = [np.tile(initial[name], (50_000, 1)) for name in "SI"]
    result = ep.particle_filter(
        model, initial, range(7), observed, method="leap", step=0.5, particles=50_000, rng=1
    )
    assert result.log_likelihood == pytest.approx(
        bootstrap_filter(first, advance, data, rng), abs=0.08
    )


DENSITIES = {
    "poisson": ({}, lambda y, m, n: stats.poisson.logpmf(y, m)),
    "negative_binomial": (
        {"size": "R / 8"},
        lambda y, m, n: stats.nbinom.logpmf(y, n / 8, n / (n + 8 * m)),
    ),
    "binomial": ({"trials": "R"}, lambda y, m, n: stats.binom.logpmf(y, n, m / n)),
    "normal": ({"sd": "R / 8"}, lambda y, m, n: stats.norm.logpdf(y, m, n / 8)),
    "exact": ({}, lambda y, m, n: np.where(y == m, 0, -np.inf)),
}
COUNTS = st.integers(0, 12) | st.integers(0, 10**6)


class TestDensities:
    @pytest.mark.parametrize("noise", DENSITIES)
    @given(value=COUNTS, pairs=st.lists(st.tuples(COUNTS, COUNTS), min_size=1, max_size=11))
    @settings(max_examples=25)
    def test_equal_scipy(self, noise, value, pairs):
        means, extra = np.array(pairs).T
        sizes, (setting, log_density) = np.maximum(means + extra, 1), DENSITIES[noise]
        observed = {"I": ep.Observed([value], noise=noise, **setting)}
        arguments = (STILL, {"I": means, "R": sizes}, [0], observed)
        expected = special.logsumexp(log_density(value, means, sizes)) - np.log(len(pairs))
        if expected == -np.inf:
            with pytest.raises(ep.SimulationError, match="particles failed"):
                ep.particle_filter(*arguments, particles=len(pairs))
        else:
            result = ep.particle_filter(*arguments, particles=len(pairs))
            assert result.log_likelihood == pytest.approx(expected, rel=1e-9, abs=2e-8)

    @pytest.mark.parametrize("size", [1e14, 1e300])
    def test_a_huge_size_is_poisson(self, size):
        observed = {"I": ep.Observed([0, 7, 40], noise="negative_binomial", size=size)}
        result = ep.particle_filter(STILL, {"I": 9}, range(3), observed, particles=2)
        np.testing.assert_allclose(result.terms, stats.poisson.logpmf([0, 7, 40], 9), rtol=1e-10)

    def test_tables_schedules_and_totals_over_nested_places(self):
        ages = ep.Metapopulation(STILL, mobility=np.zeros((2, 2)), axis="age")
        model = ep.Metapopulation(ages, mobility=np.zeros((3, 3)), axis="town")
        counts, rho = np.array([[1, 2, 3], [4, 5, 6]]), np.array([[0.5] * 3, [0.25] * 3])
        tested, positive = np.array([50, 20, 10]), np.array([9, 2, 3])
        by_town = np.array([[1, 2, 3], [0, np.nan, 5], [2, 2, 9]])
        effort = ep.Schedule([0, 2], [1, 3])
        observed = {
            "towns": ep.Observed(
                pd.DataFrame(by_town).rename_axis(columns="town"),
                mean="effort * rho * I",
                parameters={"rho": rho, "effort": effort},
            ),
            "survey": ep.Observed(
                positive, mean="trials * (I / N) / (1 + t)", noise="binomial", trials=tested
            ),
        }
        initial = {"I": counts, "R": np.full((2, 3), 10)}
        result = ep.particle_filter(model, initial, range(3), observed, particles=300)
        means = np.outer([1, 1, 3], (rho * counts).sum(axis=0))
        expected = np.nansum(stats.poisson.logpmf(by_town, means), axis=1)
        expected += stats.binom.logpmf(positive, tested, 21 / 81 / np.arange(1, 4))
        np.testing.assert_allclose(result.terms, expected, rtol=1e-12)
        np.testing.assert_allclose(result.predicted["towns"][7], means)
        assert result.mean["I"].shape == (3, 2, 3)


@BOTH
class TestFeatures:
    def test_an_intervention_at_an_observed_time_happens_once(self, method):
        moves = [ep.Move(t, "I", "R", count=2) for t in (0, 1, 1.5, 3)]
        observed = {"I": ep.Observed([18, 16, 14, 12], noise="exact")}
        result = ep.particle_filter(
            STILL, {"I": 20}, range(4), observed, interventions=moves, particles=40, **method
        )
        assert result.log_likelihood == 0
        assert (result.paths["R"] == [2, 4, 6, 8]).all()

    def test_uninformative_data_leave_the_distribution_of_runs(self, method):
        model = ep.Model(
            {
                "infection": ("S -> I", "beta * (1 + 0.5 * sin(3 * t)) * S * I / N"),
                "recovery": ("I -> R", "0.5 * I"),
            },
            parameters={"beta": ep.Schedule([0, 3], [2, 1], kind="linear")},
            stages={"recovery": 2},
        )
        policies = [
            ep.When("I > 15", set={"beta": 0.3}, until="I < 8", name="closed"),
            ep.Campaign(0.5, "S", "R", per_day=3),
        ]
        arguments, options = ({"S": 60, "I": 5}, range(6)), {"interventions": policies, **method}
        runs = model.simulate(*arguments, runs=10_000, rng=1, **options)
        observed = {"all": ep.Observed([65] * 6, mean="N", noise="exact")}
        result = ep.particle_filter(model, *arguments, observed, draws=10_000, rng=2, **options)
        for name in ("S", "I", "closed"):
            assert_mean(result.filtered[name] - runs[name], 0)
            np.testing.assert_allclose(result.mean[name], result.filtered[name].mean(axis=0))
        assert_mean(result.filtered.incidence("recovery") - runs.incidence("recovery"), 0)

    def test_dates_and_a_forecast_from_the_filtered_state(self, method):
        days = pd.date_range("2020-03-01", periods=6)
        cases = pd.Series([3, 5, 4], days[1:4])
        options = {"particles": 300, "rng": 1, **method}
        initial = {"S": 95, "I": 5}
        dated = ep.particle_filter(SIR, initial, days[:4], {"infection": cases}, **options)
        plain = ep.particle_filter(SIR, initial, range(4), {"infection": cases.values}, **options)
        np.testing.assert_array_equal(numbers(dated), numbers(plain))
        assert list(dated.to_pandas().index) == list(days[:4])
        forecast = SIR.simulate(dated.filtered, days[3:], runs=300)
        np.testing.assert_array_equal(forecast["I"][:, 0], dated.filtered["I"][:, -1])

    @pytest.mark.parametrize("model", [SIR, TOWNS], ids=["one", "places"])
    def test_workers_and_instruction_sets_change_no_bit(self, method, model, monkeypatch):
        initial = {"S": 30, "I": 3} if model is SIR else {"S": [20, 10], "I": [3, 0]}

        def run(rng=1, **options):
            options |= {"particles": 1501, "replicates": 2, **method}
            return numbers(ep.particle_filter(model, initial, range(4), CASES, rng=rng, **options))

        alone = run(workers=1)
        assert not np.array_equal(alone, run(rng=2), equal_nan=True)
        for workers in (2, 5):
            np.testing.assert_array_equal(alone, run(workers=workers))
        for instructions in ("scalar", "avx2"):
            monkeypatch.setenv("EPICORE_SIMD", instructions)
            np.testing.assert_array_equal(alone, run())


@pytest.mark.parametrize("particles", [1, 2, 7])
def test_several_first_states_are_equally_likely(particles):
    result = ep.particle_filter(
        STILL, {"I": [1, 2, 6]}, [0, 1], {"I": [2, 3]}, particles=particles, replicates=500, rng=1
    )
    assert_unbiased(result, np.log(stats.poisson.pmf([[2], [3]], [1, 2, 6]).prod(axis=0).mean()))


class TestFailures:
    def test_names_the_observation_and_the_prediction(self):
        observed = {"R": ep.Observed([[0, 0], [None, None], [1, 40]], noise="exact")}
        days = pd.date_range("2020-03-01", periods=3)
        message = (
            r"all 10,000 .* 'R' in place 'b' at .*2020-03-03 is 40, where they predicted 0 to \d"
        )
        with pytest.raises(ep.SimulationError, match=message):
            ep.particle_filter(TOWNS, {"S": [3, 3], "I": [2, 2]}, days, observed, rng=1)

    def test_names_values_that_cannot_hold_together(self):
        observed = {name: ep.Observed([None, 3], noise="exact") for name in "IR"}
        with pytest.raises(ep.SimulationError, match=r"together: 'R' at time 1 is 3.*; 'I' at"):
            ep.particle_filter(DEATH, {"I": 4}, [0, 1], observed, replicates=2, rng=1)

    def test_warns_of_a_collapse(self):
        observed = {"I": ep.Observed([None, 3000], noise="normal", sd=1)}
        with pytest.warns(ep.ModelWarning, match="at time 1, fewer than 2 of the 1,000"):
            ep.particle_filter(DEATH, {"I": 10**4}, [0, 1], observed, particles=1000, rng=1, **LEAP)

    @BOTH
    @pytest.mark.parametrize(
        ("rate", "mean", "options", "message"),
        [
            ("0.3 * (I - 2.5)", "I", {}, r"in particle \d+ at time .* 'death' is -0"),
            ("0.3 * I", "I - 2.5", {}, r"'y' at time 1 has mean -\d.5; the mean must"),
            ("0.3 * I", "I", {"max_events": 6}, r"in particle \d+ .* max_events"),
        ],
    )
    @pytest.mark.parametrize("workers", [1, 4])
    def test_errors_say_where(self, method, rate, mean, options, message, workers):
        model, observed = ep.Model({"death": ("I -> R", rate)}), ep.Observed([5] * 9, mean=mean)
        with pytest.raises(ep.SimulationError, match=message):
            ep.particle_filter(
                model,
                {"I": 9},
                range(9),
                {"y": observed},
                rng=1,
                workers=workers,
                **options | method,
            )

    @pytest.mark.parametrize(
        ("options", "error", "message"),
        [
            ({"particles": 0}, ValueError, "particles"),
            ({"particles": 10.5}, ValueError, "particles"),
            ({"particles": 10**12}, ValueError, "particles"),
            ({"replicates": 0}, ValueError, "replicates"),
            ({"draws": 20_000}, ValueError, "draws"),
            ({"paths": -1}, ValueError, "paths"),
            ({"paths": 10**13}, MemoryError, "paths"),
            ({"workers": 0}, ValueError, "workers"),
            ({"method": "ode"}, ValueError, "method"),
            ({"method": "leap"}, TypeError, "step="),
            ({"step": 0.1}, ValueError, "step="),
            ({"rng": "one"}, TypeError, "rng"),
        ],
    )
    def test_bad_options(self, options, error, message):
        with pytest.raises(error, match=message):
            ep.particle_filter(*SCHOOL, **options)

    @pytest.mark.parametrize("workers", [1, 3])
    @pytest.mark.parametrize(("people", "times"), [(10**12, 2), (10**3, 20_000)])
    def test_ctrl_c(self, workers, people, times):
        arguments = (ep.sis(2, 1), {"S": people, "I": people}, range(times))
        observed = {"I": ep.Observed(np.full(times, people), noise="normal", sd=people)}
        options = {"particles": 1000, "workers": workers, "paths": 0, "draws": 1}
        assert_stoppable(lambda: ep.particle_filter(*arguments, observed, **options), after=0.15)


def test_memory_follows_the_particles_and_not_the_times():
    observed = {"I": np.full(200, 5)}
    tracemalloc.start()
    try:
        ep.particle_filter(STILL, {"I": 5}, range(200), observed, particles=5000, paths=0, draws=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 250 * 5000


class TestResult:
    @pytest.fixture
    def result(self):
        model, initial, observed, _ = SMALL_PROBLEMS["contacts"]
        return ep.particle_filter(model, initial, range(4), observed, particles=200, rng=1)

    def test_pickles(self, result):
        twin = pickle.loads(pickle.dumps(result))
        np.testing.assert_array_equal(numbers(result), numbers(twin))
        assert repr(twin) == repr(result)
        assert np.isnan(twin.standard_error)

    def test_plot(self, result):
        total, by_place, sizes, terms = result.plot()
        assert (total.get_ylabel(), by_place.get_ylabel()) == ("infection", "I")
        assert {"a", "b"} <= {line.get_label() for line in by_place.lines}
        np.testing.assert_array_equal(sizes.lines[0].get_ydata(), result.effective_sample_sizes)
        np.testing.assert_array_equal(terms.lines[0].get_ydata(), result.terms)
        with pytest.raises(ValueError, match="infection"):
            result.plot("infections")

    def test_plot_adds_up_many_places(self):
        model = ep.Metapopulation(STILL, mobility=np.zeros((8, 8)))
        values = np.array([[2.0] * 8, [np.nan, *[3] * 7]])
        result = ep.particle_filter(model, {"I": [4] * 8}, [0, 1], {"I": values}, particles=5)
        predicted, observed = (line.get_ydata() for line in result.plot("I")[0].lines[:2])
        assert (list(predicted), list(observed)) == ([32, 28], [16, 21])
