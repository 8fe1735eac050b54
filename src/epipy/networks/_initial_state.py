"""Who is infected and who is immune at the start of an epidemic on the configuration model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints, is_list
from epipy._utils import validation as check
from epipy.networks._degrees import MAX_DEGREE, DegreeDistribution, thinning

MEASURES = ("mu_S", "mu_IS", "mu_RS")

#: Shares that should add up exactly may be off by this much, through rounding or a solver's error.
_TOLERANCE = 1e-6

#: A list of shares by degree may stop once only this share of the nodes has a higher degree.
_NEGLIGIBLE_TAIL = 1e-9


class InitialState(NamedTuple):
    """The start of the large-population limit."""

    degrees: DegreeDistribution  # of the susceptibles
    susceptible: float  # the shares of the nodes in each compartment
    infected: float
    immune: float
    p_s: float  # the shares of the susceptibles' half-edges that lead to each compartment
    p_i: float
    p_r: float
    width: int  # the length of each measure
    measures: Callable[[], Floats]  # computes the three measures, as rows


def are_measures(value: Any) -> bool:
    """Whether the argument for the infected gives the three measures instead."""
    return isinstance(value, Mapping) and any(isinstance(key, str) for key in value)


def is_by_degree(value: Any) -> bool:
    """Whether an argument gives a share for each degree, and not one number."""
    return not (isinstance(value, Number | str | None) or getattr(value, "ndim", 1) == 0)


def shares_by_degree(infected: Any, immune: Any, distribution: Floats, name: str) -> Floats:
    """Return the shares of each degree in S, I and R, counting the arguments given by degree."""
    shares = np.zeros((3, len(distribution)))
    for row, argument, value in [(1, name, infected), (2, "immune", immune)]:
        if is_by_degree(value):
            shares[row] = _shares(argument, value, distribution)
    taken = shares.sum(axis=0)
    if taken.max() > 1 + 1e-12:
        raise ValueError(
            f"{name} and immune come to {taken.max():g} of the nodes of degree {taken.argmax()}; "
            "each is a share of all the nodes of a degree, so they add up to at most 1"
        )
    shares[0] = np.maximum(1 - taken, 0)
    return shares


def _shares(name: str, value: Any, distribution: Floats) -> Floats:
    """Return a share for each degree, from a function of degrees, a mapping or a list."""
    size = len(distribution)
    if callable(value):
        value = [value(degree) for degree in range(size)]
    elif hasattr(value, "items"):
        given = dict(value.items())
        degrees = check.counts(f"the degrees in {name}", list(given)).tolist()
        given = dict(zip(degrees, given.values(), strict=True))
        value = [given.get(degree, 0) for degree in range(size)]
    if is_list(value):
        value = [float(x) if isinstance(x, bool | np.bool_) else x for x in value]
    shares = check.reals(f"the shares by degree in {name}", value, low=0, high=1, ndim=1)
    if distribution[len(shares) :].sum() > _NEGLIGIBLE_TAIL or not len(shares):
        raise ValueError(
            f"{name} has {len(shares)} shares, but degrees go from 0 to {size - 1}; give one for "
            "each, a mapping such as {3: 0.5} for a few, or a function such as lambda k: k >= 10"
        )
    return np.pad(shares[:size], (0, max(size - len(shares), 0)), mode="edge")


def _measures(given: Any, immune: Any, width: int, read: Callable[..., np.ndarray]) -> np.ndarray:
    """Return the three measures as rows of at least `width` degrees."""
    if is_by_degree(immune) or immune != 0:
        raise ValueError("with the measures given, leave out immune=; mu_RS holds the immune")
    for key in given:
        check.choice("measure", key, MEASURES)
    if "mu_S" not in given:
        raise ValueError("the measures need 'mu_S', the susceptibles by degree")
    rows = [read(key, given.get(key, [0]), low=0, ndim=1) for key in MEASURES]
    width = max(width, *map(len, rows))
    if width > MAX_DEGREE + 1:
        raise ValueError(f"the measures have degrees above the limit of {MAX_DEGREE:,}")
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])


def _require_partners(half_edges: Any, tolerance: float) -> None:
    if half_edges[1] + half_edges[2] > half_edges[0] * (1 + tolerance):
        raise ValueError(
            f"mu_IS and mu_RS have {half_edges[1] + half_edges[2]:g} edges to susceptibles, who "
            f"have only {half_edges[0]:g} half-edges in mu_S; count only the edges that lead to S"
        )


def counted_measures(given: Any, immune: Any, size: int, width: int) -> Ints:
    """Return the three measures of `size` nodes, checked to be those of some graph."""
    rows = _measures(given, immune, width, check.counts)
    if (nodes := rows.sum(dtype=float)) != size:
        raise ValueError(f"the measures hold {nodes:,.0f} nodes; give that as size, not {size:,}")
    half_edges = (rows @ np.arange(rows.shape[1])).tolist()
    _require_partners(half_edges, 0)
    if sum(half_edges) % 2:
        raise ValueError(
            "the half-edges of mu_S that lead to neither I nor R are odd in number, so they cannot "
            "all be paired; add 1 to the degree of one node"
        )
    return rows


def initial_state(distribution: Floats, infected: Any, immune: Any) -> InitialState:
    """Return the start that the arguments of a limit describe."""
    if are_measures(infected):
        state = _from_measures(_measures(infected, immune, len(distribution), check.reals))
    else:
        state = _from_shares(distribution, infected, immune)
    # The equations are solved to a relative accuracy, and end when p_I is about 1e-44.
    if 0 < state.infected < 1e-15 * (1 - _TOLERANCE) or 0 < state.p_i < 1e-30:
        raise ValueError(
            f"infected_fraction must be 0 or at least 1e-15, not {min(state.infected, state.p_i):g}"
        )
    return state


def _normalized(weights: Floats) -> DegreeDistribution:
    """Return `weights` as a distribution; if all are 0, that of nodes without edges."""
    if not weights.any():
        return DegreeDistribution(np.ones(1))
    return DegreeDistribution(np.trim_zeros(weights, "b") / weights.sum())


def _from_shares(distribution: Floats, infected: Any, immune: Any) -> InitialState:
    shares = shares_by_degree(infected, immune, distribution, "infected_fraction")
    at_random = [
        0.0 if is_by_degree(value) else check.probability(name, value)
        for name, value in [("infected_fraction", infected), ("immune", immune)]
    ]
    available = distribution * shares[0]
    left = float(available.sum()) if is_by_degree(infected) or is_by_degree(immune) else 1.0
    if sum(at_random) > left + 1e-12:
        raise ValueError(
            f"infected_fraction and immune come to {1 - left + sum(at_random):g} of the nodes; "
            "they must add up to at most 1"
        )
    degrees = _normalized(available)
    spread = available / left if left else available
    nodes = distribution * shares
    nodes[0] = max(left - sum(at_random), 0) * spread
    nodes[1:] += np.outer(at_random, spread)

    # Half-edges are paired at random, so one leads to each compartment in proportion to those held.
    totals, half_edges = nodes.sum(axis=1), nodes @ np.arange(len(distribution))
    p_s, p_i, p_r = (half_edges / half_edges.sum() if half_edges.any() else totals).tolist()

    def measures() -> Floats:
        return np.array([nodes[0], *(thinning(row)(p_i + p_r, p_s) for row in nodes[1:])])

    s, i, r = totals.tolist()
    return InitialState(degrees, s, i, r, p_s, p_i, p_r, len(distribution), measures)


def _from_measures(rows: Floats) -> InitialState:
    totals, half_edges = rows.sum(axis=1), rows @ np.arange(rows.shape[1])
    if not abs(totals.sum() - 1) <= _TOLERANCE:
        raise ValueError(
            f"the measures add up to {totals.sum():g}, but those of a limit are shares of the "
            "nodes; divide them by their total"
        )
    _require_partners(half_edges, _TOLERANCE)
    half_edges[0] = max(half_edges[0] - half_edges[1] - half_edges[2], 0)
    p_s, p_i, p_r = (half_edges / half_edges.sum()).tolist() if half_edges.any() else (1, 0, 0)
    s, i, r = totals.tolist()
    return InitialState(_normalized(rows[0]), s, i, r, p_s, p_i, p_r, rows.shape[1], rows.copy)
