import numpy as np
import pytest

import epipy as ep
from oracles.markov import assert_final_distribution, explore, generator
from support import (
    assert_distribution,
    assert_keeps_promises,
    assert_mean,
    assert_same_runs,
    assert_stoppable,
)

M = np.array([[0.1, 0.7, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
P, Q = [0.3, 0.5, 0.5], [0.9, 0.2, 0.4]
CHAIN = ep.CityChain(P, Q, x=0.4, eps_s=0.6, eps_i=0.3, mobility=M)


def test_the_distribution_after_a_few_steps():
    def jumps(state):
        def shift(source, target):
            return tuple(x - (k == source) + (k == target) for k, x in enumerate(state))

        for person in np.repeat(range(6), state):
            ill, city = divmod(person, 3)
            for other in range(3):
                yield (
                    shift(person, 3 * ill + other),
                    0.4 * (0.3 if ill else 0.6) * M[city, other] / 4,
                )
            chance = P[city] if ill else Q[city] * state[3 + city] / (state[city] + state[3 + city])
            yield shift(person, (person + 3) % 6), 0.6 * chance / 4

    index = explore((2, 1, 0, 1, 0, 0), jumps)
    pmf = np.linalg.matrix_power(np.eye(len(index)) + generator(index, jumps), 9)[:, 0]
    runs = CHAIN.simulate({"S": [2, 1, 0], "I": [1, 0, 0]}, [4, 9], runs=400_000, rng=1)
    assert_final_distribution(runs, index, pmf)


@pytest.mark.parametrize("a", [1, 2.5])
def test_the_chain_converges_to_its_limit(a):
    model, scale = CHAIN.limit(a)
    shares = {"S": np.array([0.3, 0.3, 0.3]), "I": np.array([0.1, 0, 0])}
    limit, errors = model.solve(shares, [0, 4])["I"][1], []
    for size in (500, 50_000):
        start = {name: np.round(size * x) for name, x in shares.items()}
        infected = (
            CHAIN.simulate(start, [0, int(size * scale * 4)], runs=60, rng=1)["I"][:, 1] / size
        )
        errors.append(np.sqrt(((infected - limit) ** 2).mean()))
    assert_mean(infected, limit)
    assert 7 < errors[0] / errors[1] < 14


def test_isolation_and_the_random_walk():
    start = {"S": [80, 50, 0], "I": [20, 0, 0]}
    isolated = ep.CityChain(P, 0.2, x=0).simulate(start, [0, 500, 10**18], runs=5, rng=1)
    assert (isolated["S"] + isolated["I"] == [100, 50, 0]).all()
    assert not isolated["I"][:, -1].any()
    walk = ep.CityChain(P, Q, x=1).simulate(start, [0, 2000], runs=500, rng=1)
    assert (walk["I"].sum(axis=2) == 20).all()
    assert_mean(walk["I"][:, 1], 20 / 3)


def test_promises():
    start = {"S": 30, "I": 10}
    assert_keeps_promises(CHAIN, start, [0, 100, 400])
    fine = CHAIN.simulate(start, range(401), runs=5, rng=1)
    np.testing.assert_array_equal(
        fine["I"][:, -1], CHAIN.simulate(start, [400], runs=5, rng=1)["I"][:, 0]
    )
    change = (fine.incidence("infection") - fine.incidence("recovery")).sum(axis=2)
    np.testing.assert_array_equal(change, np.diff(fine["I"].sum(axis=2)))
    assert_stoppable(lambda: CHAIN.simulate(start, [10**15]))


def test_labels_reach_the_limit_and_rows_must_sum_to_one():
    chain = ep.CityChain({"Lyon": 0.1, "Nice": 0.2}, {"Nice": 0.8, "Lyon": 0.3}, x=0.5)
    assert chain.limit().model.local_r0().to_dict() == pytest.approx({"Lyon": 3, "Nice": 4})
    with pytest.raises(ValueError, match=r"that of 0 sums to 2"):
        ep.CityChain(P, Q, x=0.5, mobility=2 * M)


def test_individuals_follow_the_chain_on_their_own_states():
    def jumps(state):  # For each person, twice the city, plus 1 if infected.
        for person, own in enumerate(state):
            city, ill = divmod(own, 2)
            here = [x % 2 for x in state if x // 2 == city]
            moves = {2 * to + ill: 0.4 * (0.3 if ill else 0.6) * M[city, to] for to in range(3)}
            moves[own ^ 1] = 0.6 * (P[city] if ill else Q[city] * np.mean(here))
            for new, chance in moves.items():
                yield (*state[:person], new, *state[person + 1 :]), chance / 3

    index = explore((1, 0, 4), jumps)
    pmf = np.linalg.matrix_power(np.eye(len(index)) + generator(index, jumps), 12)[:, 0]
    start = {"S": [1, 0, 1], "I": [1, 0, 0]}
    runs = CHAIN.simulate(start, [12], individuals=True, runs=200_000, rng=1)
    numbers = np.zeros((6, 6, 6), int)
    numbers[tuple(np.transpose(list(index)))] = list(index.values())
    assert_distribution(numbers[tuple((2 * runs["city"] + runs["infected"])[:, 0].T)], pmf)


def test_individuals_add_up_to_the_same_counts():
    start, steps = {"S": [20, 0, 7], "I": [3, 0, 5]}, range(0, 900, 30)
    runs = CHAIN.simulate(start, steps, individuals=True, runs=6, rng=1)
    assert_same_runs(runs, CHAIN.simulate(start, steps, runs=6, rng=1))
    there, infected = runs["city"][..., None] == np.arange(3), runs["infected"][..., None]
    np.testing.assert_array_equal((there & infected).sum(axis=2), runs["I"])
    np.testing.assert_array_equal((there & ~infected).sum(axis=2), runs["S"])
    last = CHAIN.simulate(start, steps[-1:], individuals=True, runs=6, rng=1, workers=3)
    np.testing.assert_array_equal(last["city"], runs["city"][:, -1:])
    assert CHAIN.simulate({}, [5], individuals=True)["city"].shape == (1, 1, 0)
    with pytest.raises(ValueError, match="at most 1,000,000 people"):
        CHAIN.simulate({"S": 10**6}, [1], individuals=True)
