import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import epipy as ep
from support import assert_mean, assert_same_runs, assert_stoppable

EXPONENTIAL, GAMMA = stats.expon(), stats.gamma(2.5, scale=0.4)


@pytest.mark.parametrize(
    ("period", "q"), [(EXPONENTIAL, 2 / 3), (1, 0.4171883561), (GAMMA, 0.5504633081)]
)
def test_known_extinction_probabilities(period, q):
    assert ep.Outbreak(9, 1, 1.5, period).extinction_probability() == pytest.approx(q, abs=1e-10)
    assert ep.Outbreak(9, 3, 1.5, period).extinction_probability() == pytest.approx(q**3)
    for rate in (0, 0.5, 1):
        assert ep.Outbreak(9, 3, rate, period).extinction_probability() == 1


@pytest.mark.parametrize("excess", [2.0**-10, 2.0**-20, 2.0**-30])
@pytest.mark.parametrize(
    ("period", "laplace"),
    [
        (EXPONENTIAL, lambda s: 1 / (1 + s)),
        (1, lambda s: mpmath.exp(-s)),
        (stats.uniform(0, 2), lambda s: -mpmath.expm1(-2 * s) / (2 * s)),
    ],
)
def test_survival_is_accurate_near_the_threshold(period, laplace, excess):
    with mpmath.workdps(60):
        exact = mpmath.findroot(lambda x: (1 - laplace((1 + excess) * x)) / x - 1, excess)
    survival = 1 - ep.Outbreak(9, 1, 1 + excess, period).extinction_probability()
    assert abs(survival - float(exact)) < 2e-15


def test_extreme_extinction_probabilities():
    assert ep.Outbreak(9, 1, 100, 1).extinction_probability() * np.exp(100) == pytest.approx(1)
    # With an infinite mean any rate may take off; here 1 - q is about 2 * rate.
    survival = 1 - ep.Outbreak(9, 1, 1e-6, stats.levy()).extinction_probability()
    assert survival == pytest.approx(2e-6, rel=1e-5)


@pytest.mark.parametrize("rate", [0.01, 0.6, 0.999, 1.001, 1.5, 40])
def test_growth_rates_match_closed_forms(rate):
    def growth(period):
        return ep.Outbreak(9, 1, rate, period).growth_rate()

    assert growth(EXPONENTIAL) == pytest.approx(rate - 1, rel=1e-10)
    constant = rate + special.lambertw(-rate * np.exp(-rate), 0 if rate > 1 else -1).real
    assert growth(1) == pytest.approx(constant, rel=1e-8)
    erlang = (rate - 4 + np.sqrt(rate**2 + 8 * rate)) / 2
    assert growth(stats.gamma(2, scale=0.5)) == pytest.approx(erlang, rel=1e-10)
    if rate > 0.5:
        assert growth(stats.chi2(4, scale=0.25)) == pytest.approx(erlang, rel=1e-8)


@pytest.mark.parametrize("rate", [0.06, 0.1, 0.18])
def test_a_geometric_period_has_a_rate_of_decline(rate):
    r = ep.Outbreak(9, 1, rate, stats.geom(0.2)).growth_rate()
    assert rate * (1 - 0.2 / (np.exp(r) - 0.8)) == pytest.approx(r, rel=1e-9)


@pytest.mark.parametrize("r0", [0.5, 3])
def test_a_period_that_is_nearly_always_zero_has_a_growth_rate(r0):
    expected, rare = ep.Outbreak(9, 1, r0, 1).growth_rate(), stats.bernoulli(0.001)
    for model in ep.Outbreak(9, 1, 1000 * r0, rare), ep.InfectionAge(1000 * r0, rare):
        assert model.growth_rate() == pytest.approx(expected, rel=1e-6)
    assert ep.Outbreak(9, 1, 2e5, stats.gamma(1e-5)).growth_rate() == pytest.approx(
        2.5129, rel=1e-4
    )


@pytest.mark.parametrize("period", [stats.pareto(3), stats.lognorm(1), stats.zipf(4), 0])
def test_a_decline_without_a_rate_is_refused(period):
    with pytest.raises(ValueError, match=r"has no .*rate"):
        ep.Outbreak(9, 1, 0.3, period).growth_rate()


@given(
    st.floats(0, 1e300) | st.floats(0, 5),
    st.floats(0, 1e300) | st.sampled_from([EXPONENTIAL, GAMMA, stats.geom(0.3), stats.levy()]),
)
def test_extinction_probability_is_a_fixed_point(rate, period):
    outbreak = ep.Outbreak(9, 1, rate, period)
    q = outbreak.extinction_probability()
    assert q == pytest.approx(outbreak._period.laplace(rate * (1 - q)), abs=1e-10)
    assert q < 1 or outbreak.r0() < 1 + 1e-12 or rate < 1e-12


def test_runs_match_the_linear_birth_and_death_process():
    times = np.array([0, 1, 3])
    runs = ep.Outbreak(10, 2, 1.5, EXPONENTIAL).simulate_branching(times, runs=50_000, rng=1)
    mean = np.exp(0.5 * times)
    assert_mean(runs["I"], 2 * mean)
    assert_mean(runs["I"] == 0, ((mean - 1) / (1.5 * mean - 1)) ** 2)
    assert_mean(runs.incidence("infection"), 6 * np.diff(mean))
    assert_mean(runs.incidence("recovery"), 4 * np.diff(mean))


def test_runs_grow_and_die_out_as_the_theory_says():
    outbreak = ep.Outbreak(10, 1, 1.5, GAMMA)
    alive = outbreak.simulate_branching([0, 6, 8], runs=4000, rng=1)["I"]
    assert_mean(alive[:, 2] - np.exp(2 * outbreak.growth_rate()) * alive[:, 1], 0)
    assert_mean(alive[:, 2] == 0, outbreak.extinction_probability())


def test_the_two_processes_agree_until_the_first_ghost_and_no_longer():
    outbreak, times = ep.Outbreak(100, 1, 1.5, GAMMA), np.linspace(0, 5, 51)
    runs = outbreak.simulate_branching(times, runs=500, rng=1)
    ghosts = runs["I"] + runs["R"] - runs["epidemic_I"] - runs["epidemic_R"]
    np.testing.assert_array_equal(ghosts > 0, runs["first_ghost"][:, None] <= times)
    assert (runs["epidemic_I"] <= runs["I"]).all()
    first = outbreak.first_ghost_times(runs=500, rng=1)
    np.testing.assert_array_equal(np.where(first <= 5, first, np.inf), runs["first_ghost"])
    assert_same_runs(runs, outbreak.simulate_branching(times, runs=9, rng=1, workers=1), slice(9))
    ends = outbreak.simulate_branching([0, 5], runs=500, rng=1)
    np.testing.assert_array_equal(ends["I"], runs["I"][:, [0, -1]])


def test_ghosts_come_as_in_the_birthday_problem():
    # With a constant period, the births in all have Borel's distribution.
    n, rate, births = 6, 1.3, np.arange(7)
    pmf = stats.poisson.pmf(births, rate * (births + 1)) / (births + 1)
    distinct = special.perm(n, births) / n**births
    first = ep.Outbreak(n, 1, rate, 1).first_ghost_times(runs=200_000, rng=1)
    assert_mean(np.isinf(first), pmf @ distinct)


def test_an_explosion_is_stopped():
    outbreak = ep.Outbreak(10, 1, 1e6, 1)
    assert_stoppable(lambda: outbreak.simulate_branching([0, 1]), after=0.05)
    with pytest.raises(ep.SimulationError, match="10,000,000 are infected at once; stop earlier"):
        outbreak.simulate_branching([0, 1], rng=1)
