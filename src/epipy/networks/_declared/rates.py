"""The rates of one node in each row, sorted by how the kernel can draw their clocks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from epipy.compartments import Schedule, System
from epipy.compartments._language import (
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Expr,
    Formulas,
    bounds,
    factors_of,
    jumps,
    number,
    product,
    substitute,
    terms_of,
    total,
    unparse,
    variable,
)
from epipy.networks._declared.meaning import ends_of, in_row, linear_parts

Range = tuple[float, float]


class Exits(NamedTuple):
    """The transitions out of one row, with their rates for a node in it.

    If every rate is linear in the contact sums, with coefficients that are surely finite and not
    negative, `linear` has these coefficients by the name of the sum, and under None the rest.
    """

    transitions: list[int]
    rates: list[Expr]
    linear: dict[str | None, list[Expr]] | None


class NodeRates:
    """A system in terms of one node, between two times.

    Attributes
    ----------
    contacts, totals
        For each sum over the neighbours, and over all nodes: what a node in each row adds to it.
        These sources do not change within a segment of time.
    by_node
        The parameters that have a value for each node.
    varying
        The variables that change within a segment: time, linear Schedules and most totals.
    exits
        Those of each row.
    conditions
        Those of the triggers, in which a row stands for its count in the whole network.
    margins
        For each total, how far above it a band reaches at least; infinity if it needs no band.
    """

    def __init__(self, system: System, start: float, end: float) -> None:
        self._system = system
        self._rows = range(len(system.compartments) - system.auxiliary)
        values = system.parameters.items()
        self.by_node = frozenset(k for k, x in values if isinstance(x, tuple | np.ndarray))
        self.varying = {TIME} | {name for name, value in values if _is_linear(value)}
        self._ranges = {name: _range_of(value) for name, value in values if name in system.names}
        self._ranges |= dict.fromkeys(system.compartments[len(self._rows) :], (0.0, 1.0))
        self._ranges[TIME] = start, end
        self.contacts: dict[str, list[Expr]] = {}
        self.totals: dict[str, list[Expr]] = {}
        self.margins: list[float] = []

        sums: dict[str, Expr] = {}
        for coupling in system.couplings:
            (source,) = substitute([coupling.source], sums)
            sums[coupling.name] = self._add_sums(source, is_total=coupling.matrix is None)
        rates, origins = substitute(system.rates, sums), ends_of(system)[0]
        self.exits = []
        for row in self._rows:
            transitions = [j for j, origin in enumerate(origins) if origin == row]
            own = in_row([rates[j] for j in transitions], system, row)
            self.exits.append(Exits(transitions, own, self._linear(own)))
        self.conditions = [self._condition(t.name, t.condition, sums) for t in system.triggers]
        used = {name for exits in self.exits for rate in exits.rates for name in rate.names}
        for k, name in enumerate(self.totals):
            if name not in used & self.varying:
                self.margins[k] = math.inf

    def _add_sums(self, source: Expr, *, is_total: bool) -> Expr:
        """Return the sum of `source`, with the factors that change in a segment taken outside."""
        moving = {*self.varying, *self.totals, *self.contacts}
        local = {*self.by_node, *self.contacts}
        by_fraction: dict[tuple[Expr, Expr], list[Expr]] = {}
        for rows in self._system.shown.values():  # The stages of a compartment look alike.
            (own,) = in_row([source], self._system, rows[0])
            for term in terms_of(own) if own.names & moving else [own]:
                above, below, inside = _split_product(term, moving)
                if (above.names | below.names) & local:
                    raise ValueError(_unsummable(above / below, self.contacts, is_total))
                sources = by_fraction.setdefault((above, below), [ZERO] * len(self._rows))
                for row in rows:
                    sources[row] += inside
        # Dividing last keeps the 0/0 of contact(I / total(I)), which is 0.
        return total(
            above * self._add_sum(sources, is_total=is_total) / below
            for (above, below), sources in by_fraction.items()
            if any(not x.equals(0) for x in sources)
        )

    def _add_sum(self, sources: list[Expr], *, is_total: bool) -> Expr:
        sums = self.totals if is_total else self.contacts
        name = f"#{'total' if is_total else 'contact'}:{len(sums)}"
        sums[name] = sources
        low, high = self._range(sources)
        if is_total:
            nodes = self._system.width
            self._ranges[name] = nodes * low, nodes * high
            # A refresh costs about `nodes`, and an event up to `margin` rejections.
            margin = max(-low, high) * math.sqrt(nodes) / 4
            self.margins.append(margin if math.isfinite(margin) else 0.0)
            if len(set(sources)) > 1:
                self.varying.add(name)
        return variable(name)

    def _range(self, roots: Iterable[Expr]) -> Range:
        """Return limits that hold for all of `roots`, at every node and time; NaN if unknown."""
        ranges = {name: (number(low), number(high)) for name, (low, high) in self._ranges.items()}
        ends = Formulas([end for pair in bounds(list(set(roots)), ranges=ranges) for end in pair])(
            {}
        )
        return float(ends.min(initial=math.inf)), float(ends.max(initial=-math.inf))

    def _linear(self, rates: list[Expr]) -> dict[str | None, list[Expr]] | None:
        parts = [linear_parts(rate, self.contacts) for rate in rates]
        if None in parts:
            return None
        linear = {
            name: [part.get(name, ZERO) for part in parts if part is not None]
            for name in [*self.contacts, None]
        }
        linear = {name: xs for name, xs in linear.items() if any(not x.equals(0) for x in xs)}
        factors = [
            x for name, xs in linear.items() for x in (*xs, *self.contacts.get(name or "", ()))
        ]
        low, high = self._range([ZERO, *factors])
        return linear if low >= 0 and high < math.inf else None

    def _condition(self, name: str, condition: Expr, sums: Mapping[str, Expr]) -> Expr:
        system = self._system
        everyone = total(variable(system.compartments[row]) for row in system.population)
        (condition,) = substitute([condition], {**sums, POPULATION: everyone})
        if condition.names & {*self.contacts, *self.by_node}:
            raise ValueError(
                f"on a network, the condition of {name} is about the whole network, so it cannot "
                "use contact(), nor a parameter by node outside total(); for a rule that each node "
                "follows, put the comparison in a rate, as in "
                "'beta * S * contact(I) * (contact(I) < 3)'"
            )
        clocks = self.varying - set(self.totals)
        counts = {*system.compartments[: len(self._rows)], *self.totals}
        if any(jump.names & clocks and jump.names & counts for jump in jumps([condition])):
            raise ValueError(
                f"the condition of {name} compares counts with something that changes continuously "
                "in time, which exact runs cannot follow; use a Schedule of steps"
            )
        return condition


def _schedules(value: object) -> set[Schedule]:
    values = value if isinstance(value, tuple) else (value,)
    return {x for x in values if isinstance(x, Schedule)}


def _is_linear(value: object) -> bool:
    return any(schedule.kind == "linear" for schedule in _schedules(value))


def _range_of(value: object) -> Range:
    schedules = _schedules(value)
    values = np.concatenate([x.values for x in schedules]) if schedules else np.asarray(value)
    return float(values.min()), float(values.max())


def _split_product(term: Expr, names: set[str]) -> tuple[Expr, Expr, Expr]:
    """Return the factors of `term` that use `names`, above the line and below it; and the rest."""
    if not term.names & names:
        return ONE, ONE, term
    sides = factors_of(term)
    above, below = (product(x for x in side if x.names & names) for side in sides)
    return above, below, product(*([x for x in side if not x.names & names] for side in sides))


def _unsummable(factor: Expr, contacts: Mapping[str, object], is_total: bool) -> str:
    function = "total()" if is_total else "contact()"
    if not factor.names.isdisjoint(contacts):
        return (
            f"on a network, {function} cannot hold a contact(); for the degree of a node, give "
            "network.degrees as a parameter by node"
        )
    return (
        f"on a network, {function} cannot hold {unparse(factor)!r}, which both differs between "
        "nodes and changes continuously; use Schedules of steps, or a product of a factor for each "
        "node and one for all"
    )
