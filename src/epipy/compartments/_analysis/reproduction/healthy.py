"""Where the structure of a model puts a population that never had the disease."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from epipy._utils import Floats
from epipy.compartments._analysis.evaluation import (
    Values,
    run,
    with_state,
)
from epipy.compartments._analysis.reproduction.infections import new_infections
from epipy.compartments._language import (
    ZERO,
    Expr,
    nodes_of,
    substitute,
)
from epipy.compartments._ode import with_population
from epipy.compartments._system import System


def closure(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return what can be reached from `start` along `links`, from row to column."""
    found, fresh = start.copy(), start
    while (fresh := links[fresh].any(axis=0) & ~found).any():
        found |= fresh
    return found


def links_of(lost: np.ndarray, gained: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Return whether any of the marked `transitions` has the row `lost` and the column `gained`."""
    links = np.zeros((lost.shape[1],) * 2, dtype=bool)
    for j in np.flatnonzero(transitions):
        links[lost[j]] |= gained[j]
    return links


class HealthyStructure:
    """The structure of a system while nobody is infected, at given `parameters`.

    Attributes
    ----------
    exposed, starts, occupied
        Whether each compartment can be infected; is one where a wholly susceptible population
        starts; and is one that such a population can get to.
    healthy, maybe_naive
        Whether each is not infected; and could hold people who never had the disease.
    moves
        Whether any transition takes people from the row's compartment to the column's.
    rates_of_infected
        The rates of the transitions that change the infected compartments.
    """

    def __init__(self, system: System, parameters: Values) -> None:
        from scipy.sparse import csgraph

        self.system, self.parameters = system, parameters
        self.healthy = ~np.isin(np.arange(len(system.compartments)), system.infected)
        self._infections = new_infections(system)
        rates = self.rates_with(np.ones_like(self.healthy))
        self._possible = np.array([not rate.equals(0) for rate in rates])
        self._spontaneous = np.array([not x.equals(0) for x in self.rates_with(self.healthy)])
        lost, gained = system.change < 0, system.change > 0
        self.moves = links_of(lost, gained, self._possible)

        changing = np.flatnonzero(system.change[:, system.infected].any(axis=1))
        self.rates_of_infected = [system.rates[j] for j in changing]
        self._named = self.healthy & self.rows_in(self.rates_of_infected)
        self.exposed = self.healthy & (system.need[self._infections] > 0).any(axis=0)
        if not self.exposed.any():
            self.exposed = self.healthy & self.rows_in([system.rates[j] for j in self._infections])

        # People start where nobody arrives from elsewhere; what the infected give off is elsewhere.
        given_off = self._possible & ~self._spontaneous & ~lost.any(axis=1)
        count, cycle = csgraph.connected_components(self.moves, connection="strong")
        origins, destinations = np.nonzero(self.moves)
        entered = cycle[destinations[cycle[origins] != cycle[destinations]]]
        first = self.healthy & ~np.isin(cycle, entered)
        first &= self.exposed & lost.any(axis=0) | ~gained[given_off].any(axis=0)
        # These could hold a group of their own for ever, though the infected also arrive in them.
        lasting = (np.bincount(cycle)[cycle] > 1) & ~lost[self._spontaneous].any(axis=0)
        has_exposed = np.bincount(cycle[self.exposed], minlength=count)[cycle] > 0
        healthy_moves = links_of(lost, gained, self._spontaneous)
        matters = self._named | closure(healthy_moves.T, self.exposed)
        self.starts = first & np.where(has_exposed, self.exposed, matters)
        self.maybe_naive = self.exposed & (self.starts | lasting)
        self.occupied = self.starts
        while True:
            firing = [not rate.equals(0) for rate in self.rates_with(self.occupied)]
            reached = self.occupied | (self.healthy & gained[firing].any(axis=0))
            if (reached == self.occupied).all():
                break
            self.occupied = closure(healthy_moves, reached) & self.healthy

    def rows_in(self, roots: Sequence[Expr]) -> np.ndarray:
        """Return which compartments `roots` name, also inside couplings."""
        names = frozenset().union(*(root.names for root in roots))
        for coupling in reversed(self.system.couplings):
            names |= coupling.source.names if coupling.name in names else frozenset()
        return np.array([name in names for name in self.system.compartments])

    def simplified(self, roots: Sequence[Expr], present: np.ndarray) -> list[Expr]:
        """Return `roots` without the terms that are 0 with people only in `present` rows."""
        system = self.system
        zeros = {name: ZERO for name, x in zip(system.compartments, present, strict=True) if not x}
        zeros |= {name: ZERO for name, value in self.parameters.items() if not value.any()}
        for coupling in system.couplings:
            if substitute(with_population(system, [coupling.source]), zeros)[0].equals(0):
                zeros[coupling.name] = ZERO
        return substitute(with_population(system, roots), zeros)

    def rates_with(self, present: np.ndarray) -> list[Expr]:
        """Return the rates, taking it that nothing fires from an empty compartment."""
        system = self.system
        idle = np.asarray((system.need[:, ~present] > 0).any(axis=1))
        if not present[list(system.infected)].any():
            idle |= system.change[:, system.infected].any(axis=1)
        rates = [ZERO if x else rate for x, rate in zip(idle, system.rates, strict=True)]
        return self.simplified(rates, present)

    @functools.cached_property
    def populations(self) -> list[np.ndarray]:
        """The compartments of each population that infection needs, such as hosts and vectors.

        A compartment that nobody leaves, such as the dead, does not join two of them.
        """
        from scipy.sparse import csgraph

        change = self.system.change
        moves = links_of(change < 0, change > 0, np.ones(len(change), dtype=bool))
        final = self.healthy & ~moves.any(axis=1)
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
        rates = [self.system.rates[j] for j in self._infections if self._possible[j]]
        divisors = [node.args[1] for node in nodes_of(rates) if node.op == "div"]
        return any(x.equals(0) for x in self.simplified([*rates, *divisors], ~rows))

    def _has_births(self, rows: np.ndarray, present: np.ndarray) -> bool:
        """Whether anything adds to these compartments, with people only in those `present`."""
        adding = self.system.change[:, rows].sum(axis=1) > 0
        rates = self.rates_with(present) if adding.any() else []
        return any(not rates[j].equals(0) for j in np.flatnonzero(adding))

    def example(self, also: Sequence[int] = ()) -> dict[str, int]:
        """Return a state that has someone to infect in each population, and people in `also`."""
        chosen = np.isin(np.arange(len(self.healthy)), also)
        for rows in self.populations:
            options = [self.starts & self.exposed, self.occupied & self.exposed, self.starts, rows]
            chosen |= next(rows & x for x in options if (rows & x).any())
            if self._has_births(rows, self.occupied):  # Then no class on the way stays empty.
                chosen |= rows & self.occupied & self.exposed
        if not chosen.any():
            chosen = self.healthy
        return {name: 1000 for name, rows in self.system.shown.items() if chosen[rows[0]]}

    def outside_infection(self, present: np.ndarray | Floats) -> Floats:
        """Return the rate at which each transition infects, with these counts and none infected."""
        system = self.system
        counts = np.reshape(present, (len(present), 1, -1)) * self.healthy[:, None, None]
        state = counts * np.ones(system.width)
        gaining = np.flatnonzero((system.change[:, system.infected] > 0).any(axis=1))
        values = with_state(system, self.parameters, state)
        rates = np.zeros(len(system.rates))
        found = run([system.rates[j] for j in gaining], values, state.shape[1:])
        rates[gaining] = np.nan_to_num(found).max(axis=(1, 2))
        return rates
