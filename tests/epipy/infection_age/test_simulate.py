import numpy as np
import pytest
from scipy import stats

import epipy as ep
from oracles.infection_age import erlang, markov_distribution, mixed_state, peaked, variants
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

MODELS = variants()


def assert_markov(runs, initial, transitions):
    states, pmf = markov_distribution(initial, transitions, runs.times[-1])
    final = np.column_stack([runs[c][:, -1] for c in runs.compartments])
    index = {state: k for k, state in enumerate(states)}
    assert_distribution([index[state] for state in map(tuple, final.tolist())], pmf)


@pytest.mark.parametrize("start", [0, 0.1, -7.3, 2020.1])
def test_a_constant_period_ends_at_its_output_whatever_the_start(start):
    for period in (0.1, 4, 30):
        runs = ep.InfectionAge(0, period).simulate({"I": 2}, start + period * np.arange(3), rng=1)
        assert runs["I"].tolist() == [[2, 0, 0]]


def test_exponential_periods_give_the_markov_seirs_chain():
    model = ep.InfectionAge(3, stats.expon(), stats.expon(scale=0.5), stats.expon(scale=2))
    runs = model.simulate({"S": 3, "E": 1, "I": 1, "R": 1}, [0, 2], runs=500_000, rng=1)
    assert_markov(
        runs,
        (3, 1, 1, 1),
        lambda x: [(0, 1, 3 * x[0] * x[2] / 6), (1, 2, 2 * x[1]), (2, 3, x[2]), (3, 0, x[3] / 2)],
    )


def test_partial_immunity_gives_the_markov_chain_with_reinfection():
    model = ep.InfectionAge(4, stats.expon(), susceptibility=lambda age: 0.4)
    runs = model.simulate({"S": 2, "I": 1, "R": 2}, [0, 1.5], runs=150_000, rng=2)
    assert_markov(
        runs,
        (2, 1, 2),
        lambda x: [(0, 1, 0.8 * x[0] * x[1]), (1, 2, x[1]), (2, 1, 0.32 * x[2] * x[1])],
    )


@pytest.mark.parametrize(
    ("options", "total"),
    [
        ({"infectious": stats.expon()}, stats.expon()),
        ({"infectious": 1, "latent": erlang(2, 3)}, 1),
        ({"infectious": erlang(2.5, 1), "infectivity": peaked}, erlang(2.5, 1)),
        ({"infectious": 2, "amplitude": erlang(0.3, 0.5), "infectivity": peaked}, erlang(0.3, 1)),
    ],
)
def test_final_sizes_follow_the_exact_distribution(options, total):
    # Only a case's total infectivity matters. Outbreak divides by n, not by n + m.
    n, m = 20, 2
    model = ep.InfectionAge(1.5 * (n + m) / n, **options)
    runs = model.simulate({"S": n, "I": m}, [0, 1e4], runs=80_000, rng=3)
    assert_distribution(n - runs["S"][:, -1], ep.Outbreak(n, m, 1.5, total).final_size_law())


def test_final_sizes_from_curves_follow_the_exact_distribution():
    model = ep.InfectionAge.from_curves([0, 1, 2, 4], [[0, 0, 2, 0], [1, 0, 0, 0]], beta=1.1)
    runs = model.simulate({"S": 20, "I": 2}, [0, 1e4], runs=80_000, rng=4)
    total = stats.rv_discrete(values=([0.5, 3], [0.5, 0.5]))
    assert_distribution(20 - runs["S"][:, -1], ep.Outbreak(20, 2, 1, total).final_size_law())


@pytest.mark.parametrize("name", MODELS)
def test_runs_converge_to_the_limit(name):
    model, times = MODELS[name], np.linspace(0, 6, 14)
    state = mixed_state(model, 10_000)
    runs, limit = model.simulate(state, times, runs=40, rng=5), model.solve(state, times)
    assert [*runs] == [*limit]
    assert runs.transitions == limit.transitions
    for series in runs:
        assert_mean(runs[series] / 1e4, limit[series] / 1e4, sigmas=5)
    for transition in runs.transitions:
        # Means of rare events, which may happen in no run, get the error of a Poisson count.
        mean, expected = runs.incidence(transition).mean(axis=0), limit.incidence(transition)
        variance = np.maximum(runs.incidence(transition).var(axis=0), expected + 0.1)
        assert (abs(mean - expected) < 5 * np.sqrt(variance / 40)).all()


def test_the_distance_to_the_limit_falls_as_the_root_of_the_population():
    model, times = MODELS["gradual"], np.linspace(0, 4, 9)
    limit = model.solve(mixed_state(model, 100), times)["I"] / 100
    distances = [
        np.std(model.simulate(mixed_state(model, n), times, runs=60, rng=6)["I"] / n - limit)
        for n in (100, 10_000)
    ]
    assert 8 < distances[0] / distances[1] < 12.5


@pytest.mark.parametrize("name", MODELS)
def test_counts_and_incidence_agree(name):
    model = MODELS[name]
    runs = model.simulate(mixed_state(model, 300), np.linspace(0, 9, 50), runs=20, rng=7)
    assert (sum(runs[c] for c in runs.compartments) == 300).all()
    entering = runs.incidence("onset" if "E" in runs.compartments else "infection")
    np.testing.assert_array_equal(np.diff(runs["I"]), entering - runs.incidence("recovery"))
    if "waning" in runs.transitions:
        change = runs.incidence("waning") - runs.incidence("infection")
        np.testing.assert_array_equal(np.diff(runs["S"]), change)
        np.testing.assert_array_equal(runs["susceptibility"], runs["S"] / 300)


def test_one_person_follows_the_curves():
    beta = ep.Schedule([0, 13.25], [2, 5])
    model = ep.InfectionAge(beta, 4, 1, 2, lambda share: share, lambda age: min(age / 8, 0.75))
    t = np.arange(0, 20, 0.25)
    run = model.simulate({"E": 1}, 10 + t, rng=1)
    np.testing.assert_array_equal(run["E"][0], t < 1)
    np.testing.assert_array_equal(run["R"][0], t >= 5)
    force = beta(10 + t) * (t - 1) / 4 * ((t >= 1) & (t < 5))
    np.testing.assert_allclose(run["force_of_infection"][0], force, atol=1e-12)
    np.testing.assert_allclose(run["susceptibility"][0], np.clip((t - 7) / 8, 0, 0.75), atol=2e-7)
    assert run.n_events == 2


def test_curves_are_drawn_in_pairs():
    model = ep.InfectionAge.from_curves([0, 1, 2], [[1, 0, 0], [3, 0, 0]], [[0, 0, 1], [0, 0, 0.5]])
    runs = model.simulate({"I": 1}, [0, 2], runs=50, rng=1)
    pairs = zip(runs["force_of_infection"][:, 0], runs["susceptibility"][:, 1], strict=True)
    assert set(pairs) == {(1, 1), (3, 0.5)}


def test_a_run_resumes_after_a_time_without_contacts():
    model = ep.InfectionAge(ep.Schedule([0, 500], [0, 30]), 501)
    runs = model.simulate({"S": 99, "I": 1}, [0, 500, 502], runs=5, rng=1)
    np.testing.assert_array_equal(runs["S"], [[99, 99, 0]] * 5)


def test_many_contacts_at_nearly_one_time_stay_in_order():
    # The clock moves in steps of 1e-10 here, so that many contacts share a time.
    model = ep.InfectionAge(1e6, 1e-6, initial_periods={"E": 5e5}, latent=0)
    times = 5e5 + np.array([-5e5, 0, 1e-6, 2e-6, 3e-6])
    runs = model.simulate({"S": 150_000, "E": 150_000}, times, runs=1, rng=1)
    limit = ep.InfectionAge(1, 1).solve({"S": 150_000, "I": 150_000}, range(4))
    np.testing.assert_allclose(runs["S"][0, 1:], limit["S"], rtol=0.01)


@pytest.mark.parametrize("name", ["profile", "constant", "discrete", "own curves"])
def test_promises(name):
    model = MODELS[name]
    state = mixed_state(model, 100)
    assert_keeps_promises(model, state, np.linspace(0, 6, 7))
    few = model.simulate(state, [0, 3, 6], runs=20, rng=1)
    many = model.simulate(state, np.linspace(0, 6, 97), runs=20, rng=1)
    for series in few:
        np.testing.assert_array_equal(few[series], many[series][:, ::48])


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (ep.InfectionAge(3, 1, immune=0), {"S": 10_000, "I": 10_000}),
        (ep.InfectionAge(1e8, 1, infectivity=lambda share: share > 0.999), {"S": 1, "I": 10_000}),
    ],
)
def test_ctrl_c_stops_runs(model, state):
    assert_stoppable(lambda: model.simulate(state, [0, 1e6], runs=2), after=0.1)


def test_absurd_rates_are_refused():
    with pytest.raises(ep.SimulationError, match=r"run 0 .* rate of up to 1e\+30"):
        ep.InfectionAge(1e30, 1, immune=0).simulate({"S": 5, "I": 1}, [0, 1])
