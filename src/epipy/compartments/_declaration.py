"""The transitions of a model as written, and their expansion into stages."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epipy._utils import validation as check
from epipy.compartments._couplings import Lowering, Mixing
from epipy.compartments._language import (
    POPULATION,
    Expr,
    fold,
    nodes_of,
    number,
    per_capita,
    substitute,
    total,
    variable,
)
from epipy.compartments._system import Parameter, System

#: The most transitions, and the most compartments, of one model, counting every stage.
MAX_SIZE = 2000

#: The axes that results have of their own, after which no axis or policy may be named.
RESERVED_AXES = ("run", "time", "scenario", "quantile", "interval", "transition")


class Transition(NamedTuple):
    """One transition: how many of each compartment it takes and gives, and its propensity."""

    name: str
    taken: Counter[str]
    given: Counter[str]
    rate: Expr

    @property
    def lost(self) -> Counter[str]:
        """The net loss of each compartment that has one."""
        return self.taken - self.given

    @property
    def gained(self) -> Counter[str]:
        """The net gain of each compartment that has one."""
        return self.given - self.taken


class Declaration(NamedTuple):
    """A checked model before it has places: its rates may hold ``contact`` and ``total``."""

    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    meanings: Mapping[str, Expr]
    infected: tuple[str, ...]
    new_infections: tuple[str, ...] | None
    population: tuple[str, ...]
    has_population: bool  # Whether the user stated it.
    stages: Mapping[str, int]

    def system(self, parameters: Mapping[str, Parameter], mixing: Sequence[Mixing] = ()) -> System:
        """Split compartments into their stages, and turn contacts into couplings."""
        parts = self._parts()
        rows = {row: k for k, row in enumerate(itertools.chain(*parts.values()))}
        check.count("the number of compartments with their stages", len(rows), high=MAX_SIZE)
        steps = list(itertools.islice(self._steps(parts), MAX_SIZE + 1))
        check.count("the number of transitions with their stages", len(steps), high=MAX_SIZE)

        taken, given = np.zeros((2, len(steps), len(rows)), dtype=np.int64)
        for j, step in enumerate(steps):
            taken[j, [rows[row] for row in step.taken]] = list(step.taken.values())
            given[j, [rows[row] for row in step.given]] = list(step.given.values())
        wholes = {name: total(map(variable, parts[name])) for name in self.compartments}
        meanings = {name: variable(name) for name in parameters} | dict(self.meanings) | wholes
        people = frozenset(row for name in self.population for row in parts[name])
        others = frozenset(rows) - people
        mixing = [m._replace(people=people, others=others) for m in mixing]
        lowering = Lowering(mixing, (), meanings)
        rates = substitute([step.rate for step in steps], wholes)
        if others and any(m.commuting for m in mixing):
            for j, step in enumerate(steps):
                commute = _exposed_commute(step._replace(rate=rates[j]), people, others)
                (rates[j],) = lowering([rates[j]], commute=commute)
        else:
            rates = lowering(rates)

        shown = {name: tuple(rows[row] for row in parts[name]) for name in self.compartments}
        counted: dict[str, tuple[int, ...]] = {t.name: () for t in self.transitions}
        for j, step in enumerate(steps):
            if step.name in counted:
                counted[step.name] += (j,)
        named = self.new_infections
        return System(
            compartments=tuple(rows),
            transitions=tuple(step.name for step in steps),
            rates=tuple(rates),
            need=taken,
            change=given - taken,
            parameters=parameters,
            meanings=meanings,
            population=tuple(k for name in shown if name in self.population for k in shown[name]),
            population_doubt=_doubt_population(self),
            shown=shown,
            counted=counted,
            infected=tuple(k for name in self.infected for k in shown[name]),
            new_infections=None if named is None else tuple(j for n in named for j in counted[n]),
            mixing=tuple(mixing),
            couplings=lowering.couplings,
        )

    def _parts(self) -> dict[str, list[str]]:
        """Return the rows of each compartment: itself, or its stages."""
        parts = {name: [name] for name in self.compartments}
        timed_by: dict[str, str] = {}
        for transition in self.transitions:
            if transition.name not in self.stages:
                continue
            source = _source(transition)
            if source in timed_by:
                raise ValueError(
                    f"{timed_by[source]!r} and {transition.name!r} both put {source!r} in stages; "
                    "split it into one compartment for each outcome, and choose on entry, as in "
                    f"'E -> {source}1' and 'E -> {source}2'. With stages on one exit alone, the "
                    "other applies at every stage, and takes a larger share"
                )
            timed_by[source] = transition.name
            if (count := self.stages[transition.name]) > 1:
                parts[source] = [f"{source} (stage {k + 1})" for k in range(count)]
        return parts

    def _steps(self, parts: Mapping[str, list[str]]) -> Iterator[Transition]:
        """Yield the transitions between rows. Arrivals enter the first stage."""
        for transition in self.transitions:
            name, lost, rate = transition.name, transition.lost, transition.rate
            if transition.taken == transition.given:
                _refuse_restart(transition, parts)
            # Someone who is met by contact may be elsewhere, and so may be in any stage.
            remote = frozenset().union(
                *(node.names for node in nodes_of([rate]) if node.op in ("contact", "total"))
            )
            kept = transition.taken - lost
            kept = Counter(
                {c: n for c, n in kept.items() if len(parts[c]) == 1 and c not in remote}
            )
            given = kept + Counter({parts[c][0]: n for c, n in transition.gained.items()})
            split = [c for c in lost if len(parts[c]) > 1]
            others = kept + Counter({c: n for c, n in lost.items() if c not in split})
            for c in split:
                if lost[c] > 1:
                    raise ValueError(
                        f"{name!r} takes {lost[c]} of {c!r} at once, so {c!r} cannot have stages"
                    )
                rate = per_capita(rate, c) or rate / variable(c)
            if self.stages.get(name, 1) > 1:
                rate = number(self.stages[name]) * rate
                *early, last = parts[split[0]]
                for k, (a, b) in enumerate(itertools.pairwise([*early, last]), 1):
                    label = f"{name} (stage {k})"
                    yield Transition(label, Counter([a]), Counter([b]), rate * variable(a))
                yield Transition(name, others + Counter([last]), given, rate * variable(last))
                continue
            for choice in itertools.product(*(parts[c] for c in split)):
                own = rate
                for row in choice:
                    own *= variable(row)
                yield Transition(name, others + Counter(choice), given, own)


def _exposed_commute(step: Transition, people: frozenset[str], others: frozenset[str]) -> bool:
    """Whether those who have the contacts commute: those who leave, else those beside contact()."""

    def outside(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
        if node.op in ("contact", "total"):
            return frozenset()
        return frozenset().union(*args) if args else node.names

    if step.lost:
        return not people.isdisjoint(step.lost)
    (names,) = fold([step.rate], outside)
    commuting, staying = names & {*people, POPULATION}, names & others
    if commuting and staying and any(node.op == "contact" for node in nodes_of([step.rate])):
        raise ValueError(
            f"{step.name!r} takes nobody, and its rate holds both commuters and "
            f"{check.listing(sorted(staying))}, which N does not count and so stay in place; put "
            "those who have the contacts before the arrow, as in 'Sv -> Iv' or 'S -> I + C'"
        )
    return bool(commuting) if commuting or staying else not people.isdisjoint(step.gained)


def _refuse_restart(transition: Transition, parts: Mapping[str, list[str]]) -> None:
    """Raise if a transition such as ``R -> R`` could be meant to send people to the first stage."""
    for c in transition.taken:
        if len(parts[c]) > 1:
            raise ValueError(
                f"{transition.name!r} leaves people in {c!r}, which has stages, and may or may not "
                "restart their wait. To restart it, pass them through a brief compartment, as in "
                f"'{c} -> B' and 'B -> {c}'; to count events only, write '-> C' and leave the "
                "counter C out of population="
            )


def _source(transition: Transition) -> str:
    """Return the compartment whose waiting time a transition in stages sets."""
    name, lost = transition.name, transition.lost
    if lost.total() != 1:
        raise ValueError(f"{name!r} cannot have stages: it must take one person, as 'E -> I' does")
    (source,) = lost
    if per_capita(transition.rate, source) is None:
        raise ValueError(
            f"{name!r} cannot have stages: its rate must be a rate per person times {source!r}"
        )
    return source


def _doubt_population(declaration: Declaration) -> str | None:
    """Return the end of a warning, if a model without ``population=`` may not be all people."""
    groups = [] if declaration.has_population else _separate_groups(declaration)
    if len(groups) < 2:
        return None
    # A compartment in no group is one that only interventions fill, as with the vaccinated.
    others = set(itertools.chain(*groups[1:]))
    people = [c for c in declaration.compartments if c not in others]
    return (
        f"every compartment, but nobody moves between {check.listing(groups, 4)}, as with a "
        f"counter, a reservoir or vectors. Tell the Model who its people are: population={people} "
        f"for the first of these, or population={list(declaration.compartments)} for all, as now"
    )


def _separate_groups(declaration: Declaration) -> list[list[str]]:
    """Return the compartments in groups between which no transition moves a person.

    Of the two gains of ``S -> I + C``, the person is taken to be the one who can move on.
    """
    transitions = declaration.transitions
    passing = {c for t in transitions if t.gained for c in t.lost}
    used = {c for t in transitions for c in (*t.taken, *t.given, *t.rate.names)}
    group = {c: [c] for c in declaration.compartments if c in used}
    for transition in transitions:
        lost, gained = transition.lost, list(transition.gained)
        if len(gained) > lost.total():
            gained = [c for c in gained if c in passing]
        if 0 < len(gained) <= lost.total():
            first, *rest = [*lost, *gained]
            for other in rest:
                if group[other] is not group[first]:
                    group[first].extend(group[other])
                    group.update(dict.fromkeys(group[other], group[first]))
    distinct = {id(members): set(members) for members in group.values()}
    return [[c for c in group if c in members] for members in distinct.values()]
