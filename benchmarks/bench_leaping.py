"""Tau-leaping, against the same scheme in NumPy vectorised over runs, and against epydemix."""

import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, peak_memory

BETA, SIGMA, GAMMA = 0.03, 0.3, 0.2
DAYS = np.arange(366)


def leap(model: Any, initial: Any, times: Any, step: float, runs: int) -> Callable[[], ep.Result]:
    options = {"step": step, "runs": runs, "rng": 1, "workers": 1, "progress": False}
    return lambda: model.simulate(initial, times, method="leap", **options)


def numpy_seir(
    people: np.ndarray, seeds: np.ndarray, meet: Callable[[np.ndarray], np.ndarray], runs: int
) -> np.ndarray:
    """Return the recovered, by run and day. As epipy does, it keeps all counts and incidence."""
    rng = np.random.default_rng(1)
    counts = np.zeros((len(DAYS), 4, runs, *people.shape), np.int64)
    incidence = np.zeros((len(DAYS) - 1, 3, runs, *people.shape), np.int64)
    counts[0, 0], counts[0, 2] = people - seeds, seeds
    for (s, e, i, r), after, new in zip(counts, counts[1:], incidence, strict=False):
        new[0] = rng.binomial(s, -np.expm1(-BETA * meet(i / people)))
        new[1], new[2] = rng.binomial(e, -np.expm1(-SIGMA)), rng.binomial(i, -np.expm1(-GAMMA))
        after[0], after[1] = s - new[0], e + new[0] - new[1]
        after[2], after[3] = i + new[1] - new[2], r + new[2]
    return counts[:, 3].swapaxes(0, 1)


def against_numpy(
    case: str, ours: Callable[[], ep.Result], theirs: Callable[[], np.ndarray], target: float
) -> Row:
    recovered, expected = ours()["R"], theirs()
    for day in (len(expected[0]) // 4, -1):
        agree(case, recovered[:, day].mean(), expected[:, day].mean(), 0.05)
    del recovered, expected
    mine, numpy = best_of_turns(ours, theirs, turns=2)
    return Row(case, f"{mine:.3f} s; NumPy {numpy:.2f}", numpy / mine, at_least=target)


def epydemix_row(
    call: Callable[[], ep.Result], people: np.ndarray, seeds: np.ndarray, contacts: np.ndarray
) -> Row:
    from epydemix import EpiModel
    from epydemix.population import Population

    population = Population()
    population.add_population(people)
    population.add_contact_matrix(contacts)
    model = EpiModel(compartments=list("SEIR"))
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (BETA, "I"))
    model.add_transition("E", "I", "spontaneous", SIGMA)
    model.add_transition("I", "R", "spontaneous", GAMMA)
    start = {"S": people - seeds, "E": 0 * seeds, "I": seeds, "R": 0 * seeds}

    def theirs() -> Any:
        return model.run_simulations("2021-01-01", "2021-12-31", start, Nsim=4, rng=1)

    final = theirs().get_stacked_compartments()["R_total"][:, -1].mean()
    agree("the final size", call()["R"][:, -1].sum(axis=1).mean(), final, 0.005)
    mine, peer = np.divide(best_of_turns(call, theirs, turns=2), [500, 4]) * 1e3
    return Row(
        "the same, against epydemix", f"{mine:.2f} ms a run; epydemix {peer:.0f}", peer / mine
    )


def france_rows(folder: Path) -> Iterator[Row]:
    contacts = np.loadtxt(folder / "france_prem_2021_contacts_all.csv", delimiter=",")
    years = np.loadtxt(folder / "france_age_distribution.csv", delimiter=",", skiprows=1, usecols=1)
    people = np.add.reduceat(years, np.arange(0, 80, 5)).astype(np.int64)
    seeds = np.full(16, 100)
    ages = ep.Metapopulation(ep.seir(BETA, SIGMA, GAMMA), contacts=contacts, axis="age")
    call = leap(ages, {"S": people - seeds, "I": seeds}, DAYS, 1, 500)
    yield against_numpy(
        "SEIR in 16 French age bands, 365 steps, 500 runs",
        call,
        lambda: numpy_seir(people, seeds, lambda x: x @ contacts.T, 500),
        3,
    )
    yield epydemix_row(call, people, seeds, contacts)

    rng = np.random.default_rng(1)
    links = 0.9 * np.eye(95) + 0.1 * rng.dirichlet(np.ones(95), 95)
    locals_ = np.outer(people, rng.dirichlet(np.full(95, 4))).astype(np.int64)
    cases = np.full(locals_.shape, 2)
    country = ep.Metapopulation(ages, contacts=links, axis="region")
    yield against_numpy(
        "the same in 95 regions, 16 runs",
        leap(country, {"S": locals_ - cases, "I": cases}, DAYS, 1, 16),
        lambda: numpy_seir(locals_, cases, lambda x: contacts @ (x @ links.T), 16),
        2,
    )


def consett_row() -> Row:
    """Measles in a small town: most draws have a mean below 10, and half of the runs die out."""
    beta, gamma, step, runs, weeks = 3.629251, 2, 1 / 7, 10_000, 42

    def theirs() -> np.ndarray:
        rng = np.random.default_rng(1)
        s, i = np.full(runs, 23_277), np.full(runs, 1)
        weekly = np.full((weeks + 1, runs), 14_722)
        for week in range(1, weeks + 1):
            for _ in range(7):
                infected = rng.binomial(s, -np.expm1(-beta * step / 38_000 * i))
                i += infected - rng.binomial(i, -np.expm1(-gamma * step))
                s -= infected
            weekly[week] = 38_000 - s - i
        return weekly.T

    start = {"S": 23_277, "I": 1, "R": 14_722}
    ours = leap(ep.sir(beta, gamma), start, np.arange(weeks + 1), step, runs)
    agree("the outbreak", ours()["R"][:, -1].mean() - 14_722, theirs()[:, -1].mean() - 14_722, 0.1)
    mine, numpy = np.array(best_of_turns(ours, theirs, turns=3)) * 1e9 / (runs * weeks * 7 * 2)
    return Row(
        "SIR with small counts, 10,000 runs",
        f"NumPy {numpy:.0f}",
        mine,
        "ns a binomial",
        at_most=24.5,
    )


def communes_row() -> Row:
    megabytes, _ = peak_memory("""
        import numpy as np
        from scipy import sparse
        import epipy as ep

        rng, n = np.random.default_rng(1), 35_000
        home = np.repeat(np.arange(n), 30)
        work = (home + rng.integers(-300, 300, len(home))) % n
        trips = sparse.csr_array((np.full(len(home), 0.01), (home, work)), shape=(n, n))
        layers = {name: rng.random((16, 16)) / 2 for name in ("home", "school", "work", "other")}
        ages = ep.Metapopulation(ep.seir(0.03, 0.3, 0.2), contacts=layers, axis="age")
        country = ep.Metapopulation(
            ages, commuting=trips + 0.7 * sparse.eye_array(n), axis="commune"
        )
        runs = country.simulate(
            {"S": 120, "I": 1}, [0, 5, 10], method="leap", step=1, rng=1, progress=False
        )
        assert runs["R"][0, -1].sum() > 16 * n / 2
    """)
    return Row(
        "16 ages in 35,000 communes", "4 layers, a million links", megabytes, "MB", at_most=2000
    )


def rows() -> Iterator[Row]:
    folder = Path(os.environ.get("EPIPY_REFERENCE_DATA", ""), "mobility")
    if folder.is_dir():
        yield from france_rows(folder)
    else:
        print("skipped France: set EPIPY_REFERENCE_DATA to find its contacts", file=sys.stderr)
    yield consett_row()
    yield communes_row()
