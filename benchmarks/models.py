"""The models that several benchmarks share. Release 0.1.0 can build them all."""

import numpy as np
from scipy import sparse, spatial, stats

import epipy as ep

#: Boys in bed with influenza on each day, in a boarding school in 1978.
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])

#: A reaction of mass action: its rate constant, reactants and products.
Reaction = tuple[float, list[str], list[str]]

#: The circadian oscillator of Vilar, Kueh, Barkai and Leibler (PNAS 99, 5988-5992, 2002).
VILAR: list[Reaction] = [
    (1, ["Da", "A"], ["Dpa"]),
    (1, ["Dr", "A"], ["Dpr"]),
    (50, ["Dpa"], ["Da", "A"]),
    (100, ["Dpr"], ["Dr", "A"]),
    (50, ["Da"], ["Da", "Ma"]),
    (0.01, ["Dr"], ["Dr", "Mr"]),
    (500, ["Dpa"], ["Dpa", "Ma"]),
    (50, ["Dpr"], ["Dpr", "Mr"]),
    (50, ["Ma"], ["Ma", "A"]),
    (5, ["Mr"], ["Mr", "R"]),
    (2, ["A", "R"], ["C"]),
    (1, ["C"], ["R"]),
    (10, ["Ma"], []),
    (0.5, ["Mr"], []),
    (1, ["A"], []),
    (0.2, ["R"], []),
]


def mass_action(reactions: list[Reaction]) -> ep.Model:
    transitions = {}
    for k, (constant, reactants, products) in enumerate(reactions):
        sides = f"{' + '.join(reactants)} -> {' + '.join(products)}"
        transitions[f"reaction {k}"] = sides, " * ".join([repr(constant), *reactants])
    return ep.Model(transitions)


def with_infection(model: ep.Model, rate: str) -> ep.Model:
    infection = model.transitions["infection"][0], rate
    return ep.Model({**model.transitions, "infection": infection}, parameters=model.parameters)


def weekly_sir() -> ep.Model:
    return ep.sir(ep.Schedule(range(0, 600, 7), np.resize([0.11, 0.09], 86)), 0.05)


def forced_sir() -> ep.Model:
    return with_infection(ep.sir(0.1, 0.05), "beta * (1 + 0.3 * sin(2 * pi * t / 365)) * S * I / N")


def saturating_seirs() -> ep.Model:
    return with_infection(ep.seirs(0.1, 0.2, 0.05, 0.005), "beta * S * I / (N + 2 * I)")


def ring(cities: int) -> ep.PatchSIS:
    onward = sparse.eye_array(cities, k=1) + sparse.eye_array(cities, k=1 - cities)
    return ep.PatchSIS(1.5, 1.0, 0.1 * (onward + onward.T))


def communes(n: int, layout: str) -> ep.PatchSIS:
    """Return unlike places, each linked unevenly to its six nearest or to six at random."""
    rng = np.random.default_rng(1)
    points = rng.random((n, 2))
    others = spatial.KDTree(points).query(points, 7)[1][:, 1:]
    if layout == "random":
        others = rng.integers(n, size=(n, 6))
    ends = np.repeat(np.arange(n), 6), others.ravel()
    links = sparse.coo_array((np.ones(6 * n), ends), shape=(n, n))
    links = (links + links.T).tocsr()
    links.data = rng.uniform(0.01, 0.03, links.nnz)
    return ep.PatchSIS(rng.uniform(0.1, 0.6, n), rng.uniform(0.2, 0.3, n), links, d_s=1, d_i=0.5)


def infection_age(*, waning: bool = False, beta: float = 0.4) -> ep.InfectionAge:
    """Return gamma periods and a peaked profile; the default R0 is 2, as in rebop's SIR."""
    return ep.InfectionAge(
        beta,
        infectious=stats.gamma(3, scale=5 / 3),
        latent=stats.gamma(2, scale=1.5),
        infectivity=lambda share: 12 * share * (1 - share) ** 2,
        susceptibility=(lambda days: -np.expm1(-days / 90)) if waning else None,
    )
