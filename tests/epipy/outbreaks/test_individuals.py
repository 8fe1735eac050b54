import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import epipy as ep
from oracles.outbreaks import contact_generations
from support import assert_keeps_promises, assert_mean, assert_same_runs, assert_stoppable

GAMMA = stats.gamma(2.5, scale=0.4)


def test_a_construction_worked_by_hand():
    # The pressure rises at 1 until 0.5, at 2 until 0.75, at 3 until 1, and at 1 until 1.75.
    run = ep.Outbreak(3, 1, 3, GAMMA).sellke([4, 0.5, 1], [1, 9, 0.5, 1])
    assert run.times.tolist() == [0, 0.5, 0.75, 1, 1.75]
    assert run["pressure"].tolist() == [0, 0.5, 1, 1.75, 2.5]
    assert run["I"].tolist() == [1, 2, 3, 1, 0]
    np.testing.assert_array_equal(run["infection_time"], [0, np.nan, 0.5, 0.75])
    assert run.incidence("recovery").tolist() == [0, 0, 2, 1]


@given(st.data(), st.integers(0, 7), st.integers(0, 3))
def test_people_are_infected_as_the_pressure_reaches_their_thresholds(data, n, m):
    # In tenths, so that there are many ties, and sums that floats do not hold exactly.
    thresholds = np.array(data.draw(st.lists(st.integers(1, 20), min_size=n, max_size=n)), int)
    periods = np.array(data.draw(st.lists(st.integers(0, 6), min_size=n + m, max_size=n + m)), int)
    run = ep.Outbreak(n, m, n, 1).sellke(thresholds / 10, periods / 10)

    infected = np.arange(n + m) < m
    for _ in range(n):
        infected[m:] = thresholds <= periods[infected].sum()
    times = run["infection_time"]
    np.testing.assert_array_equal(np.isfinite(times), infected)
    assert (run["I"][-1], run["R"][-1]) == (0, infected.sum())
    for person in np.flatnonzero(infected[m:]):
        pressure = np.clip(times[m + person] - times, 0, periods / 10)[infected].sum()
        assert pressure == pytest.approx(thresholds[person] / 10)


@pytest.mark.parametrize(
    ("thresholds", "periods", "message"),
    [([1, 2], [1, 1], "m \\+ n = 3 periods"), ([1, 0], [1, 1, 1], "thresholds must be positive")],
)
def test_bad_thresholds_and_periods(thresholds, periods, message):
    with pytest.raises(ValueError, match=message):
        ep.Outbreak(2, 1, 1, 1).sellke(thresholds, periods)


@pytest.mark.parametrize("period", [stats.expon(), GAMMA, 1, stats.poisson(1)])
def test_the_individuals_of_a_run_give_that_run_again(period):
    outbreak, times = ep.Outbreak(30, 2, 1.8, period), np.arange(5.0, 9)
    runs = outbreak.simulate(times, individuals=True, runs=8, rng=1)
    plain = outbreak.simulate(times, runs=8, rng=1)
    assert_same_runs(runs, plain)
    np.testing.assert_array_equal(runs["pressure"], plain["pressure"])
    for k in range(8):
        again = outbreak.sellke(runs["threshold"][k], runs["period"][k], times=times)
        for name in ("S", "I", "pressure", "infection_time"):
            np.testing.assert_allclose(again[name], runs[name][k], rtol=1e-12)


def test_thresholds_and_periods_of_everyone_have_their_distributions():
    outbreak = ep.Outbreak(6, 2, 0.5, GAMMA)
    runs = outbreak.simulate([0, 1], rates=[0, 2], individuals=True, runs=50_000, rng=1)
    for name in ("threshold", "period"):
        np.testing.assert_array_equal(runs[name][0], runs[name][1])
    assert_mean(runs["threshold"][0], np.cumsum(1 / np.arange(6, 0, -1)))
    assert_mean(runs["period"][0], 1)
    assert "rate" not in runs.parameters
    assert_keeps_promises(ep.Outbreak(30, 2, 2, GAMMA), [0, 1, 5], individuals=True)


def test_generations_match_an_epidemic_of_contacts():
    n, m, rate, runs = 4, 1, 2.0, 120_000
    rng = np.random.default_rng(1)
    oracle = contact_generations(n, m, rate, GAMMA.rvs((runs, n + m), rng), rng)
    for kind, generations in oracle.items():
        expected = (generations[:, :, None] == np.arange(4)).sum(axis=1)
        sizes = ep.Outbreak(n, m, rate, GAMMA).generation_sizes(3, kind=kind, runs=runs, rng=1)
        assert_mean(sizes - expected, 0)
        assert_mean(sizes**2 - expected**2, 0)
        assert_mean(sizes.sum(axis=1) - expected.sum(axis=1), 0)


def test_generations_by_rank_of_a_constant_period_are_reed_frost():
    sizes = ep.Outbreak(3, 1, 1.5, 1).generation_sizes(2, runs=200_000, rng=1)
    chain = ep.ReedFrost(3, 1, -np.expm1(-0.5))
    for sequence in ([1, 0, 0], [1, 1, 1], [1, 1, 2], [1, 2, 0], [1, 3, 0]):
        assert_mean((sizes == sequence).all(axis=1), chain.chain_probability(sequence))


@pytest.mark.parametrize("kind", ["rank", "true"])
@pytest.mark.parametrize(("n", "m", "rate"), [(80, 2, 1.5), (0, 2, 1), (5, 0, 1), (5, 1, 0)])
def test_generations_add_up_to_the_final_sizes_of_the_same_seed(kind, n, m, rate):
    outbreak, options = ep.Outbreak(n, m, rate, GAMMA), {"runs": 100, "rng": 1}
    sizes = outbreak.generation_sizes(kind=kind, **options)
    np.testing.assert_array_equal(sizes.sum(axis=1) - m, outbreak.final_sizes(**options))
    assert sizes[:, -1].any() or m == 0
    for last in (0, 1, 4):
        first = outbreak.generation_sizes(last, kind=kind, **options)
        np.testing.assert_array_equal(first, np.pad(sizes, [(0, 0), (0, 4)])[:, : last + 1])


def test_early_generations_are_a_galton_watson_process():
    outbreak = ep.Outbreak(10**15, 1, 1.5, GAMMA)
    sizes, pgf = (
        outbreak.generation_sizes(3, runs=100_000, rng=1),
        outbreak.offspring_generating_function,
    )
    assert_mean(sizes, 1.5 ** np.arange(4))
    assert_mean(0.3 ** sizes[:, 2], pgf(pgf(0.3)))
    assert_stoppable(lambda: outbreak.generation_sizes(runs=99, rng=1), after=0.05)


@pytest.mark.parametrize("period", [GAMMA, stats.lognorm(0.7), stats.uniform(0.5, 2)])
def test_the_transforms_match_quadrature(period):
    outbreak = ep.Outbreak(9, 1, 1.5, period)
    for s in (0, 0.3, 3):
        expected = integrate.quad(lambda t, s=s: np.exp(-s * t) * period.pdf(t), *period.support())
        assert outbreak.laplace_transform(s) == pytest.approx(expected[0], abs=1e-9)
    assert outbreak.offspring_generating_function([[-1, 0.8]]) == pytest.approx(
        outbreak.laplace_transform([[3, 0.3]])
    )


def test_the_offspring_of_an_exponential_period_are_geometric():
    pgf = ep.Outbreak(9, 1, 1.5, stats.expon()).offspring_generating_function
    assert pgf(0.4) == pytest.approx(0.4 / (1 - 0.6 * 0.4), rel=1e-14)
    assert isinstance(pgf(0.4), float)
    with pytest.raises(ValueError, match="s must be at most 1"):
        pgf(2)


def test_dates_count_days():
    outbreak, dates = ep.Outbreak(20, 2, 1.5, GAMMA), pd.date_range("2020-03-01", periods=4)
    for name, method, options in [
        ("infection_time", outbreak.simulate, {"individuals": True}),
        ("first_ghost", outbreak.simulate_branching, {}),
    ]:
        dated, plain = (method(times, runs=20, rng=1, **options) for times in (dates, range(4)))
        assert_same_runs(dated, plain)
        np.testing.assert_array_equal(dated.times, dates)
        days = (dated[name] - dated.times[0]) / np.timedelta64(1, "D")
        expected = np.where(np.isinf(plain[name]), np.nan, plain[name])
        np.testing.assert_allclose(days, expected, atol=1e-10)
    with pytest.raises(ep.SimulationError, match="in run 0 at 2020-03-0"):
        outbreak.simulate(dates, rng=1, max_events=1)
