"""What N counts, and compartments in stages."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import epipy as ep
from support import assert_distribution

COUNTED = {"infection": ("S -> I + C", ".5 * S * I / N"), "recovery": ("I -> R", ".2 * I")}
METHODS = pytest.mark.parametrize(
    "method", [{}, {"method": "leap", "step": 0.002}], ids=["exact", "leap"]
)


def test_a_counter_is_left_out_of_the_population():
    start = {"S": 9990, "I": 10}
    with pytest.warns(ep.ModelWarning, match=r"population=\['S', 'I', 'R'\] for the first"):
        everyone = ep.Model(COUNTED)
    assert everyone.solve(start, [0, 500])["C"][-1] == pytest.approx(7123, abs=1)
    model = ep.Model(COUNTED, population=["S", "I", "R"])
    assert model.solve(start, [0, 500])["C"][-1] == pytest.approx(8918, abs=1)
    for method in ({}, {"method": "leap", "step": 0.02}):
        runs = model.simulate(start, [0, 500], runs=20, rng=1, **method)
        assert runs["C"][:, -1].mean() == pytest.approx(8918, rel=0.01)
    assert pickle.loads(pickle.dumps(everyone)) == everyone != model


@pytest.mark.parametrize(
    "more",
    [
        {"shedding": ("-> W", "I"), "decay": ("W ->", "W")},
        {"bite": ("Sv -> Iv", "Sv * I / N"), "death": ("Iv -> Sv", "Iv")},
        {"report": ("I -> I + C", "I")},
        {"death": ("I -> C + D", "I")},
    ],
)
def test_compartments_between_which_nobody_moves_are_pointed_out(more):
    transitions = {**ep.sir(1, 1).transitions, **more}
    with pytest.warns(ep.ModelWarning, match="nobody moves"):
        model = ep.Model(transitions, parameters={"beta": 1, "gamma": 1})
    ep.Model(transitions, parameters=model.parameters, population=model.compartments)
    ep.Model(transitions, parameters={**model.parameters, "N": 100})


@pytest.mark.parametrize(
    "policy",
    [
        ep.When("I > N / 10", set={"beta": 0}),
        ep.When("I > 5", set={"beta": 0}, until="total(N) > 2000"),
        ep.Campaign(0, "S", "V", per_day=10, coverage=0.3),
        ep.Move(1, fraction=1, between={0: 1}),
    ],
)
def test_a_policy_that_uses_n_points_out_a_counter_though_no_rate_does(policy):
    def solve(**options):
        transitions = {"infection": ("S -> I + C", "beta * S * I"), "recovery": ("I -> R", "I")}
        model = ep.Model(
            transitions, parameters={"beta": 0.002}, compartments=[*"SICRV"], **options
        )
        groups = ep.Metapopulation(model, places=range(2))
        return groups.solve({"S": 990, "I": 10}, [0, 9], interventions=[policy])

    with pytest.warns(ep.ModelWarning, match=r"uses N.*population=\['S', 'I', 'R', 'V'\]"):
        solve()
    solve(population=["S", "I", "R", "V"])
    solve(population=["S", "I", "C", "R", "V"])


def test_ordinary_models_raise_no_question():
    transitions = {
        "infection": ("S + I -> E + I", "S * I / N"),
        "onset": ("E -> I", "E"),
        "death": ("I -> D", "I"),
        "birth": ("-> S", "N"),
    }
    assert ep.Model(transitions, compartments=[*"SEIDV"]).population == tuple("SEIDV")


def test_counts_that_are_whole_up_to_rounding_are_accepted():
    assert ep.sir(1, 1).simulate({"S": 1000 * (1 - 0.07)}, [0])["S"] == 930
    with pytest.raises(ValueError, match="whole number"):
        ep.sir(1, 1).simulate({"S": 930.001}, [0])


def staged(k):
    transitions = {"onset": ("E -> I", "0.5 * E"), "death": ("E -> D", "0.1 * E")}
    return ep.Model(transitions, stages={"onset": k})


@METHODS
def test_a_period_in_stages_is_erlang_and_other_exits_compete_with_it(method):
    waiting = stats.gamma(3, scale=2 / 3).sf(2) * np.exp(-0.2)
    fallen_ill = (1.5 / 1.6) ** 3 * stats.gamma(3, scale=1 / 1.6).cdf(2)
    solution = staged(3).solve({"E": 1}, [0, 2])
    assert solution.compartments == ("E", "I", "D")
    assert solution.transitions == ("onset", "death")
    np.testing.assert_allclose([solution["E"][1], solution["I"][1]], [waiting, fallen_ill], 1e-7)
    runs = staged(3).simulate({"E": 200}, [0, 2], runs=400, rng=1, **method)
    assert_distribution(runs["E"][:, 1], stats.binom(200, waiting).pmf(range(201)))
    assert runs["E"][:, 1].mean() == pytest.approx(200 * waiting, rel=0.01)
    np.testing.assert_array_equal(runs.incidence("onset")[:, 0], runs["I"][:, 1])
    np.testing.assert_array_equal(runs.incidence("death")[:, 0], runs["D"][:, 1])


def test_stages_match_the_chain_written_by_hand():
    transitions = {
        "infection": ("S + I -> E + I", "0.6 * S * I / N"),
        "onset": ("E -> I", "0.3 * E"),
        "recovery": ("I -> R", "I / 5"),
        "treatment": ("I -> R", "min(0.1 * I, 5)"),
    }
    model = ep.Model(transitions, infected=["E", "I"], stages={"onset": 2, "recovery": 3})

    def slope(t, y):
        s, e, i = y[0], y[1:3], y[3:]
        new, treated = 0.6 * s * i.sum() / 1000, min(0.1, 5 / i.sum()) * i
        onward = np.r_[new, 0.6 * e, 0.6 * i]
        return np.r_[-new, -np.diff(onward) - np.r_[0, 0, treated]]

    expected = solve_ivp(slope, (0, 40), [990, 0, 0, 10, 0, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    first = model.solve({"S": 990, "I": 10}, [0, 15])
    assert model.solve(first, [15, 40])["I"][-1] == pytest.approx(expected[3:].sum(), rel=1e-6)
    plain = ep.seir(0.6, 0.3, 0.2)
    erlang = ep.Model(
        plain.transitions,
        parameters=plain.parameters,
        infected=plain.infected,
        stages={"onset": 2, "recovery": 3},
    )
    assert erlang.r0() == pytest.approx(3)


@METHODS
def test_continued_runs_remember_their_stages(method):
    model = ep.Model({"onset": ("E -> I", "0.5 * E")}, stages={"onset": 8})
    first = model.simulate({"E": 1000}, [0, 1.5], runs=100, rng=1, **method)
    later = model.simulate(pickle.loads(pickle.dumps(first)), [1.5, 2], rng=2, **method)
    assert later["E"][:, -1].mean() == pytest.approx(1000 * stats.gamma(8, scale=0.25).sf(2), 0.015)
    with pytest.raises(ValueError, match="8 stages in the result"):
        ep.Model(model.transitions, stages={"onset": 2}).simulate(first, [1.5, 2])


def test_interventions_take_from_every_stage_and_fill_the_first():
    model = ep.Model({"onset": ("E -> I", "0.5 * E")}, stages={"onset": 4})
    left = stats.gamma(4, scale=0.5).sf

    def remaining(*plan):
        return model.solve({"E": 100}, [0, 3], interventions=plan)["E"][-1]

    assert remaining(ep.Move(1, "E", "I", count=50 * left(1))) == pytest.approx(50 * left(3))
    assert remaining(ep.Reset(1, {"E": 10})) == pytest.approx(10 * left(2))
    returned = 100 * (1 - left(2))
    assert remaining(ep.Move(2, "I", "E", fraction=1)) == pytest.approx(
        100 * left(3) + returned * left(1)
    )


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ({"birth": 2}, "must take one person"),
        ({"cure": 2}, "rate per person"),
        ({"recovery": 2, "death": 3}, "both put 'I' in stages"),
        ({"recovery": 0}, "at least 1"),
        ({"recovery": 2.5}, "whole number"),
        ({"recovery": 1500}, "at most 2,000"),
        ({"I": 2}, "unknown name 'I' in stages"),
    ],
)
def test_stages_that_have_no_meaning_are_refused(stages, message):
    transitions = {
        "birth": ("-> I", "1"),
        "cure": ("I -> R", "min(I, 3)"),
        "recovery": ("I -> R", "I"),
        "death": ("I ->", "I"),
    }
    with pytest.raises(ValueError, match=message):
        ep.Model(transitions, stages=stages)


@pytest.mark.parametrize("sides", ["R -> R", "R + I -> R + I"])
def test_a_transition_that_may_restart_a_wait_is_not_ignored(sides):
    transitions = {"waning": ("R -> S", "0.1 * R"), "boosting": (sides, "R")}
    with pytest.raises(ValueError, match="restart their wait"):
        ep.Model(transitions, stages={"waning": 3})
