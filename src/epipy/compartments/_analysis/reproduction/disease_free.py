"""The disease-free state of a model, where it is unique and plain.

1. The structure says where a population that never had the disease starts, and where it can go.
2. If R0 is the same for all counts in those compartments, no more is needed.
3. Otherwise the equations without disease must be linear, so that all their equilibria are known,
   and R0 must be the same in all of them.
4. No compartment that could hold the naive, and that the state leaves empty, may give a higher R0.

That R0 is the same throughout a cone of states is an identity between analytic functions, as long
as no comparison switches within the cone and each group that sustains the infection is taken apart.
Such an identity holds at generic points only if it holds everywhere.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._analysis.evaluation import (
    run,
)
from epipy.compartments._analysis.reproduction.healthy import HealthyStructure, closure, links_of
from epipy.compartments._analysis.reproduction.linearisation import (
    Linearisation,
    at_vanishing_infection,
    generic,
    gradient,
)
from epipy.compartments._analysis.reproduction.next_generation import radii
from epipy.compartments._language import (
    JUMPS,
    KINKS,
    ZERO,
    Expr,
    bounds,
    fold,
    nodes_of,
    number,
)
from epipy.compartments._ode import travel_matrix, with_population

#: The sizes of the populations in which R0 must agree, and how well.
_SIZES, _AGREEMENT = (1.0, 1e3, 1e18), 1e-8

#: When people are moved for a comparison, this share stays, so that no denominator becomes 0.
_LEFT_BEHIND = 1e-9


class NotPlainError(ValueError):
    """The disease-free state cannot be told from the model; the message says why.

    `rows` are compartments that the state has to settle, beside those of the usual example.
    """

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = list(rows)


def _degree(node: Expr, args: list[float], counts: frozenset[str]) -> float:
    """Return the degree to which a node is homogeneous in the counts, or NaN if it is not."""
    if node.names.isdisjoint(counts):
        return np.nan if node.value and str(node.value).startswith("#coupling") else 0 + sum(args)
    if node.op in ("variable", "mul", "div"):
        return 1 if not args else args[0] + (args[1] if node.op == "mul" else -args[1])
    if node.op in ("add", "sub", "min", "max", "lt", "le", "eq") and args[0] == args[1]:
        return 0 if node.op in JUMPS else args[0]
    return 0 if all(arg == 0 for arg in args) else np.nan


def disease_free_linearisation(
    structure: HealthyStructure, *, same_matrices: bool
) -> Linearisation:
    """Return the linearisation at the disease-free state, or raise NotPlainError.

    If there are many such states, all must have one R0 or, if `same_matrices`, one F and V.
    """
    states = _generic_states(structure, structure.occupied)
    found = _common(structure, states, same_matrices)
    if found is None:
        states = _at_rest(structure, _generic_states(structure, structure.starts))
        if (found := _common(structure, states, same_matrices)) is None:
            what = "F and V depend" if same_matrices else "R0 depends"
            raise NotPlainError(f"{what} on the size or the make-up of the population")
    _compare_with_empty(structure, states[:, :1], found)
    return found


def _generic_states(structure: HealthyStructure, rows: np.ndarray) -> Floats:
    """Return states (compartments, cases, places): one person each, and then generic counts."""
    counts = generic((len(rows), len(_SIZES), structure.system.width), 3)
    counts[:, 0] = 1
    return counts * np.array(_SIZES)[:, None] * rows[:, None, None]


def _common(
    structure: HealthyStructure, states: Floats, same_matrices: bool
) -> Linearisation | None:
    """Return the first linearisation, if it stands for the whole cone that `states` sample."""
    system, first = structure.system, states[:, :1]
    if np.allclose(states, first, rtol=_AGREEMENT, atol=0):
        return at_vanishing_infection(system, structure.parameters, first)
    if _can_switch(structure, states):
        return None
    try:
        every = at_vanishing_infection(system, structure.parameters, states)
    except ValueError:  # If it is not the counts that are at fault, this raises again.
        at_vanishing_infection(system, structure.parameters, first)
        return None
    if np.allclose(every.values, every.values[:, :1], rtol=_AGREEMENT, atol=0):
        return every.case(0)
    if same_matrices:
        return None
    for part in _self_sustaining_parts(every):
        one = radii(part.case(0))
        others = (radii(part.case(k)) for k in range(1, len(_SIZES)))
        if not all(np.allclose(other, one, rtol=_AGREEMENT, atol=0) for other in others):
            return None
    return every.case(0)


def _can_switch(structure: HealthyStructure, states: Floats) -> bool:
    """Whether a comparison or a kink that bears on the infected can change within the cone."""
    system, present = structure.system, np.asarray(states.any(axis=(1, 2)))
    roots = [*structure.rates_of_infected, *(c.source for c in system.couplings)]
    switches = [node for node in nodes_of(roots) if node.op in JUMPS + KINKS]
    counts = frozenset(np.array(system.compartments)[present].tolist())
    ranges = dict.fromkeys(counts, (number(1), number(1e30)))
    ranges |= {c.name: (number(-1e100), number(1e100)) for c in system.couplings}
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(states / states.sum(axis=0))
    one_make_up = np.allclose(shares, shares[:, :1], rtol=_AGREEMENT, atol=0)
    for node in structure.simplified(switches, present):
        if node.names.isdisjoint(ranges):
            continue
        tests = [node]
        if node.op in KINKS:
            a, b = (*node.args, ZERO)[:2]
            tests = [Expr("lt", a, b), Expr("lt", b, a)]
        if one_make_up and fold(tests, functools.partial(_degree, counts=counts))[0] == 0:
            continue
        ends = [end for pair in bounds(tests, ranges=ranges) for end in pair]
        values = run(ends, structure.parameters, (1, system.width))
        if not (values[::2] == values[1::2]).any(axis=0).all():
            return True
    return False


def _at_rest(structure: HealthyStructure, starts: Floats) -> Floats:
    """Return where each of `starts` comes to rest without the disease."""
    from scipy import sparse

    from epipy._utils.linalg import linear_limits

    system, width = structure.system, structure.system.width
    rates = structure.rates_with(structure.occupied)
    roots = with_population(system, structure.rates_of_infected)
    if system.couplings:
        roots += with_population(system, [c.source for c in system.couplings])
    # Counters, and the dead that N leaves out, need not come to rest.
    uses = np.array([structure.rows_in([rate]) for rate in rates])
    driven_by = links_of(system.change != 0, uses, np.ones(len(rates), dtype=bool))
    rows = np.flatnonzero(structure.occupied & closure(driven_by, structure.rows_in(roots)))
    names = {system.compartments[row]: k for k, row in enumerate(rows)}

    matrix, inflow = travel_matrix(system, rows.tolist()), np.zeros((len(rows), width))
    empty = dict.fromkeys(names, np.zeros(1))
    for rate, change in zip(rates, system.change[:, rows], strict=True):
        if rate.equals(0) or not change.any():
            continue
        slopes = gradient(rate, system.state_names)
        nonlinear = [*slopes.values(), *(x for x in nodes_of([rate]) if x.op in JUMPS)]
        if slopes.keys() - names.keys() or any(x.names & system.state_names for x in nonlinear):
            raise NotPlainError(
                "without the disease the rates are not linear in the counts of a place, so the "
                "population may have several equilibria"
            )
        constant, *values = run(
            [rate, *slopes.values()], {**structure.parameters, **empty}, (1, width)
        )
        inflow += change[:, None] * constant
        for name, (value,) in zip(slopes, values, strict=True):
            column = np.outer(change, np.arange(len(rows)) == names[name])
            matrix = matrix + sparse.kron(column, sparse.diags_array(value), "csr")

    first = np.moveaxis(starts[rows], 1, 0).reshape(starts.shape[1], -1)
    limits = linear_limits(matrix, inflow.ravel(), first)
    if limits is None:
        raise NotPlainError("without the disease, the population does not come to rest")
    states = np.zeros_like(starts)
    states[rows] = np.moveaxis(limits.reshape(len(first), -1, width), 0, 1)
    for members in structure.populations:
        exposed = members & structure.exposed
        if (members & structure.starts).any() and exposed.any() and not states[exposed].any():
            raise NotPlainError("without the disease, nobody stays susceptible")
    if not states.any():
        raise NotPlainError("without the disease, nobody is left")
    return states


def _compare_with_empty(structure: HealthyStructure, state: Floats, found: Linearisation) -> None:
    """Raise if R0 would be higher with people in a compartment that `state` leaves empty.

    The model cannot tell whether such a one holds the recovered or the naive.
    """
    system, held = structure.system, np.asarray(state.any(axis=(1, 2)))
    r0 = functools.cache(lambda: radii(found)[0])
    for name, (row, *later) in system.shown.items():
        empty = ~state[[row, *later]].any(axis=0)
        if not (
            structure.maybe_naive[row] and (empty.any() if structure.starts[row] else empty.all())
        ):
            continue
        # Take those who have the same course of infection before them, or else everyone.
        peers = held & structure.moves[:, structure.moves[row] & ~structure.healthy].any(axis=1)
        if not state[peers][:, empty].any():
            peers = held & next(rows for rows in structure.populations if rows[row])
        moved = state * np.where(peers[:, None, None] & empty, _LEFT_BEHIND, 1)
        moved[row] += (state - moved).sum(axis=0) if peers.any() else 1
        other = radii(at_vanishing_infection(system, structure.parameters, moved))[0]
        if other > r0() * (1 + _AGREEMENT):
            filled = np.asarray(state[:, empty].any(axis=1))
            names = check.listing(x for x, rows in system.shown.items() if filled[rows[0]])
            raise NotPlainError(
                f"R0 is {other:.4g} with people in {name!r}, but {r0():.4g} with them in "
                f"{names}, where they end up without the disease",
                [row],
            )


def _self_sustaining_parts(linearisation: Linearisation) -> list[Linearisation]:
    """Return a linearisation for each set of infected compartments that all lead to each other."""
    from scipy.sparse import csgraph

    _, forms, values = linearisation
    terms, infected = forms.new.shape
    # The nodes are the infected compartments, the couplings and the terms.
    couplings = len(linearisation.system.couplings)
    links = np.zeros((infected + couplings + terms,) * 2, dtype=bool)
    live = values.any(axis=(1, 2))
    node = np.where(forms.targets < terms, forms.targets + couplings, forms.targets - terms)
    links[forms.variables[live], infected + node[live]] = True
    links[infected + couplings :, :infected] = (forms.new > 0) | (forms.transfer < 0)
    group = csgraph.connected_components(links, connection="strong")[1][:infected]
    return [
        linearisation._replace(forms=forms._replace(new=forms.new * (group == g)))
        for g in np.unique(group[forms.new.any(axis=0)])
    ]
