import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from support import assert_law, assert_mean


def leap(model, initial, times, step, runs):
    return model.simulate(initial, times, method="leap", step=step, runs=runs, rng=1)


@pytest.mark.parametrize(
    ("n", "rate"),
    [(1, 0.4), (19, 0.69), (21, 0.69), (100, 3), (150, 0.3), (1000, 0.0102), (5000, 0.06),
     (10**5, 0.01), (8 * 10**9, 1e-9), (8 * 10**9, 0.3), (2**52, 1e-15)],
)  # fmt: skip
def test_one_step_is_binomial(n, rate):
    left = leap(ep.sir(0, rate), {"I": n}, [0, 1], 1, 400_000)["R"][:, 1]
    p = -np.expm1(-rate)
    law = stats.binom(n, p) if p > 1e-12 else stats.poisson(n * p)
    edges = np.unique(law.ppf(np.r_[1e-4, np.arange(1, 200) / 200, 0.9999]))
    assert_law(np.searchsorted(edges, left), np.diff(np.r_[0, law.cdf(edges), 1]))


def test_competing_exits_are_multinomial():
    model = ep.Model({name: (f"X -> {name}", f"{k} * X") for k, name in enumerate("ABC", 1)})
    runs = leap(model, {"X": 3}, [0, 0.2], 0.2, 200_000)
    stay = np.exp(-1.2)
    law = stats.multinomial(3, [*np.array([1, 2, 3]) / 6 * (1 - stay), stay])
    cells = [(a, b, c, 3 - a - b - c) for a, b, c in np.ndindex(4, 4, 4)]
    assert_law(16 * runs["A"][:, 1] + 4 * runs["B"][:, 1] + runs["C"][:, 1], law.pmf(cells))


def test_arrivals_are_poisson_at_the_rate_of_mid_step():
    runs = leap(ep.Model({"a": ("-> X", "t")}), {}, [0, 3], 0.7, 50_000)
    assert_law(runs["X"][:, 1], stats.poisson(4.5).pmf(range(40)))


@given(st.integers(0, 50), st.integers(0, 50), st.floats(0.01, 100))
def test_counts_stay_whole_and_conserved_at_any_step(a, b, step):
    model = ep.Model(
        {
            "pair": ("2 A -> C", "A * (A - 1)"),
            "join": ("A + B -> C", "A * B"),
            "turn": ("A -> B", "3 * A"),
            "split": ("C -> A + B", "C"),
        }
    )
    runs = leap(model, {"A": a, "B": b}, [0, step, 5 * step], step, 10)
    assert min(runs[name].min() for name in "ABC") >= 0
    assert (runs["A"] + runs["B"] + 2 * runs["C"] == a + b).all()


def test_the_bias_is_first_order_for_eight_billion_people():
    model, start = ep.seir(0.3, 0.2, 0.1), {"S": 8 * 10**9, "I": 10**7}
    exact = model.solve(start, [0, 60])["R"][1]
    bias = [leap(model, start, [0, 60], h, 20)["R"][:, 1].mean() / exact - 1 for h in (0.2, 0.1)]
    assert bias[0] / bias[1] == pytest.approx(2, rel=0.05)


def test_steps_end_where_a_schedule_changes():
    pulse = ep.Schedule([0, 3.21, 3.22], [0, 50, 0])
    runs = leap(ep.sir(0, pulse), {"I": 1000}, [0, 10], 1, 2000)
    assert_mean(runs["I"][:, 1], 1000 * np.exp(-0.5))
