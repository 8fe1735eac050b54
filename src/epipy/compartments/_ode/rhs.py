"""The right-hand side of a system's ODE, as written, and its exact Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from epipy._utils import Floats, Ints
from epipy.compartments._couplings import Coupling, over_all_places
from epipy.compartments._language import (
    POPULATION,
    Expr,
    derivatives,
    jumps,
    number,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._ode.compiled import Code, Function, needed, unclipped
from epipy.compartments._system import System
from epipy.compartments._timeline import schedules_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")


def cached(system: System, key: Any, make: Callable[[], T]) -> T:
    """Return what `make` builds from the structure of a system, building it only once."""
    if key not in system.cache:
        system.cache[key] = make()
    found: T = system.cache[key]
    return found


def flow_matrix(mobility: csr_array) -> csr_array:
    """Return L, such that travel at these rates from row to column changes the counts x by L x."""
    from scipy import sparse

    return (mobility.T - sparse.diags_array(mobility.sum(axis=1))).tocsr()


def travel_matrix(system: System, rows: Sequence[int]) -> csr_array:
    """Return the matrix by which travel changes these compartments in all places."""
    from scipy import sparse

    blocks: dict[int, Any] = {}
    for row, axis, matrix in system.travel:
        if row in rows:
            flow = over_all_places(flow_matrix(matrix), axis, system.shape)
            blocks[row] = blocks[row] + flow if row in blocks else flow
    if not blocks:
        return sparse.csr_array((len(rows) * system.width,) * 2)
    still = sparse.csr_array((system.width, system.width))
    return sparse.csr_array(sparse.block_diag([blocks.get(row, still) for row in rows]))


def travel_couplings(system: System) -> list[Coupling]:
    """Return, for each entry of ``system.travel``, the change of its row as a coupling."""

    def make() -> list[Coupling]:
        matrices = {id(matrix): matrix for _, _, matrix in system.travel}
        flows = {key: flow_matrix(matrix) for key, matrix in matrices.items()}
        return [
            Coupling(
                f"#travel:{k}", variable(unclipped(system.compartments[row])), axis, flows[id(x)]
            )
            for k, (row, axis, x) in enumerate(system.travel)
        ]

    return cached(system, "ode travel", make)


def with_population(system: System, roots: Sequence[Expr]) -> list[Expr]:
    """Return `roots` with N spelled out as the sum of its rows."""
    population = total(variable(system.compartments[row]) for row in system.population)
    return substitute(roots, {POPULATION: population})


def drift_of(system: System, rates: Sequence[Expr]) -> list[Expr]:
    """Return the slope of each row, from the transitions at these rates and from travel."""
    drift = []
    for change in system.change.T:
        gains = total(number(change[j]) * rates[j] for j in np.flatnonzero(change > 0).tolist())
        losses = total(number(-change[j]) * rates[j] for j in np.flatnonzero(change < 0).tolist())
        drift.append(gains - losses)
    for travel, coupling in zip(system.travel, travel_couplings(system), strict=True):
        drift[travel.row] += variable(coupling.name)
    return drift


class _Structure:
    """What `RightHandSide` compiles once for a system."""

    def __init__(self, system: System) -> None:
        self._system = system
        sources = with_population(system, [coupling.source for coupling in system.couplings])
        rates = regroup(with_population(system, system.rates), system.state_names)
        as_given = {name: variable(unclipped(name)) for name in system.compartments}
        self._rates = substitute(rates, as_given)
        couplings = [
            coupling._replace(source=source)
            for coupling, source in zip(
                system.couplings, substitute(sources, as_given), strict=True
            )
        ]
        self.couplings = needed(couplings, self._rates)
        self._differentiated = [*self._rates, *(coupling.source for coupling in self.couplings)]
        self._variables = [*map(unclipped, system.compartments), *(c.name for c in self.couplings)]
        changing = frozenset(self._variables)
        self.has_switches = any(node.names & changing for node in jumps(self._differentiated))

    @functools.cached_property
    def drift(self) -> Code:
        """The drift as the slope, and the rates as the watched values."""
        system = self._system
        couplings = [*self.couplings, *travel_couplings(system)]
        return Code(system, drift_of(system, self._rates), self._rates, couplings)

    @functools.cached_property
    def partials(self) -> tuple[Ints, Ints, Code]:
        """The nonzero derivatives of the rates and sources, by the rows and couplings."""
        position = {name: k for k, name in enumerate(self._variables)}
        entries = {
            (j, position[name]): slope
            for j, root in enumerate(self._differentiated)
            for name in sorted(root.names & position.keys())
            if not (slope := derivatives([root], name)[0]).equals(0)
        }
        rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
        return rows, columns, Code(self._system, list(entries.values()), [], self.couplings)


class RightHandSide:
    """The ODE of a system, with all that changes in time held as it is at `time`.

    States are arrays (rows, places), and matrices act on them flattened. Each thread needs its own.
    """

    def __init__(self, system: System, time: float = 0.0) -> None:
        self.system = system
        self.size = len(system.compartments) * system.width
        self._structure = cached(system, "ode right-hand side", lambda: _Structure(system))
        self._schedules = schedules_of(system)
        self._functions: dict[Code, Function] = {}
        self._values = {
            name: np.asarray(value).reshape(-1, 1)
            for name, value in system.parameters.items()
            if name in system.names and name not in self._schedules
        }
        self.hold(time)

    @property
    def has_switches(self) -> bool:
        """Whether a rate jumps with the state."""
        return self._structure.has_switches

    def hold(self, time: float) -> None:
        """Hold the rates as they are at another time."""
        self._time, held = time, {}
        for name, schedules in self._schedules.items():
            distinct = {schedule: schedule(time) for schedule in set(schedules)}
            held[name] = np.reshape([distinct[schedule] for schedule in schedules], (-1, 1))
        self._values |= held
        for function in self._functions.values():
            function.assign(held)

    def _evaluate(self, code: Code, state: Floats, *, watched: bool = False) -> Floats:
        if code not in self._functions:
            self._functions[code] = Function(code)
            self._functions[code].assign(self._values)
        kernel = self._functions[code].kernel
        evaluate = kernel.watched_at if watched else kernel.slope_at
        values = evaluate(self._time, np.ascontiguousarray(state, dtype=np.float64))
        return values.reshape(-1, self.system.width)

    def rates(self, state: Floats) -> Floats:
        """Return the rates as an array (transitions, places), finite or not."""
        return self._evaluate(self._structure.drift, state, watched=True)

    def drift(self, state: Floats) -> Floats:
        """Return the slope of the state."""
        return self._evaluate(self._structure.drift, state)

    def rate_jacobian(self, state: Floats, *, coupled: bool = True) -> csr_array:
        """Return the derivatives of the rates by the state: (transitions * places, size).

        Unless `coupled`, the couplings count as constants.
        """
        from scipy import sparse

        system, width, couplings = self.system, self.system.width, self._structure.couplings
        rows, columns, code = self._structure.partials
        rows, columns = ((x[:, None] * width + np.arange(width)).ravel() for x in (rows, columns))
        rates, linked = len(system.transitions) * width, len(couplings) * width
        partial = sparse.csr_array(
            (self._evaluate(code, state).ravel(), (rows, columns)),
            shape=(rates + linked, self.size + linked),
        )
        if not couplings:
            return partial
        if not coupled:
            return sparse.csr_array(partial[:rates, : self.size])
        # The chain rule: each coupling adds its rows to the derivatives of all variables so far.
        by_state = sparse.eye_array(self.size, format="csr")
        for k, coupling in enumerate(couplings):
            source = partial[rates + k * width : rates + (k + 1) * width, : by_state.shape[0]]
            matrix = over_all_places(coupling.matrix, coupling.axis, system.shape)
            by_state = sparse.vstack([by_state, matrix @ (source @ by_state)], format="csr")
        return sparse.csr_array(partial[:rates] @ by_state)

    def finite_rate_jacobian(self, state: Floats, *, coupled: bool = True) -> csr_array:
        """Return `rate_jacobian` as a solver needs it, with 0 where a slope is infinite."""
        slopes = self.rate_jacobian(state, coupled=coupled)
        slopes.data[~np.isfinite(slopes.data)] = 0
        return slopes

    def drift_jacobian(self, rate_jacobian: csr_array) -> csr_array:
        """Return the Jacobian of the drift, given that of the rates."""
        effects, travel = self._linear_parts
        return effects @ rate_jacobian + travel

    @functools.cached_property
    def _linear_parts(self) -> tuple[csr_array, csr_array]:
        """The matrices that give the drift from the rates, and from the state by travel."""
        from scipy import sparse

        system = self.system
        effects = sparse.kron(system.change.T, sparse.eye_array(system.width), "csr")
        return effects, travel_matrix(system, range(len(system.compartments)))
