"""The deterministic limit of a system: its right-hand side and exact Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy.compartments._couplings import over_all_places
from epipy.compartments._language import (
    POPULATION,
    TIME,
    Expr,
    Formulas,
    derivatives,
    fold,
    jumps,
    number,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def flow_matrix(mobility: csr_array) -> csr_array:
    """Return L, such that travel at these rates from row to column changes the counts x by L x."""
    from scipy import sparse

    return (mobility.T - sparse.diags_array(mobility.sum(axis=1))).tocsr()


def combinations(weights: np.ndarray, terms: Sequence[Expr]) -> list[Expr]:
    """Return ``weights.T @ terms``."""
    return [
        total(number(column[j]) * terms[j] for j in np.flatnonzero(column).tolist())
        for column in weights.T
    ]


def reproducing(system: System) -> np.ndarray:
    """Return which compartments can grow again from the faintest trace, as an infection can.

    They are the infected, those that drive a transition without being used up by it, and the
    stages that lead to these.
    """

    def drivers(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
        if node.op in ("lt", "le", "eq"):
            return frozenset()
        return args[0] if node.op == "div" else frozenset().union(*args) if args else node.names

    used = np.array(
        [[c in names for c in system.compartments] for names in fold(system.rates, drivers)]
    )
    driving = used & (system.change >= 0)
    found = driving.any(axis=0)
    found[list(system.infected)] = True
    met = {coupling.name for coupling in system.couplings}
    crossing = [not met.isdisjoint(rate.names) for rate in system.rates]
    stages = system.change[~(driving.any(axis=1) | crossing)]
    while (more := (stages[(stages[:, found] > 0).any(axis=1)] < 0).any(axis=0) & ~found).any():
        found |= more
    return found


class Field:
    """The ODE of a system, one segment of its timeline at a time.

    The unknowns are the state and then further rows, all of one width and laid end to end. By
    default those rows are the firings of each transition so far; `extend` puts others there.
    """

    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline = system, timeline
        self.size = len(system.compartments) * system.width
        population = {
            POPULATION: total(variable(system.compartments[k]) for k in system.population)
        }
        self.sources = substitute(timeline.sources, population)
        self.rates = regroup(substitute(timeline.rates, population), system.state_names)
        self.drift = combinations(system.change, self.rates)
        self.flows: dict[int, Any] = {}
        for row, axis, matrix in system.travel:
            flow = over_all_places(flow_matrix(matrix), axis, system.shape)
            self.flows[row] = self.flows[row] + flow if row in self.flows else flow
        self._sources = [Formulas([source], width=system.width) for source in self.sources]
        self.values: dict[str, Any] = {name: x[0] for name, x in timeline.constants.items()}
        self.jumps = bool(jumps(self.rates))
        self.reproducing = np.flatnonzero(np.repeat(reproducing(system), system.width))
        self._mixed = system.couplings
        self.extend([], self.rates)

    def extend(self, names: Sequence[str], slopes: Sequence[Expr]) -> None:
        """Set the slopes of the rows after the state; `names` are the first of those rows."""
        compartments = self.system.compartments
        self.rows = len(compartments) + len(slopes)
        self._formulas = Formulas(
            [*self.drift, *slopes], [*compartments, *names], self.system.width, len(compartments)
        )
        self._formulas.assign(self.values)
        #: Takes the time since the segment opened, and the unknowns.
        self.slope: Callable[..., Any] = (
            self._linked_slope if self.flows or self._mixed else self._formulas.evaluator
        )

    def enter(self, time: float, constants: Mapping[str, float] | None = None) -> None:
        """Open a segment at `time`, perhaps with new values of parameters."""
        pieces = self.timeline.pieces(np.array([time]))
        self.values |= {name: x[0] for name, x in pieces.items()} | dict(constants or {})
        self._formulas.assign(self.values)
        self._formulas.evaluator.origin = time

    @property
    def opened(self) -> float:
        """When the segment opened."""
        return self._formulas.evaluator.origin

    def state(self, unknowns: Floats) -> Floats:
        """Return a view of the state among the unknowns."""
        return unknowns[: self.size].reshape(-1, self.system.width)

    def _linked_slope(self, t: float, unknowns: Floats) -> Floats:
        state = self.state(unknowns)
        if self._mixed:
            variables = self._variables(t, np.maximum(state, 0))
            self._formulas.assign({c.name: variables[c.name] for c in self._mixed})
        slope = self._formulas.evaluator(t, unknowns)
        for k, flow in self.flows.items():
            self.state(slope)[k] += flow @ state[k]
        return slope

    def _variables(self, t: float, state: Floats) -> dict[str, Any]:
        now = {TIME: self.opened + t}
        counts = dict(zip(self.system.compartments, state, strict=True))
        variables = self.values | now | counts
        for coupling, source in zip(self._mixed, self._sources, strict=True):
            variables[coupling.name] = coupling.apply(source(variables)[0], self.system.shape)
        return variables

    def rates_at(self, t: float, state: Floats) -> Floats:
        """Return the rates as an array (transitions, places), finite or not."""
        return Formulas(self.rates, width=self.system.width)(self._variables(t, state))

    def last_call(self) -> tuple[float, Floats, Floats]:
        """Return the time, state and rates at which the slope was last asked for."""
        evaluator = self._formulas.evaluator
        time, state = evaluator.registers[0, 0], self.state(evaluator.registers[1:].ravel())
        with np.errstate(all="ignore"):
            return time, state, self.rates_at(time - evaluator.origin, state)

    @functools.cached_property
    def _gradients(self) -> tuple[list[tuple[int, int]], Formulas]:
        """The rates' nonzero derivatives by the compartments, and then by their contacts."""
        names = self.system.compartments
        entries = {
            (j, k): slope
            for k, name in enumerate([*names, *(coupling.name for coupling in self._mixed)])
            for j, slope in enumerate(derivatives([*self.rates, *self.sources], name))
            if not slope.equals(0)
        }
        return list(entries), Formulas(list(entries.values()), width=self.system.width)

    def rate_jacobian(self, t: float, state: Floats) -> csr_array:
        """Return the derivatives of the rates by the state: (transitions * places, size)."""
        from scipy import sparse

        system, n, width = self.system, len(self.system.compartments), self.system.width
        entries, formulas = self._gradients
        j, k = np.array(entries, dtype=int).reshape(-1, 2).T[..., None] * width + np.arange(width)
        slopes = formulas(self._variables(t, state)).ravel()
        links, rates = len(self._mixed), len(system.transitions) * width
        shape = (rates + links * width, (n + links) * width)
        partial = sparse.csr_array((slopes, (j.ravel(), k.ravel())), shape=shape)
        by_state = sparse.eye_array(self.size, format="csr")
        for m, coupling in enumerate(self._mixed):
            source = partial[rates + m * width : rates + (m + 1) * width, : by_state.shape[0]]
            matrix = over_all_places(coupling.matrix, coupling.axis, system.shape)
            by_state = sparse.vstack([by_state, matrix @ (source @ by_state)], format="csr")
        return sparse.csr_array(partial[:rates] @ by_state)

    def effect(self, change: np.ndarray, rate_jacobian: csr_array) -> csr_array:
        """Return the Jacobian of the drift that transitions with these changes make."""
        from scipy import sparse

        return sparse.kron(change.T, sparse.eye_array(self.system.width), "csr") @ rate_jacobian

    def travel(self) -> csr_array:
        """Return the Jacobian of the drift that travel makes."""
        from scipy import sparse

        still = sparse.csr_array((self.system.width, self.system.width))
        blocks = [self.flows.get(k, still) for k in range(len(self.system.compartments))]
        return sparse.csr_array(sparse.block_diag(blocks))

    def finite_rate_jacobian(self, t: float, unknowns: Floats) -> csr_array:
        """Return `rate_jacobian` as a solver needs it, with 0 where a slope is infinite."""
        slopes = self.rate_jacobian(t, np.maximum(self.state(unknowns), 0))
        slopes.data[~np.isfinite(slopes.data)] = 0
        return slopes

    def jacobian(self, t: float, unknowns: Floats) -> csr_array:
        """Return the Jacobian of the drift of the state."""
        return (
            self.effect(self.system.change, self.finite_rate_jacobian(t, unknowns)) + self.travel()
        )
