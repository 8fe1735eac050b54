import numpy as np
import pytest
from scipy import linalg, stats

import epipy as ep
from oracles.infection_age import mixed_state, variants
from oracles.markov import explore, generator
from support import assert_distribution, assert_mean, assert_same_runs

MODELS = variants()


@pytest.mark.parametrize("name", MODELS)
def test_everyone_adds_up_to_the_same_run(name):
    model, times = MODELS[name], np.linspace(0.5, 8, 16)
    start = mixed_state(model, 60)
    runs = model.simulate(start, times, individuals=True, runs=5, rng=1)
    assert_same_runs(runs, model.simulate(start, times, runs=5, rng=1))
    for own, mean in [("infectivity", "force_of_infection"), ("susceptibility",) * 2]:
        np.testing.assert_allclose(runs[f"individual_{own}"].mean(axis=2), runs[mean], atol=1e-9)
    new = np.diff(runs["infections"], axis=1)
    np.testing.assert_array_equal(new.sum(axis=2), runs.incidence("infection"))
    np.testing.assert_array_equal(runs["last_infection"][:, 1:] > times[:-1, None], new > 0)
    assert not (runs["last_infection"] > times[:, None]).any()

    some = model.simulate(start, times, individuals=[58, 3], runs=5, rng=1, workers=2)
    for key in ("infections", "last_infection", "individual_susceptibility"):
        np.testing.assert_array_equal(some[key], runs[key][..., [58, 3]])
        np.testing.assert_array_equal(some.select(person=3)[key], runs[key][..., 3])


def test_people_are_numbered_in_the_order_of_the_compartments():
    model = ep.InfectionAge(1e-9, infectious=1, latent=1, immune=1)
    run = model.simulate({"S": 2, "E": 1, "I": 2, "R": 1}, [0, 1.5], individuals=True, rng=1)
    infectious = run["individual_infectivity"][0] > 0
    assert infectious.tolist() == [[0, 0, 0, 1, 1, 0], [0, 0, 1, 0, 0, 0]]
    assert run["individual_susceptibility"][0].tolist() == [[1, 1, 0, 0, 0, 0], [1, 1, 0, 0, 0, 1]]


@pytest.mark.parametrize("level", [0, 0.4])
def test_individuals_follow_the_markov_chain_on_their_own_states(level):
    def jumps(state):  # 0 for the never infected, 1 for the infectious, 2 for the recovered.
        force = 3 * state.count(1) / 4
        for person, own in enumerate(state):
            new, rate = (2, 1) if own == 1 else (1, force * (level if own else 1))
            yield (*state[:person], new, *state[person + 1 :]), rate

    index = explore((0, 0, 0, 1), jumps)
    pmf = linalg.expm(1.2 * generator(index, jumps).toarray())[:, 0].round(14)
    model = ep.InfectionAge(3, stats.expon(), susceptibility=(lambda age: level) if level else None)
    runs = model.simulate({"S": 3, "I": 1}, [0, 1.2], individuals=True, runs=100_000, rng=1)
    infectious = runs["individual_infectivity"][:, 1] > 0
    states = np.where(infectious, 1, 2 * (runs["individual_susceptibility"][:, 1] < 1))
    assert_distribution([index[state] for state in map(tuple, states.tolist())], pmf)


def test_the_time_of_infection_is_exact():
    model = ep.InfectionAge(1, 1, latent=9)  # One case infects the other at rate 1/2 until time 1.
    runs = model.simulate({"S": 1, "I": 1}, [3, 5], individuals=[0], runs=500_000, rng=1)
    waits = runs["last_infection"][:, 1] - 3
    assert_mean(waits < [0.3, 0.7, 2], -np.expm1(-np.array([0.3, 0.7, 1]) / 2))


@pytest.mark.parametrize(
    ("people", "message"), [(2, r"write \[2\]"), ([1, 1], "once"), ([10], "at most 9")]
)
def test_bad_people(people, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ep.InfectionAge(2, 1).simulate({"S": 9, "I": 1}, [0, 1], individuals=people)
