import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epipy as ep
from epipy.compartments import set_up
from epipy.compartments._ode import Direction, Solver

START, TIMES = {"S": 99_990, "I": 10}, [0, 10, 30, 100]
POLICIES = [
    ep.When("I > K", set={"b": 0.1}, until="I < 300"),
    ep.When("R > 2 * K", reset={"R": 0}),
    ep.Move(12, "S", "R", count=5000),
    ep.Move(14, "I", "R", fraction=0.3),
    ep.Campaign(20, "S", "R", per_day=4000, coverage=0.2, end=40),
]


def model_with(factor, places=None, target="I"):
    rates = {
        "infection": (f"S -> {target}", f"({factor}) * S * contact(I / N) + 0 * K"),
        "onset": ("E -> I", "0.3 * E"),
        "recovery": ("I -> R", "0.2 * I"),
    }
    model = ep.Model(rates, parameters={"b": 0.5, "K": 1000})
    if places is None:
        return model
    contacts, travel = 0.9 * np.eye(3) + 0.03, np.full((3, 3), 1e-3)
    return ep.Metapopulation(model, travel, contacts=contacts, parameters={"b": places})


def assert_derivatives(setup, directions, moved, tolerance=1e-5):
    """Compare with central differences; `moved(direction, h)` gives the values h along it."""
    solver, (state,) = Solver(setup.system, setup.times, directions=directions), setup.states
    found = solver.differentiate(state, {})
    for k, direction in enumerate(directions):
        shift = 0 if direction.state is None else direction.state
        high, low = (
            solver.solve(state + h * shift, moved(direction, h), 1e-12) for h in (1e-5, -1e-5)
        )
        expected = (high - low) / 2e-5
        np.testing.assert_allclose(found[:, 1 + k], expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize(
    ("factor", "places", "interventions"),
    [
        ("b * (t < K / 36.6) + 0.15 * (t >= K / 36.6)", None, None),
        ("b * (1 + 5 * exp(-(20 * t - K / 2)**2))", None, None),
        ("b * (1 - 0.4 * (I > K))", None, None),
        ("b * (1 - 0.8 * (I > K + t))", None, None),
        ("b * (1 - 0.8 * (I > K))", [0.4, 0.5, 0.6], None),
        ("b * (1 - 0.4 * (I > K))", [0.5, 0.5, 0.6], None),
        ("b * (1 - 0.8 * (total(I) > K))", [0.4, 0.5, 0.6], None),
        ("b", None, POLICIES),
        ("b", [0.4, 0.5, 0.6], POLICIES[2:]),
    ],
)
def test_derivatives_match_differences_across_events(factor, places, interventions):
    model = model_with(factor, places)
    setup = set_up(model._system, START, TIMES, interventions, whole=False)
    seeds = np.zeros(setup.states[0].shape)
    seeds[model.compartments.index("I"), 0] = 10
    by_place = 0.5 if places is None else np.array([0.5, 0, 0])
    directions = [Direction({"b": by_place}), Direction({"K": 1000.0}), Direction(state=seeds)]

    def moved(direction, h):
        return {k: setup.system.parameters[k] + h * x for k, x in direction.parameters.items()}

    assert_derivatives(setup, directions, moved, 1e-4)


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_derivatives_by_the_values_of_a_schedule(kind):
    knots, values = [0, 20, 50], np.array([0.5, 0.2, 0.4])
    model = ep.sir(ep.Schedule(knots, values, kind=kind), 0.2)
    directions = [Direction({"beta": ep.Schedule(knots, row, kind=kind)}) for row in np.eye(3)]

    def moved(direction, h):
        changed = values + h * direction.parameters["beta"].values
        return {"beta": ep.Schedule(knots, changed, kind=kind)}

    assert_derivatives(set_up(model._system, START, TIMES, None, whole=False), directions, moved)


def test_a_solver_forgets_each_call_and_threads_can_share_it():
    model = model_with("b * (1 - 0.8 * (I > K))")
    setup, betas = set_up(model._system, START, TIMES, None, whole=False), [0.3, 0.5, 0.7] * 3
    solver = pickle.loads(pickle.dumps(Solver(setup.system, setup.times, ["b"])))
    with ThreadPoolExecutor(3) as pool:
        paths = list(pool.map(lambda b: solver.solve(setup.states[0], {"b": b}), betas))
    for beta, path in zip(betas, paths, strict=True):
        expected = model.with_parameters(b=beta).solve(START, TIMES)["S"]
        np.testing.assert_array_equal(path[:, 0, 0], expected)


def test_the_callables_serve_solve_ivp():
    local = ep.Model(
        ep.seir(1, 1, 1).transitions,
        parameters={"beta": 0.5, "sigma": 0.3, "gamma": 0.2},
        stages={"onset": 2},
        infected=["E", "I"],
    )
    beta = ep.Schedule([0, 40], [0.6, 0.3], kind="linear")
    model = ep.Metapopulation(
        local, [[0, 0.1], [0.02, 0]], contacts=[[1, 0.2], [0.3, 0.8]], parameters={"beta": beta}
    )
    f, jacobian = pickle.loads(pickle.dumps((model.rhs(), model.jacobian())))
    y = solve_ivp(f, (0, 30), f.pack(START), "LSODA", jac=jacobian, rtol=1e-10, atol=1e-9).y[:, -1]
    assert y[f.variables.index(("I", 1))] == pytest.approx(model.solve(START, [0, 30])["I"][1, 1])
    steps = 1e-2 * np.eye(len(y))
    differences = (f(30, y[:, None] + steps) - f(30, y[:, None] - steps)) / 2e-2
    np.testing.assert_allclose(jacobian(30, y), differences, atol=1e-8)
    np.testing.assert_array_equal(model.jacobian(sparse=True)(30, y).toarray(), jacobian(30, y))
    with pytest.raises(ValueError, match="10 entries"):
        f(0, [1, 2, 3])


def test_the_callables_count_days_from_a_date():
    model = ep.sir(0, ep.Schedule(["2020-03-01", "2020-03-11"], [1, 2]))
    with pytest.raises(TypeError, match="start="):
        model.rhs()
    f = model.rhs(start="2020-03-06")
    assert [f(t, [0, 1, 0])[2] for t in (4.9, 5)] == [1, 2]
