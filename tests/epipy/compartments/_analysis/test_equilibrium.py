import numpy as np
import pytest
from declared import BASIC, declare, vital

import epipy as ep

SIR = ep.sir(0.1, 0.05)


@pytest.mark.parametrize("seed", [1e-3, 1e-14])
def test_sir_ends_at_its_final_size(seed):
    state = SIR.equilibrium({"S": 1 - seed, "I": seed})
    assert state["R"] == pytest.approx(ep.final_size(2, 1 - seed), rel=1e-8)
    assert state["I"] == 0


@pytest.mark.parametrize("omega", [1, 1e-2, 1e-5])
def test_sirs_is_endemic_however_deep_the_troughs(omega):
    state = ep.sirs(0.5, 0.25, omega).equilibrium({"S": 999, "I": 1})
    infected = 500 * omega / (omega + 0.25)
    np.testing.assert_allclose(list(state.values()), [500, infected, 500 - infected], rtol=1e-6)


def test_measles_survives_its_first_trough():
    model = declare(**BASIC, **vital("4e-5 * N", "SIR", 4e-5))
    state = model.equilibrium({"S": 1e6 - 1, "I": 1})
    assert state["I"] == pytest.approx(1e6 * 4e-5 / 0.6 * (0.6 / 0.20004 - 1), rel=1e-6)


@pytest.mark.parametrize(("beta", "start", "end"), [(2, 1, 5), (2, 0, 0), (0.5, 5, 0), (1, 5, 0)])
def test_sis(beta, start, end):
    state = ep.sis(beta, 1).equilibrium({"S": 10 - start, "I": start})
    assert state == pytest.approx({"S": 10 - end, "I": end}, abs=1e-6)


def test_a_late_second_wave_counts():
    model = declare(**BASIC | {"infection": ("S -> I", "S * I / N")}, back=("Q -> S", "3e-4 * Q"))
    state = model.equilibrium({"S": 499_990, "I": 10, "Q": 5e5})
    assert state["S"] == pytest.approx(187_307, rel=1e-5)  # By integrating log I.


def test_the_start_picks_between_two_stable_states():
    model = ep.Model({"a": ("S -> I", "6.25 * S * I**2"), "b": ("I -> S", "I")})
    ends = [model.equilibrium({"S": 1 - i, "I": i})["I"] for i in (0.199, 0.201)]
    assert ends == pytest.approx([0, 0.8], abs=1e-8)


def test_schedules_are_followed_to_their_end():
    model, start = ep.sir(ep.Schedule([0, 8], [1, 0.1]), 0.5), {"S": 99, "I": 1}
    assert model.equilibrium(start)["S"] == pytest.approx(model.solve(start, [0, 999])["S"][1])


@pytest.mark.parametrize(
    "transitions",
    [
        {"a": ("-> X", "X"), "b": ("-> Y", "0")},
        {"a": ("-> X", "1"), "b": ("-> Y", "0")},
        {"a": ("-> X", "X"), "b": ("X -> Y", "X * Y"), "c": ("Y ->", "Y")},
    ],
)
def test_no_rest_is_an_error(transitions):
    with pytest.raises(ep.SimulationError, match="does not settle"):
        ep.Model(transitions).equilibrium({"X": 2, "Y": 1})


def test_a_negative_rate_gives_the_error_of_solve():
    model = declare(**BASIC | {"infection": ("S -> I", "0.5 * (1 - 1.5) * S * I / N")})
    errors = []
    for call in (model.equilibrium, lambda start: model.solve(start, [0, 9])):
        with pytest.raises(ep.SimulationError, match="'infection' is negative") as error:
            call({"S": 99, "I": 1})
        errors.append(str(error.value))
    assert errors[0] == errors[1]


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("(5000 < t < 5003)", 3),
        ("max(0, min(t - 1191, 1195 - t, 1))", 3),
        ("exp(-(t - 900)**2)", np.pi**0.5),
        ("t * exp(-t)", 1),
    ],
)
def test_every_feature_in_time_is_seen(pulse, area):
    model = ep.Model({"jab": ("S -> V", f"0.2 * S * {pulse}")})
    assert model.equilibrium({"S": 1})["S"] == pytest.approx(np.exp(-0.2 * area))


def test_each_place_has_its_own_pulse():
    model = ep.Model({"jab": ("S -> V", "0.2 * S * (a < t < a + 3)")}, parameters={"a": 0})
    places = ep.Metapopulation(model, parameters={"a": 10.0 ** np.arange(5)})
    np.testing.assert_allclose(places.equilibrium({"S": 1})["S"], np.exp(-0.6))


def test_dated_schedules_need_a_start():
    model = ep.Model(
        {"jab": ("S -> V", "r * S")},
        parameters={"r": ep.Schedule(["2021-01-01", "2021-01-11"], [0.1, 0])},
    )
    with pytest.raises(ValueError, match="start='2021-01-01'"):
        model.equilibrium({"S": 1})
    assert model.equilibrium({"S": 1}, start="2021-01-06")["S"] == pytest.approx(np.exp(-0.5))


def test_rates_that_never_stop_changing_are_refused():
    with pytest.raises(ValueError, match="'beta' is periodic"):
        ep.sis(ep.Schedule([0, 5], [1, 2], period=7), 0.5).equilibrium({"S": 9, "I": 1})
    for rate in ("2 + sin(t)", "X > t", "t % 7 < 5"):
        with pytest.raises(ValueError, match="never becomes constant"):
            ep.Model({"a": ("-> X", rate), "b": ("X ->", "X")}).equilibrium({})


def test_the_solution_may_rest_on_a_threshold():
    model = ep.Model(
        {"a": ("S -> I", "0.5 * (1 - 0.8 * (I > 1000)) * S * I / N"), "b": ("I -> S", "I / 5")}
    )
    assert model.equilibrium({"S": 99_990, "I": 10})["I"] == pytest.approx(1000)


def test_an_infection_that_sinks_under_a_lockdown_comes_back():
    model = ep.sis(ep.Schedule([0, 5000], [0, 2]), 1)
    assert model.equilibrium({"S": 9, "I": 1})["I"] == pytest.approx(5)


@pytest.mark.parametrize(("b", "cycles"), [(3, True), (2.01, True), (1.99, False)])
def test_a_limit_cycle_is_told_from_a_damped_oscillation(b, cycles):
    """The Brusselator has a Hopf bifurcation at b = 2."""
    rates = {"-> X": "1", "X -> Y": f"{b} * X", "Y -> X": "X * X * Y", "X ->": "X"}
    model = ep.Model({sides: (sides, rate) for sides, rate in rates.items()})
    if cycles:
        with pytest.raises(ep.SimulationError, match="it oscillates"):
            model.equilibrium({"X": 2, "Y": 1})
    else:
        assert model.equilibrium({"X": 2, "Y": 1}) == pytest.approx({"X": 1, "Y": b})


def test_waning_in_stages_can_cycle():
    """Hethcote, Stech and van den Driessche found cycles with three stages of immunity or more."""
    sirs = ep.sirs(3, 1, 0.1)
    model = ep.Model(sirs.transitions, parameters=sirs.parameters, stages={"waning": 30})
    with pytest.raises(ep.SimulationError, match="it oscillates"):
        model.equilibrium({"S": 99, "I": 1})


def test_two_groups_with_births_and_ageing():
    force, mu, age = "0.9 * (I + J) / N", 1 / (70 * 365), 1 / (15 * 365)
    transitions = {f"age_{a}": (f"{a} -> {b}", f"{age} * {a}") for a, b in ["ST", "IJ", "RQ"]}
    for s, i, r in ["SIR", "TJQ"]:
        transitions[f"infect_{s}"] = (f"{s} -> {i}", f"{s} * {force}")
        transitions[f"recover_{i}"] = (f"{i} -> {r}", f"0.2 * {i}")
    model = declare("IJ", **transitions, **vital(f"{mu} * N", "SIRTJQ", mu))
    state = model.equilibrium({"S": 2e5, "T": 8e5 - 10, "I": 10})
    assert state["S"] + state["T"] == pytest.approx(1e6 * (0.2 + mu) / 0.9)
    assert state["I"] + state["J"] == pytest.approx(1e6 * mu * (1 / (0.2 + mu) - 1 / 0.9))


def test_layers_and_commuters_on_two_axes():
    layers = {"home": [[1, 1], [1, 1]], "work": [[0, 2], [1, 1]]}
    ages = ep.Metapopulation(ep.sis(0.1, 0.1), contacts=layers, axis="age")
    country = ep.Metapopulation(
        ages, commuting=[[0.9, 0.1, 0], [0, 1, 0], [0.3, 0, 0.7]], axis="town"
    )
    people = np.array([[10.0, 20, 30], [50, 20, 5]])
    np.testing.assert_allclose(country.equilibrium({"S": people - 1, "I": 1})["I"], 0.75 * people)
