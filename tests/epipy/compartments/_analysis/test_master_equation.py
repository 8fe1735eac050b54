"""Exact distributions and likelihoods, against closed forms and a plain matrix exponential."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import epipy as ep
from epipy.compartments import set_up
from epipy.compartments._analysis import MasterEquation
from oracles.markov import explore, generator
from support import assert_stoppable

DEATH = {"death": ("I ->", "mu * I")}


def assert_solves(exact, start, jumps, show=lambda state: state):
    """`exact` is what the dense exponential gives for a function that lists a state's jumps."""

    def possible(state):
        return [(target, rate) for target, rate in jumps(state) if rate > 0]

    index = explore(start, possible)
    matrix = generator(index, possible).toarray()
    columns = np.column_stack([x.reshape(len(x), -1) for x in exact.states.values()])
    position = {state: k for k, state in enumerate(map(tuple, columns.tolist()))}
    numbers = [position[show(state)] for state in index]
    assert len(set(numbers)) == len(position)
    for time, found in zip(exact.times, exact.probabilities, strict=True):
        assert_allclose(found, np.bincount(numbers, linalg.expm(time * matrix)[:, 0]), atol=1e-13)


def shifted(state, *changes):
    return tuple(x + sum(sign for k, sign in changes if k == c) for c, x in enumerate(state))


def test_the_end_of_sir_is_the_final_size_distribution():
    model = ep.sir(beta=1.5 * 201 / 200, gamma=1)
    exact = model.distribution({"S": 200, "I": 1}, [0, 1e9])
    sizes = exact.marginal("R")[-1, 1:]
    assert_allclose([sizes @ np.arange(201), sizes[120]], [37.4327792089, 0.00507115584056], 1e-10)
    assert_allclose(exact.extinction(), [0, 1], atol=1e-12)
    assert not exact.lost.any()


def test_sis_is_the_limit_of_the_chain():
    """Steps of the chain that come at random, N in a unit of time, make the continuous process."""
    n, p, q = 30, 0.3, 0.6
    k = np.arange(n + 1)
    step = np.diag(p * k[1:] / n, -1) + np.diag((q * k / n * (1 - k / n))[:-1], 1)
    step += np.diag(1 - step.sum(axis=1))
    steps = np.array([np.linalg.matrix_power(step, m)[10] for m in range(300)])
    exact = ep.sis(beta=q, gamma=p).distribution({"S": 20, "I": 10}, [0, 4])
    assert_allclose(
        exact.marginal("I")[1], stats.poisson(4 * n).pmf(range(300)) @ steps, atol=1e-13
    )


def test_extinction_after_an_age_has_the_mean_time_of_the_chain():
    mean = 1.6794536611e38 / 300
    exact = ep.sis(beta=0.7, gamma=0.3).distribution({"S": 200, "I": 100}, [0, mean / 1e9, mean])
    assert_allclose(exact.extinction()[1:], -np.expm1([-1e-9, -1]), rtol=1e-8)


def test_stages_are_shown_whole():
    model = ep.Model(
        {"infection": ("S -> I", "2 * S * I / N"), "recovery": ("I -> R", "0.7 * I")},
        stages={"recovery": 2},
    )

    def jumps(x):
        flows = [2 * x[0] * (x[1] + x[2]) / 6, 1.4 * x[1], 1.4 * x[2]]
        return [(shifted(x, (k, -1), (k + 1, 1)), rate) for k, rate in enumerate(flows)]

    exact = model.distribution({"S": 5, "I": 1}, [0, 0.5, 3])
    assert_solves(exact, (5, 1, 0, 0), jumps, lambda x: (x[0], x[1] + x[2], x[3]))


@pytest.mark.parametrize("link", ["contacts", "commuting"])
def test_places_with_travel_and_mixing(link):
    matrix, travel, gamma = np.array([[0.7, 0.3], [0.1, 0.9]]), [0.2, 0.5], [1, 0.4]
    cities = ep.Metapopulation(
        ep.sis(beta=2, gamma=1),
        {"I": [[0, travel[0]], [travel[1], 0]]},
        parameters={"gamma": gamma},
        places=["a", "b"],
        **{link: matrix},
    )

    def jumps(x):
        infected, sizes = np.array(x[2:]), np.add(x[:2], x[2:])
        if link == "commuting":
            infected, sizes = infected @ matrix, sizes @ matrix
        met = matrix @ (infected / np.maximum(sizes, 1e-9))
        for i in range(2):
            yield shifted(x, (i, -1), (2 + i, 1)), 2 * x[i] * met[i]
            yield shifted(x, (i, 1), (2 + i, -1)), gamma[i] * x[2 + i]
            yield shifted(x, (2 + i, -1), (3 - i, 1)), travel[i] * x[2 + i]

    exact = cities.distribution({"S": [2, 3], "I": {"a": 1}}, [0, 1, 2.5])
    assert_solves(exact, (2, 3, 1, 0), jumps)
    assert_allclose(exact.marginal("I", place="b") @ np.arange(7), exact.mean("I")[:, 1])
    assert_allclose(exact.marginal("I")[:, 0], exact.extinction())


def test_a_policy_with_memory():
    policy = ep.When("I >= 4", set={"beta": 0.3}, until="I < 2", name="lockdown")

    def jumps(x):
        s, i, on = x
        for rise, rate in [(1, (0.3 if on else 3) * s * i / 8), (-1, i)]:
            yield (s - rise, i + rise, int(i + rise >= (2 if on else 4))), rate

    model = ep.sis(beta=3, gamma=1)
    for i in (1, 5):
        exact = model.distribution({"S": 8 - i, "I": i}, [0, 1, 4], interventions=[policy])
        assert_solves(exact, (8 - i, i, int(i > 3)), jumps)


@pytest.mark.parametrize(
    ("mu", "hazard", "error"),
    [
        (ep.Schedule([0, 1, 2.5], [0.2, 0, 0.6]), 0.2 + 1.5 * 0.6, 1e-13),
        (ep.Schedule([0, 0.25], [1, 0], period=1), 1, 1e-13),
        (ep.Schedule([0, 2], [0, 0.5], kind="linear"), 0.5 + 1, 1e-9),
        ("(100 * (1.5 < t < 1.51))", 1, 1e-12),
        ("(0.3 * (1 + cos(5 * t)))", 1.2 + 0.06 * np.sin(20), 1e-8),
    ],
)
def test_rates_that_change_in_time(mu, hazard, error):
    if isinstance(mu, str):
        model = ep.Model({"death": ("I ->", f"{mu} * I")})
    else:
        model = ep.Model(DEATH, parameters={"mu": mu})
    found = model.distribution({"I": 12}, [0, 4]).marginal("I")[-1]
    assert_allclose(found, stats.binom(12, np.exp(-hazard)).pmf(range(13)), atol=error)


def test_seasonal_forcing_agrees_with_a_general_solver():
    model = ep.Model({"up": ("S -> I", "(2 + 2 * sin(t)) * S * I / N"), "down": ("I -> S", "I")})
    k = np.arange(11)

    def slope(t, p):
        up, down = (2 + 2 * np.sin(t)) * k * (10 - k) / 10 * p, k * p
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    expected = solve_ivp(slope, (0, 6), 1.0 * (k == 2), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    found = model.distribution({"S": 8, "I": 2}, [0, 6]).marginal("I")[-1]
    assert_allclose(found, expected, atol=1e-8)


def test_dates_moves_and_resets():
    model = ep.Model(DEATH, parameters={"mu": 0.1}, compartments=["I", "R"])
    days = ["2021-03-01", "2021-03-05", "2021-03-09"]
    changes = [
        ep.Move("2021-03-02", "I", "R", fraction=0.3, every=3),
        ep.Reset("2021-03-09", {"R": 40}),
    ]
    exact = model.distribution({"I": 9}, days, interventions=changes)
    staying = np.exp(-0.1 * np.array([0, 4, 8])) * 0.7 ** np.array([0, 2, 3])
    assert_allclose(
        exact.marginal("I"), stats.binom.pmf(range(10), 9, staying[:, None]), atol=1e-14
    )
    assert_allclose(exact.marginal("R")[-1, 40], 1)
    assert exact.times[1] == np.datetime64(days[1])


def test_a_cohort_moves_once_and_a_count_is_drawn_without_replacement():
    ages = ep.Metapopulation(ep.sis(beta=0, gamma=0), places=["a", "b", "c"])
    start = {"S": [5, 2, 0], "I": [3, 0, 0]}
    move = ep.Move(1, count=4, between={"a": "b", "b": "c"})
    exact = ages.distribution(start, [0, 1], interventions=[move])
    assert_allclose(exact.marginal("I", place="b")[1], stats.hypergeom(8, 3, 4).pmf(range(4)))
    assert_allclose(exact.marginal("S", place="c")[1], [0, 0, 1])


@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-3}, {"max_counts": {"I": 60}}])
def test_what_an_open_population_loses_is_bounded(options):
    """Kendall's linear birth and death process is geometric beyond 0."""
    model = ep.Model({"birth": ("I -> 2 I", "I"), "death": ("I ->", "0.5 * I")})
    exact = model.distribution({"I": 1}, [0, 5], **options)
    found, growth = exact.marginal("I")[-1], np.exp(2.5)
    ratio = (growth - 1) / (growth - 0.5)
    expected = (1 - ratio / 2) * (1 - ratio) * ratio ** (np.arange(len(found)) - 1.0)
    expected[0] = ratio / 2
    assert (found <= expected + 1e-14).all()
    assert_allclose(found.sum() + exact.lost[-1], 1, rtol=1e-13)
    if "max_counts" in options:
        assert len(found) == 61
    else:
        assert 0 < exact.lost[-1] <= options.get("tolerance", 1e-10)


def test_several_open_counts_and_a_bounded_counter():
    queue = ep.Model({"in": ("-> A", 6), "on": ("A -> B", "A"), "out": ("B ->", "B")})
    joint = queue.distribution({}, [0, 2]).joint("A", "B")[-1]
    means = 6 * (1 - np.exp(-2) * np.array([1, 3]))
    a, b = (stats.poisson(mean).pmf(range(n)) for mean, n in zip(means, joint.shape, strict=True))
    assert_allclose(joint, np.outer(a, b), atol=1e-10)

    counting = ep.Model({"infection": ("S -> I + C", "0.1 * S * I"), "recovery": ("I ->", "I")})
    exact = counting.distribution({"S": 60, "I": 1}, [0, 0.1])
    assert exact.marginal("C").shape == (2, 61)
    assert not exact.lost.any()


@pytest.mark.parametrize(
    ("model", "start", "words"),
    [
        (ep.sir(beta=2, gamma=1), {"S": 10**6, "I": 1}, r"5.00e\+11 states"),
        (ep.seir(beta=2, sigma=1, gamma=1), {"S": 9999, "I": 1}, r"1.67e\+11 states"),
        (ep.Model({"birth": ("I -> 2 I", "I")}), {"I": 1}, r"e\+13 states"),
        (
            ep.Metapopulation(ep.sir(beta=2, gamma=1), places=range(9999)),
            {"S": 9},
            r"e\+\d+ states",
        ),
    ],
)
def test_too_many_states_are_refused_with_their_number(model, start, words):
    with pytest.raises(ValueError, match=words):
        model.distribution(start, [0, 30])


def test_a_large_population_fits_once_truncated():
    limits = {"I": 60, "R": 200}
    exact = ep.sir(beta=0.5, gamma=1).distribution({"S": 10**9, "I": 1}, [0, 3], max_counts=limits)
    assert_allclose(exact.mean("I")[-1], np.exp(-1.5), rtol=1e-7)


@pytest.mark.parametrize(
    ("rate", "options", "words"),
    [
        ("I - 1.5", {}, r"'death' is -0.5 at \{'I': 1"),
        ("1", {}, "fires from an empty compartment"),
        ("I * (I > t)", {}, "compares the state with time"),
        ("I", {"interventions": [ep.When("t > 1", name="late")]}, "changes with time"),
        ("I", {"interventions": [ep.When("I < 2", until="I < 3", name="x")]}, "without end"),
        ("I", {"interventions": [ep.Campaign(0, "I", "R", per_day=1)]}, "Campaign"),
        ("I", {"max_states": 3}, "about 4 states"),
        ("I", {"max_counts": {"I": 2}}, "initial has more"),
    ],
)
def test_refusals(rate, options, words):
    with pytest.raises(ValueError, match=words):
        ep.Model({"death": ("I -> R", rate)}).distribution({"I": 3}, [0, 2], **options)


def test_ctrl_c():
    assert_stoppable(lambda: ep.sis(2, 1).distribution({"S": 5000, "I": 5000}, [0, 1000]))


def test_a_distribution_is_pickled():
    exact = ep.sir(beta=2, gamma=1).distribution({"S": 4, "I": 1}, [0, 1])
    assert_allclose(pickle.loads(pickle.dumps(exact)).joint("S", "I"), exact.joint("S", "I"))


def test_the_likelihood_of_eyam():
    seen = np.array([[254, 235, 201, 153, 121, 110, 97, 83], [7, 14, 22, 29, 20, 8, 8, 0]]).T
    model = ep.Model(
        {"infection": ("S -> I", "b * S * I"), "recovery": ("I -> R", "g * I")},
        parameters={"b": 0.0, "g": 1.0},
    )
    times = [0, 0.5, 1, 1.5, 2, 2.5, 3, 4]
    setup = set_up(model._system, {"S": 254, "I": 7}, times, None, whole=True)

    def allowed(k, states):
        return (states.counts[:, :2, 0] == seen[k]).all(axis=1)

    equation = MasterEquation(setup, free=["b", "g"], allowed=allowed)
    system = setup.system.with_parameters({"b": 0.019, "g": 3.204})
    terms = equation.log_likelihood(system, lambda k, x: np.where(allowed(k, x), 0, -np.inf))
    assert_allclose(terms.sum(), -40.581933, atol=1e-6)


@pytest.mark.parametrize("rate", [0.01, 5.0, 250.0])
@pytest.mark.parametrize("prune", [False, True])
def test_the_likelihood_of_firings_is_accurate_far_in_the_tails(rate, prune):
    model, seen = ep.Model({"visit": ("A -> A", "r * A")}, parameters={"r": 1.0}), [0, 3, 60, 0]
    setup = set_up(model._system, {"A": 1}, range(4), None, whole=True)

    def allowed(k, states):
        return states.firings[:, 0, 0] == seen[k]

    equation = MasterEquation(
        setup, free="r", counted=["visit"], allowed=allowed if prune else None
    )
    system = setup.system.with_parameters({"r": rate})
    terms = equation.log_likelihood(system, lambda k, x: np.where(allowed(k, x), 0, -np.inf))
    assert_allclose(terms[1:], stats.poisson(rate).logpmf(seen[1:]), rtol=1e-10)
