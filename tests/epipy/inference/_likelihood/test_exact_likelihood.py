import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import epipy as ep

DEATHS = ep.Model({"death": ("X ->", "mu * X")}, parameters={"mu": 0.3})
ALIVE = np.array([40, 31, 22, 18, 11])


def test_boarding_school():
    in_bed = [None, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    observed = {"in bed": ep.Observed(in_bed, mean="I + 1e-6")}
    found = ep.exact_log_likelihood(ep.sir(1.8, 0.48), {"S": 762, "I": 1}, range(15), observed)
    assert found == pytest.approx(-60.375630, abs=1e-6)


def test_eyam(eyam):
    assert ep.exact_log_likelihood(*eyam) == pytest.approx(-40.581933, abs=1e-6)
    model = eyam[0].with_parameters(beta=0.03, gamma=2)
    fit = ep.fit(model, *eyam[1:], ["beta", "gamma"], likelihood="exact", intervals="wald")
    assert fit.log_likelihood == pytest.approx(-40.51799, abs=1e-5)
    assert fit.parameters == pytest.approx({"beta": 0.019602, "gamma": 3.2038}, rel=3e-5)


def by_matrix_exponential(beta, cases, ill):
    """SIR in five people, with the recoveries of each day among the coordinates of the state."""
    states = [x for x in itertools.product(range(6), repeat=3) if sum(x) <= 5]
    generator = np.zeros((len(states), len(states)))
    for k, (s, i, new) in enumerate(states):
        for target, rate in [((s - 1, i + 1, new), beta * s * i / 5), ((s, i - 1, new + 1), i / 2)]:
            if rate:
                generator[k, [states.index(target), k]] += [rate, -rate]
    reset = np.eye(len(states))[[states.index((s, i, 0)) for s, i, _ in states]]
    _, infected, recovered = np.transpose(states)
    p, day = np.eye(len(states))[states.index((3, 2, 0))], linalg.expm(generator)
    for count, measure in zip(cases, ill, strict=True):
        p = p @ day * stats.binom.pmf(count, recovered, 0.7)
        p = (p if measure is None else p * stats.norm.pdf(measure, infected / 5, 0.2)) @ reset
    return np.log(p.sum())


@settings(max_examples=10)
@given(
    st.floats(0.1, 4),
    st.lists(st.tuples(st.integers(0, 1), st.none() | st.floats(0, 1)), min_size=1, max_size=4),
)
def test_two_noisy_series_against_the_matrix_exponential(beta, data):
    cases, ill = map(list, zip(*data, strict=True))
    observed = {
        "cases": ep.Observed(cases, mean="0.7 * recovery", noise="binomial", trials="recovery"),
        "ill": ep.Observed([None, *ill], mean="I / N", noise="normal", sd=0.2),
    }
    times = range(len(data) + 1)
    found = ep.exact_log_likelihood(ep.sir(beta, 0.5), {"S": 3, "I": 2}, times, observed)
    assert found == pytest.approx(by_matrix_exponential(beta, cases, ill), abs=1e-8)


def test_places_dates_schedules_and_interventions():
    days = pd.date_range("2021-01-01", periods=3)
    mu = ep.Schedule(days[:2], [0.2, 0.7])
    model = ep.Metapopulation(DEATHS, mobility=np.zeros((2, 2)), places=["a", "b"])
    observed = {"death": ep.Observed(pd.Series([3, 4], days[1:]), noise="exact")}
    restock = [ep.Reset(days[1], {"X": [5, 1]})]
    found = ep.exact_log_likelihood(
        model.with_parameters(mu=mu), {"X": [4, 3]}, days, observed, interventions=restock
    )
    assert found == pytest.approx(
        stats.binom.logpmf([3, 4], [7, 6], 1 - np.exp([-0.2, -0.7])).sum()
    )


def test_impossible_data():
    observed = {"X": ep.Observed([40, 31, 32], noise="exact")}
    assert ep.exact_log_likelihood(DEATHS, {"X": 40}, range(3), observed) == -np.inf
    with pytest.raises(ep.SimulationError, match=r"mu=0.3: .* cannot give the data up to time 2"):
        ep.fit(DEATHS, {"X": 40}, range(3), observed, "mu", likelihood="exact")
    with pytest.raises(ValueError, match="needs its size"):
        ep.exact_log_likelihood(DEATHS, {}, [0], {"X": ep.Observed([0], noise="negative_binomial")})


def test_a_death_rate_has_a_closed_form_and_a_likelihood_ratio_interval():
    observed = {"X": ep.Observed(ALIVE, noise="exact")}
    model = DEATHS.with_parameters(mu=3)
    fit = ep.fit(model, {"X": 40}, range(5), observed, "mu", likelihood="exact", rng=1)
    exposed, survival = ALIVE[:-1].sum(), ALIVE[1:].sum() / ALIVE[:-1].sum()
    assert fit.parameters["mu"] == pytest.approx(-np.log(survival), rel=1e-4)
    assert fit.covariance.iloc[0, 0] == pytest.approx((1 / survival - 1) / exposed, rel=1e-3)

    def excess(mu):
        height = stats.binom.logpmf(ALIVE[1:], ALIVE[:-1], np.exp(-mu)).sum()
        return 2 * (fit.log_likelihood - height) - stats.chi2.ppf(0.95, 1)

    ends = optimize.brentq(excess, 0.01, 0.3), optimize.brentq(excess, 0.3, 2)
    assert fit.intervals["mu"] == pytest.approx(ends, rel=1e-3)
    np.testing.assert_allclose(fit.expected["X"], 40 * survival ** np.arange(5), rtol=0.03)
    assert len(fit.plot().lines) == 2


def test_an_initial_count_is_whole():
    caught = np.array([14, 11, 6, 5, 2])
    observed = {"death": ep.Observed(caught, noise="exact")}
    fit = ep.fit(DEATHS, {"X": 60}, range(6), observed, ["X", "mu"], likelihood="exact")

    def profile(n):
        left = n - np.append(0, caught.cumsum()[:-1])
        return stats.binom.logpmf(caught, left, caught.sum() / left.sum()).sum()

    best = max(range(38, 80), key=profile)
    assert fit.parameters["X"] == fit.initial["X"] == best
    assert fit.log_likelihood == pytest.approx(profile(best), abs=1e-4)
    inside = [n for n in range(38, 200) if profile(n) > profile(best) - 1.92]
    assert fit.intervals["X"] == pytest.approx((inside[0], inside[-1]), abs=1.01)
