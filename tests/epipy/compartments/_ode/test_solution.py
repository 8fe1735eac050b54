import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import epipy as ep
from support import assert_stoppable

SIR = ep.sir(0.1, 0.05)


@pytest.mark.parametrize("scale", [1, 1e-4, 1e6])
def test_reference_values_in_any_units(scale):
    solution = SIR.solve({"S": 9900 * scale, "I": 100 * scale}, [0, 80])
    np.testing.assert_allclose(solution["S"][1] / scale, 5632.43674, rtol=1e-8)
    np.testing.assert_allclose(solution["I"][1] / scale, 1547.60028, rtol=1e-8)
    np.testing.assert_allclose(solution.incidence("infection"), -np.diff(solution["S"]))


@pytest.mark.parametrize("beta", [0.5, 1 - 1e-12, 1, 1 + 1e-12, 3])
@pytest.mark.parametrize("start", [1e-12, 0.3])
def test_sis_matches_its_closed_form(beta, start):
    times = np.linspace(5, 25, 11)
    solution = ep.sis(beta, 1).solve({"S": 1 - start, "I": start}, times)
    np.testing.assert_allclose(solution["I"], ep.sis_prevalence(beta, 1, start, times), 1e-6)


@pytest.mark.parametrize("release", [410, 740, 2500])
@pytest.mark.parametrize("places", [None, 150])
def test_a_second_wave_comes_on_time_however_deep_the_trough(release, places):
    def slope(t, y, beta):
        return [-beta * np.exp(y[1]) * y[0] / 1e6, beta * y[0] / 1e6 - 0.2]

    release = min(release, 1500) if places else release
    y = [1e6 - 10, np.log(10)]
    for beta, span in [(0.5, 10), (0.04, release - 10), (0.5, release * 0.16 / 0.3 + 30)]:
        y = solve_ivp(slope, (0, span), y, args=(beta,), rtol=1e-11, max_step=5).y[:, -1]
    model = ep.sir(ep.Schedule([0, 10, release], [0.5, 0.04, 0.5]), 0.2)
    if places:
        model = ep.Metapopulation(model, places=range(places))
    solution = model.solve({"S": 1e6 - 10, "I": 10}, [0, release + span])
    np.testing.assert_allclose(solution["I"][1], np.exp(y[1]), rtol=1e-4)
    assert solution["I"][1].min() > 1e4


@pytest.mark.parametrize("fast", [0, 1e5])
def test_growth_from_a_still_trough_is_not_leapt_over(fast):
    # While nothing moves the steps grow long, and I is far below any absolute tolerance.
    model = ep.Model(
        {
            "infection": ("S -> I", "beta * S * I / N"),
            "recovery": ("I -> R", "gamma * I"),
            "out": ("A -> B", f"{fast} * A"),
            "back": ("B -> A", f"{fast} * B"),
        },
        parameters={
            "beta": ep.Schedule([0, 2000], [0, 2.0]),
            "gamma": ep.Schedule([0, 100], [2.0, 0]),
        },
        population=["S"],
    )
    solution = model.solve({"S": 1e5, "I": 1, "A": 1}, [0, 2000, 2050])
    np.testing.assert_allclose(np.log(solution["I"]), [0, -200, -100], atol=1e-6)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_an_outbreak_seeded_from_a_still_trough_comes_on_time(power):
    model = ep.Model(
        {
            "seeding": ("-> J", f"I * (t > 2000) * max(t - 2000, 0) ** {power}"),
            "growth": ("-> J", "J"),
            "recovery": ("I -> R", "2 * (t < 100) * I"),
        },
        infected=["I", "J"],
    )
    found = model.solve({"I": 1}, [0, 2100])["J"][-1]
    assert np.log(found / max(power, 1)) == pytest.approx(-100, abs=1e-6)


@pytest.mark.parametrize("places", [None, 100])
def test_a_stiff_model_crosses_its_threshold_on_time(places):
    def slope(t, y, beta):
        s, e, i = y
        return [-beta * s * i, beta * s * i - 1e4 * e, 1e4 * e - 0.2 * i]

    def crossing(t, y, beta):
        return y[2] - 0.05

    crossing.terminal = True
    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-20}
    first = solve_ivp(slope, (0, 40), [0.999, 0, 0.001], args=(0.5,), events=crossing, **options)
    times = np.linspace(20, 40, 7)
    span = first.t[-1], 40
    expected = solve_ivp(slope, span, first.y[:, -1], args=(0.4,), t_eval=times, **options).y
    model = ep.Model(
        {
            "infection": ("S -> E", "(0.5 - 0.1 * (I > 0.05)) * S * I"),
            "onset": ("E -> I", "1e4 * E"),
            "recovery": ("I -> R", "0.2 * I"),
        }
    )
    if places:
        model = ep.Metapopulation(model, 0.01 * np.eye(places, k=1) + 0.01 * np.eye(places, k=-1))
    solution = model.solve({"S": 0.999, "I": 0.001}, [0, *times])
    for name, values in zip("SEI", expected, strict=True):
        np.testing.assert_allclose(solution[name][1:].reshape(7, -1)[:, 0], values, rtol=2e-8)


def test_a_fast_compartment_is_right_between_implicit_steps():
    model = ep.Model({"in": ("-> A", "1e6 * exp(0.3 * t)"), "out": ("A ->", "1e6 * A")})
    times = np.linspace(0, 50, 501)
    found = model.solve({"A": 1 / (1 + 3e-7)}, times, rtol=1e-7)["A"]
    np.testing.assert_allclose(found, np.exp(0.3 * times) / (1 + 3e-7), rtol=1e-6)


def test_a_latent_stage_that_nobody_declared_is_followed_too():
    model = ep.seir(ep.Schedule([0, 1000], [0, 1]), 0.5, 0.25)
    model = ep.Model(model.transitions, parameters=model.parameters)
    growth = expm(1000 * np.array([[-0.5, 0], [0.5, -0.25]])) @ [1, 0]
    expected = expm(300 * np.array([[-0.5, 1], [0.5, -0.25]])) @ growth
    solution = model.solve({"S": 1e9, "E": 1}, [0, 1300])
    np.testing.assert_allclose([solution["E"][1], solution["I"][1]], expected, rtol=1e-5)


@pytest.mark.parametrize("size", [1e3, 1e8])
@pytest.mark.parametrize("target", ["V", "I"])
@pytest.mark.parametrize(
    ("switch", "hours"), [("X > 20", 15), ("t > 20", 15), ("sin(2 * pi * t / 7) > 0.5", 35 / 3)]
)
def test_a_rate_may_switch_on_into_an_empty_compartment(switch, hours, target, size):
    transitions = {
        "go": (f"S -> {target}", f"0.05 * S * ({switch})"),
        "tick": ("-> X", 1),
        "no": ("I ->", 0),
    }
    model = ep.Model(transitions, infected="I")
    left = model.solve({"S": size}, [0, 35])["S"][1]
    assert left == pytest.approx(size * np.exp(-0.05 * hours), rel=1e-6)


@settings(max_examples=10)
@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.floats(0, 10), st.floats(7, 12))
def test_an_epidemic_can_be_followed_long_past_its_end(rates, size, horizon):
    (beta, sigma, gamma), size = 10.0 ** np.array(rates), 10**size
    for model in (ep.sir(beta, gamma), ep.seir(beta, sigma, gamma)):
        solution = model.solve({"S": 0.99 * size, "I": 0.01 * size}, [0, 10**horizon])
        assert solution["R"][1] / size == pytest.approx(ep.final_size(beta / gamma, 0.99))


def test_robertsons_stiff_problem():
    model = ep.Model(
        {
            "a": ("A -> B", "0.04 * A"),
            "b": ("B -> C", "3e7 * B**2"),
            "c": ("B -> A", "1e4 * B * C"),
        }
    )
    solution = model.solve({"A": 1}, [0, 40, 1e11])
    np.testing.assert_allclose(solution["A"][1:], [0.7158270687, 2.083340149701e-8], rtol=1e-6)


def test_euler_looks_at_thresholds_and_triggers_between_steps():
    model = ep.Model(
        {"in": ("-> A", "k + 3 * (A < 10) + (t >= 5)"), "out": ("A ->", "floor(A / 4)")},
        parameters={"k": 1},
    )
    boost = ep.When("A <= 2", set={"k": 5}, until="(A > 12) * (t > 2)")
    expected, k = [2.0], 1
    for t in np.arange(0, 10, 0.5):
        a = expected[-1]
        k = 5 if a <= 2 else 1 if a > 12 and t > 2 else k
        expected.append(a + 0.5 * (k + 3 * (a < 10) + (t >= 5) - a // 4))
    times = np.arange(0, 10.5, 0.5)
    found = model.solve({"A": 2}, times, method="euler", step=0.5, interventions=[boost])
    np.testing.assert_array_equal(found["A"], expected)


def test_euler_is_the_textbook_scheme_and_first_order():
    decay = ep.sir(0, 0.5).solve({"I": 1}, [0, 0.25, 2], method="euler", step=0.1)
    np.testing.assert_allclose(decay["I"], [1, 0.95**2 * 0.975, 0.95**20])
    start = {"S": 9900, "I": 100}
    errors = [
        SIR.solve(start, [0, 80], method="euler", step=h)["I"][1] - 1547.60028 for h in (0.04, 0.02)
    ]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.02)
    with pytest.raises(ep.SimulationError, match="shorter step"):
        ep.sir(0, 3).solve({"I": 1}, [0, 1], method="euler", step=1)


@pytest.mark.parametrize(
    ("sides", "rate", "message"),
    [
        ("X -> Y", "log(Y)", "rate of 'a' is -inf"),
        ("X -> Y", "-X", "rate of 'a' is negative"),
        ("-> X", "1 + 1.5 * sin(t)", "rate of 'a' is negative"),
        ("X -> Y", "1", "at time 1.000001, 'X' falls below 0"),
        ("-> X", "X**2", "without bound"),
        ("-> X", "-1e-12 * X", "at time 0, the rate of 'a' is negative"),
        ("-> X", "1 + 1.0001 * cos(t)", "at time 3.127.*the rate of 'a' is negative"),
        ("-> X", "(t - 2)**2 - 1e-6 * X", "the rate of 'a' is negative"),
        ("-> X", "1 + sqrt(3 - X)", "rate of 'a' is nan"),
    ],
)
def test_failures_are_explained(sides, rate, message):
    with pytest.raises(ep.SimulationError, match=message):
        ep.Model({"a": (sides, rate)}).solve({"X": 1}, [0, 5])


def test_ctrl_c():
    hunt = {"a": ("-> X", "X"), "b": ("X -> Y", "X * Y"), "c": ("Y ->", "Y")}
    model = ep.Metapopulation(ep.Model(hunt), places=range(2000))
    model.solve({"X": 1, "Y": 2}, [0, 0.01])
    assert_stoppable(lambda: model.solve({"X": 1, "Y": 2}, [0, 1e5]))


def with_births(beta, gamma):
    rates = {"infection": ("S -> I", f"{beta} * S * I / N"), "recovery": ("I -> R", f"{gamma} * I")}
    rates |= {f"death of {c}": (f"{c} ->", f"mu * {c}") for c in "SIR"}
    return ep.Model(rates | {"birth": ("-> S", "mu * N")}, parameters={"mu": 1 / (70 * 365)})


def test_a_trough_of_1e_minus_200_is_followed():
    infected = with_births(0.3, 0.15).solve({"S": 1e6, "I": 1}, [0, *range(26100, 26160)])["I"][1:]
    assert (infected.max().round(-1), 26100 + infected.argmax()) == (35250, 26129)


@pytest.mark.parametrize("is_stiff", [False, True])
def test_a_trough_beyond_the_floats_is_reported(is_stiff):
    model = with_births(0.9, 0.45)
    if is_stiff:
        fast = {"a": ("R -> Q", "1e4 * R"), "b": ("Q -> R", "1e4 * Q")}
        model = ep.Model(dict(model.transitions) | fast, parameters=model.parameters)
    with pytest.warns(ep.ModelWarning, match="trough was lost"):
        model.solve({"S": 1e6, "I": 1}, [0, 50_000])


@pytest.mark.parametrize("onset", [0.3, 1e4])
@pytest.mark.parametrize("depth", [-640, -655, -660, -664, -667, -669, -690])
def test_a_trough_near_the_floor_is_right_or_reported(onset, depth):
    def matrix(beta):
        return np.array([[-onset, beta], [onset, -0.2]])

    decay, growth = (np.linalg.eigvals(matrix(beta)).real.max() for beta in (0.04, 0.5))
    release = depth / decay
    model = ep.Model(
        {"in": ("-> E", "beta * I"), "on": ("E -> I", f"{onset} * E"), "out": ("I ->", "0.2 * I")},
        parameters={"beta": ep.Schedule([0, release], [0.04, 0.5])},
    )
    times = [0, release, release - depth / growth]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = model.solve({"I": 1}, times)["I"][-1]
    if caught:
        assert depth < -650
        assert "trough was lost" in str(caught[0].message)
    else:  # The same path, with the decay and the growth divided out.
        down = expm((matrix(0.04) - decay * np.eye(2)) * 100)
        up = expm((matrix(0.5) - growth * np.eye(2)) * 100)
        assert found == pytest.approx((up @ down)[1, 1], rel=1e-6)


def test_a_large_stiff_system_matches_the_matrix_exponential():
    places, rng = 220, np.random.default_rng(1)
    ring = 3e4 * np.roll(np.eye(places), 1, axis=1)
    gamma, first = rng.uniform(0, 0.1, places), rng.uniform(0, 10, places)
    model = ep.Metapopulation(ep.sir(0, 1), ring, parameters={"gamma": gamma})
    expected = expm(50 * (ring.T - np.diag(3e4 + gamma))) @ first
    solution = model.solve({"I": first}, [0, 50], rtol=1e-3)
    np.testing.assert_allclose(solution["I"][1], expected, rtol=1e-3)


def test_the_output_times_change_nothing():
    model = ep.Model(
        {"a": ("S -> I", "(0.5 - 0.4 * (I > 90)) * S * I / N"), "b": ("I ->", "I / 5")}
    )
    few, many = (model.solve({"S": 999, "I": 1}, np.linspace(0, 80, n)) for n in (3, 801))
    np.testing.assert_array_equal(few["I"], many["I"][::400])


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
def test_the_error_between_steps_follows_the_tolerance(rtol):
    model, start, days = ep.seir(0.4, 0.3, 0.2), {"S": 4e6, "I": 10}, np.arange(366)
    f = model.rhs()
    expected = solve_ivp(f, (0, 365), f.pack(start), "DOP853", days, rtol=1e-13, atol=1e-20).y[2]
    np.testing.assert_allclose(model.solve(start, days, rtol=rtol)["I"], expected, rtol=20 * rtol)


@pytest.mark.parametrize("places", [3, 6])
def test_travel_fills_a_line_of_empty_places(places):
    """In each, ``I / N`` jumps from 0 as the first trace of a person arrives."""
    contacts, travel = np.full((places, places), 1 / places), 0.3 * np.eye(places, k=1)
    model = ep.Metapopulation(ep.seir(1, 1, 0.5), travel, contacts=contacts)
    # All places have the same shares, so together they are one population.
    alone = ep.seir(1, 1, 0.5).solve({"S": 1000, "I": 10}, [0, 5])
    found = model.solve({"S": {0: 1000}, "I": {0: 10}}, [0, 5])
    np.testing.assert_allclose(found["I"].sum(axis=1), alone["I"], rtol=1e-6)
