"""What a declared model means for one node, and the models that mean nothing there."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from epipy.compartments import Declaration, System, make_explicit, spell
from epipy.compartments._language import (
    ONE,
    POPULATION,
    ZERO,
    Expr,
    Formulas,
    fold,
    nodes_of,
    number,
    per_capita,
    rebuild,
    terms_of,
)


def for_one_node(
    roots: Iterable[Expr], compartments: Iterable[str], own: str, counted: bool
) -> list[Expr]:
    """Return expressions as a node in `own` sees them; ``N`` is 1 if `own` is `counted`."""
    values = dict.fromkeys(compartments, ZERO) | {own: ONE, POPULATION: number(counted)}

    def simplify(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("contact", "total"):
            return node
        node = values.get(node.value) or rebuild(node, args)
        if node.args and all(arg.op == "number" for arg in node.args):
            return number(Formulas([node])({})[0, 0])
        return node

    return fold(roots, simplify)


def in_row(roots: Iterable[Expr], system: System, row: int) -> list[Expr]:
    """Return expressions as a node in one row of a system sees them."""
    people = system.compartments[: len(system.compartments) - system.auxiliary]
    return for_one_node(roots, people, people[row], row in system.population)


def ends_of(system: System) -> tuple[list[int], list[int]]:
    """Return the row that each transition leaves, and the one that it enters."""
    return system.change.argmin(axis=1).tolist(), system.change.argmax(axis=1).tolist()


def linear_parts(root: Expr, names: Collection[str]) -> dict[str | None, Expr] | None:
    """Return the coefficient of each of `names`, and the rest under None; or None if not linear."""

    def split(node: Expr, args: list[dict[str | None, Expr] | None]) -> dict | None:
        if node.names.isdisjoint(names):
            return {None: node}
        if node.op == "variable":
            return {node.value: ONE}
        left, right = args[0], args[-1]
        if left is None or right is None:
            return None
        if node.op in ("add", "sub"):
            return {k: rebuild(node, [left.get(k, ZERO), right.get(k, ZERO)]) for k in left | right}
        if node.op in ("mul", "div") and list(right) == [None]:
            return {k: rebuild(node, [part, right[None]]) for k, part in left.items()}
        if node.op == "mul" and list(left) == [None]:
            return {k: left[None] * part for k, part in right.items()}
        return None

    return fold([root], split)[0]


def explicit(declaration: Declaration) -> tuple[Declaration, list[Any]]:
    """Return the model with ``contact(x)`` in its person-to-person terms, and what is in doubt."""
    bare = any(
        _strangers(t.rate, declaration.compartments, t.lost) for t in declaration.transitions
    )
    uses_totals = any(x.op == "total" for x in nodes_of(t.rate for t in declaration.transitions))
    return (declaration, []) if uses_totals and not bare else make_explicit(declaration)


def require_one_person(declaration: Declaration, sides: Mapping[str, str]) -> None:
    """Raise unless each transition moves one person, at a rate that a node can tell."""
    compartments = declaration.compartments
    for transition in declaration.transitions:
        name, lost, gained = transition.name, transition.lost, transition.gained
        if lost.total() != 1 or gained.total() != 1:
            if not gained:
                remedy = "a node cannot leave, so give it a compartment to go to, as in 'I -> D'"
            elif not lost:
                remedy = "nodes cannot be added, so take it from a compartment, as in 'D -> S'"
            else:
                remedy = "write it as 'S -> I' does; result.incidence() counts its firings"
            raise ValueError(
                f"on a network a transition moves one person from one compartment to another, but "
                f"{name!r} is {sides[name]!r}: {remedy}"
            )
        (source,), text = lost, spell(declaration, transition.rate)
        if strangers := _strangers(transition.rate, compartments, lost):
            other = min(strangers, key=compartments.index)
            raise ValueError(
                f"the rate of {name!r}, {text!r}, is that of one node in {source!r}, for which "
                f"{other} is always 0; write contact({other}) for its neighbours, or "
                f"total({other}) for the whole network"
            )
        named = [c for c in compartments if c in transition.rate.names]
        # The compartments that the rate does not name differ only in whether N counts them.
        unnamed = {
            c in declaration.population: c for c in compartments if c not in [*named, source]
        }
        for other in {*named, *unnamed.values()} - {source}:
            counted = other in declaration.population
            if not for_one_node([transition.rate], named, other, counted)[0].equals(0):
                mended = f"{source} * ({text})"
                raise ValueError(
                    f"on a network the rate of {name!r} is that of one node, so it must be 0 "
                    f"unless the node is in {source!r}; if {text!r} is the rate per person, write "
                    f"{mended!r}"
                )


def counts_of_one(declaration: Declaration) -> list[str]:
    """Return warnings about rates that seem to take a node's own 1 for a count of the network."""
    found = []
    for transition in declaration.transitions:
        (source,), rate = transition.lost, transition.rate
        others = [c for c in declaration.compartments if c != source]
        per_person = per_capita(rate, source)
        has_total = any(node.op == "total" for node in nodes_of([rate]))
        if per_person is None or _strangers(per_person, declaration.compartments, others):
            name = source
        elif has_total and POPULATION in _outside_sums(rate):
            name = "N"
        else:
            continue
        found.append(
            f"in the rate of {transition.name!r}, {spell(declaration, rate)!r}, {name} is that of "
            f"one node, and so is 1. Write total({name}) where the whole network is meant and 1 "
            f"where the node is, keeping one factor {source}"
        )
    return found


def _outside_sums(rate: Expr) -> frozenset[str]:
    """Return the variables that a rate uses outside ``contact(x)`` and ``total(x)``."""

    def find(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
        if node.op in ("contact", "total"):
            return frozenset()
        return frozenset().union(*args) if args else node.names

    return fold([rate], find)[0]


def _strangers(rate: Expr, compartments: Collection[str], own: Collection[str]) -> frozenset[str]:
    """Return the other compartments that a rate uses bare, except in counts such as S + I + R."""
    people = frozenset(compartments)

    def find(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
        if node.op in ("contact", "total"):
            return frozenset()
        if node.op == "variable":
            return node.names & people.difference(own)
        if node.op in ("add", "sub"):
            terms = [term.names & (people | {POPULATION}) for term in terms_of(node)]
            if all(len(names) <= 1 for names in terms) and node.names & {*own, POPULATION}:
                return frozenset()
        return frozenset().union(*args)

    return fold([rate], find)[0]


def infections(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each row is infected, and whether each transition infects.

    If the model does not say, infections are the transitions that depend on neighbours.
    """
    ends = list(zip(*ends_of(system), strict=True))
    people = system.compartments[: len(system.compartments) - system.auxiliary]
    contacts = {c.name: c.source for c in system.couplings if c.matrix is not None}
    infected = set(system.infected)
    if system.new_infections is not None:
        infecting = set(system.new_infections)
    elif infected:
        infecting = {j for j, (a, b) in enumerate(ends) if a not in infected and b in infected}
    else:
        infecting = {j for j, rate in enumerate(system.rates) if rate.names & contacts.keys()}
    if not infected:
        used = {name for j in infecting for name in system.rates[j].names & contacts.keys()}
        met = {name for contact in used for name in contacts[contact].names}
        infected = {row for row, name in enumerate(people) if name in met}
        infected = infected - {ends[j][0] for j in infecting} | {ends[j][1] for j in infecting}
    return (
        np.array([row in infected for row in range(len(people))], np.uint8),
        np.array([j in infecting for j in range(len(ends))], np.uint8),
    )
