import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import epipy as ep
from oracles.infection_age import erlang, peaked

AGES = [0, 1, 2]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: -np.expm1(-x / 7),
        lambda x: x / (1 + x),
        lambda x: min(math.sqrt(x), 1),
        lambda x: 0.2 if x < math.pi / 10 else 0.9,
        lambda x: x > 0,
        lambda x: 0.5,
        stats.lognorm(0.1, scale=3).cdf,
    ],
)
def test_functions_are_tabulated_to_the_stated_accuracy(function):
    times = np.append(0, np.geomspace(1e-7, 1e7, 3001))
    expected = np.array([function(t) for t in times], dtype=float)
    waning = ep.InfectionAge(0, 1, susceptibility=function).simulate({"R": 1}, times)
    np.testing.assert_allclose(waning["susceptibility"][0], expected, rtol=0, atol=2e-7)
    profile = ep.InfectionAge(1, 1, infectivity=function).simulate({"I": 1}, times[times < 1])
    np.testing.assert_allclose(
        profile["force_of_infection"][0], expected[times < 1], rtol=0, atol=2e-7
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"beta": -1}, ValueError, "beta must be at least 0"),
        ({"beta": ep.Schedule([0, 1], [1, -1])}, ValueError, "values of beta"),
        ({"infectious": 0}, ValueError, "mean of infectious"),
        ({"latent": stats.norm()}, ValueError, "latent cannot be negative"),
        ({"amplitude": stats.pareto(1)}, ValueError, "mean of amplitude"),
        ({"infectivity": 2}, TypeError, "infectivity must be a function"),
        ({"infectivity": lambda u: 0.5 - u}, ValueError, r"non-negative.*infectivity\(0.50"),
        ({"infectivity": lambda u: 1 / u}, ValueError, r"infectivity\(0\) is inf"),
        ({"infectivity": lambda u: "high"}, TypeError, "must return one real number"),
        ({"infectivity": lambda u: np.sin(1e9 * u) ** 2}, ValueError, "too rough"),
        ({"susceptibility": lambda a: a / 10}, ValueError, "between 0 and 1"),
        ({"susceptibility": lambda a: a * np.nan}, ValueError, "is nan"),
        ({"initial_periods": {"E": 1}}, ValueError, "unknown compartment 'E'"),
        ({"initial_periods": {"R": 1}}, ValueError, "immunity is for life"),
    ],
)
def test_bad_models(options, error, message):
    with pytest.raises(error, match=message):
        ep.InfectionAge(**{"beta": 1, "infectious": 1} | options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ages": [1, 2, 3]}, ValueError, "start at 0"),
        ({"ages": [0, 2, 1]}, ValueError, "must increase"),
        ({"infectivity": [[1, 0]]}, ValueError, "each of the 3 ages"),
        ({"infectivity": np.empty((0, 3))}, ValueError, "a row for each curve"),
        ({"infectivity": [1, -1, 0]}, ValueError, "at least 0"),
        ({"infectivity": [0, 0, 0]}, ValueError, "0 everywhere"),
        ({"susceptibility": [0, 0, 1.5]}, ValueError, "at most 1"),
        ({"susceptibility": [[0, 0, 1]] * 2}, ValueError, "shape of infectivity"),
        ({"susceptibility": [0, 0.5, 1]}, ValueError, "curve 0 has 0.5 at age 1"),
        ({"initial_curves": {"I": [1, 1, 0]}}, TypeError, "must be a pair"),
        ({"initial_curves": {"I": ([1, 0], None)}}, ValueError, r"in initial_curves\['I'\]"),
    ],
)
def test_bad_curves(options, error, message):
    with pytest.raises(error, match=message):
        ep.InfectionAge.from_curves(**{"ages": AGES, "infectivity": [1, 1, 0]} | options)


def test_bad_calls():
    model = ep.InfectionAge(2, 1)
    with pytest.raises(ValueError, match="unknown compartment 'E'"):
        model.simulate({"E": 1}, [0, 1])
    with pytest.raises(ValueError, match="whole number"):
        model.simulate({"I": 0.5}, [0, 1])
    with pytest.raises(ValueError, match="at most 2,147,483,647"):
        model.simulate({"S": 2**31}, [0, 1])
    with pytest.raises(ValueError, match="rtol"):
        model.solve({"I": 1}, [0, 1], rtol=1e-12)
    with pytest.raises(ValueError, match="step must be positive"):
        model.solve({"I": 1}, [0, 1], step=0)
    with pytest.raises(ValueError, match="time must be finite"):
        model.r0(time=math.nan)


def test_models_print_and_pickle_without_their_functions():
    model = ep.InfectionAge(
        2, erlang(2, 1), 1, None, peaked, lambda age: 1, amplitude=3, initial_periods={"R": 4}
    )
    assert repr(pickle.loads(pickle.dumps(model))) == (
        "InfectionAge(beta=2.0, infectious=gamma(2, scale=0.5), latent=1, infectivity=<peaked>, "
        "susceptibility=<lambda>, amplitude=3, initial_periods={'R': 4})"
    )
    assert repr(ep.InfectionAge.from_curves(AGES, [[1, 1, 0]] * 2)) == (
        "InfectionAge.from_curves(<2 curves on 3 ages from 0 to 2>, beta=1.0)"
    )


def test_strided_and_read_only_arrays_are_copied():
    big = np.asfortranarray(np.tile([3.0, 9, 1, 9, 0, 9], (4, 1)))
    heights, times = big[::2, ::2], np.arange(12.0)[::2]
    heights.flags.writeable = times.flags.writeable = False
    model = ep.InfectionAge.from_curves(times[:3], heights)
    plain = ep.InfectionAge.from_curves([0, 2, 4], [[3, 1, 0]] * 2)
    big[:] = 0
    state = {"S": 50, "I": 5}
    np.testing.assert_array_equal(
        model.simulate(state, times, rng=1)["I"], plain.simulate(state, list(times), rng=1)["I"]
    )
    np.testing.assert_array_equal(model.solve(state, times)["I"], plain.solve(state, times)["I"])


EXTREMES = [0, 5e-324, 1e-300, 1e-49, 1e-15, 1e15, 1e49, 1e300]
INVALID = [-1, math.nan, math.inf]
numbers = st.one_of(*[st.floats(0.2, 3)] * 3, st.sampled_from(EXTREMES * 3 + INVALID))
periods = numbers | numbers.map(lambda scale: stats.gamma(2, scale=scale))
rates = numbers | st.just(ep.Schedule([-1, 0.5, 1], [2, 0, 3], kind="linear"))
states = st.dictionaries(st.sampled_from("SIR"), st.integers(0, 30))
spans = st.lists(numbers, min_size=1, max_size=3, unique=True).map(sorted)


def assert_sound(make, state, times):
    """Each call gives a sensible answer or a clear error."""
    try:
        model = make()
    except ValueError:
        return
    try:
        rate = model.growth_rate(time=0)
    except ValueError:
        assert model.r0(time=0) < 1
    else:
        assert rate == 0 or np.sign(rate) == np.sign(model.r0(time=0) - 1)
    equilibrium = model.equilibrium(time=0)
    assert min(equilibrium.values()) >= 0
    assert sum(equilibrium[c] for c in model.compartments) == pytest.approx(1)
    for call, options in [
        (model.simulate, {"max_events": 999, "rng": 1}),
        (model.solve, {"rtol": 1e-2}),
    ]:
        with contextlib.suppress(ValueError):
            result = call(state, times, **options)
            assert all((np.isfinite(result[name]) & (result[name] >= 0)).all() for name in result)
            assert (result["susceptibility"] <= 1 + 1e-9).all()
            total = sum(result[c] for c in result.compartments)
            np.testing.assert_allclose(total, sum(state.values()), rtol=1e-8)


@settings(max_examples=25)
@given(
    rates,
    periods,
    st.none() | periods,
    st.none() | periods,
    st.none() | numbers,
    st.none() | numbers,
    states,
    spans,
)
def test_any_periods(beta, infectious, latent, immune, slope, delay, state, times):
    infectivity = None if slope is None else lambda share: slope * share
    susceptibility = None if delay is None else lambda age: age > delay
    arguments = beta, infectious, latent, immune, infectivity, susceptibility
    assert_sound(lambda: ep.InfectionAge(*arguments), state, times)


@settings(max_examples=80)
@given(
    rates,
    st.lists(numbers, min_size=3, max_size=3, unique=True).map(sorted),
    arrays(float, (2, 4), elements=st.just(0) | numbers),
    arrays(float, (2, 4), elements=st.floats(0, 1)),
    states,
    spans,
)
def test_any_curves(beta, ages, heights, levels, state, times):
    levels = levels * ~np.logical_or.accumulate(heights[:, ::-1] > 0, axis=1)[:, ::-1]
    arguments = [0, *ages], heights, levels
    assert_sound(lambda: ep.InfectionAge.from_curves(*arguments, beta=beta), state, times)
