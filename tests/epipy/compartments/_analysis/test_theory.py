import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import lambertw

import epipy as ep
from support import assert_mean, assert_stoppable

SIR = ep.sir(0.1, 0.05)


def declare(infected="I", new_infections=None, **transitions):
    return ep.Model(transitions, infected=list(infected), new_infections=new_infections)


def vital(births, compartments, mu=0.02):
    deaths = {f"death_{c}": (f"{c} ->", f"{mu} * {c}") for c in compartments}
    return {"birth": ("-> S", births), **deaths}


BASIC = {"infection": ("S -> I", "0.6 * S * I / N"), "recovery": ("I -> R", "0.2 * I")}
MASS_ACTION = BASIC | {"infection": ("S + I -> 2 I", "0.001 * S * I")}


class TestSolve:
    @pytest.mark.parametrize("scale", [1, 1e-4, 1e6])
    def test_reference_values_in_any_units(self, scale):
        solution = SIR.solve({"S": 9900 * scale, "I": 100 * scale}, [0, 80])
        np.testing.assert_allclose(solution["S"][1] / scale, 5632.43674, rtol=1e-8)
        np.testing.assert_allclose(solution["I"][1] / scale, 1547.60028, rtol=1e-8)
        np.testing.assert_allclose(solution.incidence("infection"), -np.diff(solution["S"]))

    @pytest.mark.parametrize("beta", [0.5, 1 - 1e-12, 1, 1 + 1e-12, 3])
    @pytest.mark.parametrize("start", [1e-12, 0.3])
    def test_sis_matches_its_closed_form(self, beta, start):
        times = np.linspace(5, 25, 11)
        solution = ep.sis(beta, 1).solve({"S": 1 - start, "I": start}, times)
        np.testing.assert_allclose(solution["I"], ep.sis_prevalence(beta, 1, start, times), 1e-6)

    @pytest.mark.parametrize("release", [410, 740, 2500])
    @pytest.mark.parametrize("places", [None, 150])
    def test_a_second_wave_comes_on_time_however_deep_the_trough(self, release, places):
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

    def test_a_latent_stage_that_nobody_declared_is_followed_too(self):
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
    def test_a_rate_may_switch_on_into_an_empty_compartment(self, switch, hours, target, size):
        model = declare(
            go=(f"S -> {target}", f"0.05 * S * ({switch})"), tick=("-> X", 1), no=("I ->", 0)
        )
        left = model.solve({"S": size}, [0, 35])["S"][1]
        assert left == pytest.approx(size * np.exp(-0.05 * hours), rel=1e-6)

    @given(st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.floats(0, 10), st.floats(7, 12))
    def test_an_epidemic_can_be_followed_long_past_its_end(self, rates, size, horizon):
        (beta, sigma, gamma), size = 10.0 ** np.array(rates), 10**size
        for model in (ep.sir(beta, gamma), ep.seir(beta, sigma, gamma)):
            solution = model.solve({"S": 0.99 * size, "I": 0.01 * size}, [0, 10**horizon])
            assert solution["R"][1] / size == pytest.approx(ep.final_size(beta / gamma, 0.99))

    def test_robertsons_stiff_problem(self):
        model = ep.Model(
            {
                "a": ("A -> B", "0.04 * A"),
                "b": ("B -> C", "3e7 * B**2"),
                "c": ("B -> A", "1e4 * B * C"),
            }
        )
        solution = model.solve({"A": 1}, [0, 40, 1e11])
        np.testing.assert_allclose(solution["A"][1:], [0.7158270687, 2.083340149701e-8], rtol=1e-6)

    def test_euler_is_the_textbook_scheme_and_first_order(self):
        decay = ep.sir(0, 0.5).solve({"I": 1}, [0, 0.25, 2], method="euler", step=0.1)
        np.testing.assert_allclose(decay["I"], [1, 0.95**2 * 0.975, 0.95**20])
        start = {"S": 9900, "I": 100}
        errors = [
            SIR.solve(start, [0, 80], method="euler", step=h)["I"][1] - 1547.60028
            for h in (0.04, 0.02)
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
            ("X -> Y", "1", "'X' is -4"),
            ("-> X", "X**2", "without bound"),
        ],
    )
    def test_failures_are_explained(self, sides, rate, message):
        with pytest.raises(ep.SimulationError, match=message):
            ep.Model({"a": (sides, rate)}).solve({"X": 1}, [0, 5])

    def test_ctrl_c(self):
        model = ep.Model({"a": ("-> X", "1 + sin(1000 * Y)"), "b": ("-> Y", "1")})
        model.solve({}, [0, 1])
        assert_stoppable(lambda: model.solve({}, np.arange(1e5)))


class TestR0:
    @pytest.mark.parametrize(
        "model",
        [ep.sir(3, 2), ep.sis(3, 2), ep.seir(3, 5, 2), ep.sirs(3, 2, 7), ep.seirs(3, 5, 2, 7)],
    )
    def test_presets(self, model):
        assert model.r0() == pytest.approx(1.5, rel=1e-14)

    @pytest.mark.parametrize(
        ("model", "expected"),
        [
            (declare(**BASIC, **vital("0.02 * N", "SIR")), 0.6 / 0.22),
            (declare(**MASS_ACTION, **vital("30", "SIR")), 1.5 / 0.22),
            (declare(**BASIC, **vital("5", "SIRV"), jab=("S -> V", "0.06 * S")), 0.25 * 0.6 / 0.22),
            (declare(**BASIC, **vital("0.008 * N", "SIR"), jab=("-> R", "0.012 * N")), 0.24 / 0.22),
            (
                declare(
                    **BASIC,
                    jab=("S -> V", "0.03 * S"),
                    wane=("V -> S", "0.01 * V"),
                    leak=("V -> I", "0.12 * V * I / N"),
                ),
                (0.25 * 0.6 + 0.75 * 0.12) / 0.2,
            ),
            (declare(**BASIC, again=("R -> I", "0.1 * R * I / N")), 3),
            (
                declare(
                    "EAI",
                    infection=("S -> E", "S * (0.6 * I + 0.3 * A) / N"),
                    onset=("E -> A", "0.5 * E"),
                    worse=("A -> I", "0.25 * A"),
                    recovery=("I -> R", "0.2 * I"),
                    **vital("1", "SEAIR"),
                ),
                0.5 / 0.52 * (0.3 / 0.27 + 0.25 / 0.27 * 0.6 / 0.22),
            ),
            (declare(birth=("I -> 2 I", "3 * I"), death=("I ->", "2 * I")), 1.5),
            (declare(infection=BASIC["infection"]), np.inf),
            (declare("IR", **BASIC), 3),
            (ep.sir(0, 0), 0),
            (declare(**BASIC | {"infection": ("S -> I", "0.6 * S * I / N * (I > 0)")}), 3),
            (declare(**BASIC | {"infection": ("S -> I", "S * (I / N)**2")}), 0),
            (declare(**BASIC | {"recovery": ("I -> R", "0.2 * I * min(1, 50 / I)")}), 3),
            (
                declare(
                    "IA",
                    infection=("S -> I", "0.5 * S * (I + A) / N"),
                    care=("I -> R", "0.1 * I + 0.3 * min(I + A, 50) * I / (I + A)"),
                    milder=("I -> A", "0.1 * I"),
                    recovery=("A -> R", "0.2 * A"),
                ),
                1.5,
            ),
        ],
    )
    def test_closed_forms(self, model, expected):
        assert model.r0() == pytest.approx(expected, rel=1e-8)

    def test_a_vector_borne_disease_needs_its_state(self):
        model = declare(
            "IW",
            bite=("S -> I", "0.3 * S * W / (S + I)"),
            feed=("V -> W", "0.2 * V * I / (S + I)"),
            cure=("I -> S", "0.1 * I"),
            renew=("W -> V", "0.5 * W"),
        )
        assert model.r0({"S": 100, "V": 700}) == pytest.approx(np.sqrt(0.3 * 0.2 * 7 / 0.05))
        with pytest.raises(ValueError, match="make-up of the population; give the disease-free"):
            model.r0()

    def test_shedding_must_be_classified(self):
        transitions = BASIC | {
            "infection": ("S -> I", "0.6 * S * W / N"),
            "shed": ("I -> I + W", "4 * I"),
            "decay": ("W ->", "2 * W"),
        }
        with pytest.raises(ValueError, match=r"'shed' may or may not .*new_infections="):
            declare("IW", **transitions).r0()
        assert declare("IW", ["infection"], **transitions).r0() == pytest.approx(6)
        assert declare("IW", ["infection", "shed"], **transitions).r0() == pytest.approx(6**0.5)

    @pytest.mark.parametrize(
        ("model", "message"),
        [
            (declare("", **BASIC), "which compartments are infected"),
            (declare(**MASS_ACTION), "depends on the size"),
            (declare(**BASIC, jab=("S -> R", "0.1 * S")), "nobody stays susceptible"),
            (
                declare(**BASIC, birth=("-> S", "0.1 * N"), jab=("S -> R", "S")),
                "does not come to rest",
            ),
            (declare(**BASIC, visit=("S -> I", "0.001 * S")), "'visit' infects people even when"),
            (declare(**BASIC | {"infection": ("S -> I", "S * sqrt(I) / N")}), "no finite slope"),
            (ep.sir(ep.Schedule([0, 9], [3, 1]), 1), r"r0\(time=0\)"),
        ],
    )
    def test_it_asks_and_does_not_guess(self, model, message):
        with pytest.raises(ValueError, match=message):
            model.r0()

    def test_at_a_given_state_and_time(self):
        assert SIR.r0({"S": 3, "R": 1}) == pytest.approx(1.5)
        assert ep.sir(ep.Schedule([0, 10], [3, 1], kind="linear"), 1).r0(time=5) == 2
        with pytest.raises(ValueError, match="nobody in 'I'"):
            SIR.r0({"S": 9, "I": 1})


class TestEquilibrium:
    @pytest.mark.parametrize("seed", [1e-3, 1e-14])
    def test_sir_ends_at_its_final_size(self, seed):
        state = SIR.equilibrium({"S": 1 - seed, "I": seed})
        assert state["R"] == pytest.approx(ep.final_size(2, 1 - seed), rel=1e-8)
        assert state["I"] == 0

    @pytest.mark.parametrize("omega", [1, 1e-2, 1e-5])
    def test_sirs_is_endemic_however_deep_the_troughs(self, omega):
        state = ep.sirs(0.5, 0.25, omega).equilibrium({"S": 999, "I": 1})
        infected = 500 * omega / (omega + 0.25)
        np.testing.assert_allclose(list(state.values()), [500, infected, 500 - infected], rtol=1e-6)

    def test_measles_survives_its_first_trough(self):
        model = declare(**BASIC, **vital("4e-5 * N", "SIR", 4e-5))
        state = model.equilibrium({"S": 1e6 - 1, "I": 1})
        assert state["I"] == pytest.approx(1e6 * 4e-5 / 0.6 * (0.6 / 0.20004 - 1), rel=1e-6)

    @pytest.mark.parametrize(
        ("beta", "start", "end"), [(2, 1, 5), (2, 0, 0), (0.5, 5, 0), (1, 5, 0)]
    )
    def test_sis(self, beta, start, end):
        state = ep.sis(beta, 1).equilibrium({"S": 10 - start, "I": start})
        assert state == pytest.approx({"S": 10 - end, "I": end}, abs=1e-6)

    def test_a_late_second_wave_counts(self):
        model = declare(
            **BASIC | {"infection": ("S -> I", "S * I / N")}, back=("Q -> S", "3e-4 * Q")
        )
        state = model.equilibrium({"S": 499_990, "I": 10, "Q": 5e5})
        assert state["S"] == pytest.approx(187_307, rel=1e-5)  # By integrating log I.

    def test_the_start_picks_between_two_stable_states(self):
        model = ep.Model({"a": ("S -> I", "6.25 * S * I**2"), "b": ("I -> S", "I")})
        ends = [model.equilibrium({"S": 1 - i, "I": i})["I"] for i in (0.199, 0.201)]
        assert ends == pytest.approx([0, 0.8], abs=1e-8)

    def test_schedules_are_followed_to_their_end(self):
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
    def test_no_rest_is_an_error(self, transitions):
        with pytest.raises(ep.SimulationError, match="does not settle"):
            ep.Model(transitions).equilibrium({"X": 2, "Y": 1})


class TestFinalSize:
    def test_reference_values(self):
        sizes = ep.final_size([2, 2, 2.5], [1, 0.999, 0.7], [0, 0, 0.29])
        np.testing.assert_allclose(sizes, [0.7968121300, 0.7971540996, 0.8085211128], atol=1e-10)
        assert ep.final_size([0, 1, 1e9]).tolist() == [0, 0, 1]
        assert ep.final_size(1.2, 0.7, 0.3) == 0.3

    @pytest.mark.parametrize("excess", [1e-12, 1e-6, 1e-2])
    def test_near_the_threshold(self, excess):
        with mpmath.workdps(60):
            r0 = mpmath.mpf(1 + excess)
            exact = float(1 + mpmath.lambertw(-r0 * mpmath.exp(-r0)).real / r0)
        assert ep.final_size(1 + excess) == pytest.approx(exact, rel=1e-12, abs=0)

    @given(st.floats(0.01, 30), st.floats(0, 0.99), st.floats(0, 0.99))
    def test_matches_lamberts_function(self, r0, s, share):
        r = share * (1 - s)
        expected = 1 + lambertw(-r0 * s * np.exp(-r0 * (1 - r))).real / r0
        assert ep.final_size(r0, s, r) == pytest.approx(expected, abs=1e-9)

    def test_fractions_above_one_are_refused(self):
        with pytest.raises(ValueError, match=r"susceptible \+ recovered must be at most 1"):
            ep.final_size(2, recovered=0.1)


class TestFluctuations:
    def test_reference_values(self):
        law = SIR.fluctuations({"S": 9900, "I": 100}, [0, 80])
        expected = [[118215.94, -27976.854], [-27976.854, 9525.5843]]
        np.testing.assert_allclose(law.covariance[1, :2, :2], expected, rtol=1e-7)
        np.testing.assert_allclose(law.std["I"], [0, 9525.5843**0.5], rtol=1e-7)
        assert law.mean["I"][1] == pytest.approx(1547.60028)

    def test_matches_an_ensemble_of_a_forced_open_model(self):
        model = declare(
            **BASIC | {"infection": ("S -> I", "(0.6 + 0.3 * sin(t)) * S * I / N")},
            **vital("90", "SIR"),
        )
        start, times = {"S": 2000, "I": 400}, [0, 5]
        law, runs = model.fluctuations(start, times), model.simulate(start, times, runs=8000, rng=1)
        gaps = np.array([runs[c][:, 1] - law.mean[c][1] for c in model.compartments]).T
        assert_mean(gaps[:, :, None] * gaps[:, None, :], law.covariance[1])

    def test_bands_are_drawn_at_the_normal_quantiles(self):
        law = SIR.fluctuations({"S": 9900, "I": 100}, [0, 80])
        ends = [line.get_ydata()[-1] for line in law.plot("I", bands=[0.95]).lines[:3]]
        np.testing.assert_allclose(ends, 1547.60028 + np.array([0, -1.96, 1.96]) * 97.6, rtol=1e-4)
