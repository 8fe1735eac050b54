"""Small objects of every public kind, and questions to put to them, in the calls of 0.1.0."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

import epipy as ep

START, TIMES = {"S": 90, "I": 10}, [0, 1, 2.5, 4]
TOWNS = ["Ay", "Bee", "Sea"]
TRAVEL = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
FALLING = {"times": [0, 2], "values": [2.0, 0.5]}
IN_BED = [np.nan, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


class Case(NamedTuple):
    build: Callable
    ask: Callable = lambda thing: None  # answers that no random number enters
    simulate: tuple | None = None  # the arguments of a model's simulate


class Labelled(ep.Model):
    """A user's subclass, with its own constructor and attributes."""

    def __init__(self, label):
        self.label, self._note = label, "kept"
        super().__init__({"recovery": ("I -> R", "gamma * I")}, parameters={"gamma": 0.5})


def attributes(thing):
    """Return the names of the public attributes and properties."""
    public = [name for name in dir(thing) if not name.startswith("_")]
    return [name for name in public if not callable(getattr(type(thing), name, None))]


def plain(x):
    """Return an answer as lists, dictionaries, numbers and text."""
    if isinstance(x, ep.Result):
        incidence = {name: x.incidence(name) for name in x.transitions}
        return plain([x.dims, x.times, x.n_events, {name: x[name] for name in x}, incidence])
    if isinstance(x, pd.Series | pd.DataFrame):
        return plain([[str(label) for label in x.index], x.to_numpy()])
    if isinstance(x, Mapping):
        return {str(key): plain(value) for key, value in x.items()}
    if isinstance(x, np.ndarray | np.generic):
        return plain(x.tolist())
    if isinstance(x, list | tuple | range):
        return [plain(item) for item in x]
    return x if x is None or isinstance(x, int | float | str) else type(x).__name__


def seir():
    return ep.Model(
        {
            "infection": ("S + I -> E + I", "beta * S * I / N"),
            "onset": ("E -> I", "sigma * E"),
            "recovery": ("I -> R", "I * (1 + 0.1 * sin(t))"),
            "birth": ("-> S", 0.5),
        },
        parameters={"beta": ep.Schedule(**FALLING, kind="linear"), "sigma": 2},
        compartments=["S", "E", "I", "R", "D"],
        infected=["E", "I"],
        new_infections=["infection"],
    )


def towns():
    beta = [ep.Schedule(**FALLING), 1.5, ep.Schedule([0, 1], [1, 3])]
    mobility = {"S": TRAVEL, "I": sparse.csr_array(TRAVEL / 4)}
    parameters = {"beta": beta, "gamma": [1, 0.5, 2]}
    return ep.Metapopulation(ep.sir(2, 1), mobility, parameters=parameters, places=TOWNS)


def policies():
    return [
        ep.Move(4, "S", "R", fraction={"Bee": 0.5}),
        ep.Move(4, "I", "R", count=1),
        ep.Reset(4, {"I": [7, 8, 9]}),
        ep.Move(4, "I", "S", count=2),
    ]


def carry_on(result):
    """Continue a solution: what was done at its last time must not be done again."""
    return towns().solve(result, [4, 5], interventions=policies())


def network():
    edges = [("ann", "bo"), ("bo", "cy"), ("cy", "di"), ("di", "bo"), ("di", "di")]
    return ep.Network.from_edges(edges, weights=[1, 2, 0.5, 1, 3])


def multigraph():
    import networkx as nx

    return ep.Network.from_networkx(nx.MultiDiGraph([(0, 1), (0, 1), (1, 2), (2, 0), (2, 2)]))


def annotated():
    result = ep.sir(2, 1).solve(START, TIMES)
    result.note = "baseline"
    return result


def rates(**options):
    days = pd.date_range("2020-03-01", periods=25)
    growth = np.exp(np.arange(25) / 9)
    columns = {"hospitalized": 100 * growth, "discharged": 60 * growth, "deaths": 9 * growth}
    counts = pd.DataFrame(columns, index=days).round()
    return ep.estimate_rates(counts, **options)


def school(**options):
    model, start = ep.sir(1, 0.5), {"S": 762, "I": 1}
    return ep.fit(model, start, range(15), {"I": IN_BED}, ["beta", "gamma"], **options)


def solved(model):
    return model.solve(START, TIMES)


def solved_with_r0(model):
    return model.solve(START, TIMES), model.r0()


def age_theory(model):
    return model.solve({"S": 0.8, "I": 0.1, "R": 0.1}, TIMES), model.r0()


def outbreak(infectious):
    return Case(
        lambda: ep.Outbreak(6, 1, 1.5, infectious()),
        lambda model: (model.final_size_law(), model.r0(), model.extinction_probability()),
        (TIMES,),
    )


def infection_age(**periods):
    def build():
        return ep.InfectionAge(1.5, **{name: make() for name, make in periods.items()})

    return Case(build, age_theory, (START, TIMES))


def drawn(thing):
    """Return the table of a result, and that it can be drawn."""
    return thing.to_pandas().shape, thing.plot() is not None


def fitted(fit):
    return fit.model.solve(fit.initial, fit.times), fit.plot() is not None


CASES = {
    "Model": Case(seir, solved, (START, TIMES)),
    "Model, preset": Case(lambda: ep.sirs(2, 1, 0.1), solved_with_r0, (START, TIMES)),
    "Model, subclass": Case(lambda: Labelled("mine"), lambda m: m._note, ({"I": 5}, TIMES)),
    "Schedule": Case(lambda: ep.Schedule(**FALLING, kind="linear"), lambda s: s([-1, 1, 3])),
    "Move": Case(lambda: ep.Move(1, "S", "R", fraction={"Bee": 0.5})),
    "Reset": Case(lambda: ep.Reset(1, {"I": 50, "R": [1, 2]})),
    "Metapopulation, mobility": Case(towns, solved, (START, TIMES)),
    "Metapopulation, contacts": Case(
        lambda: ep.Metapopulation(ep.seir(2, 3, 1), TRAVEL / 9, contacts=TRAVEL + np.eye(3)),
        solved_with_r0,
        (START, TIMES),
    ),
    "Metapopulation, one schedule": Case(
        lambda: ep.Metapopulation(
            ep.sir(2, 1), parameters={"beta": ep.Schedule(**FALLING)}, places=TOWNS
        ),
        solved,
        (START, TIMES),
    ),
    "PatchSIS": Case(
        lambda: ep.PatchSIS(pd.Series([2, 1, 0.5], TOWNS), 1, TRAVEL, d_s=0.5, d_i=0.3),
        lambda model: (*solved_with_r0(model), model.equilibrium(300)),
        (START, TIMES),
    ),
    "ReedFrost": Case(lambda: ep.ReedFrost(5, 1, 0.3), lambda m: m.final_size_law(), (range(4),)),
    "SISChain": Case(
        lambda: ep.SISChain(6, 0.6, 0.3), lambda m: m.transition_matrix().sum(), (2, TIMES[:2])
    ),
    "CityChain": Case(
        lambda: ep.CityChain(pd.Series([0.9, 0.5, 0.2], TOWNS), 0.4, x=0.3, mobility=TRAVEL),
        lambda chain: solved(chain.limit().model),
        (START, [0, 50]),
    ),
    "Limit": Case(lambda: ep.SISChain(50, 0.6, 0.3).limit(), lambda limit: limit.model.r0()),
    "Outbreak, constant": outbreak(lambda: 1.25),
    "Outbreak, gamma": outbreak(lambda: stats.gamma(3, scale=0.5)),
    "Outbreak, table": outbreak(lambda: stats.triang(0.3, scale=2)),
    "InfectionAge, exponential": infection_age(
        infectious=lambda: stats.expon(scale=2), latent=lambda: 0.5
    ),
    "InfectionAge, continuous": infection_age(
        infectious=lambda: stats.gamma(3, loc=0.1, scale=0.5),
        latent=lambda: stats.uniform(0.1, 0.4),
        immune=lambda: stats.triang(0.3, scale=2),
    ),
    "InfectionAge, discrete": infection_age(
        infectious=lambda: stats.binom(3, 0.4, loc=1),
        amplitude=lambda: stats.rv_discrete(values=([0.5, 2], [0.75, 0.25])),
        initial_periods=lambda: {"I": 0.5},
    ),
    "InfectionAge, functions": infection_age(
        infectious=lambda: 2,
        infectivity=lambda: lambda share: 2 * share,
        susceptibility=lambda: lambda age: min(age / 3, 0.8),
    ),
    "InfectionAge, curves": Case(
        lambda: ep.InfectionAge.from_curves(
            [0, 1, 2, 3, 4],
            [[0, 2, 0, 0, 0], [0, 1, 2, 0, 0]],
            [[0, 0, 0.5, 1, 1], [0, 0, 0, 0.5, 0.5]],
            beta=1.2,
            initial_curves={"I": ([[3, 0, 0, 0, 0]], None)},
        ),
        age_theory,
        (START, TIMES),
    ),
    "Network": Case(network, lambda graph: graph.to_scipy().toarray()),
    "Network, directed multigraph": Case(multigraph, lambda graph: graph.to_scipy().toarray()),
    "NetworkSIR": Case(
        lambda: ep.NetworkSIR(network(), 2, stats.lognorm(0.5), latent=0.2), simulate=(1, TIMES)
    ),
    "NetworkSIS": Case(lambda: ep.NetworkSIS(multigraph(), 2, 1), simulate=(1, TIMES)),
    "ConfigurationSIR": Case(
        lambda: ep.ConfigurationSIR(stats.poisson(4), 0.6, 1),
        lambda model: (model.solve(0.01, TIMES), model.r0(), model.final_size()),
        (50, 3, TIMES),
    ),
    "Result, runs": Case(
        lambda: seir().simulate(START, TIMES, runs=3, rng=1),
        lambda runs: (runs, runs.mean(), drawn(runs)),
    ),
    "Result, annotated": Case(annotated, lambda result: (result, drawn(result))),
    "Result, interventions at the end": Case(
        lambda: towns().solve(START, TIMES, interventions=policies()), carry_on
    ),
    "Result, sweep": Case(
        lambda: ep.sir(2, 1).sweep(START, TIMES, {"beta": [1, 2]}, runs=2, rng=1),
        lambda runs: (runs, runs.mean(), runs.to_pandas().index.tolist()),
    ),
    "Result, generations": Case(
        lambda: ep.ReedFrost(5, 1, 0.3).simulate(range(4), runs=2, rng=1),
        lambda runs: (runs, drawn(runs)),
    ),
    "Result, details": Case(
        lambda: ep.NetworkSIR(network(), 2, 1).simulate(
            1, TIMES, details="infection_time", runs=2, rng=1
        ),
        lambda runs: (runs, dict(runs.to_xarray().sizes)),
    ),
    "Result, series": Case(
        lambda: ep.InfectionAge(2, 1).simulate(START, TIMES, rng=1), lambda runs: runs
    ),
    "Summary": Case(
        lambda: ep.summarize(ep.sir(2, 1), START, TIMES, runs=50, rng=1),
        lambda s: (s.mean(), s.variance(), s.quantile([0.1, 0.9]), s.final_sizes()),
    ),
    "Fluctuations": Case(
        lambda: ep.sir(2, 1).fluctuations(START, TIMES), lambda noise: noise.plot() is not None
    ),
    "Fit": Case(school, fitted),
    "Fit, negative binomial": Case(lambda: school(noise="negative_binomial"), fitted),
    "HouseholdFit": Case(
        lambda: ep.fit_households({2: [80, 20], 3: [29, 9, 2]}), lambda fit: fit.plot() is not None
    ),
    "Rates": Case(rates, lambda found: found.to_pandas()),
    "Rates, rolling": Case(lambda: rates(window=7), drawn),
    "SimulationError": Case(lambda: ep.SimulationError("run 3 stalled"), str),
}


def answers(name, thing):
    """Return all that is compared between releases."""
    return plain({key: getattr(thing, key) for key in attributes(thing)}), plain(
        CASES[name].ask(thing)
    )
