import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep
from oracles.chains import sis_individual_matrix, sis_matrix
from support import (
    assert_distribution,
    assert_keeps_promises,
    assert_mean,
    assert_same_runs,
    assert_stoppable,
)

probabilities = st.floats(0, 1) | st.sampled_from([0, 1, 0.3, 0.7])


@pytest.mark.parametrize(
    ("size", "p", "q", "infected", "steps"),
    [
        (5, 0.2, 0.9, 2, [1, 7, 300]),
        (16, 0.3, 1, 16, [3, 64, 600]),
        (300, 0.3, 0.7, 100, [100, 1000, 2000]),
        (300, 0.7, 0.3, 150, [256, 900, 3000]),
        (200, 0.004, 0.02, 50, [500, 20_000]),  # always quiet
        (2000, 0.4, 0.9, 45, [2000, 9000]),  # from quiet to busy
        (3000, 1, 0, 3000, [1, 3000]),  # through several tables
    ],
)
def test_runs_follow_the_exact_distribution(size, p, q, infected, steps):
    chain = ep.SISChain(size, p, q)
    runs = chain.simulate(infected, steps, runs=20_000, rng=1)
    for column, pmf in zip(runs["I"].T, chain.law(infected, steps), strict=True):
        assert_mean(column, pmf @ np.arange(size + 1))
        if pmf.max() < 1:
            assert_distribution(column, pmf)


def test_long_runs_recover_at_the_right_rate():
    # This sees a bias of 1e-4, less than that of a mishandled cell of the first bits of a try.
    chain = ep.SISChain(300, 0.3, 0.7)
    runs = chain.simulate(170, [10**4, 10**4 + 10**7], runs=20, rng=1)
    recoveries = 0.3 * (chain.quasi_stationary() @ np.arange(301)) / 300
    assert_mean(runs.incidence("recovery") / 10**7, recoveries)


def test_incidence_counts_every_move():
    size, p, q = 40, 0.3, 0.7
    chain = ep.SISChain(size, p, q)
    runs = chain.simulate(10, [0, 100, 700], runs=20_000, rng=1)
    infections, recoveries = runs.incidence("infection"), runs.incidence("recovery")
    np.testing.assert_array_equal(infections - recoveries, np.diff(runs["I"]))
    np.testing.assert_array_equal((infections + recoveries).sum(axis=1), runs.n_events)
    falls = chain.law(10, range(700)) @ np.append(0, np.diag(sis_matrix(size, p, q), -1))
    assert_mean(recoveries, np.add.reduceat(falls, [0, 100]))


@given(st.integers(1, 40) | st.integers(1, 5000), probabilities, probabilities, st.floats(0, 1))
def test_recording_and_following_individuals_leave_the_path_unchanged(size, p, q, share):
    chain, infected, options = ep.SISChain(size, p, q), round(share * size), {"runs": 3, "rng": 1}
    every = chain.simulate(infected, range(20_001), **options)["I"]
    assert np.abs(np.diff(every)).max() <= 1
    assert 0 <= every.min() <= every.max() <= size
    steps = [0, 1, 255, 256, 777, 20_000]
    few = chain.simulate(infected, steps, **options)
    np.testing.assert_array_equal(few["I"], every[:, steps])
    people = chain.simulate(infected, steps, individuals=True, **options)
    assert_same_runs(few, people)
    np.testing.assert_array_equal(people["infected"].sum(axis=2), few["I"])


@pytest.mark.parametrize(("p", "q", "step"), [(0.3, 0.8, 6), (0.01, 0.02, 200)])
@pytest.mark.parametrize(("infected", "states"), [([3, 0], [9]), (2, [3, 5, 6, 9, 10, 12])])
def test_individuals_follow_their_own_matrix(p, q, step, infected, states):
    runs = ep.SISChain(4, p, q).simulate(infected, [step], individuals=True, runs=40_000, rng=1)
    pmf = np.linalg.matrix_power(sis_individual_matrix(4, p, q), step)[states].mean(axis=0)
    assert_distribution(runs["infected"][:, 0] @ 2 ** np.arange(4), pmf)


def test_idle_steps_cost_nothing():
    runs = ep.SISChain(2**52, 0.5, 0).simulate(3, [2**53, 2**62], runs=20_000, rng=1)
    assert_mean(runs["I"], [3 / np.e, 0])


def test_a_large_chain_follows_its_limit():
    chain, times = ep.SISChain(10**6, 0.3, 0.7), np.arange(11)
    model, time_scale = chain.limit()
    run = chain.simulate(10**5, 10**6 * time_scale * times, rng=1)
    solution = model.solve({"S": 9e5, "I": 1e5}, times)
    np.testing.assert_allclose(run["I"][0], solution["I"], rtol=0.01)
    assert chain.r0() == pytest.approx(model.r0())


@pytest.mark.parametrize(("size", "p", "q", "infected"), [(1, 0.2, 1, 1), (6, 0.5, 0.9, 3)])
def test_extinction_times_follow_the_exact_distribution(size, p, q, infected):
    chain = ep.SISChain(size, p, q)
    times = chain.extinction_times(infected, runs=100_000, rng=1)
    assert (times % 1 == 0).all()
    extinct = chain.law(infected, range(400))[:, 0]
    assert_distribution(
        np.minimum(times, 400).astype(int), np.diff(extinct, prepend=0, append=1).clip(0)
    )


@pytest.mark.parametrize(
    ("size", "p", "q", "infected", "mean"),
    [
        (300, 0.7, 0.3, 150, 3550.71086697),
        (30, 0.3, 0.6, 10, 35636.6831582),
        (300, 0.3, 0.7, 100, 1.6794536611e38),
    ],
)
def test_extinction_times_have_the_known_means(size, p, q, infected, mean):
    chain = ep.SISChain(size, p, q)
    assert chain.mean_extinction_time(infected) == pytest.approx(mean, rel=1e-10)
    assert_mean(chain.extinction_times(infected, runs=5000, rng=1) / mean, 1)


@pytest.mark.parametrize("chain", [ep.SISChain(9, 0, 0.5), ep.SISChain(5000, 0.3, 0.7)])
def test_extinction_may_never_come(chain):
    infected = chain.size // 2
    assert chain.mean_extinction_time(infected) == chain.extinction_times(infected)[0] == np.inf
    assert chain.mean_extinction_time(0) == chain.extinction_times(0)[0] == 0


@pytest.mark.parametrize("individuals", [False, True])
def test_promises(individuals):
    assert_keeps_promises(ep.SISChain(50, 0.3, 0.7), 9, [0, 10, 900], individuals=individuals)


def test_a_run_does_not_depend_on_the_tables_left_by_others():
    assert_keeps_promises(ep.SISChain(5000, 0.3, 0.7), 900, [0, 30_000])


@pytest.mark.parametrize(
    "endless",
    [
        lambda: ep.SISChain(1000, 0.3, 0.7).simulate(500, [2**62]),
        lambda: ep.SISChain(10**9, 0.7, 0.3).extinction_times(10**9),
    ],
)
def test_stoppable(endless):
    assert_stoppable(endless, after=0.1)


@pytest.mark.parametrize(
    ("infected", "options", "words"),
    [
        (11, {}, "infected must be at most 10"),
        (2.5, {}, "infected must be a whole number"),
        ([1, 1], {"individuals": True}, "each person once"),
        ([10], {"individuals": True}, "infected must be at most 9"),
    ],
)
def test_bad_starts_are_refused(infected, options, words):
    with pytest.raises(ValueError, match=words):
        ep.SISChain(10, 0.3, 0.7).simulate(infected, [0, 5], **options)
