"""The Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson, 2008).

With n runs, the suite asks that Z = sqrt(n) (mean - mu) / sigma lie within 3 of 0 at each time, and
Y = sqrt(n / 2) (S^2 / sigma^2 - 1) within 5. Chance alone puts one Z in 370 outside, but not the
same one again. So a case that misses is drawn once more, and no point may miss both times.
"""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import epipy as ep
from oracles.markov import explore, generator

RUNS, TIMES = 10_000, np.arange(51.0)
SKEWED = "00003"  # The suite's authors expect a correct simulator to miss its Y.


def misses(counts, mean, sd, check_variance):
    """Return whether Z, and whether Y, is out of its range at each time that has a variance."""
    assert (counts[:, sd == 0] == mean[sd == 0]).all()
    scaled = (counts - mean)[:, sd > 0] / sd[sd > 0]
    z = np.sqrt(RUNS) * scaled.mean(axis=0)
    y = np.sqrt(RUNS / 2) * ((scaled**2).mean(axis=0) - 1)
    return np.array([np.abs(z) >= 3, (np.abs(y) >= 5) & check_variance])


def passes(case, draw, moments):
    """Whether ``draw(seed)``, counts by name, has the `moments`, a mean and sd by name."""

    def missed(attempt):
        counts = draw([int(case), attempt])
        return np.hstack([misses(counts[k], *moments[k], case != SKEWED) for k in moments])

    first = missed(0)
    return not first.any() or not (first & missed(1)).any()


def linear_moments(start, birth, death, arrival, batch, reset):
    """Solve the equations of the mean and variance, which are closed for linear rates."""

    def slopes(t, y):
        mean, variance = y
        noise = (birth + death) * mean + arrival * batch**2
        return [(birth - death) * mean + arrival * batch, 2 * (birth - death) * variance + noise]

    def since(time, count):
        path = solve_ivp(slopes, (time, 50), [count, 0], rtol=1e-10, atol=1e-12, dense_output=True)
        return path.sol(np.maximum(TIMES, time))

    mean, variance = since(0, start)
    if reset:
        mean, variance = np.where(reset[0] <= TIMES, since(*reset), [mean, variance])
    return mean, np.sqrt(variance)


def linear_case(start, birth, death, arrival, batch, reset):
    model = ep.Model(
        {
            "birth": ("X -> 2 X", f"{birth} * X"),
            "death": ("X ->", f"{death} * X"),
            "arrival": (f"-> {batch} X", arrival),
        }
    )
    plan = [ep.Reset(reset[0], {"X": reset[1]})] if reset else []
    return lambda seed: model.simulate({"X": start}, TIMES, interventions=plan, runs=RUNS, rng=seed)


LINEAR = {  # The start, birth and death rates, rate and size of arrivals, and a reset.
    "00001": (100, 0.1, 0.11, 0, 1, None),
    "00004": (10, 0.1, 0.11, 0, 1, None),
    "00020": (0, 0, 0.1, 1, 1, None),
    "00021": (0, 0, 0.1, 10, 1, None),
    "00028": (0, 0, 0.1, 1, 1, (25, 50)),
    "00029": (0, 0, 0.1, 1, 1, (22.5, 20)),
    "00037": (0, 0, 0.2, 1, 5, None),
}


@pytest.mark.parametrize("case", LINEAR)
def test_linear_cases_have_the_moments_of_their_equations(case):
    assert passes(case, linear_case(*LINEAR[case]), {"X": linear_moments(*LINEAR[case])})


def test_a_rate_that_is_wrong_by_two_per_cent_fails():
    wrong = linear_case(0, 0, 0.102, 1, 1, None)
    assert not passes("00020", wrong, {"X": linear_moments(*LINEAR["00020"])})


@pytest.mark.parametrize(("case", "most"), [("00030", 50), ("00033", 30)])
def test_dimerisation_has_the_moments_of_its_master_equation(case, most):
    def jumps(dimers):
        free = 100 - 2 * dimers
        yield dimers + 1 if dimers < most else 0, 0.001 * free * (free - 1) / 2
        yield max(dimers - 1, 0), 0.01 * dimers

    index = explore(0, jumps)
    chances = expm_multiply(generator(index, jumps), np.eye(len(index))[0], 0, 50, 51)
    dimers = np.array(list(index))
    mean = chances @ dimers
    sd = np.sqrt(chances @ dimers**2 - mean**2)
    model = ep.Model(
        {"bind": ("2 P -> P2", "0.001 * P * (P - 1) / 2"), "split": ("P2 -> 2 P", "0.01 * P2")}
    )
    plan = [ep.When(f"P2 > {most}", reset={"P": 100, "P2": 0})]
    assert passes(
        case,
        lambda seed: model.simulate({"P": 100}, TIMES, interventions=plan, runs=RUNS, rng=seed),
        {"P2": (mean, sd), "P": (100 - 2 * mean, 2 * sd)},
    )


def published_case(case):
    def side(reaction, sign):
        changes = reaction["net_change"].items()
        return " + ".join(f"{sign * n} {name}" for name, n in changes if sign * n > 0)

    model = ep.Model(
        {r["id"]: (f"{side(r, -1)} -> {side(r, 1)}", r["rate"]) for r in case["reactions"]},
        parameters=case["parameters"],
        compartments=list(case["species"]),
    )
    plan = [
        ep.When(event["trigger"], reset={name: int(x) for name, x in event["assignments"].items()})
        for event in case["events"]
    ]

    def draw(seed):
        runs = model.simulate(case["species"], TIMES, interventions=plan, runs=RUNS, rng=seed)
        counts = {name: runs[name] for name in runs.compartments}
        for rule in case["rules"]:
            counts[rule["variable"]] = pd.eval(rule["expression"], local_dict=counts)
        return counts

    return draw


def test_all_cases_have_the_published_moments(reference_data):
    cases = json.loads((reference_data / "dsmts" / "cases.json").read_text())
    assert len(cases) == 33
    for key, case in cases.items():
        truth = pd.read_csv(reference_data / "dsmts" / f"{key}-results.csv")
        moments = {
            name: truth[[f"{name}-mean", f"{name}-sd"]].to_numpy().T for name in case["variables"]
        }
        assert passes(key, published_case(case), moments), key
