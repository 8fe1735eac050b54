"""Exact runs of realistic models: many transitions, age groups, regions and policies."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rebop

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, rebop_run
from benchmarks.models import VILAR, Reaction, mass_action, ring

BETA, SIGMA, GAMMA = 0.5, 0.25, 0.2


def runner(model: Any, initial: Any, until: float, **options: Any) -> Callable[[], ep.Result]:
    return functools.partial(model.simulate, initial, [0, until], rng=1, workers=1, **options)


def per_event(*calls: Callable[[], ep.Result], turns: int = 5) -> list[float]:
    """Return the nanoseconds that each call takes for an event."""
    events = [call().n_events.sum() for call in calls]
    return list(1e9 * np.divide(best_of_turns(*calls, turns=turns), events))


def cost(case: str, ours: float, base: float, target: float | None = None) -> Row:
    return Row(case, f"{ours:.1f} ns an event against {base:.1f}", ours / base, at_most=target)


def versus(case: str, ours: float, theirs: float, target: float | None = None) -> Row:
    return Row(case, f"{ours:.1f} ns an event; rebop {theirs:.1f}", theirs / ours, at_least=target)


def both(reactions: list[Reaction]) -> tuple[ep.Model, rebop.Gillespie]:
    """Return the same reactions for both simulators."""
    peer = rebop.Gillespie()
    for reaction in reactions:
        peer.add_reaction(*reaction)
    return mass_action(reactions), peer


def erlang_seir(stages: int, people: int) -> list[Reaction]:
    """Return SEIR with stages in E and in I, and an infection for each infectious stage."""
    rows = [*(f"{name}{k}" for name in "EI" for k in range(stages)), "R"]
    rates = [stages * SIGMA] * stages + [stages * GAMMA] * stages
    return [(BETA / people, ["S", row], ["E0", row]) for row in rows[stages:-1]] + [
        (rate, [rows[k]], [rows[k + 1]]) for k, rate in enumerate(rates)
    ]


def stage_rows(people: int = 200_000) -> Iterator[Row]:
    """Time the 300 transitions over 12 days, which hold millions of events."""
    start = {"S": people - 2000, "I0": 2000}
    few, (many, peer) = both(erlang_seir(5, people))[0], both(erlang_seir(100, people))
    seir = ep.seir(BETA, SIGMA, GAMMA)
    staged = ep.Model(
        seir.transitions, parameters=seir.parameters, stages={"onset": 100, "recovery": 100}
    )
    calls = [
        runner(few, start, 300),
        runner(many, start, 12),
        runner(many, start, 12, runs=2),
        runner(staged, {"S": people - 2000, "I": 2000}, 12),
    ]
    at_15, at_300, together, declared = per_event(*calls, turns=3)
    yield cost("300 transitions over 15", at_300, at_15, 3)
    yield cost("300 transitions, an ensemble over one run", together, at_300, 1.1)
    yield cost("100 stages in E and I by stages=, over 15 transitions", declared, at_15, 3)

    # rebop does not count events; the same model here does. Its dense mode is far slower, and what
    # it takes to wrap 201 compartments in a result is not held against it.
    call, final = rebop_run(peer, start, 3, modes=(True,))
    wrapping = functools.partial(peer.run, start, 1e-9, 1, rng=1, sparse=True)
    ensemble = runner(many, start, 3, runs=8)
    runs = ensemble()
    agree("the infected", people - runs["S"][:, -1].mean(), people - final["S"], 0.05)
    ours, theirs, fixed = 1e9 * np.array(best_of_turns(ensemble, call, wrapping, turns=3))
    events = runs.n_events
    yield versus("300 transitions", ours / events.sum(), (theirs - fixed) / events.mean(), 8)


def vilar_rows() -> Iterator[Row]:
    (model, peer), start = both(VILAR), {"Da": 1, "Dr": 1}
    alone, together = runner(model, start, 200), runner(model, start, 200, runs=32)
    runs = together()
    early = [int(peer.run(start, 10, 1, rng=seed)["C"][-1]) for seed in range(32)]
    ours = runner(model, start, 10, runs=32)()["C"][:, -1]
    agree("the complex", ours.mean(), float(np.mean(early)), 0.15)
    one, all_runs, theirs = best_of_turns(alone, together, rebop_run(peer, start, 200)[0], turns=5)
    theirs *= 1e9 / runs.n_events.mean()
    yield versus("Vilar's oscillator, one run", 1e9 * one / runs.n_events[0], theirs)
    yield versus("Vilar's oscillator, 32 runs", 1e9 * all_runs / runs.n_events.sum(), theirs)


def age_rows(people: int = 500_000) -> Iterator[Row]:
    folder = Path(os.environ.get("EPIPY_REFERENCE_DATA", ""), "mobility")
    if not folder.is_dir():
        print("skipped the age groups: set EPIPY_REFERENCE_DATA to find them", file=sys.stderr)
        return
    layers = {
        name: np.loadtxt(folder / f"france_prem_2021_contacts_{name}.csv", delimiter=",")
        for name in ("home", "work", "school", "community")
    }
    years = np.genfromtxt(folder / "france_age_distribution.csv", delimiter=",")[1:, 1]
    bands = np.add.reduceat(years, range(0, 80, 5))
    start = {"S": np.round(people * bands / bands.sum()), "I": 10}
    seir = ep.seir(0.03, SIGMA, GAMMA)
    ages = ep.Metapopulation(seir, contacts=sum(layers.values()))
    cities, plain, layered = per_event(
        runner(ring(10), {"S": 667, "I": 333}, 200),
        runner(ages, start, 400),
        runner(ep.Metapopulation(seir, contacts=layers), start, 400),
    )
    expected = ages.solve(start, [0, 400])["R"][-1].sum()
    agree("the recovered", runner(ages, start, 400)()["R"][0, -1].sum(), expected, 0.01)
    yield cost("16 age groups over the ring of 10 cities", plain, cities, 2)
    yield cost("the same with four layers of contacts", layered, cities)

    # Each of 95 regions meets itself and, one time in ten, its four neighbours on a ring.
    regions = sum(0.025 * np.roll(np.eye(95), k, axis=1) for k in (-2, -1, 1, 2)) + 0.9 * np.eye(95)
    ages = ep.Metapopulation(seir, contacts=sum(layers.values()), axis="age")
    start = {"S": np.outer(np.round(start["S"] / 95), np.ones(95)), "I": 1}
    for link in ("contacts", "commuting"):
        country = ep.Metapopulation(ages, axis="region", **{link: regions})
        expected, run = country.solve(start, [0, 400])["R"][-1].sum(), runner(country, start, 400)
        agree("the recovered", run()["R"][0, -1].sum(), expected, 0.01)
        nested, cities = per_event(run, runner(ring(10), {"S": 667, "I": 333}, 200), turns=3)
        yield cost(f"the 16 ages in 95 regions, linked by {link}", nested, cities)


def policy_row() -> Row:
    sir, start = ep.sir(0.1, 0.05), {"S": 199_000, "I": 1000}
    lockdown = ep.When("I > 20000", set={"beta": 0.06}, until="I < 5000")
    calls = (runner(sir, start, 600, runs=64, interventions=plan) for plan in ([lockdown], []))
    with_policy, without = per_event(*calls)
    return cost("SIR with a When over SIR without, 64 runs", with_policy, without, 1.5)


def rows() -> Iterator[Row]:
    yield from stage_rows()
    yield from age_rows()
    yield from vilar_rows()
    yield policy_row()
