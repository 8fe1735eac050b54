"""The edges that a timeline puts at the features of rates in time."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep
from epipy.compartments import Timeline


def edges_of(rate, end, method="resolve", start=0.0, **parameters):
    model = ep.Model({"import": ("-> I", rate)}, parameters=dict.fromkeys(parameters, 0))
    if any(np.ndim(value) for value in parameters.values()):
        model = ep.Metapopulation(model, parameters=parameters)
    else:
        model = model.with_parameters(**parameters)
    timeline = Timeline(model._system, start, end)
    getattr(timeline, method)()
    return timeline.edges


def nearest(edges, times):
    return np.abs(edges[:, None] - np.asarray(times)).min(axis=0)


@pytest.mark.parametrize("method", ["resolve", "refine", "cut_at_jumps"])
def test_every_place_has_its_own_jumps(method):
    t0 = np.random.default_rng(1).uniform(0, 990, 300)
    edges = edges_of("t0 < t < t0 + 3", 1000, method, t0=t0)
    assert nearest(edges, [*t0, *(t0 + 3)]).max() == 0


@pytest.mark.parametrize("level", [0.9, 0.999, 1 - 1e-9])
def test_no_brief_pulse_is_lost_over_ten_years(level):
    edges = edges_of(f"cos(2 * pi * t / 7) > {level!r}", 3643.5, "cut_at_jumps", start=3.5)
    weeks, half = 7 * np.arange(1, 521), 7 * np.arccos(level) / (2 * np.pi)
    assert nearest(edges, [*(weeks - half), *(weeks + half)]).max() < 1e-10
    assert len(edges) == 2 + 4 * 520


@pytest.mark.parametrize("rate", ["t % 7 < 5", "floor(t) % 7 < 5", "t - 7 * floor(t / 7) < 5"])
def test_a_weekly_rhythm_changes_on_its_days(rate):
    edges = edges_of(rate, 700, "cut_at_jumps")
    assert nearest(edges, [*range(5, 700, 7), *range(7, 700, 7)]).max() < 1e-12


def test_a_threshold_that_follows_a_schedule_is_crossed_in_each_piece():
    ramp = ep.Schedule([0, 10], [0, 1], kind="linear", period=20)
    edges = edges_of("x > 0.99", 100, "cut_at_jumps", x=ramp)
    assert nearest(edges, np.add.outer(range(10, 100, 20), [-0.1, 0.1]).ravel()).max() < 1e-12


PULSES = [
    "exp(-((t - c) / w)**2)",
    "1 / (1 + ((t - c) / w)**2)",
    "tanh((t - c + w) / w * 5) - tanh((t - c - w) / w * 5)",
    "1 / (1 + exp((c - w - t) / w * 5)) - 1 / (1 + exp((c + w - t) / w * 5))",
    "max(0, 1 - abs(t - c) / w)",
    "max(0, t - c + w) - 2 * max(0, t - c) + max(0, t - c - w)",
    "0.9 + 0.1 * (t - c)**2 / (w**2 + (t - c)**2)",
]


@given(st.sampled_from(PULSES), st.floats(100, 9000), st.floats(1e-3, 10))
def test_a_smooth_pulse_has_an_edge_inside_it(rate, centre, width):
    edges = edges_of(rate, 10_000, c=centre, w=width)
    assert nearest(edges, [centre])[0] <= 1.001 * width
    assert len(edges) < 1500


def test_a_pulse_after_each_jump_needs_few_edges():
    edges = edges_of("exp(-20 * (t % 7))", 700)
    for week in range(0, 700, 7):
        assert ((edges > week + 1e-6) & (edges < week + 0.2)).any()
    assert len(edges) < 2000


def test_two_sides_of_a_kink_may_coincide():
    assert len(edges_of("max(t * (t > 5), t)", 100)) < 10


def test_past_the_limit_the_solver_refuses_but_runs_go_on():
    model = ep.Model({"import": ("-> I", "sin(1e6 * t) > 0")})
    with pytest.raises(ValueError, match="more than 1,000,000 times"):
        Timeline(model._system, 0, 1000).resolve()
    arrived = model.simulate({}, [0, 1000], runs=100, rng=1)["I"][:, -1]
    assert arrived.mean() == pytest.approx(500, rel=0.02)


@pytest.mark.parametrize(
    ("kind", "shift"), list(itertools.product(["step", "linear"], [-700, 0, 1e4]))
)
def test_a_periodic_schedule_repeats_both_ways(kind, shift):
    week = ep.Schedule([1, 3, 6], [2, 5, 1], kind=kind, period=7)
    plain = ep.Schedule([-1, 1, 3, 6, 8], [1, 2, 5, 1, 2], kind=kind)
    days = np.linspace(0, 7, 57)
    np.testing.assert_allclose(week(days + 7 * shift), plain(days))
    model = ep.Model({"import": ("-> I", "x")}, parameters={"x": week})
    weekly = {"step": 2 * 2 + 5 * 3 + 1 * 2, "linear": 3.5 * 2 + 3 * 3 + 1.5 * 2}[kind]
    span = [7 * shift + 0.5, 7 * shift + 70.5]
    assert model.solve({}, span)["I"][-1] == pytest.approx(10 * weekly, rel=1e-7)
    arrived = model.simulate({}, span, runs=1000, rng=1)["I"][:, -1]
    assert arrived.mean() == pytest.approx(10 * weekly, rel=0.01)


def test_a_schedule_that_does_not_fit_its_period_is_refused():
    with pytest.raises(ValueError, match="less than the period"):
        ep.Schedule([0, 7], [1, 2], period=7)
    model = ep.sir(ep.Schedule([0, 0.5], [1, 2], period=1), 1)
    with pytest.raises(ValueError, match="more than 1,000,000 times"):
        model.simulate({"S": 1}, [0, 1e12])
