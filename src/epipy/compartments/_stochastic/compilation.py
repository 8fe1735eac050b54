"""The programs and tables that the structure of a system sets, compiled once and cached."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from epicore._compartments import gillespie
from epipy._utils import Floats, Ints, compressed, routes
from epipy.compartments._language import (
    JUMPS,
    ONE,
    OPENS,
    POPULATION,
    TIME,
    ZERO,
    Assembler,
    Expr,
    fold,
    greatest,
    largest_parts,
    nodes_of,
    rebuild,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._stochastic.dependencies import balance_sums, rejection_tables
from epipy.compartments._stochastic.rate_bounds import RateBounds
from epipy.compartments._system import System, owners
from epipy.compartments._timeline import Timeline, schedules_of

#: Tau-leaping, Gillespie's direct method in vector lanes, or the rejection-based SSA.
Algorithm = Literal["leap", "direct", "rejection"]

#: The direct method recomputes every rate at every event. Past this many, that costs too much.
MOST_DIRECT_TRANSITIONS = 40

#: A system keeps this many compiled forms.
_MOST_CACHED = 32


class Compiled(NamedTuple):
    """A system in the form that one algorithm takes, but for its values and times.

    Attributes
    ----------
    parameters, pieces
        The names along the last axis of the `Plan`'s tables of those names.
    fixed
        The values, by place, of those among the `parameters` that are not the user's.
    model
        The `Plan`'s table of that name.
    arguments
        The keyword arguments of an exact kernel.
    """

    parameters: tuple[str, ...]
    pieces: tuple[str, ...]
    fixed: Mapping[str, Floats]
    model: dict[str, Any]
    arguments: Mapping[str, Any]


def exact_algorithm(system: System) -> Algorithm:
    """Choose by the form of the model alone, so that a run never depends on the others."""
    is_small = system.places is None and len(system.transitions) <= MOST_DIRECT_TRANSITIONS
    return "direct" if is_small else "rejection"


def compile_system(
    system: System, timeline: Timeline, algorithm: Algorithm, swept: frozenset[str]
) -> Compiled:
    """Return the compiled form, which serves any values of the `swept` parameters."""
    cache = system.cache.setdefault("compiled", {})
    if "divisors" not in system.cache:
        quotients = [node for node in nodes_of(system.expressions) if node.op == "div"]
        system.cache["divisors"] = {node.args[1].value for node in quotients}
    constants = {name: x for name, x in timeline.constants.items() if name in system.names}
    nonzero = [k for k in constants if k in system.cache["divisors"] and constants[k].all()]

    # Knowing signs makes bounds cheaper to compute, and leaves their values as they are.
    nonnegative = []
    if algorithm != "leap" and (timeline.timed or system.couplings):
        nonnegative = [k for k, x in constants.items() if k not in swept and x.min() >= 0]
        nonnegative += [
            name
            for name, schedules in schedules_of(system).items()
            if name not in swept and all(x.values.min() >= 0 for x in set(schedules))
        ]
    expressions = (*timeline.rates, *timeline.sources, *timeline.conditions)
    key = (algorithm, expressions, tuple(constants), tuple(nonzero), tuple(nonnegative))
    compiled = cache.get(key)
    if compiled is None:
        if len(cache) >= _MOST_CACHED:
            cache.clear()
        compiled = _compile(system, timeline, algorithm, list(constants), nonzero, nonnegative)
        cache[key] = compiled
    return compiled


def _compile(
    system: System,
    timeline: Timeline,
    algorithm: Algorithm,
    constants: Sequence[str],
    nonzero: Sequence[str],
    nonnegative: Sequence[str],
) -> Compiled:
    fixed, departures = _departures(system)
    change = _changes(system)

    # Whatever no event can change is computed once per segment. A population that no event
    # changes is among it, which leaves mass action with no division.
    state = system.state_names
    divisors = {name: variable(name) for name in nonzero}
    if not change[:, -1].any():
        state -= {POPULATION}
        divisors[POPULATION] = greatest(variable(POPULATION), ONE)
    rates = regroup([*timeline.rates, *departures], state, divisors)
    sources = regroup(timeline.sources, state, divisors)
    conditions = list(timeline.conditions)
    if algorithm == "rejection":
        rates, sources = balance_sums(rates), balance_sums(sources)
    if algorithm != "leap":
        conditions = _conditions_at_edges(system, conditions, sources)
    varies = _varying_couplings(system, sources, change)

    bounding: list[Expr] = []
    bands: list[str] = []
    if algorithm != "leap":
        signs = frozenset([*system.compartments, POPULATION, *nonnegative])
        limits = RateBounds(system, rates, sources, conditions, varies, signs)
        if algorithm == "direct":
            bounding = [*limits.ceilings, *([total(conditions)] if conditions else [])]
        else:
            bounding, bands, fixed = limits.expressions, limits.bands, fixed | limits.fixed

    roots = [*rates, *sources, *conditions, *bounding]
    used = frozenset().union(*(root.names for root in roots))
    parameters = (*constants, *fixed)
    couplings = [coupling.name for coupling in system.couplings]
    known = {*system.compartments, POPULATION, TIME, *parameters, *couplings, *bands}
    pieces = tuple(sorted(used - known))
    assembler = Assembler(
        [*system.compartments, POPULATION, TIME, *parameters, *pieces, *couplings, *bands]
    )
    varying = state | {TIME, *bands}
    settled = largest_parts(roots, lambda node: node.names.isdisjoint(varying))
    model: dict[str, Any] = {
        "setup": assembler.assemble(settled, keep=True),
        "conditions": assembler.assemble(conditions),
        "sources": [assembler.assemble([source]) for source in sources],
    }
    bounds_program = assembler.assemble(bounding)
    # With nothing to bound, the ceilings are the rates, which then need no registers of their own.
    are_rates = bounding[: len(rates)] == rates
    model["rates"] = bounds_program if are_rates else assembler.assemble(rates)
    need = np.pad(_unguarded(system), ((0, 0), (0, 1))).astype(np.float64)
    model |= _structure(system) | {
        "registers": np.array(assembler.registers + [0.0] * len(system.transitions)),
        "parameters": parameters,
        "timed": timeline.timed,
        "need": need,
        "change": change[: len(need)].astype(np.float64),
        "coupling_varies": np.array(varies, np.uint8),
        "watched": _couplings_behind(system, conditions, sources),
    }

    arguments: dict[str, Any] = {}
    if algorithm == "direct":
        needs, changes = gillespie.terms(need), gillespie.terms(model["change"])
        arguments = {"ceilings": bounds_program, "needs": needs, "changes": changes}
    elif algorithm == "rejection":
        arguments = rejection_tables(system, limits, bounds_program, assembler, need, change)
    return Compiled(parameters, pieces, fixed, model, arguments)


def _departures(system: System) -> tuple[dict[str, Floats], list[Expr]]:
    """Return the rates per person of leaving each place, and the propensity of each mover."""
    leaving: dict[str, Floats] = {}
    names: dict[tuple[int, int], str] = {}
    propensities = []
    for row, axis, matrix in system.travel:
        name = names.setdefault((axis, id(matrix)), f"#leaving:{len(names)}")
        if name not in leaving:
            leaving[name] = matrix.sum(axis=1)[np.indices(system.shape)[axis].reshape(1, -1)]
        propensities.append(variable(name) * variable(system.compartments[row]))
    return leaving, propensities


def _changes(system: System) -> Ints:
    """Return what each transition, then each departure, adds to the rows and to the population."""
    departures = np.zeros((len(system.travel), len(system.compartments)), np.int64)
    departures[np.arange(len(departures)), [way.row for way in system.travel]] = -1
    change = np.vstack([system.change, departures])
    return np.column_stack([change, change[:, list(system.population)].sum(axis=1)])


def _unguarded(system: System) -> Ints:
    """Return the needs that a kernel must check, because the rate does not vanish with them."""
    need = system.need.copy()
    for j, k in np.argwhere(need == 1):
        need[j, k] = not substitute([system.rates[j]], {system.compartments[k]: ZERO})[0].equals(0)
    return need


def _conditions_at_edges(
    system: System, conditions: Sequence[Expr], sources: Sequence[Expr]
) -> list[Expr]:
    """Hold comparisons of time alone through each segment; refuse any other use of time."""
    state = system.state_names | set(system.compartments)

    def hold(node: Expr, args: list[Expr]) -> Expr:
        if TIME not in node.names:
            return node
        if node.op in JUMPS and node.names.isdisjoint(state):
            return substitute([node], {TIME: variable(OPENS)})[0]
        return rebuild(node, args)

    held = fold(conditions, hold)
    for trigger, condition in zip(system.triggers, held, strict=True):
        behind = np.flatnonzero(_couplings_behind(system, [condition], sources)).tolist()
        if any(TIME in x.names for x in [condition, *(sources[c] for c in behind)]):
            raise ValueError(
                f"the condition of {trigger.name} compares counts with something that changes "
                "continuously in time, so it could become true between events, where an exact run "
                "does not look; compare them with a step Schedule, or use method='leap'"
            )
    return held


def _couplings_behind(system: System, roots: Sequence[Expr], sources: Sequence[Expr]) -> np.ndarray:
    """Return whether `roots` use each coupling, directly or through others."""
    used = set().union(*(root.names for root in roots))
    for coupling, source in zip(system.couplings[::-1], sources[::-1], strict=True):
        if coupling.name in used:
            used |= source.names
    return np.array([coupling.name in used for coupling in system.couplings], np.uint8)


def _varying_couplings(system: System, sources: Sequence[Expr], change: Ints) -> list[bool]:
    """Return whether each coupling can change within a segment."""
    changed = (change != 0).max(axis=0)
    for trigger in system.triggers:
        changed[list(trigger.rows)] = True
        changed[-1] |= not set(trigger.rows).isdisjoint(system.population)
    names = (*system.compartments, POPULATION)
    varying = {TIME, *(names[row] for row in np.flatnonzero(changed))}
    for coupling, source in zip(system.couplings, sources, strict=True):
        if not source.names.isdisjoint(varying):
            varying.add(coupling.name)
    return [coupling.name in varying for coupling in system.couplings]


def _structure(system: System) -> dict[str, Any]:
    """Return the tables of a `Plan` that need no expressions."""
    rows, effects = len(system.compartments), [trigger.rows for trigger in system.triggers]
    matrices = {id(c.matrix): c.matrix for c in system.couplings if c.matrix is not None}
    arrays = {key: compressed(matrix) for key, matrix in matrices.items()}
    shown_as = owners(system.shown, rows - system.auxiliary)
    counted_as = owners(system.counted, len(system.transitions))
    folded = any((x != np.arange(len(x))).any() for x in (shown_as, counted_as))
    return {
        "in_population": np.isin(np.arange(rows), system.population).astype(np.uint8),
        "couplings": (system.shape, [(c.axis, arrays.get(id(c.matrix))) for c in system.couplings]),
        "travel": _travel(system),
        "first_effect": np.cumsum([0, *map(len, effects)], dtype=np.int64),
        "effect_rows": np.array([row for rows in effects for row in rows], np.int64),
        "outputs": (folded, len(system.shown), shown_as, len(system.counted), counted_as),
    }


def _travel(system: System) -> tuple[np.ndarray, ...]:
    """Return the movers and their routes, as a `Plan` holds them. Each matrix is there once."""
    matrices = {id(way.matrix): way.matrix for way in system.travel}
    lengths = [matrix.shape[0] for matrix in matrices.values()]
    first_route = dict(zip(matrices, np.cumsum([0, *lengths]), strict=False))
    stacked = None
    if matrices:
        from scipy import sparse

        blocks = [(x.data, x.indices, x.indptr) for x in matrices.values()]
        stacked = sparse.vstack(
            [sparse.csr_array(x, shape=(len(x[2]) - 1, max(lengths))) for x in blocks], format="csr"
        )
    movers = [
        (row, math.prod(system.shape[axis + 1 :]), system.shape[axis], first_route[id(matrix)])
        for row, axis, matrix in system.travel
    ]
    return (*np.array(movers, np.int64).reshape(-1, 4).T.copy(), *routes(stacked))
