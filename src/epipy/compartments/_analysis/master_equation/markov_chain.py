"""A system as one Markov chain on vectors of counts, and the states that it can reach.

A *cell* is one entry of such a vector: a row of the system in a place, or a count of firings.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epicore._compartments.state_space import (
    DISABLED,
    ENDLESS_TRIGGERS,
    FROM_EMPTY,
    TRUNCATED,
    Explorer,
    StateTable,
)
from epipy._utils import Floats, Ints, SimulationError
from epipy._utils import validation as check
from epipy.compartments._couplings import over_all_places
from epipy.compartments._language import (
    JUMPS,
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Assembler,
    Expr,
    Formulas,
    fold,
    greatest,
    number,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._messages import fires_without_end
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline, schedules_of

#: The most cells, and the most transitions over all places, routes of travel included.
MAX_CELLS, MAX_TRANSITIONS = 1000, 10_000

#: Rates are evaluated for this many states at a time, so that the registers stay in the cache.
_BATCH = 4096

ENDLESS = fires_without_end("a When")


class StateSpace(NamedTuple):
    """Numbered states, and where each transition leads.

    Attributes
    ----------
    states
        An array (n, cells).
    targets
        An array (n, transitions). Target ``n + c`` is the sink of limit c, and the one after those
        stands for all states that were left out. A transition that cannot fire leads nowhere else.
    errors
        An array (transitions, n): 0, or why it is an error to fire.
    """

    states: Ints
    targets: np.ndarray
    errors: np.ndarray

    def restricted(self, wanted: np.ndarray, limits: int) -> tuple[StateSpace, np.ndarray]:
        """Keep the states that can lead to a `wanted` one or past a limit; give their numbers."""
        from scipy import sparse

        from epipy._utils.linalg import reaching

        n, transitions = self.targets.shape
        starts = np.minimum(np.arange(n + limits + 1), n) * transitions
        links = sparse.csr_array(
            (np.ones(self.targets.size), self.targets.flatten(), starts), shape=(n + limits,) * 2
        )
        kept = reaching(links, np.append(wanted, np.ones(limits, dtype=bool)))
        # What is left is mostly a box, in whose lexicographic order the kernel's runs are longest.
        kept = np.flatnonzero(kept[:n])
        kept = kept[np.lexsort(self.states[kept].T[::-1])]
        numbers = np.full(n + limits, len(kept) + limits, dtype=np.int32)
        numbers[np.append(kept, np.arange(n, n + limits))] = np.arange(len(kept) + limits)
        errors = np.ascontiguousarray(self.errors[:, kept])
        return StateSpace(self.states[kept], numbers[self.targets[kept]], errors), kept


class MarkovChain:
    """The transitions of a system in all its places, and its travel, as changes to the cells.

    Parameters
    ----------
    system, timeline
        The model, and its rates over time.
    free
        The parameters that may take other values later, without changing the reachable states.
    counted
        The names of the transitions whose firings are counted, in cells after those of the state.
    """

    def __init__(
        self, system: System, timeline: Timeline, free: Collection[str], counted: Sequence[str]
    ) -> None:
        self._system, width = system, system.width
        self.state_cells = len(system.compartments) * width
        rows = [*system.compartments, *(f"#firings:{name}" for name in counted)]
        self._cells = [f"{row}@{place}" for row in rows for place in range(width)]
        by_place = self._variables_by_place(timeline)

        def in_each_place(expressions: Sequence[Expr]) -> list[Expr]:
            columns = [substitute(expressions, variables) for variables in by_place]
            return [x for row in zip(*columns, strict=True) for x in row]

        counts = [[j in system.counted[name] for name in counted] for j in range(len(system.need))]
        firings = np.reshape(counts, (len(system.need), -1)).astype(np.int64)
        same_place = np.eye(width, dtype=np.int64)
        self.need = np.kron(np.hstack([system.need, 0 * firings]), same_place)
        self.change = np.kron(np.hstack([system.change, firings]), same_place)
        self._rates = in_each_place(timeline.rates)
        self._add_travel()
        self._rates = regroup(self._rates, frozenset(self._cells))

        varying = {*free, *schedules_of(system)}
        known = {name: x for name, x in timeline.constants.items() if name not in varying}
        self._known = {name: number(x) for name, x in self._by_cell(known).items()}
        self._conditions = substitute(in_each_place(timeline.conditions), self._known)
        for k, condition in enumerate(self._conditions):
            if not condition.names <= set(self._cells):
                raise ValueError(
                    f"the condition of {system.triggers[k // width].name} changes with time or "
                    "with an estimated parameter, which the master equation cannot follow; let it "
                    "depend on the state alone, and use a Schedule for a change at a set time"
                )
        #: Whether the rates are constant through each segment of a refined timeline.
        self.piecewise_constant = not any(fold(self._rates, self._drifts))
        self._formulas: dict[int, Formulas] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_formulas": {}}

    def _variables_by_place(self, timeline: Timeline) -> list[dict[str, Expr]]:
        """Return what each variable stands for in each place, with the couplings written out."""
        system = self._system
        expressions = [*timeline.rates, *timeline.sources, *timeline.conditions]
        names = frozenset(system.compartments).union(*(x.names for x in expressions)) - {TIME}
        by_place = [{x: variable(f"{x}@{place}") for x in names} for place in range(system.width)]
        for own in by_place:
            own[POPULATION] = total(own[system.compartments[row]] for row in system.population)
        for coupling, source in zip(system.couplings, timeline.sources, strict=True):
            sources = [substitute([source], own)[0] for own in by_place]
            matrix = over_all_places(coupling.matrix, coupling.axis, system.shape).toarray()
            for own, weights in zip(by_place, matrix, strict=True):
                terms = (number(weights[k]) * sources[k] for k in np.flatnonzero(weights).tolist())
                own[coupling.name] = total(terms)
        return by_place

    def _add_travel(self) -> None:
        system = self._system
        for row, axis, matrix in system.travel:
            routes = over_all_places(matrix, axis, system.shape).tocoo()
            first, index = row * system.width, np.arange(routes.nnz)
            leaving, arriving = np.zeros((2, routes.nnz, len(self._cells)), dtype=np.int64)
            leaving[index, first + routes.row] = arriving[index, first + routes.col] = 1
            self.need = np.vstack([self.need, leaving])
            self.change = np.vstack([self.change, arriving - leaving])
            self._rates += [
                number(rate) * variable(self._cells[first + origin])
                for origin, rate in zip(routes.row, routes.data, strict=True)
            ]

    def _by_cell(self, values: Mapping[str, Floats]) -> dict[str, float]:
        """Return values of shape (1, places or 1) under the names that each place has for them."""
        return {
            f"{name}@{place}": row[place % len(row)]
            for name, (row,) in values.items()
            for place in range(self._system.width)
        }

    def _drifts(self, node: Expr, args: list[bool]) -> bool:
        """Whether a node changes with time in any way but by jumps at set times."""
        if node.op in JUMPS and TIME in node.names:
            if not node.names.isdisjoint(self._cells):
                raise ValueError(
                    "a rate compares the state with time, so it jumps at another time in each "
                    "state, which the master equation cannot follow; use simulate()"
                )
            return False
        return node.value == TIME or any(args)

    def explorer(self) -> Explorer:
        """Return the kernel that follows every transition whose rate can differ from 0."""
        cells = frozenset(self._cells)

        def can_be_nonzero(node: Expr, args: list[Expr]) -> Expr:
            if node.names <= cells:
                return ONE - Expr("eq", node, ZERO)
            if node.op == "mul":
                return args[0] * args[1]
            if node.op in ("add", "sub", "min", "max"):
                return greatest(*args)
            return args[0] if node.op in ("div", "sqrt", "abs", "sin", "tanh") else ONE

        assembler = Assembler(self._cells)
        enabled = assembler.assemble(fold(substitute(self._rates, self._known), can_be_nonzero))
        conditions = assembler.assemble(self._conditions)
        width, triggers = self._system.width, self._system.triggers
        resets = np.full((len(triggers), width, len(self._cells)), np.nan)
        for k, trigger in enumerate(triggers):
            for row, values in zip(trigger.rows, trigger.values, strict=True):
                resets[k, np.arange(width), row * width + np.arange(width)] = values
        return Explorer(enabled, conditions, assembler.registers, self.need, self.change, resets)

    def rates(self, space: StateSpace, values: Mapping[str, Floats], time: float) -> Floats:
        """Return the rates (transitions, n), given the `values` of parameters and Schedules."""
        n = len(space.states)
        width = min(n, _BATCH)
        if width not in self._formulas:
            self._formulas[width] = Formulas(self._rates, self._cells, width)
        formulas = self._formulas[width]
        formulas.assign(self._by_cell(values) | {TIME: time})
        counts = formulas.evaluator.registers[1 : 1 + len(self._cells)]
        rates = np.empty((len(self._rates), n))
        for first in [*range(0, n - width, _BATCH), n - width]:
            counts[:] = space.states[first : first + width].T
            rates[:, first : first + width] = formulas.evaluator.evaluate()
        return rates

    def fault(self, space: StateSpace, state: int, rates: Floats) -> SimulationError:
        """Return the error for a state that has a faulty one among its `rates`."""
        system = self._system
        j = int(faulty(rates, space.errors[:, state]).argmax())
        transition, place = divmod(j, system.width)
        counts = space.states[state, : self.state_cells].reshape(-1, system.width)[:, place]
        shown = {name: int(counts[list(rows)].sum()) for name, rows in system.shown.items()}
        where = f"{system.where(place)} at {check.show(shown)}, a state that can be reached"
        if not 0 <= rates[j] < np.inf:
            return SimulationError(
                f"the rate of {system.transitions[transition]!r} is {rates[j]:g}{where}; a rate "
                "must be finite and not negative"
            )
        if space.errors[j, state] == ENDLESS_TRIGGERS:
            return SimulationError(ENDLESS)
        return SimulationError(
            f"{system.transitions[transition]!r} fires from an empty compartment{where}; its rate "
            "must be 0 there"
        )


def faulty(rates: Floats, errors: np.ndarray) -> np.ndarray:
    """Return which rates are negative, not finite, or positive where firing is an error."""
    return ~((rates >= 0) & (rates < np.inf)) | ((errors != 0) & (rates > 0))


def explore(
    explorer: Explorer, table: StateTable, sums: Ints, limits: Ints, most: int
) -> StateSpace | None:
    """Return all that can be reached from the states in `table`; None if that passes `most`."""
    targets = explorer.explore(table, sums, limits, most)
    if targets is None:
        return None
    states, transitions = np.nonzero(targets <= DISABLED)
    reasons = targets[states, transitions]
    targets[states, transitions] = np.where(
        reasons <= TRUNCATED, table.size + TRUNCATED - reasons, states
    )
    errors = np.zeros(targets.shape[::-1], dtype=np.int8)
    errors[transitions, states] = reasons * np.isin(reasons, [FROM_EMPTY, ENDLESS_TRIGGERS])
    return StateSpace(table.states.copy(), targets, errors)
