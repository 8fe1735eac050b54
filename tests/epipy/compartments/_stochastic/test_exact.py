import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from epicore._simd.backend import instruction_set
from oracles.markov import assert_final_distribution, distribution_at
from support import (
    assert_distribution,
    assert_keeps_promises,
    assert_mean,
    assert_same_runs,
    assert_stoppable,
)

SIR, START = ep.sir(2.0, 1.0), {"S": 200, "I": 3}
WAVY = "(1.2 + sin(3 * t)) * cos(I)**2 * exp(-I / N) * log(2 + S) * sqrt(S) * I**1.1"
MODELS = {
    "mass action": SIR,
    "open": ep.Model(
        {**SIR.transitions, "birth": ("-> S", "9"), "death": ("R ->", "R * R / N")},
        parameters=SIR.parameters,
    ),
    "seasonal": ep.Model({"a": ("S + I -> 2 I", WAVY), "b": ("I -> R", "max(I, 0) * (t > 0.5)")}),
    "scheduled": ep.seirs(ep.Schedule([1, 2], [3, 1]), 2, 1, 0.5),
}


def test_sir_follows_the_master_equation():
    def jumps(state, t):
        s, i, r = state
        if s and i:
            yield (s - 1, i + 1, r), 2.0 * s * i / 8
        if i:
            yield (s, i - 1, r + 1), 1.0 * i

    runs = SIR.simulate({"S": 6, "I": 2}, [0, 1.2], runs=300_000, rng=1)
    assert_final_distribution(runs, *distribution_at((6, 2, 0), jumps, 1.2))


def test_a_saturating_rate_and_pairs_follow_the_master_equation():
    def jumps(state, t):
        p, d = state
        if p > 1:
            yield (p - 2, d + 1), p * (p - 1) / (1 + p + d)
        if d:
            yield (p + 2, d - 1), 1.5 * d

    model = ep.Model({"a": ("2 P -> D", "P * (P - 1) / (1 + N)"), "b": ("D -> 2 P", "1.5 * D")})
    assert_final_distribution(
        model.simulate({"P": 9}, [0, 0.5], runs=300_000, rng=1),
        *distribution_at((9, 0), jumps, 0.5),
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.1}], ids=["exact", "leap"])
def test_promises_and_every_instruction_set(name, method, monkeypatch):
    model, times = MODELS[name], np.linspace(0, 6, 13)
    plan = [ep.Move(2.2, "S", "R", fraction=0.2), ep.When("I > 30", reset={"I": 10})]
    options = {"interventions": plan, **method}
    assert_keeps_promises(model, START, times, **options)
    widest = model.simulate(START, times, runs=45, rng=1, **options)
    for level in ("scalar", "avx2"):
        monkeypatch.setenv("EPICORE_SIMD", level)
        assert instruction_set() in ("scalar", level)
        assert_same_runs(widest, model.simulate(START, times, runs=45, rng=1, **options))
        assert_same_runs(
            widest, model.simulate(START, times, runs=45, rng=1, workers=45, **options)
        )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("people", [300, 3000, 30_000])
def test_a_lone_run_that_guesses_ahead_is_the_run_among_others(name, people, monkeypatch):
    model, start = MODELS[name], {"S": people, "I": people // 10}
    times = [0, 0.001, 0.3, 0.31, 1.7, 4]
    together = model.simulate(start, times, runs=8, rng=people, workers=1)
    assert together.n_events.mean() > people
    for level in ("scalar", "avx2", "avx512"):
        monkeypatch.setenv("EPICORE_SIMD", level)
        alone = model.simulate(start, times, runs=2, rng=people, workers=1)
        assert_same_runs(together, alone, slice(2))


@pytest.mark.parametrize("reactions", [3, 6, 7, 12, 25, 40])
def test_a_lone_run_of_mass_action_is_the_run_among_others(reactions):
    rng, transitions = np.random.default_rng(reactions), {"arrival": ("-> A", "40")}
    for k in range(reactions - 1):
        takes = rng.choice(list("ABCDE"), rng.integers(1, 3), replace=False)
        gives = rng.choice(list("ABCDE"), rng.integers(len(takes) + 1))
        rate = " * ".join([f"{rng.uniform(0.1, 1) / 10 ** (len(takes) - 1):.3f}", *takes])
        transitions[f"reaction {k}"] = f"{' + '.join(takes)} -> {' + '.join([*gives, 'F'])}", rate
    model = ep.Model(transitions, compartments=list("ABCDEF"))
    start, times = dict.fromkeys("ABCDE", 9), [0, 0.01, 0.5, 20, 60]
    together = model.simulate(start, times, runs=32, rng=1, workers=1)
    assert together.n_events.min() > 2000
    assert_same_runs(together, model.simulate(start, times, runs=2, rng=1, workers=1), slice(2))


@pytest.mark.parametrize("rate", ["100", "A - 10.5", "sqrt(A - 10.5)", "(A - 10.5) * (1 + t)"])
def test_guessing_ahead_fails_where_single_steps_do(rate, monkeypatch):
    model, messages = ep.Model({"a": ("A -> B", rate), "b": ("-> C", "30")}), set()
    for level in ("scalar", "avx2", "avx512"):
        monkeypatch.setenv("EPICORE_SIMD", level)
        with pytest.raises(ep.SimulationError, match="'a'") as error:
            model.simulate({"A": 5000}, [0, 1000], rng=1)
        messages.add(str(error.value))
    assert len(messages) == 1


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("EPICORE_SIMD", "sse")
    with pytest.raises(ValueError, match="EPICORE_SIMD must be"):
        SIR.simulate(START, [0, 1])


@given(
    st.sampled_from(sorted(MODELS)),
    st.sets(st.floats(0.001, 3.999), max_size=9),
    st.integers(0, 99),
)
def test_more_output_times_leave_the_path_alone(name, between, seed):
    model = MODELS[name]
    ends = model.simulate(START, [0, 4], runs=5, rng=seed)
    fine = model.simulate(START, [0, *sorted(between), 4], runs=5, rng=seed)
    counts = np.stack([fine[c] for c in model.compartments], axis=-1)
    firings = np.stack([fine.incidence(j) for j in model.transitions], axis=-1)
    np.testing.assert_array_equal(counts[:, -1].T, [ends[c][:, -1] for c in model.compartments])
    np.testing.assert_array_equal(np.diff(counts, axis=1), firings @ model._system.change)
    np.testing.assert_array_equal(firings.sum(axis=(1, 2)), fine.n_events)


@pytest.mark.parametrize("name", MODELS)
def test_events_are_run_zero_and_count_from_their_own_time(name):
    start = {"S": 200, "I": 20}
    log = MODELS[name].events(start, 4, rng=3)
    run = MODELS[name].simulate(start, [*log.times, 4], rng=3)
    assert len(log.times) > 50
    for compartment in log.compartments:
        np.testing.assert_array_equal(run[compartment][0, :-1], log[compartment])
    for transition in log.transitions:
        np.testing.assert_array_equal(log["event"][1:] == transition, log.incidence(transition))


def test_waits_are_exponential():
    log = ep.Model({"a": ("-> X", 3)}).events({}, 30_000, rng=1)
    assert stats.kstest(3 * np.diff(log.times), "expon").pvalue > 1e-3


def test_a_run_that_dies_out_keeps_its_last_state():
    runs = SIR.simulate({"S": 10**6, "I": 1}, [0, 1e-9, 5], runs=4000, rng=1)
    alone = SIR.with_parameters(beta=0).simulate({"S": 5, "I": 1}, [0, 50, 1e300], rng=1)
    np.testing.assert_array_equal(alone["R"], [[0, 1, 1]])
    assert_mean(runs["I"][:, -1] == 0, (np.exp(5) - 1) / (2 * np.exp(5) - 1))
    assert SIR.events(START, np.inf, rng=1)["I"][-1] == 0


@pytest.mark.parametrize("rate", ["S * I / N", "1 / N * S * I", "2 / (S + I) * I", "S * (I / K)"])
@pytest.mark.parametrize("sides", ["S -> I", "S ->"])
def test_an_empty_population_stays_empty(rate, sides):
    both = ["S", "I"]
    model = ep.Model({"a": (sides, rate)}, parameters={"K": 0}, compartments=both, population=both)
    assert not model.simulate({}, [0, 1], runs=3).n_events.any()
    assert not model.solve({}, [0, 1])["S"].any()


@pytest.mark.parametrize("rate", ["(A > 10) * (A - 10)", "k * A", "k * A * A", "k * A * t"])
@pytest.mark.parametrize("runs", [1, 20])
def test_a_rate_of_minus_zero_is_zero(rate, runs):
    model = ep.Model({"a": ("A -> B", rate)}, parameters={"k": -0.0} if "k" in rate else {})
    for subject in (model, ep.Metapopulation(model, places=["here"])):
        assert (subject.simulate({"A": 5}, [0, 1], runs=runs, workers=1)["A"] == 5).all()


def test_one_output_time_gives_the_initial_state():
    for result in (SIR.simulate(START, [3]), SIR.solve(START, [3]), SIR.events(START, 0)):
        assert result["I"].ravel().tolist() == [3]
        assert result.incidence("recovery").size == 0


def test_counts_above_two_to_the_31():
    runs = SIR.simulate({"S": 8 * 10**9 + 1, "I": 3 * 10**9}, [0, 1e-6], runs=50, rng=1)
    assert (runs["S"] + runs["I"] + runs["R"] == 11 * 10**9 + 1).all()
    assert_mean(runs["R"][:, 1], 3000)


def test_a_clock_far_from_zero_keeps_its_resolution():
    runs = ep.Model({"a": ("-> X", 40)}).simulate({}, [1e15, 1e15 + 0.125], runs=50_000, rng=1)
    assert_distribution(runs["X"][:, 1], stats.poisson(5).pmf(range(40)))


def test_a_huge_rate_leaves_nothing_behind_in_the_total():
    model = ep.Model({"flash": ("A ->", "1e18 * A"), "drip": ("-> B", 1e-3)})
    assert_mean(model.simulate({"A": 5}, [0, 1e4], runs=20_000, rng=1)["B"][:, 1], 10)


@pytest.mark.parametrize(
    ("sides", "rate", "message"),
    [
        ("X -> Y", "X - 2.5", "rate of 'bad' is -0.5"),
        ("X -> Y", "1 / (X - 2)", "rate of 'bad' is inf"),
        ("X -> Y", "sqrt(X - 2.5)", "rate of 'bad' is nan"),
        ("X -> Y", "1", "'bad' fired with too few in 'X'"),
        ("2 X -> Y", "X", "'bad' fired with too few in 'X'"),
        ("X + Y -> 2 Y", "X", "'bad' fired with too few in 'Y'"),
        ("X -> X + Y", "cos(t)", "rate of 'bad' is -"),
    ],
)
@pytest.mark.parametrize("runs", [1, 40])
@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.001}], ids=["exact", "leap"])
def test_errors_name_the_transition_time_and_run(sides, rate, message, runs, method):
    model = ep.Model({"idle": ("X -> Y", "0"), "bad": (sides, rate)})
    with pytest.raises(ep.SimulationError, match=rf"in run \d+ at time [\d.e-]+, .*{message}"):
        model.simulate({"X": 5}, [0, 100], runs=runs, rng=1, **method)


def test_runaway_models_end_in_an_error():
    with pytest.raises(ep.SimulationError, match="too fast"):
        ep.Model({"a": ("-> X", 1e300)}).simulate({}, [0, 1])
    for method in ({}, {"method": "leap", "step": 1}):
        with pytest.raises(ep.SimulationError, match=r"2\*\*52"):
            ep.Model({"a": ("-> 1000 X", 1)}).simulate({"X": 2**52 - 5}, [0, 99], rng=1, **method)
    with pytest.raises(ep.SimulationError, match="max_events"):
        ep.Model({"a": ("-> X", 1)}).events({}, np.inf, max_events=1000)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 10}], ids=["exact", "leap"])
def test_ctrl_c(workers, method):
    model, start = ep.sis(2, 1), {"S": 10**6, "I": 10**6}
    assert_stoppable(lambda: model.simulate(start, [0, 1e9], runs=200, workers=workers, **method))


def test_memory_does_not_follow_the_events():
    def peak(until):
        tracemalloc.start()
        try:
            ep.sis(2, 1).simulate({"S": 500, "I": 500}, [0, until], rng=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1) + 20_000 > peak(3000)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"initial": {"S": 10.5}}, ValueError, r"initial\['S'\] must be a whole number, not 10.5"),
        ({"initial": {"S": -1}}, ValueError, "at least 0"),
        ({"initial": {"S": "9"}}, TypeError, "must be a number"),
        ({"initial": {"S": True}}, TypeError, "must be a number"),
        ({"initial": {"S": 2**52, "I": 1}}, ValueError, "the population in initial"),
        ({"initial": {"s": 1}}, ValueError, "did you mean 'S'"),
        ({"initial": [9, 1, 0]}, TypeError, "must be a mapping"),
        ({"times": 100}, ValueError, "list of one or more"),
        ({"times": [0, 2, 1]}, ValueError, "must increase"),
        ({"times": [0, np.nan]}, ValueError, "finite"),
        ({"interventions": iter([])}, TypeError, "must be a list"),
        ({"runs": 0}, ValueError, "runs must be at least 1"),
        ({"workers": 0}, ValueError, "workers.* must be at least 1"),
        ({"rng": "a"}, TypeError, "rng must be"),
        ({"method": "lep"}, ValueError, "did you mean 'leap'"),
        ({"method": "ode"}, ValueError, r"call solve\(\)"),
        ({"seed": 1}, TypeError, "the seed is rng="),
        (
            {"intervention": []},
            TypeError,
            "did you mean 'interventions'. The choices are 'initial'",
        ),
        ({"times": ["01/03/2020"]}, TypeError, "or dates such as '2020-03-17'"),
        ({"method": "leap"}, TypeError, "needs step"),
        ({"method": "leap", "step": 1e-12}, ValueError, "longer one"),
        ({"step": 0.1}, ValueError, "only for method='leap'"),
    ],
)
def test_bad_input_is_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        SIR.simulate(**{"initial": START, "times": [0, 1]} | arguments)


@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.1}], ids=["exact", "leap"])
def test_a_sweep_is_each_scenario_with_the_same_streams(method):
    values = {"beta": [0.5, 2.0, 3.0], "gamma": [1.0, 1.0, 0.4]}
    sweep = SIR.sweep(START, [0, 2, 9], values, runs=21, rng=1, **method)
    for k in range(3):
        model = SIR.with_parameters(beta=values["beta"][k], gamma=values["gamma"][k])
        runs = model.simulate(START, [0, 2, 9], runs=21, rng=1, **method)
        np.testing.assert_array_equal(sweep["I"][k], runs["I"])
        np.testing.assert_array_equal(sweep.incidence("recovery")[k], runs.incidence("recovery"))
    assert sweep.mean()["beta"].tolist() == values["beta"]
    assert sweep.to_xarray()["R"].dims == ("scenario", "run", "time")
    with pytest.raises(ep.SimulationError, match=r"^in scenario 1 \(beta=-1\), in run 0 "):
        SIR.sweep(START, [0, 1], {"beta": [1, -1]}, **method)
    with pytest.raises(ValueError, match="one length"):
        SIR.sweep(START, [0, 1], {"beta": [1, 2], "gamma": [1]})


def test_a_sweep_bounds_the_rates_of_every_scenario():
    model = ep.Model({"a": ("-> X", "100 * (t > a)")}, parameters={"a": 0})
    starts = np.linspace(0, 0.9, 30)
    assert_mean(
        model.sweep({}, [0, 1], {"a": starts}, runs=2000, rng=1)["X"][..., 1].T, 100 * (1 - starts)
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_trigger_fires_at_the_same_event_alone_and_among_others(name):
    model, start = MODELS[name], {"S": 20_000, "I": 2000}
    options = {"interventions": [ep.When("R > 900", reset={"R": 0})], "rng": 1, "workers": 1}
    together = model.simulate(start, [0, 0.3, 2], runs=8, **options)
    assert_same_runs(together, model.simulate(start, [0, 0.3, 2], runs=2, **options), slice(2))


def test_a_count_outside_the_population_cannot_overflow_unseen():
    local = ep.Model({"a": ("X -> X + 1000 Y", "X")}, population=["X"])
    for model in (local, ep.Metapopulation(local, places=["here"])):
        with pytest.raises(ep.SimulationError, match=r"2\*\*52"):
            model.simulate({"X": 1, "Y": 2**52 - 5}, [0, 99], rng=1)
