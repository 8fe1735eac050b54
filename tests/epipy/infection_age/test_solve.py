import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epipy as ep
from oracles.infection_age import (
    delay_equations,
    erlang,
    mixed_state,
    peaked,
    staged_odes,
    variants,
)
from support import assert_stoppable

MODELS = variants()
START = {"S": 0.99, "I": 0.01}


def distance(solution, expected):
    return max(np.abs(solution[name] - expected[name]).max() for name in expected)


@pytest.mark.parametrize("infectivity", [None, lambda share: 1 + 1e-9 * share])
def test_the_wave_after_a_deep_trough_comes_on_time(infectivity):
    beta, times = ep.Schedule([0, 5, 25], [2, 0, 4]), np.arange(50)
    solution = ep.InfectionAge(beta, stats.expon(), infectivity=infectivity).solve(START, times)
    assert distance(solution, {"I": ep.sir(beta, 1).solve(START, times)["I"]}) < 1e-6


def test_reference_values():
    solution = ep.InfectionAge(2, erlang(3, 1)).solve(START, [0, 2, 4, 8])
    expected = {
        "S": [0.99, 0.802030256, 0.355160409, 0.202378987],
        "I": [0.01, 0.127596548, 0.205369292, 0.006664625],
    }
    assert distance(solution, expected) < 3e-7


@pytest.mark.parametrize(
    ("options", "markov"),
    [
        ({}, ep.sir(0.5, 0.2)),
        ({"immune": 0}, ep.sis(0.5, 0.2)),
        (
            {"latent": stats.expon(scale=2), "immune": stats.expon(scale=25)},
            ep.seirs(beta=0.5, sigma=0.5, gamma=0.2, omega=0.04),
        ),
    ],
)
def test_exponential_periods_give_the_odes(options, markov):
    state, times = {"S": 9990, "I": 10}, np.linspace(5, 125, 38)
    solution = ep.InfectionAge(0.5, stats.expon(scale=5), **options).solve(state, times)
    expected = markov.solve(state, times)
    assert distance(solution, {c: expected[c] for c in expected.compartments}) < 0.03
    np.testing.assert_allclose(solution["force_of_infection"], 0.5 * expected["I"] / 1e4, atol=2e-6)
    np.testing.assert_allclose(solution["susceptibility"], expected["S"] / 1e4, atol=3e-6)
    for name in expected.transitions:
        np.testing.assert_allclose(solution.incidence(name), expected.incidence(name), atol=0.03)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-6])
def test_gamma_periods_give_staged_odes_to_the_tolerance(tolerance):
    state, times = {"S": 0.9, "E": 1e-5, "I": 1e-5, "R": 0.1}, np.linspace(0, 30, 44)
    model = ep.InfectionAge(3, erlang(3, 1), erlang(2, 0.6), erlang(4, 8))
    solution = model.solve(state, times, rtol=tolerance)
    expected = staged_odes(3, {"E": (2, 0.6), "I": (3, 1), "R": (4, 8)}, state, times)
    for c, values in expected.items():
        assert abs(solution[c] - values).max() < tolerance * values.max()


def test_a_wave_comes_back_on_time_from_a_deep_trough():
    times = np.linspace(0, 110, 111)
    solution = ep.InfectionAge(2.5, erlang(3, 1), immune=erlang(12, 45)).solve(
        START, times, rtol=1e-4
    )
    expected = staged_odes(2.5, {"I": (3, 1), "R": (12, 45)}, START, times)["I"]
    assert expected.min() < 1e-10
    assert expected[expected.argmin() :].max() > 0.1
    np.testing.assert_allclose(solution["I"], expected, rtol=1e-3)


def test_partial_immunity_gives_the_odes_with_reinfection():
    def drift(t, x):
        s, i, r = x
        return [-4 * s * i, 4 * (s + 0.4 * r) * i - i, i - 1.6 * r * i]

    times = np.linspace(0, 8, 30)
    s, i, r = integrate.solve_ivp(
        drift, (0, 8), [0.7, 0.01, 0.29], t_eval=times, rtol=1e-10, atol=1e-12
    ).y
    model = ep.InfectionAge(4, stats.expon(), susceptibility=lambda age: 0.4)
    solution = model.solve({"S": 0.7, "I": 0.01, "R": 0.29}, times)
    assert distance(solution, {"S": s, "I": i, "R": r, "susceptibility": s + 0.4 * r}) < 2e-6


def equally_likely(values):
    return stats.rv_discrete(values=(values, np.full(len(values), 1 / len(values))))


@pytest.mark.parametrize(
    "periods", [([0.613], [1.171], [1.37]), ([0.57], [0.713, 1.549], [0.9]), ([1], [1], [1])]
)
def test_second_order_where_everything_jumps_off_the_grid(periods):
    # Errors are taken over many output times, some just beside the jumps.
    beta = ep.Schedule([0, 2, 3.3183], [3, 0.8, 4])
    state = {"S": 0.6, "E": 0.1, "I": 0.1, "R": 0.2}
    times = np.union1d(np.linspace(0, 4.987, 211), [2 - 1e-6, 2 + 1e-6, 3.318, 3.319])
    expected = delay_equations(beta, *periods, state, times)
    latent, infectious, immune = map(equally_likely, periods)
    model = ep.InfectionAge(beta, infectious, latent, immune)
    steps = 0.05 / 1.7 ** np.arange(6)
    constants = [distance(model.solve(state, times, step=h), expected) / h**2 for h in steps]
    assert max(constants) < 1
    assert max(constants) < 2 * min(constants)
    assert distance(model.solve(state, times), expected) < 3e-6


@pytest.mark.parametrize("name", MODELS)
def test_second_order_and_conservation_in_every_variant(name):
    model, times = MODELS[name], np.linspace(0, 4.99, 400)
    state = {c: n / 100 for c, n in mixed_state(model, 100).items()}
    best = model.solve(state, times)
    errors = []
    for step in (0.05, 0.005):
        solution = model.solve(state, times, step=step)
        errors.append(distance(solution, best))
        np.testing.assert_allclose(sum(solution[c] for c in model.compartments), 1, rtol=1e-11)
    assert errors[0] / errors[1] > 50
    np.testing.assert_allclose(sum(best[c] for c in model.compartments), 1, rtol=1e-11)


@pytest.mark.parametrize(
    "period", [erlang(3, 1), stats.lognorm(1), stats.uniform(1, 1), erlang(900, 1)]
)
def test_the_mean_infectivity_is_the_stretched_profile(period):
    def profile(share):
        return 1 + share**2

    times = np.array([0, 0.01, 0.4, 0.98, 1.3, 3])
    expected = [
        period.expect(
            lambda period, t=t: profile(t / period),
            lb=max(t, period.ppf(1e-13)),
            ub=max(t, period.isf(1e-10)),
        )
        for t in times
    ]
    solution = ep.InfectionAge(1, period, infectivity=profile, amplitude=2).solve({"I": 1}, times)
    np.testing.assert_allclose(solution["force_of_infection"] / 2, expected, atol=5e-6)


@pytest.mark.parametrize(
    "model",
    [
        ep.InfectionAge(2, erlang(0.5, 1), infectivity=np.sqrt, amplitude=1.5),
        ep.InfectionAge(2, stats.weibull_min(2, scale=2 / np.pi**0.5), 1e-3, infectivity=peaked),
        ep.InfectionAge(0.5, stats.poisson(4), infectivity=lambda share: 2 * share),
    ],
)
def test_the_final_size_depends_only_on_r0(model):
    final = optimize.brentq(lambda s: s - 0.99 * np.exp(-2 * (1 - s)), 0, 0.99)
    times = [0, 150 / model.beta]
    assert model.solve(START, times, rtol=1e-4)["S"][-1] == pytest.approx(final, abs=2e-5)


def test_curves_give_the_same_as_periods():
    ages, times = [0, 1, 1.5, 3, 4, 7], np.linspace(0, 15, 41)
    curves = ep.InfectionAge.from_curves(ages, [0, 0, 3, 0, 0, 0], [0, 0, 0, 0, 0, 0.9])
    periods = ep.InfectionAge(
        3,
        infectious=2,
        latent=1,
        immune=1,
        infectivity=lambda share: np.interp(share, [0, 0.25, 1], [0, 1, 0]),
        susceptibility=lambda age: min(0.3 * age, 0.9),
    )
    state = {"S": 0.7, "E": 0.05, "I": 0.05, "R": 0.2}
    assert distance(curves.solve(state, times), periods.solve(state, times)) < 5e-6


def test_initial_people_may_have_distributions_of_their_own():
    own = {"E": stats.expon(), "I": 0.5, "R": stats.uniform(0, 4)}
    model = ep.InfectionAge(0, 1, 7, 9, initial_periods=own)
    t = np.linspace(0, 5, 33)
    solution = model.solve({"E": 1, "I": 2, "R": 4}, t)
    infectious = 2 * (t < 0.5) + np.exp(-np.maximum(t - 1, 0)) - np.exp(-t)
    assert distance(solution, {"S": np.minimum(t, 4), "E": np.exp(-t), "I": infectious}) < 1e-5


def test_cases_go_on_rising_after_the_reproduction_number_falls_below_one():
    beta, times = ep.Schedule([0, 20], [0.6, 0.16]), np.linspace(0, 40, 401)
    state = {"S": 1, "I": 1e-6}
    memory = ep.InfectionAge(beta, erlang(6, 5), infectivity=lambda share: 3 * share**2)
    markov = ep.InfectionAge(beta, stats.expon(scale=5))
    assert memory.r0(time=20) == pytest.approx(0.8, rel=1e-6) == markov.r0(time=20)
    assert times[markov.solve(state, times)["I"].argmax()] == 20
    solution = memory.solve(state, times)
    assert (np.diff(solution.incidence("infection")[200:215]) > 0).all()
    assert solution["I"][-1] < solution["I"][200]
    runs = memory.simulate({"S": 10**6, "I": 100}, [0, 20, 20.5, 21, 21.5], runs=20, rng=1)
    assert (np.diff(runs.incidence("infection")[:, 1:].sum(axis=0)) > 0).all()


def test_the_initial_state_comes_back_in_its_own_units():
    model, state = MODELS["profile"], {"S": 700.3, "E": 0.1, "I": 3, "R": 1e-3}
    for times in ([3], [3, 4]):
        solution = model.solve(state, times)
        assert {c: solution[c][0] for c in state} == state
    scaled = model.solve({c: 1e-200 * amount for c, amount in state.items()}, [3, 4])
    np.testing.assert_allclose(scaled["I"], 1e-200 * solution["I"], rtol=1e-9)
    np.testing.assert_allclose(scaled["susceptibility"], solution["susceptibility"], rtol=1e-9)


def test_a_force_as_small_as_rounding_errors_does_not_hold_up_the_solver():
    model = ep.InfectionAge(2, stats.lognorm(1, scale=1e4), infectivity=lambda share: share > 0.9)
    assert model.solve(START, [0, 1, 2.3])["force_of_infection"].max() < 1e-14


def test_too_much_work_is_refused():
    with pytest.raises(ValueError, match="at most 2,000,000 times"):
        MODELS["profile"].solve(START, np.linspace(0, 1, 2_000_001))
    with pytest.raises(ep.SimulationError, match="steps, and the limit"):
        MODELS["profile"].solve(START, [0, 1e9])
    with pytest.raises(ep.SimulationError, match="terms, and the limit"):
        MODELS["profile"].solve(START, [0, 10], step=1e-5)


def test_ctrl_c_stops_the_solver():
    assert_stoppable(lambda: MODELS["gradual"].solve(START, [0, 10], step=2.5e-4), after=0.2)
