"""Where a model that never says ``contact(x)`` is taken to mean it.

A person-to-person term is a product of those who are exposed and those whom they meet, over a
population: ``beta * S * I / N`` becomes ``beta * S * contact(I / N)``. Nothing else is mixed.
Parameters stay outside, so they are those of the exposed.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from epipy._utils import validation as check
from epipy.compartments._declaration import Declaration, Transition
from epipy.compartments._language import (
    POPULATION,
    Expr,
    factors_of,
    fold,
    nodes_of,
    product,
    rebuild,
    terms_of,
    total,
    unparse,
    variable,
)

#: Multiplying out the sums in one rate may give this many terms.
_MOST_TERMS = 5000

#: A constant up to this size, beside a population below the line, only keeps it from being 0.
_LARGEST_GUARD = {"max": 1, "add": 1e-6}

_PEOPLE = variable(POPULATION)


class Doubt(NamedTuple):
    """A reading that is open: always, or if any of the `parameters` differs between groups."""

    message: str
    parameters: frozenset[str] | None = None


class _Term(NamedTuple):
    above: list[Expr]
    below: list[Expr]


class _Reading(NamedTuple):
    """The explicit form of a term, and perhaps another that the user could have meant."""

    taken: Expr
    other: Expr | None = None
    parameters: frozenset[str] | None = None


def _contact(x: Expr) -> Expr:
    return Expr("contact", x)


def says_contact(declaration: Declaration) -> bool:
    """Whether any rate uses ``contact(x)``."""
    return any(node.op == "contact" for node in nodes_of(t.rate for t in declaration.transitions))


def spell(declaration: Declaration, rate: Expr) -> str:
    """Return a rate as text that means the same in this model, even if it has its own ``N``."""
    if declaration.meanings["N"] is _PEOPLE:
        return unparse(rate)
    return unparse(rate, {POPULATION: f"({' + '.join(declaration.population)})"})


def make_explicit(declaration: Declaration) -> tuple[Declaration, list[Doubt]]:
    """Return the model with ``contact(x)`` in its person-to-person terms, and what is in doubt."""
    if says_contact(declaration):
        return declaration, []
    if not declaration.infected:
        raise ValueError(
            "the model does not say whom people meet; write contact() in its rates, as in "
            "'beta * S * contact(I / N)', or declare Model(..., infected=['E', 'I'])"
        )
    readings = [_Reader(declaration, t).read() for t in declaration.transitions]
    if not any(readings):  # A branching process, say, which leaves the susceptible unwritten.
        readings = [_Reader(declaration, t).read_offspring() for t in declaration.transitions]
    transitions, doubts = [], []
    for transition, terms in zip(declaration.transitions, readings, strict=True):
        if terms:
            transition = transition._replace(rate=total(term.taken for term in terms))
            doubts += _doubts(declaration, transition, terms)
        transitions.append(transition)
    if not any(readings):
        doubts.append(
            Doubt(
                "no rate has a person-to-person term, so the contacts have no effect; write "
                "contact() where they act, as in 'beta * S * contact(I / N)'"
            )
        )
    return declaration._replace(transitions=tuple(transitions)), doubts


def _doubts(declaration: Declaration, transition: Transition, terms: list[_Reading]) -> list[Doubt]:
    """Return the doubts about one rate: about its form, and about where its parameters belong."""
    doubts = []
    for about_form in (True, False):
        open_ = [t for t in terms if t.other and (t.parameters is None) == about_form]
        if not open_:
            continue
        other = total(t.other if t.other and t in open_ else t.taken for t in terms)
        names = frozenset().union(*(t.parameters or () for t in open_))
        why = (
            "it is not plainly a share of a population that is met"
            if about_form
            else f"{check.listing(sorted(names))} may belong to the exposed or to the infectious"
        )
        message = (
            f"with contacts, the rate of {transition.name!r} has two readings, since {why}. It is "
            f"taken as {spell(declaration, transition.rate)!r}; you may mean "
            f"{spell(declaration, other)!r}. Write either in the model to choose, and then "
            "contact() in every other rate that passes by contact; a rate without it stays local"
        )
        doubts.append(Doubt(message, None if about_form else names))
    return doubts


class _Reader:
    """Finds the person-to-person terms in the rate of one transition."""

    def __init__(self, declaration: Declaration, transition: Transition) -> None:
        self._transition = transition
        self._compartments = frozenset(declaration.compartments)
        self._state = self._compartments | {POPULATION}
        self._infected = frozenset(declaration.infected)
        self._lost = frozenset(transition.lost)
        # Those who may be met. If nobody is taken, only being infected tells them from the exposed.
        self._met = self._compartments - self._lost if self._lost else self._infected
        gain = sum(transition.given[c] - transition.taken[c] for c in self._infected)
        named = declaration.new_infections
        self._infects = gain > 0 if named is None else transition.name in named

    def read(self) -> list[_Reading]:
        """Return a reading of each term, or nothing if no term passes by contact."""
        terms = list(self._terms())
        readings = [self._read(term) for term in terms]
        if not any(readings):
            return []
        pairs = zip(readings, terms, strict=True)
        return [reading or _Reading(product(*term)) for reading, term in pairs]

    def read_offspring(self) -> list[_Reading]:
        """Read a rate of new infections in which the exposed do not appear."""
        rate = self._transition.rate
        if not (self._infects and rate.names & self._infected):
            return []
        reading = self._open_reading(rate, self._infected)
        return [reading] if reading else []

    def _terms(self) -> Iterator[_Term]:
        """Multiply out the sums that hold those who are met, unless they are plain counts."""
        stack, count = [_Term([self._transition.rate], [])], 0
        while stack:
            above, below = stack.pop()
            flat = [factors_of(factor) for factor in above]
            above = [x for part, _ in flat for x in part]
            below = [x for _, part in flat for x in part] + below
            sums = [k for k, x in enumerate(above) if self._needs_expanding(x)]
            if not sums:
                count += 1
                name = f"the number of terms in the rate of {self._transition.name!r}"
                check.count(f"{name}, unless it uses contact(),", count, high=_MOST_TERMS)
                yield _Term(above, below)
                continue
            k = sums[0]
            for summand in reversed(terms_of(above[k])):
                stack.append(_Term([*above[:k], summand, *above[k + 1 :]], below))

    def _needs_expanding(self, factor: Expr) -> bool:
        if factor.op not in ("add", "sub") or not factor.names & self._met:
            return False
        parts = [factors_of(term) for term in terms_of(factor)]
        if any(sum(bool(x.names & self._state) for x in above) > 1 for above, _ in parts):
            return True  # Whole terms, as in beta * (S * I + V * I) / N.
        if self._is_count(factor, self._met) and factor.names <= self._met:
            return False
        # Not 1 - I / N, which damps a rate, nor N - I or S + 0.5 * V, which count the exposed.
        exposed = any(x.names & self._state - self._met for above, _ in parts for x in above)
        return not exposed and all(node.op != "sub" for node in _spine(factor))

    def _is_count(self, factor: Expr, among: Collection[str]) -> bool:
        """Whether `factor` is a weighted sum of variables `among` those given, with no constant."""
        for above, below in map(factors_of, terms_of(factor)):
            counts = [x for x in above if x.names & self._state]
            if len(counts) != 1 or any(x.names & self._state for x in below):
                return False
            if counts[0].op in ("add", "sub"):
                if not self._is_count(counts[0], among):
                    return False
            elif counts[0].value not in among:
                return False
        return True

    def _read(self, term: _Term) -> _Reading | None:
        above, below = term
        exposed = [k for k, x in enumerate(above) if self._is_exposed(x)]
        met = [k for k, x in enumerate(above) if k not in exposed and self._is_count(x, self._met)]
        met = [k for k in met if above[k].names & self._infected] or met
        populations = [k for k, x in enumerate(below) if self._is_population(x)]
        if len(exposed) == 1 and len(met) == 1 and len(populations) == 1:
            rest = [x for k, x in enumerate(above) if k not in (exposed[0], met[0])]
            rest += [x for k, x in enumerate(below) if k != populations[0]]
            if not (self._infects and any(x.names & self._infected for x in rest)):
                return self._plain(term, exposed[0], met[0], populations[0])
            plain = self._plain(term, exposed[0], met[0], populations[0]).taken
            return _Reading(self._rescaled(product(*term), self._infected), plain)

        whole, sources = product(*term), self._infected - self._lost
        if not (exposed and whole.names & sources):
            return None
        if not (self._infects or any(above[k].names & sources for k in met)):
            return None
        return self._open_reading(whole, sources)

    def _is_exposed(self, factor: Expr) -> bool:
        if not self._lost:
            return bool(factor.names & self._state - self._infected) and self._is_count(
                factor, self._state
            )
        return bool(factor.names & self._lost) or (
            factor.op == "sub"
            and POPULATION in factor.names
            and self._is_count(factor, self._state)
        )

    def _is_population(self, factor: Expr) -> bool:
        """Whether `factor` is N, be it a parameter, or a count that includes the healthy."""
        if factor.value == "N":
            return True
        if factor.op in ("max", "add"):  # A guard against dividing by 0: max(N, 1) or N + 1e-9.
            for guard, rest in (factor.args, factor.args[::-1]):
                if guard.op == "number" and 0 < guard.value <= _LARGEST_GUARD[factor.op]:
                    return self._is_population(rest)
        return self._is_count(factor, self._state) and bool(
            factor.names & self._state - self._infected
        )

    def _plain(self, term: _Term, exposed: int, met: int, population: int) -> _Reading:
        """Mix ``met / population``. Parameters written beside those who are met are in doubt."""
        above, below = term
        others = [x for k, x in enumerate(below) if k != population]

        def mixed(inside: Sequence[int]) -> Expr:
            share = _contact(product([above[k] for k in inside], [below[population]]))
            kept = [(k, x) for k, x in enumerate(above) if k == met or k not in inside]
            return product([share if k == met else x for k, x in kept], others)

        first = exposed + 1 if exposed < met else 1
        last = len(above) if exposed < met else exposed
        beside = [
            k for k in range(first, last) if above[k].names and not above[k].names & self._state
        ]
        if not beside:
            return _Reading(mixed([met]))
        names = frozenset().union(*(above[k].names for k in beside))
        return _Reading(mixed([met]), mixed(sorted([*beside, met])), names)

    def _replaced(self, term: Expr, replacements: dict[str, Expr]) -> Expr:
        """Replace compartments, but not in a population below the line, nor in ``total(x)``."""

        def replace(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "total":
                return node
            if node.op == "div" and node.args[1].names & self._state - self._infected:
                args[1] = node.args[1]
            return replacements.get(node.value) or rebuild(node, args)

        return fold([term], replace)[0]

    def _rescaled(self, term: Expr, sources: frozenset[str]) -> Expr:
        """Return the reading in which the share that is met is scaled to the group's own size."""
        return self._replaced(term, {c: _PEOPLE * _contact(variable(c) / _PEOPLE) for c in sources})

    def _open_reading(self, term: Expr, sources: frozenset[str]) -> _Reading | None:
        """Return the rescaled reading, and the other one, in which the matrix weighs counts.

        There is none if the sources stand only where they are not mixed, as in ``total(I)``.
        """
        rescaled = self._rescaled(term, sources)
        counted = self._replaced(term, {c: _contact(variable(c)) for c in sources})
        return None if rescaled is counted else _Reading(rescaled, counted)


def _spine(factor: Expr) -> Iterator[Expr]:
    """Yield the additions and subtractions that join the terms of a sum."""
    stack = [factor]
    while stack:
        if (node := stack.pop()).op in ("add", "sub"):
            yield node
            stack += node.args
