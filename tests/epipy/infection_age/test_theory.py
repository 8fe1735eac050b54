import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epipy as ep
from oracles.infection_age import erlang, mixed_state, peaked, variants

MODELS = variants()


def test_r0_is_the_mean_total_infectivity():
    model = ep.InfectionAge(2, stats.lognorm(0.5), 3, infectivity=np.exp, amplitude=erlang(2, 0.7))
    assert model.r0() == pytest.approx(2 * math.exp(0.125) * (math.e - 1) * 0.7, rel=2e-7)
    assert MODELS["curves for life"].r0() == 2.25
    assert ep.InfectionAge(1, stats.pareto(0.5)).r0() == math.inf
    assert ep.InfectionAge(0, stats.pareto(0.5)).r0() == 0


def test_a_schedule_is_read_at_a_time():
    model = ep.InfectionAge(ep.Schedule([0, 10, 20], [3, 0.5, 2]), stats.expon(), immune=0)
    assert (model.r0(time=0), model.r0(time=10)) == (3, 0.5)
    assert (model.growth_rate(time=0), model.growth_rate(time=15)) == pytest.approx(
        (2, -0.5), abs=1e-6
    )
    assert model.equilibrium(time=99)["I"] == pytest.approx(1 / 2)
    assert model.equilibrium(time=0)["I"] == pytest.approx(2 / 3)
    with pytest.raises(ValueError, match=r"as in equilibrium\(time=0\)"):
        model.equilibrium()


@pytest.mark.parametrize("beta", [0.05, 0.9, 1, 1.001, 3, 1e4])
def test_growth_rate_of_gamma_periods(beta):
    def lotka(r):
        return beta * (1 + r / 4) ** -2 * (1 - (1 + r / 3) ** -3) / r - 1

    expected = optimize.brentq(lotka, -2.9, 1e3, xtol=1e-14)
    model = ep.InfectionAge(beta, erlang(3, 1), erlang(2, 0.5))
    assert model.growth_rate() == pytest.approx(expected, abs=1e-6 if beta < 1 else 1e-7)


@pytest.mark.parametrize("beta", [0.1, 4])
def test_growth_rate_of_a_profile(beta):
    rate = ep.InfectionAge(beta, 2, 1, infectivity=peaked, amplitude=0.5).growth_rate()
    total = integrate.quad(lambda age: peaked((age - 1) / 2) * math.exp(-rate * age), 1, 3)[0]
    assert 0.5 * beta * total == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("beta", [1e-6, 1e-3, 0.01, 0.5])
def test_a_decline_close_to_the_pace_of_an_exponential_tail(beta):
    assert ep.InfectionAge(beta, stats.expon()).growth_rate() == pytest.approx(beta - 1, rel=1e-12)
    seir = ep.InfectionAge(beta, stats.expon(), stats.expon(scale=10))
    expected = np.linalg.eigvals([[-0.1, beta], [0.1, -1]]).real.max()
    assert seir.growth_rate() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "period", [stats.lognorm(1), stats.lomax(3), stats.geom(0.8), stats.chi2(2, scale=0.5)]
)
def test_a_decline_set_by_a_tail_is_refused_as_by_outbreak(period):
    for model in ep.InfectionAge(1e-3, period), ep.Outbreak(9, 1, 1e-3, period):
        with pytest.raises(ValueError, match="sets the pace"):
            model.growth_rate()


def test_growth_rate_at_the_extremes():
    with pytest.raises(ValueError, match="R0 = 0"):
        ep.InfectionAge(0, 1).growth_rate()
    assert -1e-9 < ep.InfectionAge(0.1, 1, stats.expon(scale=1e300)).growth_rate() <= 0
    # With sf(t) = 1 / (1 + t) the mean is infinite, but the rate is not.
    rate = ep.InfectionAge(2, stats.lomax(1)).growth_rate()
    assert 2 * integrate.quad(lambda t: math.exp(-rate * t) / (1 + t), 0, np.inf)[
        0
    ] == pytest.approx(1)


@pytest.mark.parametrize("name", ["profile", "discrete", "curves"])
def test_the_limit_grows_at_the_growth_rate(name):
    model = MODELS[name]
    infected = model.solve({"S": 1, "I": 1e-30}, [0, 19, 20], rtol=1e-4)["I"]
    assert math.log(infected[2] / infected[1]) == pytest.approx(model.growth_rate(), rel=1e-4)


def test_reference_equilibrium():
    state = ep.InfectionAge(3, stats.expon(), susceptibility=lambda a: min(a / 10, 1)).equilibrium()
    assert state["force_of_infection"] == pytest.approx(0.4181822532, abs=1e-8)
    assert state["I"] == pytest.approx(0.1393940844, abs=1e-8)
    assert state["susceptibility"] == pytest.approx(1 / 3)


def test_equilibrium_of_sharp_immunity():
    state = ep.InfectionAge(2, erlang(3, 2), 1, stats.uniform(0, 14)).equilibrium()
    expected = {"S": 0.25, "E": 0.075, "I": 0.15, "R": 0.525}
    assert state == pytest.approx(expected | {"force_of_infection": 0.3, "susceptibility": 0.25})


@pytest.mark.parametrize("beta", [2.001, 10, 1e7])
def test_equilibrium_of_a_delayed_partial_immunity(beta):
    model = ep.InfectionAge(beta, 1, susceptibility=lambda age: 0.5 * (age > 3))
    assert model.endemic_threshold() == 2
    assert model.equilibrium()["force_of_infection"] == pytest.approx((beta - 2) / 4)


@pytest.mark.parametrize("name", ["gradual", "discrete", "curves"])
def test_the_limit_settles_at_the_equilibrium(name):
    model = MODELS[name]
    state = {c: n / 100 for c, n in mixed_state(model, 100).items()}
    solution = model.solve(state, [0, 130], rtol=1e-3)
    assert {key: solution[key][-1] for key in solution} == pytest.approx(
        model.equilibrium(), abs=2e-4
    )


def test_the_threshold_is_the_harmonic_one():
    def model(r0):
        levels = [[0, 0, 1], [0, 0, 0.2]]
        return ep.InfectionAge.from_curves([0, 1, 2], [[2, 0, 0]] * 2, levels, beta=r0)

    assert model(1).endemic_threshold() == 3
    assert model(2.5).equilibrium()["S"] == 1
    assert model(2.5).solve({"S": 0.9, "I": 0.1}, [0, 100], rtol=1e-3)["I"][-1] < 1e-4
    endemic = model(3.5).solve({"S": 0.9, "I": 0.1}, [0, 100], rtol=1e-3)["I"][-1]
    assert model(3.5).equilibrium()["I"] == pytest.approx(endemic, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"immune": stats.pareto(1)}, {"susceptibility": lambda age: age < 5}]
)
def test_lasting_immunity_leaves_no_endemic_state(options):
    model = ep.InfectionAge(50, 1, **options)
    assert model.endemic_threshold() == math.inf
    assert model.equilibrium() == {
        "S": 1,
        "I": 0,
        "R": 0,
        "force_of_infection": 0,
        "susceptibility": 1,
    }


def test_infections_of_infinite_mean_have_no_equilibrium():
    with pytest.raises(ValueError, match="R0 is infinite"):
        ep.InfectionAge(3, stats.lomax(0.5), immune=1).equilibrium()
