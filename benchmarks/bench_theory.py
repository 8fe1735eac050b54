"""The master equation of the boarding school against SciPy, and R0 and equilibria at scale."""

import json
from collections.abc import Iterator

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import expm_multiply

import epipy as ep
from benchmarks.harness import Row, agree, best_time, peak_memory

BOYS, BETA, GAMMA, DAYS = 763, 1.8, 0.48, 14


def sir_generator() -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the generator by columns, the first distribution, and the infected of each state."""
    s, i = np.nonzero(np.add.outer(np.arange(BOYS), np.arange(BOYS + 1)) <= BOYS)
    index = np.zeros((BOYS, BOYS + 2), dtype=np.int32)
    index[s, i] = states = np.arange(len(s), dtype=np.int32)
    infection, recovery = BETA * s * i / BOYS, GAMMA * i
    rates = np.concatenate([infection, recovery, -infection - recovery])
    targets = np.concatenate([index[s - 1, i + 1], index[s, i - 1], states])
    matrix = sparse.csr_array((rates, (targets, np.tile(states, 3))))
    matrix.eliminate_zeros()
    return matrix, 1.0 * ((s == BOYS - 1) & (i == 1)), i


def boarding_school(peer_days: int = 5) -> Row:
    """Time each side once. Only ours includes the set-up, and always covers all 14 days.

    SciPy needs minutes for those; ``python -m benchmarks.bench_theory`` gives it them all.
    """
    model, start = ep.sir(BETA, GAMMA), {"S": BOYS - 1, "I": 1}
    ours, exact = best_time(lambda: model.distribution(start, range(DAYS + 1)), 1)
    matrix, first, infected = sir_generator()
    theirs, table = best_time(lambda: expm_multiply(matrix, first, 0, peer_days, peer_days + 1), 1)
    for day in (3, peer_days):
        agree("the mean infected", exact.mean("I")[day], table[day] @ infected, 1e-9)
    case = f"The master equation of the boarding school, {len(first):,} states"
    measured = f"{DAYS} days in {ours:.1f} s; expm_multiply, {peer_days} days in {theirs:.1f}"
    return Row(case, measured, theirs / ours, at_least=3)


def stages() -> Row:
    sir = ep.sir(BETA, GAMMA)
    options = {"parameters": sir.parameters, "infected": "I", "stages": {"recovery": 400}}
    sir.r0()  # This imports SciPy.
    seconds, r0 = best_time(ep.Model(sir.transitions, **options).r0, 1)
    agree("R0", r0, BETA / GAMMA, 1e-10)
    return Row("r0 of a model with 400 stages", "the first call", seconds, "s", at_most=1)


def ageing() -> Row:
    """Time the equilibrium of SIR in two age groups, whose oscillations take centuries to fade."""
    mu, age = 1 / (70 * 365), 1 / (15 * 365)
    rates = {"-> S": f"{mu} * N"} | {f"{c} ->": f"{mu} * {c}" for c in "SIRTJQ"}
    rates |= {f"{a} -> {b}": f"{age} * {a}" for a, b in ["ST", "IJ", "RQ"]}
    for s, i, r in ["SIR", "TJQ"]:
        rates |= {f"{s} -> {i}": f"0.9 * {s} * (I + J) / N", f"{i} -> {r}": f"0.2 * {i}"}
    model = ep.Model({sides: (sides, rate) for sides, rate in rates.items()}, infected=["I", "J"])
    seconds, state = best_time(lambda: model.equilibrium({"S": 2e5, "T": 8e5 - 10, "I": 10}), 2)
    agree("the susceptible", state["S"] + state["T"], 1e6 * (0.2 + mu) / 0.9, 1e-6)
    return Row("equilibrium of two groups with births and ageing", "", seconds, "s", at_most=1)


def along_runs() -> Row:
    contacts = np.random.default_rng(1).random((16, 16))
    model = ep.Metapopulation(ep.seir(0.06, 0.3, 0.2), contacts=contacts)
    runs = model.simulate({"S": 1000, "I": 5}, range(200), runs=100, rng=1)
    seconds, rt = best_time(lambda: model.rt(runs), 2)
    generation = 0.3 * runs["S"][7, 50, :, None] * contacts / 1005
    agree("Rt", rt[7, 50], np.abs(np.linalg.eigvals(generation)).max(), 1e-10)
    return Row(
        "rt of 16 ages, a state", f"{rt.size:,} in {seconds:.2f} s", 1e6 * seconds / rt.size, "µs"
    )


def time_communes(n: int) -> None:
    """Print the time of R0 for 16 ages in places whose residents commute to the six nearest."""
    rng = np.random.default_rng(1)
    points = rng.random((n, 2))
    ends = np.repeat(np.arange(n), 7), spatial.KDTree(points).query(points, 7)[1].ravel()
    shares = sparse.csr_array((np.tile([0.7] + [0.05] * 6, n), ends))
    ages = ep.Metapopulation(ep.seir(0.05, 0.3, 0.2), contacts=rng.random((16, 16)), axis="age")
    beta = {"beta": {"commune": rng.uniform(0.03, 0.07, n)}}
    country = ep.Metapopulation(ages, commuting=shares, parameters=beta, axis="commune")
    state = {"S": rng.uniform(10, 200, (16, n))}
    print(json.dumps(best_time(lambda: country.r0(state), 1)))


def communes(n: int = 35_000) -> Row:
    memory, printed = peak_memory(f"from {__name__} import time_communes; time_communes({n})")
    measured = "{:.1f} s; R0 {:.4f}".format(*json.loads(printed))
    return Row(f"r0 of 16 ages in {n:,} communes", measured, memory, "MB", at_most=2000)


def rows() -> Iterator[Row]:
    yield stages()
    yield ageing()
    yield along_runs()
    yield communes()
    yield boarding_school()


if __name__ == "__main__":
    print(boarding_school(DAYS))
