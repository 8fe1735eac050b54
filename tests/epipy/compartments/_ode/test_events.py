import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import epipy as ep

START = {"S": 99_990, "I": 10}
FAST = {"there": ("R -> Q", "1e5 * R"), "back": ("Q -> R", "1e5 * Q")}


def sir(infection, more=None, **parameters):
    rates = {"infection": ("S -> I", infection), "recovery": ("I -> R", "0.2 * I")}
    return ep.Model(rates | (more or {}), parameters=parameters)


def held_at_1000(beta, times):
    """Return S and I when I rises to 1000, stays there while it can, and then declines."""

    def slope(t, y):
        return [-beta * y[0] * y[1] / 1e5, beta * y[0] * y[1] / 1e5 - 0.2 * y[1]]

    def reaches(t, y):
        return y[1] - 1000

    reaches.terminal = True
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12, "dense_output": True}
    rise = solve_ivp(slope, (0, 999), [99_990, 10], events=reaches, **options)
    first, critical = rise.t[-1], 0.2e5 / beta
    last = first + (rise.y[0, -1] - critical) / 200
    fall = solve_ivp(slope, (last, 999), [critical, 1000], **options)
    hold = lambda t: [critical + 200 * (last - t), 1000]  # noqa: E731
    return np.array([(rise.sol if t < first else hold if t < last else fall.sol)(t) for t in times])


@pytest.mark.parametrize(
    ("factor", "more"),
    [
        ("0.5 * (1 - 0.8 * (I > 1000))", None),
        ("0.5 * (1 - 0.8 * (I > 1000))", FAST),
        ("0.5 * (I < 1000)", None),
        ("0.5 * (I < 1000) + 0.1 * (I / N >= 0.01)", None),
        ("0.5 * exp(-2 * (log(I) > log(1000)))", None),
        ("0.5 / (1 + 9 * floor(I / 1000))**2", None),
    ],
)
def test_the_solution_slides_along_a_threshold(factor, more):
    times = [0, 10, 100, 300, 400]
    solution = sir(f"({factor}) * S * I / N", more).solve(START, times)
    found = np.transpose([solution["S"], solution["I"]])
    np.testing.assert_allclose(found, held_at_1000(0.5, times), rtol=1e-6)


def test_a_slide_ends_however_its_last_share_is_rounded():
    """About one in a hundred ends with a share that is out of bounds only at every other look."""
    model = ep.Model(
        {
            "infection": ("S -> I", "beta * S * I / N * (1 - 0.8 * (I > 1000))"),
            "recovery": ("I -> R", "0.2 * I"),
            "birth": ("-> S", "birth * N"),
        },
        parameters={"beta": 0.5, "birth": 0.01},
    )
    betas = 0.5 + np.arange(300) / 1000
    swept = model.sweep({"S": 9000, "I": 100}, [0, 60], {"beta": betas}, method="ode")
    assert np.abs(np.diff(swept["I"][:, -1], 2)).max() < 1  # The end is smooth in beta.


@pytest.mark.parametrize("switch", ["contact(I / N) > 0.12", "contact(I / N > 0.03 * t) > 0.7"])
def test_a_threshold_is_passed_in_a_leap_as_an_empty_place_fills(switch):
    model = ep.Metapopulation(
        sir(f"0.5 * S * ({switch})"), {"I": [[0, 0.2], [0, 0]]}, contacts=[[0.4, 0.4], [0.5, 0.9]]
    )
    start = {"S": [14_000, 0], "I": [2000, 0]}
    small_steps = model.solve(start, [0, 4], method="euler", step=2e-4)
    np.testing.assert_allclose(model.solve(start, [0, 4])["S"], small_steps["S"], rtol=2e-3)


def test_places_slide_each_in_their_own_time():
    betas, times = np.array([0.4, 0.45, 0.45, 0.6]), [0, 15, 100, 280, 400]
    local = sir("beta * (1 - 0.8 * (I > 1000)) * S * I / N", beta=1)
    solution = ep.Metapopulation(local, places=range(4), parameters={"beta": betas}).solve(
        START, times
    )
    expected = np.transpose([held_at_1000(beta, times)[:, 1] for beta in betas])
    np.testing.assert_allclose(solution["I"], expected, rtol=1e-6)


@pytest.mark.parametrize("compared", ["I", "total(I) / 3", "contact(I)"])
def test_linked_places_slide_as_small_steps_chatter(compared):
    local = sir(f"beta * (1 - 0.9 * ({compared} > 1000)) * S * contact(I / N)", beta=1)
    model = ep.Metapopulation(
        local,
        np.full((3, 3), 1e-3),
        contacts=0.7 * np.eye(3) + 0.1,
        parameters={"beta": [0.4, 0.5, 0.6]},
    )
    f = model.rhs()
    y = f.pack(START)
    for _ in range(4000):
        y += 0.01 * f(0, y)
    solution = model.solve(START, [0, 40])
    np.testing.assert_allclose([solution[c][1] for c in "SIR"], y.reshape(3, 3), rtol=0.01)


def test_a_share_of_time_mixes_the_sides_of_every_rate():
    """Held at 1000, infection is on for the share 0.2 / (0.5 S / N) of the time."""
    more = {"cost": ("-> C", "exp(3 * (I < 1000))"), "no": ("C -> R", 0)}
    model = sir("0.5 * (I < 1000) * S * I / 1e5", more)
    cost = model.solve({"S": 99_000, "I": 1000}, [0, 100])["C"][1]
    share = quad(lambda t: 0.4e5 / (99_000 - 200 * t), 0, 100)[0]
    assert cost == pytest.approx(100 + (np.exp(3) - 1) * share, rel=1e-7)


def test_swings_through_a_latent_stage_tend_to_a_slide():
    model = ep.Model(
        {
            "infection": ("S -> E", "0.5 * (1 - 0.8 * (I > 1000)) * S * I / N"),
            "onset": ("E -> I", "0.3 * E"),
            "recovery": ("I -> R", "0.2 * I"),
        }
    )
    solution = model.solve(START, [0, 150, 250, 600])
    np.testing.assert_allclose(solution["I"][1:3], 1000, rtol=1e-8)
    np.testing.assert_allclose(solution["E"][1:3], 2000 / 3, rtol=1e-8)
    assert solution.incidence("infection")[1] == pytest.approx(200 * 100)
    assert solution["I"][3] < 1
    with pytest.raises(ep.SimulationError, match="not Gaussian"):
        model.fluctuations(START, [0, 150])


@pytest.mark.parametrize("test", ["S > 0", "S != 0", "1 - (S <= 0)", "total(S) > 0"])
def test_a_compartment_is_held_empty(test):
    local = ep.Model({"dose": ("S -> V", f"100 * ({test})"), "wane": ("V -> S", "V / 180")})
    solution = ep.Metapopulation(local, places=["a"]).solve({"S": 10_000}, [0, 100, 365])
    np.testing.assert_allclose(solution["V"][1:, 0], [18_000 * -np.expm1(-100 / 180), 10_000])
    emptied = -180 * np.log(1 - 10 / 18)
    doses = 100 * emptied + (365 - emptied) * 10_000 / 180
    assert solution.incidence("dose").sum() == pytest.approx(doses)


def test_a_conserved_total_on_its_threshold_stays_there():
    plain = sir("0.5 * S * I / N").solve(START, [0, 50])
    assert sir("0.5 * (N >= 1e5) * S * I / N").solve(START, [0, 50])["R"] == pytest.approx(
        plain["R"]
    )


@pytest.mark.parametrize("more", [{}, FAST], ids=["explicit", "stiff"])
@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("abs(X - 700) < 0.01", 0.02),
        ("(X - 700)**2 < 1e-4", 0.02),
        ("(X - 699.99) * (X - 700.01) < 0", 0.02),
        ("700 < t + X < 700.02", 0.01),
        ("exp(-(100 * (t + X - 700))**2)", np.pi**0.5 / 200),
        ("max(0, min(X - 699.9, 700.1 - X))", 0.01),
        ("max(0, 1 - 100 * abs(t + X - 700))", 0.005),
        ("(1 + tanh(1e3 * (X - 700))) * (1 + tanh(1e3 * (700.1 - X))) / 4", 0.1),
        ("cos(pi * (t + X) / 200 + 1) > 0.99999", 1000 / np.pi * np.arccos(0.99999)),
        ("(X + t) % 500 < 0.02", 0.04),
    ],
)
def test_no_feature_in_the_state_is_stepped_over(rate, total, more):
    model = ep.Model({"clock": ("-> X", 1), "pulse": ("-> Y", rate), **more})
    solution = model.solve({"R": 1} if more else {}, [0, 999])
    assert solution["Y"][1] == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("form", ["X > K", "max(0, X - K)"])
def test_a_peak_that_barely_passes_a_threshold_is_seen(form):
    threshold = np.exp(-1) * (1 - 1e-5)  # X = t exp(-t) has its peak at 1.
    rates = {"in": ("A -> X", "A"), "out": ("X ->", "X"), "count": ("-> Y", form)}
    found = ep.Model(rates, parameters={"K": threshold}).solve({"A": 1}, [0, 9], rtol=1e-12)["Y"][1]
    excess = lambda t: t * np.exp(-t) - threshold  # noqa: E731
    first, last = brentq(excess, 0, 1), brentq(excess, 1, 2)
    expected = last - first if ">" in form else quad(excess, first, last)[0]
    assert found == pytest.approx(expected, rel=1e-4)


def test_features_in_time_alone():
    lockdown = "0.4 * (1 - 0.5 * max(0, min(t - 1191, 1221 - t, 1))) * S * I / N"
    sis = ep.Model({"a": ("S -> I", lockdown), "b": ("I -> S", "0.2 * I")})
    assert sis.solve({"S": 9990, "I": 10}, [0, 1220, 1825])["I"][1].round(3) == 1298.977
    local = ep.Model({"dose": ("S -> V", "0.2 * S * (t0 < t < t0 + 3)")}, parameters={"t0": 0})
    places = ep.Metapopulation(local, places=range(20), parameters={"t0": 17.3 * np.arange(20)})
    np.testing.assert_allclose(places.solve({"S": 1000}, [0, 400])["V"][1], -1000 * np.expm1(-0.6))
    for level in (0.9, 0.999):
        weekly = ep.Model({"a": ("-> I", f"10 * (cos(2 * pi * t / 7) > {level})")})
        found = weekly.solve({}, [3.5, 3.5 + 7 * 52])["I"][1]
        assert found == pytest.approx(3640 * np.arccos(level) / np.pi)


def test_a_floor_steps_through_its_levels():
    model = ep.Model({"birth": ("-> X", "floor(X)")})
    assert model.solve({"X": 1}, [0, sum(1 / k for k in range(1, 600))])["X"][1] == pytest.approx(
        600
    )


@pytest.mark.parametrize(
    ("factor", "size", "message"),
    [
        ("floor(I) / I", 1e7, r"'floor\(I\)' has changed .* drop a floor"),
        ("floor(I / 100) < 10", 1e5, "hover .* tanh"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_a_remedy(factor, size, message):
    with pytest.raises(ep.SimulationError, match=message):
        sir(f"0.5 * ({factor}) * S * I / N").solve({"S": size, "I": 10}, [0, 300])


def test_triggers_act_at_the_root():
    growth = ep.Model({"in": ("-> X", "a * X")}, parameters={"a": 1})
    policy = ep.When("X > 8", set={"a": 0.5}, name="slow")
    solution = growth.solve({"X": 1}, [0, 2, 3], interventions=[policy])
    assert solution["X"][2] == pytest.approx(8 * np.exp((3 - np.log(8)) / 2), rel=1e-8)
    assert solution["slow"].tolist() == [0, 0, 1]
    for condition in ("X >= 2", "X == 2"):
        halving = growth.solve({"X": 1}, [0, 5], interventions=[ep.When(condition, reset={"X": 1})])
        assert halving["X"][1] == pytest.approx(np.exp(5) / 2**7, rel=1e-7)


@pytest.mark.parametrize("model", [ep.sir(0.5, 0.2), ep.seir(0.5, 0.3, 0.2)], ids=["sir", "seir"])
def test_a_trigger_with_no_gap_fires_without_end(model):
    policy = ep.When("I > 1000", set={"beta": 0.1}, until="I < 1000")
    with pytest.raises(ep.SimulationError, match="fires without end"):
        model.solve(START, [0, 200], interventions=[policy])
