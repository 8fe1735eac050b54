"""Layers, commuting, and ages within regions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import epipy as ep
from support import assert_keeps_promises, assert_mean

AGES, REGIONS = ["young", "old"], ["a", "b", "c"]
HOME, SCHOOL = np.array([[2.0, 1.0], [0.5, 1.5]]), np.array([[6.0, 0.5], [0.2, 0.0]])
Q = np.array([[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.25, 0.0, 0.75]])
PEOPLE = np.array([[3000, 1000, 500], [2000, 4000, 800]])
SEEDS = np.array([[300, 0, 0], [0, 0, 80]])
START = {"S": PEOPLE - SEEDS, "I": SEEDS}
GAMMA = np.array([[0.3, 0.3, 0.4], [0.2, 0.25, 0.2]])


def ages(model=None, **options):
    layers = {"home": HOME, "school": SCHOOL}
    return ep.Metapopulation(
        model or ep.sir(0.08, 0.25), contacts=layers, places=AGES, axis="age", **options
    )


def country(**options):
    return ep.Metapopulation(ages(), places=REGIONS, axis="region", **options)


def by_hand(link, end):
    def slope(t, y):
        s, i, r = state = y.reshape(3, 2, 3)
        n = s + i + r
        met = {
            "contacts": (i / n) @ Q.T,
            "commuting": ((i @ Q) / (n @ Q)) @ Q.T,
            "mobility": i / n,
        }[link]
        new = 0.08 * s * ((HOME + (0.2 if t >= 4 else 1) * SCHOOL) @ met)
        travel = (state @ Q - state) * (link == "mobility")
        return (np.array([-new, new - GAMMA * i, GAMMA * i]) + travel).ravel()

    y = np.ravel([START["S"], SEEDS, 0 * SEEDS]).astype(float)
    for span in [(0, 4 - 1e-12), (4, end)]:
        y = solve_ivp(slope, span, y, rtol=1e-10, atol=1e-10).y[:, -1]
    return y.reshape(3, 2, 3)


@pytest.mark.parametrize("link", ["contacts", "commuting", "mobility"])
def test_ages_in_regions_follow_their_equations(link):
    model = country(**{link: Q}, parameters={"gamma": GAMMA})
    model = model.with_parameters(school=ep.Schedule([0, 4], [1, 0.2]))
    expected = by_hand(link, 8)[2]
    solution = pickle.loads(pickle.dumps(model)).solve(START, [0, 8])
    assert solution.dims == ("time", "age", "region")
    np.testing.assert_allclose(solution["R"][-1], expected, rtol=1e-6)
    for method in ({}, {"method": "leap", "step": 0.01}):
        runs = model.simulate(START, [0, 8], runs=60, rng=1, **method)
        assert_mean(runs["R"][:, -1], expected)
        assert runs["R"][:, -1].sum() / 60 == pytest.approx(expected.sum(), rel=0.015)


@pytest.mark.parametrize("method", [{}, {"method": "leap", "step": 0.1}], ids=["exact", "leap"])
def test_promises(method):
    plan = [ep.When("total(I) > 40", set={"school": 0}), ep.Campaign(0, "S", "R", per_day=9)]
    model, start = country(commuting=Q), {"S": 60, "I": 5}
    assert_keeps_promises(model, start, [0, 1, 3], interventions=plan, **method)


def test_r0_with_contacts_on_both_axes_is_that_of_the_kronecker_product():
    radius = np.abs(np.linalg.eigvals(np.kron(HOME + 0.5 * SCHOOL, 3 * Q))).max()
    model = country(contacts=3 * Q).with_parameters(school=0.5)
    assert model.r0() == pytest.approx(0.08 / 0.25 * radius)


@pytest.mark.parametrize("link", [{"commuting": [[1]]}, {"contacts": [[1]]}, {"mobility": [[0]]}])
def test_an_axis_of_length_one_changes_nothing(link):
    start = {"S": [900, 500], "I": [5, 0]}
    nested = ep.Metapopulation(ages(), **link).solve(start, [0, 20])
    np.testing.assert_allclose(nested["I"][..., 0], ages().solve(start, [0, 20])["I"], rtol=1e-7)


def test_identical_regions_equal_one():
    start = {"S": [900, 500], "I": [5, 0]}
    nested = country(commuting=Q).solve(start, [0, 20])["I"][-1]
    np.testing.assert_allclose(nested.T, [ages().solve(start, [0, 20])["I"][-1]] * 3, rtol=1e-7)


def test_total_adds_over_every_axis():
    local = ep.Model(
        {"birth": ("-> X", "k * total(k * Y)")}, parameters={"k": 1}, compartments=["X", "Y"]
    )
    inner = ep.Metapopulation(local, parameters={"k": [1, 2]}, axis="age")
    solution = ep.Metapopulation(inner, places=REGIONS).solve({"Y": PEOPLE}, [0, 1])
    np.testing.assert_allclose(solution["X"][-1].T, [np.array([1, 2]) * (4500 + 2 * 6800)] * 3)


TABLE = pd.DataFrame(PEOPLE, AGES, REGIONS)


@pytest.mark.parametrize(
    "value",
    [
        PEOPLE.tolist(),
        TABLE,
        TABLE.T,
        TABLE.iloc[::-1, [2, 0, 1]],
        TABLE.stack(),
        TABLE.rename_axis(index="age", columns="region").T.stack(),
        TABLE.stack().to_dict(),
        TABLE.to_dict(),
        TABLE.T.to_dict("list"),
        xr.DataArray(PEOPLE.T, {"region": REGIONS, "age": AGES}),
    ],
)
def test_values_over_both_axes_are_matched_by_label(value):
    model = country(commuting=Q)
    np.testing.assert_array_equal(model.solve({"S": value}, [0])["S"][0], PEOPLE)
    np.testing.assert_array_equal(model.with_parameters(beta=value).parameters["beta"], PEOPLE)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([1, 2], [[1, 1, 1], [2, 2, 2]]),
        ([1, 2, 3], [[1, 2, 3], [1, 2, 3]]),
        ({"region": [1, 2, 3]}, [[1, 2, 3], [1, 2, 3]]),
        (pd.Series({"old": 2, "young": 1}), [[1, 1, 1], [2, 2, 2]]),
        ({"b": 5}, [[0, 5, 0], [0, 5, 0]]),
        ({("old", "c"): 5}, [[0, 0, 0], [0, 0, 5]]),
        ({"c": {"old": 5}}, [[0, 0, 0], [0, 0, 5]]),
    ],
)
def test_values_along_one_axis_hold_along_the_other(value, expected):
    np.testing.assert_array_equal(country().solve({"S": value}, [0])["S"][0], expected)


def test_values_that_fit_either_axis_must_name_it():
    square = ep.Metapopulation(ep.Metapopulation(ep.sir(1, 1), np.eye(2), axis="age"), np.eye(2))
    for value in ([1, 2], {0: 1}):
        with pytest.raises(ValueError, match=r"as in \{'age': values\}"):
            square.solve({"S": value}, [0])
    assert square.solve({"S": {"age": [1, 2]}}, [0])["S"][0].tolist() == [[1, 1], [2, 2]]


def test_results_carry_the_names_of_the_axes():
    runs = country(commuting=Q).simulate(START, [0, 1], runs=2, rng=1)
    assert runs.axes == {"age": tuple(AGES), "region": tuple(REGIONS)}
    assert runs.to_pandas().loc[(1, 0, "old", "c"), "I"] == 80
    assert runs.to_xarray()["I"].sel(run=1, time=0, age="old", region="c") == 80


def test_layers_can_be_swept_as_numbers_schedules_and_by_place():
    model, start = ages(), {"S": 1000, "I": 5}
    values = [0.5, ep.Schedule([0, 5], [1, 0]), [1, 0]]
    for method in ("ode", "exact"):
        swept = model.sweep(start, [0, 20], {"school": values}, method=method, rng=1)
        for k, value in enumerate(values):
            own = model.with_parameters(school=value)
            alone = (
                own.solve(start, [0, 20])
                if method == "ode"
                else own.simulate(start, [0, 20], rng=1)
            )
            np.testing.assert_array_equal(swept["R"][k], alone["R"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"commuting": 0.9 * Q}, "must sum to 1, but that of 'a' sums to 0.9"),
        ({"commuting": Q, "contacts": Q}, "either contacts= or commuting="),
        ({"commuting": Q[:2, :2]}, r"must have shape \(3, 3\)"),
        ({"contacts": {"school": Q}}, "'school' cannot name a layer"),
        ({"contacts": {"beta": Q}}, "'beta' cannot name a layer"),
        ({"contacts": {"at work": Q}}, "cannot name a layer"),
        ({"parameters": {"beta": [1, 2, 3, 4]}}, r"has shape \(4,\), but the axes"),
        ({"parameters": {"beta": PEOPLE.T}}, r"has shape \(3, 2\), but the axes"),
        ({"parameters": {"beta": {"yung": 1}}}, "did you mean 'young'"),
        ({"parameters": {"beta": {"a": 1}}}, "nothing for the place 'b', 'c'"),
        ({"axis": "age"}, "already have an axis 'age'"),
        ({"axis": "time"}, "already have an axis 'time'"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        ep.Metapopulation(ages(), **{"places": REGIONS, "axis": "region"} | options)


@pytest.mark.parametrize("table", [TABLE, TABLE.T])
def test_pairs_of_labels_may_come_in_either_order(table):
    for value in (table.stack(), table.stack().to_dict()):
        np.testing.assert_array_equal(country().solve({"S": value}, [0, 1])["S"][0], PEOPLE)
