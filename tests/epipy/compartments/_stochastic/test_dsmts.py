"""The Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson, 2008)."""

import json

import numpy as np
import pandas as pd

import epipy as ep

RUNS = 10_000
NEEDS_A_TRIGGER = "00033"  # It resets on a condition of the state.
SKEWED = "00003"  # The suite's authors expect a correct simulator to miss its Y.


def simulate(case):
    def side(reaction, sign):
        changes = reaction["net_change"].items()
        return " + ".join(f"{sign * n} {name}" for name, n in changes if sign * n > 0)

    model = ep.Model(
        {r["id"]: (f"{side(r, -1)} -> {side(r, 1)}", r["rate"]) for r in case["reactions"]},
        parameters=case["parameters"],
        compartments=list(case["species"]),
    )
    resets = [
        ep.Reset(
            float(event["trigger"].removeprefix("t >=")),
            {name: int(value) for name, value in event["assignments"].items()},
        )
        for event in case["events"]
    ]
    times = np.linspace(0, case["duration"], case["steps"] + 1)
    table = model.simulate(
        case["species"], times, interventions=resets, runs=RUNS, rng=1
    ).to_pandas()
    for rule in case["rules"]:
        table[rule["variable"]] = table.eval(rule["expression"])
    return {name: table[name].to_numpy().reshape(RUNS, -1) for name in case["variables"]}


def test_the_suite_by_its_own_criteria(reference_data):
    cases = json.loads((reference_data / "dsmts" / "cases.json").read_text())
    del cases[NEEDS_A_TRIGGER]
    assert len(cases) == 32
    misses = {}
    for key, case in cases.items():
        truth = pd.read_csv(reference_data / "dsmts" / f"{key}-results.csv")
        for name, counts in simulate(case).items():
            mean, sd = truth[f"{name}-mean"].to_numpy(), truth[f"{name}-sd"].to_numpy()
            assert (counts[:, sd == 0] == mean[sd == 0]).all()
            scaled = (counts - mean)[:, sd > 0] / sd[sd > 0]
            z = np.sqrt(RUNS) * scaled.mean(axis=0)
            y = np.sqrt(RUNS / 2) * ((scaled**2).mean(axis=0) - 1) * (key != SKEWED)
            assert (np.abs(z) < 4.5).all(), key
            if count := (np.abs(z) >= 3).sum() + (np.abs(y) >= 5).sum():
                misses[key, name] = count
    print("points missed:", misses)
    assert sum(misses.values()) <= 10  # Of about 1,800 means, chance alone puts 5 outside.
