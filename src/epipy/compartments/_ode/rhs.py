"""The deterministic limit of a system: its right-hand side and exact Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy.compartments._language import (
    POPULATION,
    TIME,
    Expr,
    Formulas,
    comparisons,
    derivatives,
    number,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._system import System, contacts_with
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


class Field:
    """The ODE of a system, one segment of its timeline at a time.

    The unknowns are the state and then further rows, all of one width and laid end to end. By
    default those rows are the firings of each transition so far; `extend` puts others there.
    """

    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline = system, timeline
        self.size = len(system.compartments) * system.width
        population = {POPULATION: total(map(variable, system.compartments))}
        self.rates = regroup(substitute(timeline.rates, population), system.state_names)
        self.drift = combinations(system.change, self.rates)
        self.flows = {k: flow_matrix(matrix) for k, matrix in system.mobility.items()}
        self.values: dict[str, Any] = {name: x[0] for name, x in timeline.constants.items()}
        self.jumps = bool(comparisons(self.rates))
        self.reproducing = np.flatnonzero(np.repeat(system.reproducing(), system.width))
        self._mixed = system.mixed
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

    def _shares(self, state: Floats) -> tuple[Floats, Floats]:
        """Return the share of each place in each compartment, and 1 / population; 0 if empty."""
        population = state.sum(axis=0)
        inverse = np.divide(1, population, out=np.zeros_like(population), where=population > 1e-300)
        return state * inverse, inverse

    def _contacts(self, state: Floats) -> dict[str, Floats]:
        if self.system.contacts is None:
            return {}
        shares, names = self._shares(state)[0], self.system.compartments
        return {contacts_with(names[k]): self.system.contacts @ shares[k] for k in self._mixed}

    def _linked_slope(self, t: float, unknowns: Floats) -> Floats:
        state = self.state(unknowns)
        if self._mixed:
            self._formulas.assign(self._contacts(np.maximum(state, 0)))
        slope = self._formulas.evaluator(t, unknowns)
        for k, flow in self.flows.items():
            self.state(slope)[k] += flow @ state[k]
        return slope

    def _variables(self, t: float, state: Floats) -> dict[str, Any]:
        now = {TIME: self.opened + t}
        counts = dict(zip(self.system.compartments, state, strict=True))
        return self.values | now | counts | self._contacts(state)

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
            for k, name in enumerate([*names, *map(contacts_with, names)])
            for j, slope in enumerate(derivatives(self.rates, name))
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
        shape = (len(system.transitions) * width, 2 * self.size)
        partial = sparse.csr_array((slopes, (j.ravel(), k.ravel())), shape=shape)
        jacobian = partial[:, : self.size]
        if system.contacts is not None:
            shares, inverse = self._shares(state)
            for m in self._mixed:
                blocks = [sparse.diags_array(((c == m) - shares[m]) * inverse) for c in range(n)]
                by_contacts = partial[:, (n + m) * width : (n + m + 1) * width]
                jacobian = jacobian + by_contacts @ system.contacts @ sparse.hstack(blocks)
        return sparse.csr_array(jacobian)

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
