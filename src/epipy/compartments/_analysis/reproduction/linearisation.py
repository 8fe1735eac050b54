"""The rates that change the infected compartments, as linear functions of those compartments.

For R0 the coefficients are the derivatives as the infection vanishes. For Rt they are the rates per
infected person in the state as it is, so that the linear function gives the actual rate.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy.compartments._analysis.evaluation import (
    Values,
    compiled,
    run,
    with_state,
)
from epipy.compartments._analysis.reproduction.infections import new_infections
from epipy.compartments._language import (
    JUMPS,
    ONE,
    ZERO,
    Expr,
    derivatives,
    fold,
    nodes_of,
    number,
    per_capita,
    substitute,
    total,
    variable,
)
from epipy.compartments._ode import cached, with_population
from epipy.compartments._system import System

#: Two traces of infection, as shares of the population, far below what rounding can see beside it.
_LARGER_TRACE, _SMALLER_TRACE = 1e-50, 1e-70

#: Terms of a rate below this share of its largest are what cancellation has left.
_CANCELLED = 1e-14

_HALF_THE_DIGITS = 1e-8


class LinearForms(NamedTuple):
    """Terms, and then the source of each coupling, as sums of coefficients times variables.

    Attributes
    ----------
    targets, variables, coefficients
        For each coefficient, the term or source that has it, and what it multiplies: an infected
        compartment, or after those a coupling.
    transitions
        The transition of each term.
    new, transfer
        Arrays (terms, infected): what each term adds to F, and to V.
    """

    targets: Ints
    variables: Ints
    coefficients: list[Expr]
    transitions: Ints
    new: Floats
    transfer: Floats


class Linearisation(NamedTuple):
    """The `forms` of a system, with the `values` (coefficients, cases, places) that they take."""

    system: System
    forms: LinearForms
    values: Floats

    def case(self, k: int) -> Linearisation:
        """Return one of the cases."""
        return self._replace(values=self.values[:, k : k + 1])


def generic(shape: tuple[int, ...], seed: int) -> Floats:
    """Return numbers from 1 to 2 that stand in no special relation, the same at every call."""
    return 1 + np.random.default_rng(seed).random(shape)


def _variables(system: System) -> dict[str, int]:
    names = [system.compartments[row] for row in system.infected]
    return {name: k for k, name in enumerate([*names, *(c.name for c in system.couplings)])}


def _forms(
    system: System,
    terms: Sequence[Mapping[str, Expr]],
    transitions: Ints,
    new: Floats,
    transfer: Floats,
) -> LinearForms:
    position = _variables(system)
    entries = [(k, position[name], x) for k, term in enumerate(terms) for name, x in term.items()]
    entries = [entry for entry in entries if not entry[2].equals(0)]
    targets, variables = np.array([entry[:2] for entry in entries], dtype=np.int64).reshape(-1, 2).T
    return LinearForms(targets, variables, [x for _, _, x in entries], transitions, new, transfer)


def _changes(system: System) -> tuple[Ints, Floats, Floats]:
    """Return the transitions that change the infected, and their parts in F and in V."""
    change = system.change[:, system.infected].astype(np.float64)
    new, infections = np.zeros_like(change), new_infections(system)
    new[infections] = np.maximum(change[infections], 0)
    transitions = np.flatnonzero(change.any(axis=1))
    return transitions, new[transitions], (new - change)[transitions]


def _without_empty_places(linearisation: Linearisation, states: Floats) -> Linearisation:
    """Drop what an empty place gives to a coupling: a share of nobody has no slope."""
    _, forms, values = linearisation
    empty = ~states.any(axis=0)
    if empty.any():
        for entry in np.flatnonzero(forms.targets >= len(forms.transitions)):
            values[entry, empty & ~(np.abs(values[entry]) < _LARGER_TRACE**-0.5)] = 0
    return linearisation


def _check_signs(linearisation: Linearisation) -> Linearisation:
    system, forms, values = linearisation
    for term in np.unique(forms.targets[(values < 0).any(axis=(1, 2))]):
        own = values[forms.targets == term]
        if term < len(forms.transitions) and ((own < 0).any(axis=0) & (own <= 0).all(axis=0)).any():
            raise ValueError(
                f"the reproduction number is not defined: the rate of "
                f"{system.transitions[forms.transitions[term]]!r} is negative once someone is "
                "infected"
            )
    return linearisation


# The derivatives at a disease-free state


def gradient(root: Expr, names: Collection[str]) -> dict[str, Expr]:
    """Return the derivatives by those of `names` that `root` uses, in one reverse pass."""
    first, second = variable("#first"), variable("#second")
    adjoints, found = defaultdict(lambda: ZERO, {root: ONE}), {}
    for node in reversed(nodes_of([root])):
        if node not in adjoints or node.op in JUMPS or node.names.isdisjoint(names):
            continue
        if node.op == "variable":
            found[node.value] = adjoints[node]
            continue
        if node.op in ("min", "max"):  # At a tie, the first argument is taken.
            chosen = Expr("le", *(node.args if node.op == "min" else node.args[::-1]))
            slopes = [chosen, ONE - chosen]
        elif node.op == "mul":
            slopes = list(node.args[::-1])
        elif node.op in ("add", "sub"):
            slopes = [ONE, ONE if node.op == "add" else -ONE]
        else:
            stand_ins = (first, second)[: len(node.args)]
            slopes = [derivatives([Expr(node.op, *stand_ins)], x.value)[0] for x in stand_ins]
            slopes = substitute(slopes, {first.value: node.args[0], second.value: node.args[-1]})
        for arg, slope in zip(node.args, slopes, strict=True):
            adjoints[arg] += adjoints[node] * slope
    return found


def _derivative_forms(system: System) -> LinearForms:
    transitions, new, transfer = _changes(system)
    roots = [*(system.rates[j] for j in transitions), *(c.source for c in system.couplings)]
    names = frozenset(_variables(system))
    terms = [gradient(root, names) for root in with_population(system, roots)]
    return _forms(system, terms, transitions, new, transfer)


def at_vanishing_infection(system: System, parameters: Values, states: Floats) -> Linearisation:
    """Return the limits of the derivatives at disease-free `states` (compartments, cases, places).

    At 0 itself a comparison or a 0/0 would hide them. So they are taken at traces of infection.
    Those that shrink with the trace tend to 0; the rest must not depend on its size or make-up.
    """
    forms = cached(system, "derivatives by the infected", lambda: _derivative_forms(system))
    infected, sizes = list(system.infected), states.sum(axis=0)
    if not sizes.any():  # A branching process, which has no healthy compartment.
        states = states.copy()
        states[infected] = sizes = np.ones_like(sizes)

    coefficients = compiled(forms.coefficients, sizes.shape)

    def at(trace: float, seed: int) -> Floats:
        seeded = states.copy()
        seeded[infected] = trace * generic((len(infected), 1, 1), seed) * sizes
        slopes = coefficients(with_state(system, parameters, seeded))
        direct = forms.variables < len(infected)
        for target in np.flatnonzero(np.bincount(forms.targets[direct]) > 1):
            own = np.flatnonzero(direct & (forms.targets == target))
            magnitudes = np.abs(slopes[own])
            slopes[own] *= ~(magnitudes < _CANCELLED * magnitudes.max(axis=0))
        return _without_empty_places(Linearisation(system, forms, slopes), states).values

    with np.errstate(all="ignore"):
        larger, smaller = at(_LARGER_TRACE, 1), at(_SMALLER_TRACE, 1)
        other = at(_LARGER_TRACE, 2) if len(infected) > 1 else larger
        # What cancels to exactly 0 at the larger trace is only rounding at the smaller.
        lasting = (np.abs(smaller) > 0.9 * np.abs(larger)) & (larger != 0)
        unsettled = lasting & ~(np.abs(other - smaller) <= 1e-6 * np.abs(smaller))
    if unsettled.any() or not np.isfinite(smaller).all():
        raise ValueError("R0 is not defined: a rate has no finite slope where nobody is infected")
    return _check_signs(Linearisation(system, forms, np.where(lasting, smaller, 0)))


# The rates per infected person at any state


class _Split(NamedTuple):
    """An expression as a sum of `coefficients` times variables, and of a rest unless `whole`."""

    coefficients: dict[str, Expr]
    whole: bool = False

    def times(self, factor: Expr) -> dict[str, Expr]:
        return {name: x * factor for name, x in self.coefficients.items()}

    def linear_part(self) -> Expr:
        return total(x * variable(name) for name, x in self.coefficients.items())


def _added(first: dict[str, Expr], second: dict[str, Expr]) -> dict[str, Expr]:
    return first | {name: first.get(name, ZERO) + x for name, x in second.items()}


def _split(root: Expr, carriers: Mapping[str, bool]) -> _Split:
    """Attribute a rate to the `carriers` of infection that drive it.

    These are the factors without which it is 0. Where the infected only modify a rate, as in a
    denominator, a threshold or ``1 - I / N``, they stay inside the coefficient. `carriers` says of
    each whether it is 0 without infection.
    """
    absent = {name: ZERO for name, whole in carriers.items() if whole}

    def vanishes(node: Expr) -> bool:
        (rest,) = substitute([node], absent)
        # Few binary digits keep sums exact, as in N - S - R.
        numbers = np.round(generic((len(rest.names),), 0) * 2**20) / 2**20
        return bool(run([rest], dict(zip(sorted(rest.names), numbers, strict=True)), (1,))[0] == 0)

    def split(node: Expr, args: list[_Split]) -> _Split:
        if node.value in carriers:
            return _Split({node.value: ONE}, carriers[node.value])
        if node.op in JUMPS or node.names.isdisjoint(carriers):
            return _Split({}, node.equals(0))
        (a, b), (left, right) = (node.args[0], node.args[-1]), (args[0], args[-1])
        if node.op == "add":
            return _Split(_added(left.coefficients, right.coefficients), left.whole and right.whole)
        if node.op == "div":
            return _Split({name: x / b for name, x in left.coefficients.items()}, left.whole)
        if node.op == "mul":
            if left.whole and right.whole:
                half = number(0.5)
                return _Split(_added(left.times(half * b), right.times(half * a)), True)
            if left.whole or right.whole:
                return _Split(left.times(b) if left.whole else right.times(a), True)
            return _Split(_added(left.times(b), right.times(a - left.linear_part())))
        inner = _Split(_added(drivers(a), drivers(b)))
        if not inner.coefficients or not vanishes(node):
            return _Split({})
        shares = inner.times(node / inner.linear_part())
        if node.op in ("sub", "log"):  # Near 0, 1 - exp(-x) has lost its digits but not its slope.
            near = Expr("lt", Expr("abs", node), number(_HALF_THE_DIGITS) * Expr("abs", a))
            slopes = _Split(gradient(node, carriers))
            shares = _added(slopes.times(near), _Split(shares).times(ONE - near))
        return _Split(shares, True)

    def drivers(node: Expr) -> dict[str, Expr]:
        """Return the coefficients of the largest parts of `node` that have any."""
        found = done[node].coefficients
        if not found and node.op not in JUMPS:
            for arg in node.args[: 1 if node.op == "div" else 2]:
                found = _added(found, drivers(arg))
        return found

    done: dict[Expr, _Split] = {}
    return fold([root], split, done)[0]


def _per_person_forms(system: System) -> LinearForms:
    """Give each transition two terms: for whom it adds, and for whom it takes or moves."""
    transitions, new, transfer = _changes(system)
    names = [system.compartments[row] for row in system.infected]
    carriers, sources = dict.fromkeys(names, True), []
    for coupling in system.couplings:
        source = _split(with_population(system, [coupling.source])[0], carriers)
        sources.append(source.coefficients)
        if source.coefficients:
            carriers[coupling.name] = source.whole

    adding, moving = [], []
    rates = with_population(system, [system.rates[j] for j in transitions])
    for rate, gains, losses in zip(rates, new, transfer, strict=True):
        taken = [names[k] for k in np.flatnonzero(losses > 0)]
        driven: dict[str, Expr] = {}
        if gains.any() or not taken:
            others = {name: x for name, x in carriers.items() if name not in taken}
            driven = _split(rate, others).coefficients
        share = number(1 / max(len(taken), 1))
        own = {name: share * (per_capita(rate, name) or rate / variable(name)) for name in taken}
        adding.append((driven or own) if gains.any() else {})
        moving.append((own or driven) if losses.any() else {})
    nothing = np.zeros_like(new)
    return _forms(
        system,
        [*adding, *moving, *sources],
        np.tile(transitions, 2),
        np.vstack([new, nothing]),
        np.vstack([nothing, transfer]),
    )


def per_infected_person(system: System, parameters: Values, states: Floats) -> Linearisation:
    """Return the rates per infected person in `states` (compartments, cases, places).

    A trace is added to the infected, so that where there are none, this is the limit for a first
    case.
    """
    forms = cached(system, "rates per infected person", lambda: _per_person_forms(system))
    if not (forms.targets < len(forms.transitions) // 2).any():
        raise ValueError(
            "Rt is not defined: no rate of a new infection has an infected compartment as a factor"
        )
    seeded = states.copy()
    seeded[list(system.infected)] += _SMALLER_TRACE
    values = run(forms.coefficients, with_state(system, parameters, seeded), states.shape[1:])
    linearisation = _without_empty_places(Linearisation(system, forms, values), states)
    if not np.isfinite(values).all():
        raise ValueError("Rt is not defined: a rate per infected person is not finite")
    return _check_signs(linearisation)
