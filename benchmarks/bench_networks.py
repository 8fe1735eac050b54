"""Epidemics on networks against EoN, and the building of graphs against NetworkX."""

import gc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import EoN
import networkx as nx
import numpy as np
from scipy import stats

import epipy as ep
from benchmarks.harness import Row, agree, best_time, peak_memory

RATE, DEGREE = 0.3, 10


def one_run(kind: type, network: ep.Network, until: float) -> Callable[[], ep.Result]:
    model = kind(network, RATE, stats.expon())
    times = np.linspace(0, until, 101)
    return partial(model.simulate, network.n_nodes // 1000, times, rng=1, workers=1)


def time_peer(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Time a peer without the garbage collector, which slows code that makes many objects."""
    gc.disable()
    try:
        return best_time(call, repeats)
    finally:
        gc.enable()


def against_eon() -> Iterator[Row]:
    network = ep.Network.erdos_renyi(10**5, DEGREE, rng=1)
    graph = nx.empty_graph(network.n_nodes)
    graph.add_edges_from(np.column_stack(network.to_scipy().tocoo().coords).tolist())
    for kind, peer, name, until, repeats, target in [
        (ep.NetworkSIR, EoN.fast_SIR, "R", 30, 3, 120),
        (ep.NetworkSIS, EoN.fast_SIS, "I", 10, 1, 100),
    ]:
        ours, run = best_time(one_run(kind, network, until), 10)
        theirs, answer = time_peer(partial(peer, graph, RATE, 1, rho=0.001, tmax=until), repeats)
        agree(f"{name} at the end", run[name][0, -1], answer[-1][-1], 0.02)
        yield Row(
            f"{kind.__name__}, 1e5 nodes, to t = {until}",
            f"{ours * 1e3:.1f} ms; EoN.{peer.__name__} {theirs:.2f} s",
            theirs / ours,
            at_least=target,
        )


def scaling() -> Iterator[Row]:
    small, large = (ep.Network.erdos_renyi(n, DEGREE, rng=1) for n in (10**5, 10**6))
    short, _ = best_time(one_run(ep.NetworkSIR, small, 30), 10)
    long, run = best_time(one_run(ep.NetworkSIR, large, 30))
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
    ours, network = best_time(partial(ep.Network.configuration, degrees, rng=1))
    theirs, graph = time_peer(partial(nx.configuration_model, degrees.tolist(), seed=1), 2)
    agree("the number of edges", network.n_edges, graph.number_of_edges(), 0)
    measured = f"{ours * 1e3:.1f} ms; NetworkX {theirs:.2f} s"
    yield Row("building a configuration graph, 1e5 nodes", measured, theirs / ours, at_least=50)


def rows() -> Iterator[Row]:
    for part in (against_eon, scaling, building, memory):
        yield from part()
