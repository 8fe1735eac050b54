"""Cities linked by travel: the cost of an event, and the theory on as many places as France has."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import rebop

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, best_time, peak_memory, rebop_run
from benchmarks.models import communes, ring


def ring_run(cities: int, until: float) -> Callable[[], ep.Result]:
    model = ring(cities)
    return lambda: model.simulate({"S": 667, "I": 333}, [0, until], rng=1)


def rebop_row(cities: int = 100, until: float = 4) -> Row:
    peer, start = rebop.Gillespie(), {}
    for k in range(cities):
        start |= {f"S{k}": 667, f"I{k}": 333}
        peer.add_reaction(1.5 / 1000, [f"S{k}", f"I{k}"], [f"I{k}", f"I{k}"])
        peer.add_reaction(1.0, [f"I{k}"], [f"S{k}"])
        for other in ((k - 1) % cities, (k + 1) % cities):
            for name in "SI":
                peer.add_reaction(0.1, [f"{name}{k}"], [f"{name}{other}"])
    call, final = rebop_run(peer, start, until, modes=(True,))  # Its dense mode is far slower.
    run = ring_run(cities, until)()
    agree("the infected", run["I"][0, -1].sum(), sum(final[f"I{k}"] for k in range(cities)), 0.04)
    ours, theirs = 1e9 / run.n_events[0] * np.array(best_of_turns(ring_run(cities, until), call))
    return Row(
        "100 cities", f"{ours:.1f} ns an event; rebop {theirs:,.0f}", theirs / ours, at_least=30
    )


def time_theory(n: int, layout: str) -> None:
    model = communes(n, layout)
    r0 = best_time(model.r0, 1)[0]
    rest, state = best_time(lambda: model.equilibrium(1000 * n), 1)
    solve = best_time(lambda: model.solve({"S": 990, "I": 10}, np.linspace(0, 100, 11)), 1)[0]
    agree("the equilibrium", model.solve(state, [0, 10])["I"][-1].max(), state["I"].max(), 1e-6)
    print(json.dumps([r0, rest, solve]))


def general_row(n: int, layout: str) -> Row:
    """Time the equilibrium that any declared model has, which follows the ODE to its end."""
    model, start = communes(n, layout), {"S": 990, "I": 10}
    special, expected = best_time(lambda: model.equilibrium(1000 * n), 3)
    general, state = best_time(lambda: model.metapopulation.equilibrium(start), 1)
    agree("the equilibrium", state["I"].sum(), expected["I"].sum(), 1e-8)
    case = f"Metapopulation.equilibrium over PatchSIS's, {n:,} places, {layout} links"
    return Row(case, f"{general:.1f} s and {special:.2f}", general / special)


def rows() -> Iterator[Row]:
    yield rebop_row()
    calls = ring_run(10, 1000), ring_run(10_000, 1)
    few, many = 1e9 * np.divide(best_of_turns(*calls), [call().n_events[0] for call in calls])
    yield Row(
        "10,000 cities over 10", f"{many:.1f} ns an event and {few:.1f}", many / few, at_most=3
    )
    for layout in ("nearest", "random"):
        for n in (3_500, 35_000):
            code = f"from {__name__} import time_theory; time_theory({n}, {layout!r})"
            memory, printed = peak_memory(code)
            times = "r0 {:.2f} s, equilibrium {:.2f} s, solve {:.2f} s".format(*json.loads(printed))
            yield Row(f"{n:,} places, {layout} links", times, memory, "MB", at_most=1000)
        yield general_row(3_500, layout)
