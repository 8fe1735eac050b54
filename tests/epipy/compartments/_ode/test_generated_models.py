"""Generated models, solved by epipy and by SciPy on rates that Python itself evaluates."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epipy as ep

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "cos", "tanh", "floor", "pi")}
TIMES = [0, 13, 40]


def generate(seed):
    """Return transitions as (taken, given, rate), the people, and a first state."""
    rng = np.random.default_rng(seed)
    day, level = rng.uniform(3, 30), rng.uniform(30, 200)
    factors = [
        f"(1 + 2 * ({day} < t < {day + 0.7}))",
        f"(1 + 3 * exp(-(3 * (t - {day}))**2))",
        f"(1 - 0.5 * (t % 7 > {rng.uniform(4, 6)}))",
        f"(1 + 0.3 * (I > {level}))",
        f"(1 - 0.6 * (R > {level}))",
        f"(1 + max(0, 1 - abs(t + R / 100 - {day})))",
        f"(1 + 0.1 * floor(R / {2 * level}))",
    ]
    beta = " * ".join([str(rng.uniform(0.3, 0.6)), *rng.choice(factors, 2, replace=False)])
    has_latency, has_vectors, has_births, has_counter = rng.random(4) < 0.5
    first = ["E" if has_latency else "I"] + ["C"] * int(has_counter)
    transitions = [
        (["S"], first, f"{beta} * S * {'W' if has_vectors else 'I'} / N"),
        (["I"], ["R"], f"0.1 * I + 0.05 * min(I, {level})"),
    ]
    people, start = ["S", "I", "R"], {"S": 990, "I": 10}
    if has_latency:
        people.append("E")
        transitions.append((["E"], ["I"], "0.4 * E"))
    if has_vectors:
        transitions += [(["V"], ["W"], "0.3 * V * I / N"), (["W"], ["V"], "0.2 * W")]
        start["V"] = 2000
    if has_births:
        transitions += [([], ["S"], "0.01 * N"), *(([x], [], f"0.008 * {x}") for x in people)]
    return transitions, people, start


def solve(transitions, people, start, rename=lambda text: text):
    declared = {
        f"step {k}": (rename(f"{' + '.join(taken)} -> {' + '.join(given)}"), rename(rate))
        for k, (taken, given, rate) in enumerate(transitions)
    }
    model = ep.Model(declared, population=list(map(rename, people)))
    return model.solve({rename(name): count for name, count in start.items()}, TIMES)


@pytest.mark.parametrize("seed", range(10))
def test_solve_agrees_with_small_steps_whatever_the_names_and_the_order(seed):
    transitions, people, start = generate(seed)
    solution = solve(transitions, people, start)
    names = solution.compartments
    rates = compile(f"[{', '.join(rate for *_, rate in transitions)}]", "rates", "eval")
    change = np.array([[(x in b) - (x in a) for a, b, _ in transitions] for x in names], float)

    def slope(t, y):
        values = dict(zip(names, y.tolist(), strict=True), t=t)
        return change @ eval(rates, FUNCTIONS | values | {"N": sum(values[x] for x in people)})

    first = [start.get(name, 0) for name in names]
    expected = solve_ivp(slope, (0, 40), first, t_eval=TIMES, rtol=1e-9, atol=1e-9, max_step=0.2).y
    np.testing.assert_allclose([solution[name] for name in names], expected, rtol=2e-5, atol=1e-6)

    def rename(text):
        return re.sub(r"\b[SEIRVWC]\b", lambda name: f"x{ord('Z') - ord(name[0])}", text)

    other = solve(transitions[::-1], people, start, rename)
    for name in names:
        np.testing.assert_allclose(other[rename(name)], solution[name], rtol=1e-6)
