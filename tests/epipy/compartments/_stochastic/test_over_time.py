import math

import numpy as np
import pytest
from scipy import stats

import epipy as ep
from oracles.markov import assert_final_distribution, distribution_at
from support import assert_distribution, assert_mean

HOUR = 1 / 24
SIR = ep.sir(2.0, 1.0)


@pytest.mark.parametrize(
    ("rate", "value", "integral"),
    [
        ("a", ep.Schedule([0, 200.3, 200.3 + HOUR], [0, 120, 0]), 5),
        ("a", ep.Schedule([200, 200 + HOUR, 200 + 2 * HOUR], [0, 120, 0], kind="linear"), 5),
        ("a", ep.Schedule([-365, 730], [0.03, 0], kind="linear"), 0.015 * 365),
        ("a * t / 365", ep.Schedule([182.5, 500], [0.04, 1]), 0.02 * 365),
        ("a * (200.3 < t) * (t < 200.3 + 1 / 24)", 120, 5),
        ("a * (t < 1) + (200 < t < 200.2)", 8, 8.2),
        ("a * exp(-((t - 123.4) / 0.02)**2)", 100, 2 * math.sqrt(math.pi)),
        ("a * max(0, t - 360)", 0.4, 5),
        ("a * (1 + cos(2 * pi * t / 73))", 0.02, 7.3),
        ("a * (sin(2 * pi * t / 36.5) > 0)", 0.04, 7.3),
        ("a / (1 + t)", 1, math.log(366)),
    ],
)
def test_arrivals_at_a_changing_rate_are_poisson(rate, value, integral):
    model = ep.Model({"arrival": ("-> X", rate)}, parameters={"a": value})
    arrivals = model.simulate({}, [0, 365], runs=20_000, rng=1)["X"][:, 1]
    assert_distribution(arrivals, stats.poisson(integral).pmf(range(60)))
    for times in ([0, 365], np.arange(366)):
        assert model.solve({}, times)["X"][-1] == pytest.approx(integral, rel=1e-6)


def test_time_tangled_with_the_state_follows_the_master_equation():
    def jumps(state, t):
        s, i = state
        if s:
            yield (s - 1, i + 1), s * (1 + math.sin(3 * t + i)) / (1 + t * i)
        if i:
            yield (s + 1, i - 1), i * t

    model = ep.Model(
        {"a": ("S -> I", "S * (1 + sin(3 * t + I)) / (1 + t * I)"), "b": ("I -> S", "I * t")}
    )
    assert_final_distribution(
        model.simulate({"S": 5}, [0, 1.5], runs=200_000, rng=1),
        *distribution_at((5, 0), jumps, 1.5),
    )


def test_time_in_a_rate_does_not_count_from_the_first_output():
    model = ep.Model({"a": ("-> X", "t")})
    assert_mean(model.simulate({}, [10, 12], runs=5000, rng=1)["X"][:, 1], 22)
    assert model.solve({}, [10, 12])["X"][1] == pytest.approx(22)


def test_an_unbounded_rate_is_an_error():
    with pytest.raises(ep.SimulationError, match=r"at time (1|0\.9).*'a' has no finite bound"):
        ep.Model({"a": ("-> X", "1 / sqrt(sqrt((t - 1)**2))")}).simulate({}, [0, 2], rng=1)


def test_schedule_values_and_checks():
    line = ep.Schedule([1, 3], [2, 6], kind="linear")
    np.testing.assert_array_equal(line([0, 2, 9]), [2, 4, 6])
    np.testing.assert_array_equal(ep.Schedule([1, 3], [2, 6])([0, 2.9, 3]), [2, 2, 6])
    with pytest.raises(ValueError, match="one value per time"):
        ep.Schedule([0, 1], [1])


@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.3}], ids=["exact", "leap"])
def test_interventions_act_in_order_and_show_at_their_own_time(method):
    still = ep.sir(0, 0)
    plan = [
        ep.Move(2, "R", "I", count=10**6),
        ep.Move(1, "S", "R", fraction=0.3),
        ep.Reset(2, {"S": 7}),
        ep.Move(2, "S", "R", count=2),
        ep.Reset(-1, {"S": 0}),
        ep.Reset(0, {"S": 20}),
    ]
    runs = still.simulate({"S": 99}, [0, 1, 2], interventions=plan, runs=50_000, rng=1, **method)
    assert_distribution(runs["R"][:, 1], stats.binom(20, 0.3).pmf(range(21)))
    np.testing.assert_array_equal(runs["I"][:, 2], runs["R"][:, 1])
    assert (runs["S"][:, [0, 2]] == [20, 5]).all()
    solution = still.solve({"S": 99}, [0, 1, 2], interventions=plan)
    np.testing.assert_allclose([solution[c] for c in "SIR"], [[20, 14, 5], [0, 0, 6], [0, 6, 2]])


def test_a_dead_run_resumes_after_a_reset_with_its_new_population():
    plan = [ep.Reset(5, {"I": 10_000})]
    runs = SIR.simulate({"S": 10_000}, [0, 6], interventions=plan, runs=100, rng=1)
    expected = SIR.solve({"S": 10_000, "I": 10_000}, [5, 6])["S"][1]
    assert runs["S"][:, 1].mean() == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ep.Move(1, "S", "R"), TypeError, "either fraction= or count="),
        (lambda: ep.Move(1, "S", "R", fraction=30), ValueError, "at most 1"),
        (lambda: ep.Move(1, "S", "V", fraction=1), ValueError, "unknown compartment 'V'"),
        (lambda: ep.Reset(1, {"I": 0.5}), ValueError, "whole number"),
        (lambda: ep.Reset(1, {"I": [1, 2]}), TypeError, "must be a number"),
        (lambda: (1, "S"), TypeError, "a Move, Reset, When or Campaign"),
    ],
)
def test_bad_interventions_are_explained(make, error, message):
    with pytest.raises(error, match=message):
        SIR.simulate({"S": 9}, [0, 2], interventions=[make()])


def test_continuing_gives_the_law_of_one_long_run_even_with_the_same_seed():
    model = ep.Model({"a": ("-> X", 3)})
    first = model.simulate({}, [0, 1], runs=30_000, rng=1)
    second = model.simulate(first, [1, 2], rng=1)
    np.testing.assert_array_equal(second["X"][:, 0], first["X"][:, 1])
    assert_distribution(second["X"][:, 1], stats.poisson(6).pmf(range(40)))
    with pytest.raises(ValueError, match="must start at 1"):
        model.simulate(first, [0, 2])
    with pytest.raises(ValueError, match="leave runs out"):
        model.simulate(first, [1, 2], runs=5)
    with pytest.raises(ValueError, match="result of simulate"):
        model.simulate(first.mean(), [1, 2])


def test_an_intervention_at_the_junction_happens_once():
    still, plan = ep.sir(0, 0), [ep.Move(1, "S", "R", count=3)]
    for verb in (still.simulate, still.solve):
        for earlier in (plan, None):
            first = verb({"S": 10}, [0, 1], interventions=earlier)
            assert verb(first, [1, 2], interventions=plan)["R"].ravel().tolist() == [3, 3]
