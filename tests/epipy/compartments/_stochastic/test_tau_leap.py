import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from support import assert_distribution, assert_mean


def leap(model, initial, times, step, runs):
    return model.simulate(initial, times, method="leap", step=step, runs=runs, rng=1)


def assert_quantiles(samples, distribution):
    edges = np.unique(distribution.ppf(np.r_[1e-4, np.arange(1, 200) / 200, 0.9999]))
    assert_distribution(
        np.searchsorted(edges, samples), np.diff(np.r_[0, distribution.cdf(edges), 1])
    )


@pytest.mark.parametrize(
    ("n", "rate"),
    [(1, 0.4), (19, 0.69), (35, 0.69), (100, 3), (150, 0.3), (1000, 0.0239), (5000, 0.06),
     (10**5, 0.01), (8 * 10**9, 1e-9), (8 * 10**9, 0.3), (2**52, 1e-15)],
)  # fmt: skip
def test_one_step_is_binomial(n, rate):
    left = leap(ep.sir(0, rate), {"I": n}, [0, 1], 1, 400_000)["R"][:, 1]
    p = -np.expm1(-rate)
    assert_quantiles(left, stats.binom(n, p) if p > 1e-12 else stats.poisson(n * p))


def test_competing_exits_are_multinomial():
    model = ep.Model({name: (f"X -> {name}", f"{k} * X") for k, name in enumerate("ABC", 1)})
    runs = leap(model, {"X": 3}, [0, 0.2], 0.2, 200_000)
    stay = np.exp(-1.2)
    exact = stats.multinomial(3, [*np.array([1, 2, 3]) / 6 * (1 - stay), stay])
    cells = [(a, b, c, 3 - a - b - c) for a, b, c in np.ndindex(4, 4, 4)]
    assert_distribution(
        16 * runs["A"][:, 1] + 4 * runs["B"][:, 1] + runs["C"][:, 1], exact.pmf(cells)
    )


def test_arrivals_are_poisson_at_the_rate_of_mid_step():
    runs = leap(ep.Model({"a": ("-> X", "t")}), {}, [0, 3], 0.7, 50_000)
    assert_distribution(runs["X"][:, 1], stats.poisson(4.5).pmf(range(40)))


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


@pytest.mark.parametrize("mean", [0.02, 3, 23.9, 24, 60, 1e9])
def test_births_are_poisson(mean):
    born = leap(ep.Model({"birth": ("-> X", f"{mean}")}), {}, [0, 1], 1, 200_000)["X"][:, 1]
    assert_quantiles(born, stats.poisson(mean))


@pytest.mark.parametrize(("n", "share"), [(7, 0.5), (60, 0.45), (400, 0.9), (10**12, 1e-11)])
def test_exits_share_those_who_leave_binomially(n, share):
    model = ep.Model({"a": ("X -> A", f"{share} * X"), "b": ("X -> B", f"{1 - share} * X")})
    runs = leap(model, {"X": n}, [0, 900], 900, 200_000)
    assert not runs["X"][:, 1].any()
    assert_quantiles(runs["A"][:, 1], stats.binom(n, share) if n < 1e9 else stats.poisson(10))


CONTACTS = np.array([[3.0, 1.0], [0.5, 2.0]])
TRIPS = np.array([[0, 0.2, 0.05], [0.1, 0, 0], [0.3, 0.1, 0]])
PEOPLE = np.array([[300, 40, 900], [200, 700, 10]])


def towns():
    """SIRD in two ages and three towns, with births, two infectious stages, and travel."""
    model = ep.Model(
        {
            "infection": ("S -> I", "0.3 * S * contact(I / N)"),
            "recovery": ("I -> R", "0.4 * I"),
            "death": ("I -> D", "0.2 * I"),
            "birth": ("-> S", "0.02 * N"),
        },
        population=["S", "I", "R"],
        stages={"recovery": 2},
    )
    ages = ep.Metapopulation(model, contacts=CONTACTS, axis="age")
    return ep.Metapopulation(ages, mobility={"S": TRIPS}, axis="town")


def towns_in_numpy(step, steps, runs):
    rng = np.random.default_rng(2)

    def exits(people, rates):
        total = rates.sum(axis=-1, keepdims=True)
        chances = np.concatenate([-np.expm1(-step * total) * rates / total, 0 * total], axis=-1)
        return np.moveaxis(rng.multinomial(people, chances), -1, 0)

    s, first, second, r, d = np.zeros((5, runs, 2, 3), np.int64)
    s += PEOPLE
    first += 5
    for _ in range(steps):
        n = s + first + second + r
        force = 0.3 * CONTACTS @ ((first + second) / n)
        trips = np.broadcast_to(TRIPS, (*s.shape, 3))
        infected, *gone, s = exits(s, np.concatenate([force[..., None], trips], axis=-1))
        s = s + np.moveaxis(np.sum(gone, axis=-1), 0, -1) + rng.poisson(0.02 * step * n)
        advanced, died_early, first = exits(first, np.array([0.8, 0.2]))
        recovered, died_late, second = exits(second, np.array([0.8, 0.2]))
        first, second = first + infected, second + advanced
        r, d = r + recovered, d + died_early + died_late
    return {"S": s, "I": first + second, "R": r, "D": d}


def test_long_steps_agree_with_an_euler_multinomial_in_numpy():
    runs = leap(towns(), {"S": PEOPLE, "I": 5}, [0, 6], 0.75, 6000)
    for name, expected in towns_in_numpy(0.75, 8, 6000).items():
        assert_mean(runs[name][:, 1] - expected, 0)
        np.testing.assert_allclose(runs[name][:, 1].std(axis=0), expected.std(axis=0), rtol=0.07)


def test_a_run_depends_on_neither_the_batch_nor_the_instruction_set(monkeypatch):
    # Runs that die out skip steps only if all in their batch have, and are then seeded again.
    again = [ep.Reset(9, {"I": 2}), ep.Move(11, "S", "R", fraction=0.1)]
    cases = [
        (towns(), {"S": PEOPLE, "I": 5}, [ep.When("total(I) > 60", reset={"I": 0})]),
        (ep.sir(ep.Schedule([0, 5], [2, 3]), 2), {"S": 900, "I": 1}, again),
    ]
    for model, start, plan in cases:
        options = {"method": "leap", "step": 0.3, "rng": 1, "interventions": plan}
        monkeypatch.delenv("EPICORE_SIMD", raising=False)
        expected = model.simulate(start, [0, 4, 14], runs=300, workers=1, **options)
        for instructions in ("scalar", "neon", "avx2", "avx512"):
            monkeypatch.setenv("EPICORE_SIMD", instructions)
            for runs, workers in [(1, 1), (11, 1), (11, 11)]:
                found = model.simulate(start, [0, 4, 14], runs=runs, workers=workers, **options)
                for name in "SIR":
                    assert np.array_equal(found[name], expected[name][:runs])


def test_an_intervention_that_moves_nobody_changes_nothing():
    model = ep.Metapopulation(ep.sir(ep.Schedule([0, 2], [1, 3]), 1), contacts=CONTACTS)
    options = {"method": "leap", "step": 0.25, "runs": 20, "rng": 1}
    idle = [ep.Move(0, "S", "R", count=0), ep.Move(2, "S", "R", count=0)]
    plain = model.simulate({"S": 500, "I": 5}, [0, 4], **options)
    other = model.simulate({"S": 500, "I": 5}, [0, 4], interventions=idle, **options)
    assert np.array_equal(plain["R"], other["R"])


@pytest.mark.parametrize(
    "pulse",
    [
        "50 * (t > 3.21) * (t < 3.22)",
        "2.5 * (t >= 3.4) * (t < 3.6)",
        "5 * (t % 2 < 0.02)",
        "50 * max(0, 1 - abs(t - 3.3) / 0.01)",
    ],
)
def test_a_pulse_in_time_is_neither_lost_nor_stretched(pulse):
    runs = leap(ep.Model({"a": ("X ->", f"{pulse} * X")}), {"X": 1000}, [0, 10], 1, 500)
    assert_mean(runs["X"][:, 1], 1000 * np.exp(-0.5))


def test_a_smooth_pulse_shorter_than_a_step_warns_and_names_a_step_that_sees_it():
    model = ep.Model({"a": ("-> X", "1e4 * exp(-((t - 3.1) / 0.05) ** 2)")})
    with pytest.warns(ep.ModelWarning, match="use step=") as caught:
        leap(model, {}, [0, 10], 1, 1)
    step = float(re.search(r"step=(\S+)", str(caught[0].message))[1])
    assert_mean(leap(model, {}, [0, 10], step, 100)["X"][:, 1], 500 * np.sqrt(np.pi))
    leap(ep.Model({"a": ("-> X", "2 + cos(t / 58) + t / (t + 9)")}), {}, [0, 3650], 1, 1)
