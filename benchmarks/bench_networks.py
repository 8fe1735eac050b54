"""Epidemics on networks against EoN, and the building of graphs against NetworkX."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import EoN
import networkx as nx
import numpy as np
from scipy import stats

import epipy as ep
from benchmarks.harness import Row, agree, best_time, peak_memory

RATE, ONSET, DEGREE = 0.3, 0.5, 10

#: SocioPatterns' hospital ward, the chance that 20 seconds of contact transmit, and 48 hours.
WARD, CHANCE, PERIOD = "detailed_list_of_contacts_Hospital.dat_.gz", 0.003, 48 * 3600


def one_run(kind: type, network: ep.Network, until: float) -> Callable[[], ep.Result]:
    model = kind(network, RATE, stats.expon())
    times = np.linspace(0, until, 101)
    return partial(model.simulate, network.n_nodes // 1000, times, rng=1, workers=1)


def without_collector(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Time a call without the garbage collector, which slows code that makes many objects."""
    gc.disable()
    try:
        return best_time(call, repeats)
    finally:
        gc.enable()


def race(ours: Callable[[], Any], theirs: Callable[[], Any], turns: int) -> list[tuple[float, Any]]:
    """Return the best time and the answer of each side, which take the same number of turns."""
    rounds = [[without_collector(call, 1) for call in (ours, theirs)] for _ in range(turns)]
    return [min(side, key=lambda timed: timed[0]) for side in zip(*rounds, strict=True)]


def as_networkx(network: ep.Network) -> nx.Graph:
    graph = nx.empty_graph(network.n_nodes)
    graph.add_edges_from(np.column_stack(network.to_scipy().tocoo().coords).tolist())
    return graph


def against_eon() -> Iterator[Row]:
    network = ep.Network.erdos_renyi(10**5, DEGREE, rng=1)
    graph = as_networkx(network)
    for kind, peer, name, until, turns, target in [
        (ep.NetworkSIR, EoN.fast_SIR, "R", 30, 3, 120),
        (ep.NetworkSIS, EoN.fast_SIS, "I", 10, 2, 100),
    ]:
        (ours, run), (theirs, answer) = race(
            one_run(kind, network, until),
            partial(peer, graph, RATE, 1, rho=0.001, tmax=until),
            turns,
        )
        agree(f"{name} at the end", run[name][0, -1], answer[-1][-1], 0.02)
        yield Row(
            f"{kind.__name__}, 1e5 nodes, to t = {until}",
            f"{ours * 1e3:.1f} ms; EoN.{peer.__name__} {theirs:.2f} s",
            theirs / ours,
            at_least=target,
        )


def declared_seir(network: ep.Network) -> Callable[[], ep.Result]:
    model, times = ep.NetworkModel(ep.seir(RATE, ONSET, 1), network), np.linspace(0, 100, 101)
    return partial(model.simulate, {"I": network.n_nodes // 1000}, times, rng=1, workers=1)


def declared_against_eon() -> Iterator[Row]:
    network = ep.Network.erdos_renyi(20_000, DEGREE, rng=1)
    spontaneous = nx.DiGraph([("E", "I", {"rate": ONSET}), ("I", "R", {"rate": 1.0})])
    induced = nx.DiGraph([(("I", "S"), ("I", "E"), {"rate": RATE})])
    start = {node: "I" if node < 20 else "S" for node in range(20_000)}
    arguments = as_networkx(network), spontaneous, induced, start, list("SEIR")
    peer = partial(EoN.fast_simple_contagion, *arguments, tmax=100)
    (ours, _), (theirs, answer) = race(declared_seir(network), peer, 4)
    sizes = declared_seir(network)(runs=50)["R"][:, -1]
    agree("R at the end", sizes.mean(), answer[-1][-1], 0.02)
    measured = f"{ours * 1e3:.1f} ms; EoN.fast_simple_contagion {theirs:.2f} s"
    yield Row("NetworkModel, SEIR on 20,000 nodes", measured, theirs / ours, at_least=150)


def declared_scaling() -> Iterator[Row]:
    small, large = (declared_seir(ep.Network.erdos_renyi(n, DEGREE, rng=1)) for n in (10**5, 10**6))
    (short, _), (long, run) = race(small, large, 5)
    limit = ep.ConfigurationSIR(stats.poisson(DEGREE), RATE, 1).final_size(0.001)
    agree("the final size", run["R"][0, -1] / 1e6, limit, 0.005)
    measured = f"{long * 1e3:.0f} ms; {short * 1e3:.1f} ms"
    yield Row("NetworkModel, time on 1e6 nodes over 1e5", measured, long / short, at_most=18)

    # Building the graph has a higher peak than the run, so the mark is reset in between.
    code = f"""
        import epipy as ep
        network = ep.Network.erdos_renyi(2 * 10**6, {DEGREE}, rng=1)
        open("/proc/self/clear_refs", "w").write("5")
        print(open("/proc/self/status").read().split("VmRSS:")[1].split()[0])
        model = ep.NetworkModel(ep.seir({RATE}, {ONSET}, 1), network)
        model.simulate({{"I": 2000}}, [0, 100], rng=1)
    """
    megabytes, kibibytes = peak_memory(code)
    size = (megabytes * 1e6 - int(kibibytes) * 1024) / 2e6
    yield Row("NetworkModel, beyond the graph", "peak, 2e6 nodes", size, "bytes a node", at_most=64)


def loop_over_contacts(times: np.ndarray, pairs: np.ndarray, runs: int) -> np.ndarray:
    """Return the final sizes of SIR from one random case, by NumPy across the runs.

    A contact transmits with probability CHANCE, so only the runs in which it would are looked at.
    """
    rng, nodes = np.random.default_rng(1), pairs.max() + 1
    recovery = np.full((nodes, runs), -np.inf)  # Minus infinity marks the susceptible.
    recovery[rng.integers(nodes, size=runs), np.arange(runs)] = times[0] + rng.exponential(
        PERIOD, runs
    )
    ends = np.cumsum(rng.binomial(runs, CHANCE, len(times))).tolist()
    lucky = rng.integers(runs, size=ends[-1])
    for time, (a, b), first, last in zip(
        times.tolist(), pairs.tolist(), [0, *ends], ends, strict=False
    ):
        chosen = lucky[first:last]
        of_a, of_b = recovery[a, chosen], recovery[b, chosen]
        for target, new in (b, (of_a > time) & (of_b < 0)), (a, (of_b > time) & (of_a < 0)):
            if count := np.count_nonzero(new):
                recovery[target, chosen[new]] = time + rng.exponential(PERIOD, count)
    return (recovery > 0).sum(axis=0)


def ward() -> Iterator[Row]:
    path = Path(os.environ.get("EPIPY_REFERENCE_DATA", ""), "networks", WARD)
    if not path.exists():
        print(
            f"skipped the hospital ward: set EPIPY_REFERENCE_DATA to find {WARD}", file=sys.stderr
        )
        return
    table = np.loadtxt(path, np.int64, usecols=(0, 1, 2))
    times, pairs = table[:, 0], np.unique(table[:, 1:], return_inverse=True)[1].reshape(-1, 2)

    def simulation(copies: int) -> Callable[[], ep.Result]:
        """Split each contact into `copies` that are apart, with the same chance in all."""
        starts = (times[:, None] + np.arange(copies) * 20 / copies).ravel()
        length = 20 if copies == 1 else 10 / copies
        contacts = ep.TemporalNetwork(starts, pairs.repeat(copies, axis=0), duration=length)
        rate = -np.log1p(-CHANCE) / (length * copies)
        model = ep.NetworkSIR(contacts, rate, stats.expon(scale=PERIOD))
        return partial(
            model.simulate, 1, [contacts.start, contacts.end], runs=10**4, rng=1, workers=1
        )

    once = simulation(1)
    (ours, runs), (theirs, sizes) = race(once, partial(loop_over_contacts, times, pairs, 10**4), 5)
    agree("the mean final size", 75 - runs["S"][:, -1].mean(), sizes.mean(), 0.06)
    measured = f"{ours * 1e3:.1f} ms; NumPy {theirs:.2f} s"
    yield Row(
        "NetworkSIR, 10,000 runs on the ward's contacts", measured, theirs / ours, at_least=20
    )
    (short, _), (long, more) = race(once, simulation(10), 5)
    agree("the mean final size", 75 - more["S"][:, -1].mean(), sizes.mean(), 0.06)
    measured = f"{long * 1e3:.1f} ms; {short * 1e3:.1f} ms"
    yield Row("the same with ten times the contacts, over that", measured, long / short, at_most=12)


def scaling() -> Iterator[Row]:
    small, large = (ep.Network.erdos_renyi(n, DEGREE, rng=1) for n in (10**5, 10**6))
    (short, _), (long, run) = race(
        one_run(ep.NetworkSIR, small, 30), one_run(ep.NetworkSIR, large, 30), 5
    )
    limit = ep.ConfigurationSIR(stats.poisson(DEGREE), RATE, 1).final_size(0.001)
    agree("the final size", run["R"][0, -1] / 1e6, limit, 0.005)
    measured = f"{long * 1e3:.0f} ms; {short * 1e3:.1f} ms"
    yield Row("NetworkSIR, time on 1e6 nodes over 1e5", measured, long / short, at_most=18)

    model = ep.NetworkSIR(large, 1e-6, stats.expon())
    first, _ = best_time(partial(model.simulate, 1, [0, 30], rng=1, workers=1))
    many, runs = best_time(partial(model.simulate, 1, [0, 30], runs=10**5, rng=1, workers=1))
    agree("the final size", runs["R"][:, -1].mean(), 1, 0.001)
    yield Row(
        "a run that dies at once on 1e6 nodes, over a full one",
        f"{first * 1e6:.0f} µs a call, {many * 1e4:.0f} ns each further run",
        100 * first / long,
        unit="%",
    )


def memory() -> Iterator[Row]:
    prelude = "import epipy as ep, time\nt = time.perf_counter()\n"
    report = "\nprint(run['R'][0, -1] / sum(run[c][0, 0] for c in 'SI'), time.perf_counter() - t)"
    model = ep.ConfigurationSIR(stats.poisson(DEGREE), RATE, 1)
    for case, code, most in [
        (
            "NetworkSIR, 1e7 nodes built and simulated",
            "from scipy import stats\n"
            f"network = ep.Network.erdos_renyi(10**7, {DEGREE}, rng=1)\n"
            f"run = ep.NetworkSIR(network, {RATE}, stats.expon()).simulate(10**4, [0, 50], rng=1)",
            2000,
        ),
        (
            "ConfigurationSIR, 1e8 people, the distribution as an array",
            f"model = ep.ConfigurationSIR({model.degree_law.tolist()}, {RATE}, 1)\n"
            "run = model.simulate(10**8, 10**5, [0, 50], rng=1)",
            100,
        ),
    ]:
        megabytes, printed = peak_memory(prelude + code + report)
        share, seconds = map(float, printed.split())
        agree("the final size", share, model.final_size(0.001), 0.002)
        yield Row(case, f"whole process, {seconds:.1f} s", megabytes, unit="MB", at_most=most)


def building() -> Iterator[Row]:
    degrees = np.random.default_rng(1).poisson(DEGREE, 10**5)
    degrees[0] += degrees.sum() % 2
    (ours, network), (theirs, graph) = race(
        partial(ep.Network.configuration, degrees, rng=1),
        partial(nx.configuration_model, degrees.tolist(), seed=1),
        3,
    )
    agree("the number of edges", network.n_edges, graph.number_of_edges(), 0)
    measured = f"{ours * 1e3:.1f} ms; NetworkX {theirs:.2f} s"
    yield Row("building a configuration graph, 1e5 nodes", measured, theirs / ours, at_least=50)


def rows() -> Iterator[Row]:
    for part in (
        against_eon,
        scaling,
        declared_against_eon,
        declared_scaling,
        ward,
        building,
        memory,
    ):
        yield from part()
