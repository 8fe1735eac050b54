import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import epipy as ep
from oracles.outbreaks import contact_epidemic
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

GAMMA = stats.gamma(2.5, scale=0.4)
PERIODS = [stats.expon(scale=1.2), 1, GAMMA, stats.poisson(1.2), stats.fisk(3)]


@pytest.mark.parametrize("period", PERIODS)
def test_final_sizes_follow_the_exact_distribution(period):
    outbreak = ep.Outbreak(30, 2, 1.5, period)
    assert_distribution(outbreak.final_sizes(runs=100_000, rng=1), outbreak.final_size_law())


@pytest.mark.parametrize("theta", [0.1, 0.5])
def test_walds_identity(theta):
    n, m, rate = 10, 2, 1.5
    outbreak = ep.Outbreak(n, m, rate, GAMMA)
    sizes, pressures = outbreak.final_sizes(return_pressure=True, runs=200_000, rng=1)
    laplace = (1 + 0.4 * rate * theta / n) ** -2.5
    assert_mean(np.exp(-theta * pressures) / laplace ** (sizes + m), 1)


@pytest.mark.parametrize("coupled", [False, True])
def test_trajectories_match_an_epidemic_of_contacts(coupled):
    n, m, rate, runs, times = 4, 2, 1.5, 100_000, np.array([0, 0.4, 1, 2])
    rng = np.random.default_rng(1)
    starts, ends = contact_epidemic(n, m, rate, GAMMA.rvs((runs, n + m), rng), rng)
    recovered = (ends[:, :, None] <= times).sum(axis=1)
    infected = (starts[:, :, None] <= times).sum(axis=1) - recovered
    outbreak = ep.Outbreak(n, m, rate, GAMMA)
    simulate = outbreak.simulate_branching if coupled else outbreak.simulate
    ours, prefix = simulate(times + 7, runs=runs, rng=1), "epidemic_" * coupled
    for name, theirs in (("I", infected), ("R", recovered)):
        assert_mean(ours[prefix + name] - theirs, 0)
        assert_mean(ours[prefix + name] ** 2 - theirs**2, 0)


@pytest.mark.parametrize("period", PERIODS)
def test_trajectories_end_in_the_final_sizes_of_the_same_seed(period):
    outbreak, options = ep.Outbreak(60, 2, 1.5, period), {"runs": 200, "rng": 1}
    runs = outbreak.simulate([0, 1, 1e6], **options)
    sizes, pressures = outbreak.final_sizes(return_pressure=True, **options)
    np.testing.assert_array_equal(60 - runs["S"][:, -1], sizes)
    np.testing.assert_allclose(runs["pressure"][:, -1], pressures, rtol=1e-12)
    more = outbreak.simulate([0, 0.3, 1, 2, 1e6], **options)
    for name in runs:
        np.testing.assert_array_equal(more[name][:, ::2], runs[name])


def test_a_run_longer_than_a_slice_of_work_is_the_same_in_both_kernels():
    outbreak = ep.Outbreak(400_000, 300_000, 2, stats.expon())
    assert 400_000 - outbreak.simulate([0, 99], rng=1)["S"][0, 1] == outbreak.final_sizes(rng=1)[0]


def test_pressure_and_incidence_follow_the_counts():
    times = np.linspace(5, 9, 4001)
    run = ep.Outbreak(100, 10, 2, GAMMA).simulate(times, rng=1)
    area = integrate.cumulative_trapezoid(run["I"], times, initial=0)
    np.testing.assert_allclose(run["pressure"], 2 / 100 * area, atol=5e-4)
    change = run.incidence("infection") - run.incidence("recovery")
    np.testing.assert_array_equal(change, np.diff(run["I"]))


def test_an_event_at_an_output_time_counts():
    run = ep.Outbreak(5, 3, 0, 1).simulate([0.1, 1, 1.1], rng=1)
    assert run["R"].tolist() == [[0, 0, 3]]


@pytest.mark.parametrize("period", PERIODS)
def test_coupled_epidemics_are_ordered_run_by_run(period):
    rates, options = [0, 0.8, 1.5, 1.6, 4], {"runs": 300, "rng": np.random.default_rng(1)}
    outbreak = ep.Outbreak(50, 1, 9, period)
    runs = outbreak.simulate(np.linspace(0, 12, 40), rates=rates, **options)
    assert runs.dims == ("rate", "run", "time")
    assert (np.diff(runs["S"], axis=0) <= 0).all()
    sizes = outbreak.final_sizes(rates=rates, **options)
    assert (np.diff(sizes, axis=0) >= 0).all()
    assert (np.diff(sizes.mean(axis=1)) > 0).all()


def test_each_coupled_epidemic_is_that_of_its_rate():
    rates, options = np.array([2, 9, 0.5, 9, 2, 9, 1.2])[::2], {"runs": 50, "rng": 1}
    rates.flags.writeable = False
    outbreak = ep.Outbreak(50, 1, 9, GAMMA)
    coupled = outbreak.final_sizes(rates=rates, return_pressure=True, **options)
    paths = outbreak.simulate([0, 2], rates=rates, **options)
    for k, rate in enumerate(rates):
        alone = ep.Outbreak(50, 1, rate, GAMMA)
        expected = alone.final_sizes(return_pressure=True, **options)
        np.testing.assert_array_equal(np.array(coupled)[:, k], expected)
        np.testing.assert_array_equal(paths["I"][k], alone.simulate([0, 2], **options)["I"])


def test_final_sizes_need_no_memory_for_people():
    sizes = ep.Outbreak(10**15, 2, 0.5, GAMMA).final_sizes(runs=100_000, rng=1)
    assert_mean(sizes, 2 * 0.5 / (1 - 0.5))


@given(
    st.integers(0, 30),
    st.integers(0, 5),
    st.floats(0, 1e300) | st.floats(0, 5),
    st.floats(0, 1e300) | st.sampled_from([*PERIODS, stats.levy(), stats.lognorm(500)]),
    st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=4, unique=True).map(sorted),
)
def test_any_outbreak_keeps_its_people(n, m, rate, period, times):
    outbreak = ep.Outbreak(n, m, rate, period)
    runs = outbreak.simulate(times, runs=5, rng=1)
    assert (runs["S"] + runs["I"] + runs["R"] == n + m).all()
    assert min(runs[name].min() for name in runs) >= 0
    assert not np.isnan(runs["pressure"]).any()
    sizes = outbreak.final_sizes(runs=5, rng=1)
    assert ((n - runs["S"][:, -1] <= sizes) & (sizes <= n)).all()


def test_trajectories_need_memory_for_infectives_only():
    runs = ep.Outbreak(10**15, 2, 1.5, stats.expon()).simulate([0, 2], runs=20_000, rng=1)
    assert_mean(runs["I"], [2, 2 * np.e])
    with pytest.raises(ValueError, match="m must be at most"):
        ep.Outbreak(1, 10**15, 1.5, 1).simulate([0, 2])


def test_promises():
    outbreak = ep.Outbreak(100, 3, 1.5, GAMMA)
    assert_keeps_promises(outbreak, [0, 1, 5])
    assert repr(outbreak) == "Outbreak(n=100, m=3, rate=1.5, infectious=gamma(2.5, scale=0.4))"


@pytest.mark.parametrize(
    "endless",
    [
        lambda: ep.Outbreak(10**7, 100, 2, GAMMA).simulate([0, 99], runs=10),
        lambda: ep.Outbreak(10**15, 100, 2, stats.expon()).final_sizes(),
        lambda: ep.Outbreak(1, 10**15, 2, 1).final_sizes(),
    ],
)
def test_stoppable(endless):
    assert_stoppable(endless, after=0.1)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1, 1e308])
def test_bad_numbers_are_refused_by_name(bad):
    good = {"n": 5, "m": 1, "rate": 1.5, "infectious": 1}
    for name in good:
        with pytest.raises(ValueError, match=f"^{name} must"):
            ep.Outbreak(**good | {name: bad})
    for rates in ([1, bad], [], 2):
        with pytest.raises(ValueError, match=r"^rates must"):
            ep.Outbreak(**good).final_sizes(rates=rates)
