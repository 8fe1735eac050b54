import numpy as np
import pytest

import epipy as ep
from declared import BASIC, declare, vital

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
