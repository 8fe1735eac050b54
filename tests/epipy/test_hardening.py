"""Hostile values in the calls on declared models and cities: a sound answer or a clear error."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipy as ep
from support import assert_same_runs, is_deliberate

M = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
START, TIMES, BOUND = {"S": 30, "I": 3}, [0, 1, 2], {"max_events": 1000, "rng": 1}
SIR, CITIES = ep.sir(2, 1), ep.PatchSIS([2, 1, 0.5], 1, M)
RUNS = SIR.simulate(START, TIMES, runs=3, rng=1)
SUMMARY = ep.summarize(SIR, START, TIMES, runs=3, rng=1)
LEAP = {"method": "leap", "step": 0.5}

CALLS = {
    "parameter, simulate": lambda x: SIR.with_parameters(beta=x).simulate(START, TIMES, **BOUND),
    "parameter, leap": lambda x: SIR.with_parameters(gamma=x).simulate(START, TIMES, **LEAP),
    "parameter, solve": lambda x: SIR.with_parameters(beta=x).solve(START, TIMES),
    "parameter, r0": lambda x: SIR.with_parameters(gamma=x).r0(),
    "parameter, equilibrium": lambda x: ep.sis(x, 1).equilibrium(START),
    "declaration": lambda x: ep.Model({"a": ("S -> I", x)}, infected=x, compartments=x),
    "transitions": lambda x: ep.Model(x, parameters=x),
    "initial": lambda x: SIR.simulate(x, TIMES),
    "count, simulate": lambda x: SIR.simulate({"S": 30, "I": x}, TIMES, **BOUND),
    "count, solve": lambda x: SIR.solve({"S": 30, "I": x}, TIMES),
    "count, fluctuations": lambda x: SIR.fluctuations({"S": x, "I": 3}, TIMES).std,
    "count, r0": lambda x: SIR.r0({"S": x}),
    "count, equilibrium": lambda x: SIR.equilibrium({"S": x, "I": 3}),
    "times, simulate": lambda x: SIR.simulate(START, x),
    "times, solve": lambda x: SIR.solve(START, x),
    "times, forced": lambda x: ep.Model({"a": ("I ->", "I * sin(t)**2")}).simulate({"I": 2}, x),
    "until": lambda x: SIR.events(START, x),
    "step, leap": lambda x: SIR.simulate(START, TIMES, method="leap", step=x),
    "step, euler": lambda x: SIR.solve(START, TIMES, method="euler", step=x),
    "rtol": lambda x: SIR.solve(START, TIMES, rtol=x),
    "sweep": lambda x: SIR.sweep(START, TIMES, {"gamma": x}),
    **{
        name: lambda x, name=name: SIR.simulate(START, TIMES, **{name: x})
        for name in [
            "runs",
            "rng",
            "workers",
            "executor",
            "progress",
            "max_events",
            "interventions",
        ]
    },
    "Schedule": lambda x: ep.sir(ep.Schedule(x, x, kind="linear"), 1).simulate(START, TIMES),
    "Move": lambda x: SIR.simulate(START, TIMES, interventions=[ep.Move(1, "S", "R", count=x)]),
    "Reset": lambda x: SIR.solve(START, TIMES, interventions=[ep.Reset(x, {"I": x})]),
    "Move by place": lambda x: CITIES.solve(
        START, TIMES, interventions=[ep.Move(1, "S", "I", fraction=x)]
    ),
    "final_size": lambda x: ep.final_size(x, 0.9),
    "final_size, fractions": lambda x: ep.final_size(2, x, x),
    "sis_prevalence": lambda x: ep.sis_prevalence(x, 1, 0.1, TIMES),
    "sis_prevalence, times": lambda x: ep.sis_prevalence(2, 1, 0.1, x),
    "quantile": lambda x: (RUNS.quantile(x), SUMMARY.quantile(x)),
    "mobility": lambda x: ep.Metapopulation(SIR, x).simulate(START, TIMES, **BOUND),
    "contacts": lambda x: ep.Metapopulation(SIR, contacts=x).r0(),
    "by place": lambda x: ep.Metapopulation(SIR, M, parameters={"beta": x}).simulate(START, TIMES),
    "places": lambda x: ep.Metapopulation(SIR, M, places=x).solve(START, TIMES),
    "initial by place": lambda x: CITIES.simulate({"S": 3, "I": x}, TIMES, **BOUND),
    "PatchSIS, beta": lambda x: ep.PatchSIS(x, 1, M).equilibrium(9),
    "PatchSIS, gamma": lambda x: ep.PatchSIS(1, x, M).critical_diffusion(),
    "PatchSIS, mobility": lambda x: ep.PatchSIS(2, 1, x).fast_diffusion_equilibrium(9),
    "PatchSIS, d_s": lambda x: ep.PatchSIS([2, 1, 3], 1, M, d_s=x).equilibrium(9),
    "PatchSIS, d_i": lambda x: ep.PatchSIS([2, 1, 3], 1, M, d_i=x).equilibrium(9),
    "PatchSIS, r0": lambda x: CITIES.r0(x),
    "PatchSIS, population": lambda x: CITIES.equilibrium(x),
    "CityChain": lambda x: ep.CityChain(x, [0.5] * 3, x=0.5).simulate(START, TIMES),
    "CityChain, mobility": lambda x: ep.CityChain(0.5, 0.5, x=0.5, mobility=x).limit(),
    "CityChain, steps": lambda x: ep.CityChain([1, 1], 0, x=0).simulate(START, x),
}


def awkward(values):
    """Return a read-only array with gaps between its elements."""
    array = np.repeat(np.array(values, dtype=float), 2, axis=-1)[..., ::2]
    array.flags.writeable = False
    return array


EXTREMES = [np.nan, np.inf, -np.inf, -1.0, 0.0, 5e-324, 1e-300, 1e-30, 0.5, 1.0, 3.0, 1e30, 1e300]
ODDITIES = [None, True, "3", b"", 1j, 2**64, 10**400, [], [[]], {}, [[1], [1, 2]], np.empty((0, 0))]
extremes = st.sampled_from(EXTREMES)
rows = st.lists(extremes, min_size=3, max_size=3)
arrays = rows | rows.map(sorted) | st.lists(rows, min_size=3, max_size=3)


def assert_sound(answer):
    if isinstance(answer, ep.Result):
        answer = [answer[name] for name in answer.compartments]
    if isinstance(answer, dict):
        answer = list(answer.values())
    if isinstance(answer, list | tuple):
        for part in answer:
            assert_sound(part)
    elif isinstance(answer, float | np.ndarray | pd.Series):
        assert np.all(answer >= 0)


def assert_answers_or_explains(call, value):
    try:
        answer = call(value)
    except (ValueError, TypeError, MemoryError) as error:
        assert is_deliberate(error), (value, error)  # noqa: PT017
    else:
        assert_sound(answer)


@pytest.mark.parametrize(
    "slip",
    [
        "None + 1",
        "int('x')",
        "np.zeros(2) + np.zeros(3)",
        "np.stack([])",
        "raise ValueError(f'{None + 1}')",
        "try: None + 1\nexcept TypeError: raise",
    ],
)
def test_a_slip_in_epipy_does_not_pass_for_an_explanation(slip):
    with pytest.raises(AssertionError):
        assert_answers_or_explains(lambda _: exec(slip, {"__name__": "epipy.x", "np": np}), None)


@pytest.mark.parametrize("call", CALLS)
def test_hostile_scalars_and_oddities(call):
    for value in EXTREMES + ODDITIES:
        assert_answers_or_explains(CALLS[call], value)


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=25)
@given(values=arrays.map(awkward))
def test_hostile_arrays(call, values):
    assert_answers_or_explains(CALLS[call], values)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda x: ep.sir(x, x).simulate(START, TIMES, **BOUND),
        lambda x: ep.PatchSIS(x, 1, M, d_i=x).simulate(START, TIMES, **BOUND),
        lambda x: ep.Outbreak(30, 3, x, 1).simulate(TIMES, **BOUND),
        lambda x: ep.InfectionAge(x, infectious=1).simulate(START, TIMES, **BOUND),
        lambda x: ep.NetworkSIR(ep.Network.erdos_renyi(30, 4, rng=1), x, 1).simulate(
            3, TIMES, **BOUND
        ),
        lambda x: ep.ConfigurationSIR([0, 0.5, 0.5], x, 1).simulate(30, 3, TIMES, **BOUND),
    ],
)
def test_minus_zero_is_zero(simulate):
    assert_same_runs(simulate(-0.0), simulate(0.0))
