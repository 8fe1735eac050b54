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
    Values,
    replaced,
    run,
    spelled_out,
    with_state,
)
from epipy.compartments._analysis.reproduction.infections import new_infections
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
    substitute,
)
from epipy.compartments._ode import travel_matrix
from epipy.compartments._system import System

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


def _closure(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return what can be reached from `start` along `links`, from row to column."""
    found, fresh = start.copy(), start
    while (fresh := links[fresh].any(axis=0) & ~found).any():
        found |= fresh
    return found


def _degree(node: Expr, args: list[float], counts: frozenset[str]) -> float:
    """Return the degree to which a node is homogeneous in the counts, or NaN if it is not."""
    if node.names.isdisjoint(counts):
        return np.nan if node.value and str(node.value).startswith("#coupling") else 0 + sum(args)
    if node.op in ("variable", "mul", "div"):
        return 1 if not args else args[0] + (args[1] if node.op == "mul" else -args[1])
    if node.op in ("add", "sub", "min", "max", "lt", "le", "eq") and args[0] == args[1]:
        return 0 if node.op in JUMPS else args[0]
    return 0 if all(arg == 0 for arg in args) else np.nan


class DiseaseFree:
    """The structure of a system while nobody is infected, at given `parameters`.

    Attributes
    ----------
    exposed, starts, occupied
        Whether each compartment can be infected; is one where a wholly susceptible population
        starts; and is one that such a population can get to.
    """

    def __init__(self, system: System, parameters: Values) -> None:
        from scipy.sparse import csgraph

        self._system, self._parameters = system, parameters
        self._healthy = ~np.isin(np.arange(len(system.compartments)), system.infected)
        self._infections = new_infections(system)
        rates = self._rates_with(np.ones_like(self._healthy))
        self._possible = np.array([not rate.equals(0) for rate in rates])
        self._spontaneous = np.array([not x.equals(0) for x in self._rates_with(self._healthy)])
        lost, gained = system.change < 0, system.change > 0
        self._moves = self._links(lost, gained, self._possible)

        changing = np.flatnonzero(system.change[:, system.infected].any(axis=1))
        self._named = self._healthy & self._rows_in([system.rates[j] for j in changing])
        self.exposed = self._healthy & (system.need[self._infections] > 0).any(axis=0)
        if not self.exposed.any():
            self.exposed = self._healthy & self._rows_in(
                [system.rates[j] for j in self._infections]
            )

        # People start where nobody arrives from elsewhere; what the infected give off is elsewhere.
        given_off = self._possible & ~self._spontaneous & ~lost.any(axis=1)
        count, cycle = csgraph.connected_components(self._moves, connection="strong")
        origins, destinations = np.nonzero(self._moves)
        entered = cycle[destinations[cycle[origins] != cycle[destinations]]]
        first = self._healthy & ~np.isin(cycle, entered)
        first &= self.exposed & lost.any(axis=0) | ~gained[given_off].any(axis=0)
        # These could hold a group of their own for ever, though the infected also arrive in them.
        lasting = (np.bincount(cycle)[cycle] > 1) & ~lost[self._spontaneous].any(axis=0)
        has_exposed = np.bincount(cycle[self.exposed], minlength=count)[cycle] > 0
        healthy_moves = self._links(lost, gained, self._spontaneous)
        matters = self._named | _closure(healthy_moves.T, self.exposed)
        self.starts = first & np.where(has_exposed, self.exposed, matters)
        self._maybe_naive = self.exposed & (self.starts | lasting)
        self.occupied = self.starts
        while True:
            firing = [not rate.equals(0) for rate in self._rates_with(self.occupied)]
            reached = self.occupied | (self._healthy & gained[firing].any(axis=0))
            if (reached == self.occupied).all():
                break
            self.occupied = _closure(healthy_moves, reached) & self._healthy

    @staticmethod
    def _links(lost: np.ndarray, gained: np.ndarray, transitions: np.ndarray) -> np.ndarray:
        links = np.zeros((lost.shape[1],) * 2, dtype=bool)
        for j in np.flatnonzero(transitions):
            links[lost[j]] |= gained[j]
        return links

    def _rows_in(self, roots: Sequence[Expr]) -> np.ndarray:
        """Return which compartments `roots` name, also inside couplings."""
        names = frozenset().union(*(root.names for root in roots))
        for coupling in reversed(self._system.couplings):
            names |= coupling.source.names if coupling.name in names else frozenset()
        return np.array([name in names for name in self._system.compartments])

    def _simplified(self, roots: Sequence[Expr], present: np.ndarray) -> list[Expr]:
        """Return `roots` without the terms that are 0 with people only in `present` rows."""
        system = self._system
        zeros = {name: ZERO for name, x in zip(system.compartments, present, strict=True) if not x}
        zeros |= {name: ZERO for name, value in self._parameters.items() if not value.any()}
        for coupling in system.couplings:
            if substitute(spelled_out(system, [coupling.source]), zeros)[0].equals(0):
                zeros[coupling.name] = ZERO
        return replaced(spelled_out(system, roots), zeros)

    def _rates_with(self, present: np.ndarray) -> list[Expr]:
        """Return the rates, taking it that nothing fires from an empty compartment."""
        system = self._system
        idle = np.asarray((system.need[:, ~present] > 0).any(axis=1))
        if not present[list(system.infected)].any():
            idle |= system.change[:, system.infected].any(axis=1)
        rates = [ZERO if x else rate for x, rate in zip(idle, system.rates, strict=True)]
        return self._simplified(rates, present)

    @functools.cached_property
    def populations(self) -> list[np.ndarray]:
        """The compartments of each population that infection needs, such as hosts and vectors.

        A compartment that nobody leaves, such as the dead, does not join two of them.
        """
        from scipy.sparse import csgraph

        change = self._system.change
        moves = self._links(change < 0, change > 0, np.ones(len(change), dtype=bool))
        final = self._healthy & ~moves.any(axis=1)
        _, group = csgraph.connected_components(moves & ~final, connection="weak")
        members = [group == g for g in dict.fromkeys(group[self.exposed | self.starts].tolist())]
        fed = [final & moves[rows].any(axis=0) for rows in members]
        unshared = np.sum(fed, axis=0) == 1
        whole = [rows | (own & unshared) for rows, own in zip(members, fed, strict=True)]
        return [rows for rows in whole if (rows & self.exposed).any() or self._is_needed(rows)]

    def _is_needed(self, rows: np.ndarray) -> bool:
        """Whether these compartments cannot be taken as empty.

        Either they bear on the infected and fill by themselves, as predators or other hosts may,
        or without them a rate of infection is 0, or divides by 0.
        """
        if (rows & self._named).any() and self._has_births(rows, self.occupied & ~rows):
            return True
        rates = [self._system.rates[j] for j in self._infections if self._possible[j]]
        divisors = [node.args[1] for node in nodes_of(rates) if node.op == "div"]
        return any(x.equals(0) for x in self._simplified([*rates, *divisors], ~rows))

    def _has_births(self, rows: np.ndarray, present: np.ndarray) -> bool:
        """Whether anything adds to these compartments, with people only in those `present`."""
        adding = self._system.change[:, rows].sum(axis=1) > 0
        rates = self._rates_with(present) if adding.any() else []
        return any(not rates[j].equals(0) for j in np.flatnonzero(adding))

    def example(self, also: Sequence[int] = ()) -> dict[str, int]:
        """Return a state that has someone to infect in each population, and people in `also`."""
        chosen = np.isin(np.arange(len(self._healthy)), also)
        for rows in self.populations:
            options = [self.starts & self.exposed, self.occupied & self.exposed, self.starts, rows]
            chosen |= next(rows & x for x in options if (rows & x).any())
            if self._has_births(rows, self.occupied):  # Then no class on the way stays empty.
                chosen |= rows & self.occupied & self.exposed
        if not chosen.any():
            chosen = self._healthy
        return {name: 1000 for name, rows in self._system.shown.items() if chosen[rows[0]]}

    def outside_infection(self, present: np.ndarray | Floats) -> Floats:
        """Return the rate at which each transition infects, with these counts and none infected."""
        system = self._system
        counts = np.reshape(present, (len(present), 1, -1)) * self._healthy[:, None, None]
        state = counts * np.ones(system.width)
        gaining = np.flatnonzero((system.change[:, system.infected] > 0).any(axis=1))
        values = with_state(system, self._parameters, state)
        rates = np.zeros(len(system.rates))
        found = run([system.rates[j] for j in gaining], values, state.shape[1:])
        rates[gaining] = np.nan_to_num(found).max(axis=(1, 2))
        return rates

    # The search

    def linearisation(self, *, same_matrices: bool) -> Linearisation:
        """Return that at the disease-free state, or raise NotPlainError.

        If there are many such states, all must have one R0 or, if `same_matrices`, one F and V.
        """
        states = self._generic_states(self.occupied)
        found = self._common(states, same_matrices)
        if found is None:
            states = self._at_rest(self._generic_states(self.starts))
            if (found := self._common(states, same_matrices)) is None:
                what = "F and V depend" if same_matrices else "R0 depends"
                raise NotPlainError(f"{what} on the size or the make-up of the population")
        self._compare_with_empty(states[:, :1], found)
        return found

    def _generic_states(self, rows: np.ndarray) -> Floats:
        """Return states (compartments, cases, places): one person each, and then generic counts."""
        counts = generic((len(rows), len(_SIZES), self._system.width), 3)
        counts[:, 0] = 1
        return counts * np.array(_SIZES)[:, None] * rows[:, None, None]

    def _common(self, states: Floats, same_matrices: bool) -> Linearisation | None:
        """Return the first linearisation, if it stands for the whole cone that `states` sample."""
        system, first = self._system, states[:, :1]
        if np.allclose(states, first, rtol=_AGREEMENT, atol=0):
            return at_vanishing_infection(system, self._parameters, first)
        if self._can_switch(states):
            return None
        try:
            every = at_vanishing_infection(system, self._parameters, states)
        except ValueError:  # If it is not the counts that are at fault, this raises again.
            at_vanishing_infection(system, self._parameters, first)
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

    def _can_switch(self, states: Floats) -> bool:
        """Whether a comparison or a kink that bears on the infected can change within the cone."""
        system, present = self._system, np.asarray(states.any(axis=(1, 2)))
        changing = np.flatnonzero(system.change[:, system.infected].any(axis=1))
        roots = [*(system.rates[j] for j in changing), *(c.source for c in system.couplings)]
        switches = [node for node in nodes_of(roots) if node.op in JUMPS + KINKS]
        counts = frozenset(np.array(system.compartments)[present].tolist())
        ranges = dict.fromkeys(counts, (number(1), number(1e30)))
        ranges |= {c.name: (number(-1e100), number(1e100)) for c in system.couplings}
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(states / states.sum(axis=0))
        one_make_up = np.allclose(shares, shares[:, :1], rtol=_AGREEMENT, atol=0)
        for node in self._simplified(switches, present):
            if node.names.isdisjoint(ranges):
                continue
            tests = [node]
            if node.op in KINKS:
                a, b = (*node.args, ZERO)[:2]
                tests = [Expr("lt", a, b), Expr("lt", b, a)]
            if one_make_up and fold(tests, functools.partial(_degree, counts=counts))[0] == 0:
                continue
            ends = [end for pair in bounds(tests, ranges=ranges) for end in pair]
            values = run(ends, self._parameters, (1, system.width))
            if not (values[::2] == values[1::2]).any(axis=0).all():
                return True
        return False

    def _at_rest(self, starts: Floats) -> Floats:
        """Return where each of `starts` comes to rest without the disease."""
        from scipy import sparse

        from epipy._utils.linalg import linear_limits

        system, width = self._system, self._system.width
        rates = self._rates_with(self.occupied)
        changing = np.flatnonzero(system.change[:, system.infected].any(axis=1))
        roots = spelled_out(system, [system.rates[j] for j in changing])
        if system.couplings:
            roots += spelled_out(system, [c.source for c in system.couplings])
        # Counters, and the dead that N leaves out, need not come to rest.
        uses = np.array([self._rows_in([rate]) for rate in rates])
        driven_by = self._links(system.change != 0, uses, np.ones(len(rates), dtype=bool))
        rows = np.flatnonzero(self.occupied & _closure(driven_by, self._rows_in(roots)))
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
                [rate, *slopes.values()], {**self._parameters, **empty}, (1, width)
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
        for members in self.populations:
            exposed = members & self.exposed
            if (members & self.starts).any() and exposed.any() and not states[exposed].any():
                raise NotPlainError("without the disease, nobody stays susceptible")
        if not states.any():
            raise NotPlainError("without the disease, nobody is left")
        return states

    def _compare_with_empty(self, state: Floats, found: Linearisation) -> None:
        """Raise if R0 would be higher with people in a compartment that `state` leaves empty.

        The model cannot tell whether such a one holds the recovered or the naive.
        """
        system, held = self._system, np.asarray(state.any(axis=(1, 2)))
        r0 = functools.cache(lambda: radii(found)[0])
        for name, (row, *later) in system.shown.items():
            empty = ~state[[row, *later]].any(axis=0)
            if not (self._maybe_naive[row] and (empty.any() if self.starts[row] else empty.all())):
                continue
            # Take those who have the same course of infection before them, or else everyone.
            peers = held & self._moves[:, self._moves[row] & ~self._healthy].any(axis=1)
            if not state[peers][:, empty].any():
                peers = held & next(rows for rows in self.populations if rows[row])
            moved = state * np.where(peers[:, None, None] & empty, _LEFT_BEHIND, 1)
            moved[row] += (state - moved).sum(axis=0) if peers.any() else 1
            other = radii(at_vanishing_infection(system, self._parameters, moved))[0]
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
