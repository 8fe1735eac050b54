"""A system's ODE in the form that is integrated: smooth between events, which it watches for.

Each comparison or floor is a *switch*. In the rates it is replaced by a variable, its *mode*, which
changes only when its *switching function* crosses 0 or, for a floor, a whole number.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epipy.compartments._couplings import Coupling
from epipy.compartments._language import (
    JUMPS,
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Expr,
    fold,
    nodes_of,
    number,
    rebuild,
    regroup,
    unparse,
    variable,
)
from epipy.compartments._ode import structure
from epipy.compartments._ode.compiled import (
    Code,
    differentiate,
    names_in,
    needed,
    tangent,
    unclipped,
)
from epipy.compartments._ode.rhs import drift_of, travel_couplings, with_population
from epipy.compartments._system import System

#: The blocks of registers in every `Code`: the modes, the whole numbers just below those that
#: slide, and the tangents of the modes.
MODES, BASES, MODE_TANGENTS = range(3)

#: With more places, a lone kink is left to the control of the error: to stop for it in each place
#: would cost the square of their number.
_MOST_PLACES_WITH_KINKS = 200

#: Below this size a rate has lost its digits to underflow, and its sign means nothing.
_NEGLIGIBLE = number(1e-250)


class Watched(NamedTuple):
    """Where each kind of watched value stands, over all places. Those up to `guards` make events.

    Attributes
    ----------
    switches
        The switching functions that depend on the state, or on a parameter that varies.
    landmarks
        Functions that mark a kink or the middle of a pulse. The solver only stops at them.
    guards
        Counts, and rates as shares of their magnitudes, which must not be negative.
    timed
        The switching functions of time alone, which cross only at the edges of the timeline.
    scales
        The magnitudes of `switches` and `landmarks`.
    conditions
        Those of the triggers.
    """

    switches: slice
    landmarks: slice
    guards: slice
    timed: slice
    scales: slice
    conditions: slice


class Equations:
    """The symbolic work for one structure, with the parameters `varied` treated like the state.

    `expressions` are those of the system, with any linear Schedules spelled out. Unless the
    method is `adaptive`, no crossing is located: the rates stay as written, and only the conditions
    of triggers have modes.

    Attributes
    ----------
    watched : Watched
    modes
        The name of the mode of each switch, landmark and timed switch.
    switches
        How many of those are switches.
    is_floor, is_strict
        For each mode in each place: whether it is a floor, and whether a value of 0 leaves it off.
    guards
        For each guard, "row" or "transition" and an index. The first `guarded_counts` values are
        counts.
    needs_events
        Whether there is more to watch than guards and lone kinks.
    has_floors, tests_equality
        Whether a switch is a floor, and whether the condition of a trigger has ``==``.
    scanned
        How many watched values can leave their bounds and return within one step.
    followed
        The rows that are followed to a relative error however small they get.
    is_linked, is_nested
        For each switch: whether couplings tie it to other places, and whether another switching
        function uses its mode.
    """

    def __init__(
        self, system: System, expressions: Sequence[Expr], varied: frozenset[str], adaptive: bool
    ) -> None:
        self._system, self._varied, self._adaptive = system, varied, adaptive
        self._rows = frozenset(system.compartments)
        self._state = self._rows | {coupling.name for coupling in system.couplings}
        self._codes: dict[tuple, Code] = {}

        # 1. Put modes in place of the switches.
        self._switches: dict[Expr, Expr] = {}  # Each comparison or floor, and its mode.
        self._written: dict[str, Expr] = {}
        self._moving_modes: set[str] = set()
        expressions = with_population(system, expressions)
        first, second = len(system.rates), len(system.rates) + len(system.couplings)
        smooth = expressions[:second]
        smooth = fold(smooth, self._replace_switch) if adaptive else smooth
        rates, sources = smooth[:first], smooth[first:]
        conditions = fold(expressions[second:], self._replace_switch)
        moving = [x for x, mode in self._switches.items() if mode.value in self._moving_modes]
        timed = [x for x, mode in self._switches.items() if mode.value not in self._moving_modes]
        self._rates = regroup(rates, self._state | names_in(self._switches.values()))
        couplings = [c._replace(source=x) for c, x in zip(system.couplings, sources, strict=True)]
        as_they_are = [
            coupling._replace(name=unclipped(coupling.name), source=source)
            for coupling, source in zip(couplings, self._as_it_is(sources), strict=True)
        ]
        self._couplings = [*couplings, *as_they_are, *travel_couplings(system)]

        # 2. Gather what is watched.
        switching = [_switching_function(node) for node in moving]
        self._switching = self._as_it_is(switching)
        zeros, lone_kinks, periods = structure.landmarks(
            [*self._rates, *sources, *moving], self._moves, self._state
        )
        self.needs_events = bool(moving or zeros or periods)
        if system.width <= _MOST_PLACES_WITH_KINKS:
            zeros += lone_kinks
        guards, scanned_guards = self._make_guards(couplings)
        parts = [
            self._switching,
            self._as_it_is([*zeros, *periods]),
            guards,
            [_switching_function(node) for node in timed],
            structure.magnitudes([*switching, *zeros, *periods], self._rows),
            conditions,
        ]
        ends = np.cumsum([len(part) * system.width for part in parts]).tolist()
        self.watched = Watched(*map(slice, [0, *ends], ends))
        self._watched = [value for part in parts for value in part]
        self.scanned = self.watched.landmarks.stop + scanned_guards * system.width

        # 3. Describe each mode.
        self.switches = len(moving)
        self.modes = [self._switches[node].value for node in moving]
        self.modes += [f"#landmark:{k}" for k in range(len(zeros) + len(periods))]
        self.modes += [self._switches[node].value for node in timed]
        kinds = [*(x.op for x in moving), *["le"] * len(zeros), *["floor"] * len(periods)]
        by_cell = np.repeat(np.array([*kinds, *(x.op for x in timed)], dtype=str), system.width)
        self.is_floor, self.is_strict = by_cell == "floor", by_cell == "lt"
        self.has_floors = any(node.op == "floor" for node in moving)
        self.tests_equality = any(node.op == "eq" for node in nodes_of(expressions[second:]))
        self._trace_dependencies(switching, couplings)

    def _trace_dependencies(self, switching: Sequence[Expr], couplings: Sequence[Coupling]) -> None:
        """Set `is_nested`, `is_linked` and `followed`."""
        system, modes = self._system, self.modes[: self.switches]
        compared = names_in([*switching, *(c.source for c in needed(couplings, switching))])
        in_sources = names_in(coupling.source for coupling in couplings)
        self.is_nested = np.array([mode in compared for mode in modes], dtype=bool)
        self.is_linked = np.array([mode in in_sources for mode in modes], dtype=bool)
        self.is_linked |= np.array([bool(needed(couplings, [x])) for x in switching], dtype=bool)
        is_compared = [row in compared for row in system.compartments]
        self.followed = np.repeat(structure.growing_rows(system) | is_compared, system.width)

    def _moves(self, node: Expr) -> bool:
        """Whether the timeline cannot know in advance where a node jumps or bends."""
        names = node.names
        if not names.isdisjoint(self._state) or not names.isdisjoint(self._moving_modes):
            return True
        is_timed = TIME in names or any(mode.value in names for mode in self._switches.values())
        return is_timed and not names.isdisjoint(self._varied)

    def _replace_switch(self, old: Expr, args: list[Expr]) -> Expr:
        node = rebuild(old, args)
        if node.op not in JUMPS or not (TIME in old.names or old.names & self._state):
            return node
        if node.op == "floor":
            return self._mode(node, old)
        a, b = args
        if node.op == "eq":
            return self._compare("le", a, b, old) * self._compare("le", b, a, old)
        return self._compare(node.op, a, b, old)

    def _compare(self, op: str, a: Expr, b: Expr, written: Expr) -> Expr:
        """Return a mode, or a constant if the comparison only asks whether a count is negative."""
        if op == "le" and a.equals(0) and structure.is_sum_of(b, self._rows):
            return ONE
        if op == "lt" and b.equals(0) and structure.is_sum_of(a, self._rows):
            return ZERO
        return self._mode(Expr(op, a, b), written)

    def _mode(self, node: Expr, written: Expr) -> Expr:
        mode = self._switches.setdefault(node, variable(f"#mode:{len(self._switches)}"))
        self._written[mode.value] = written
        if written.names & (self._state | self._varied) or not self._adaptive:
            self._moving_modes.add(mode.value)
        return mode

    def _as_it_is(self, roots: Sequence[Expr]) -> list[Expr]:
        """Return `roots` in terms of counts that can pass 0, where that leaves them defined."""

        def unclip(node: Expr, args: list[Expr]) -> Expr:
            if node.value in self._state:
                return variable(unclipped(node.value))
            return node if node.op in ("sqrt", "log", "pow") else rebuild(node, args)

        return fold(roots, unclip)

    def _make_guards(self, couplings: Sequence[Coupling]) -> tuple[list[Expr], int]:
        """Set `guards`. Return their values, and how many of the first ones must be scanned."""
        system, changing = self._system, self._state | {TIME}
        doubtful: set[str] = set()
        for coupling in couplings:
            if structure.can_dip_below_zero(coupling.source, changing, doubtful):
                doubtful.add(coupling.name)
        dips = [structure.can_dip_below_zero(rate, changing, doubtful) for rate in self._rates]
        order = sorted(range(len(dips)), key=lambda j: not dips[j])
        rows = structure.overdrawable_rows(system)
        self.guards = [*(("row", k) for k in rows), *(("transition", j) for j in order)]
        self.guarded_counts = len(rows) * system.width
        values = [variable(unclipped(system.compartments[row])) for row in rows]
        for rate in (self._rates[j] for j in order):
            if rate.names & self._moving_modes or structure.can_cancel(rate, self._state):
                (size,) = structure.magnitudes([rate], self._rows, self._moving_modes)
                values.append(rate / (size + _NEGLIGIBLE))
            else:
                values.append(-Expr("lt", rate, ZERO))
        return values, len(rows) + sum(dips)

    def describe(self, mode: int) -> str:
        """Return the words that name a switch or a landmark in a message."""
        written = self._written.get(self.modes[mode])
        if written is None:
            return "a kink or a pulse of a rate"
        (population,) = with_population(self._system, [variable(POPULATION)])

        def shorten(node: Expr, args: list[Expr]) -> Expr:
            return variable(POPULATION) if node is population else rebuild(node, args)

        spellings = {
            coupling.name: "total(...)" if coupling.matrix is None else "contact(...)"
            for coupling in self._system.couplings
        }
        return repr(unparse(fold([written], shorten)[0], spellings))

    def code(self, order: int, differentiated: frozenset[str] | None) -> Code:
        """Return the compiled slope of the rows and of the firings, with the watched values.

        With an `order` of 1 or 2, modes may lie between whole numbers, and the slope goes on with
        the switching functions and their derivatives in time up to that order, and then, for
        order 2, the magnitudes of their first derivatives. Tangents are computed if
        `differentiated` names the variables, besides the rows, that change along the directions.
        """
        key = (order, differentiated)
        if key not in self._codes:
            moving, blocks = self.modes[: self.switches], self._blocks()
            rates, couplings = self._rates, self._couplings
            sources = [coupling.source for coupling in couplings]
            for mode, base in zip(moving if order else [], blocks[BASES], strict=False):
                rates = structure.mixed(rates, mode, base)
                sources = structure.mixed(sources, mode, base)
            couplings = [c._replace(source=x) for c, x in zip(couplings, sources, strict=True)]
            drift = drift_of(self._system, rates)
            outputs, latest = [*drift, *rates], self._switching
            speeds = {TIME: ONE}
            for row, slope in zip(self._system.compartments, drift, strict=True):
                speeds[row] = speeds[unclipped(row)] = slope
            orders = [latest] if order else []
            for k in range(order):
                latest, couplings = differentiate(latest, couplings, speeds, f"#speed{k}:")
                orders.append(latest)
            if order == 2:
                orders.append(structure.magnitudes(orders[1], self._rows))
            outputs += [value for values in orders for value in values]
            varied = differentiated
            if varied is not None and order:
                varied = varied | frozenset(moving)
            self._codes[key] = Code(self._system, outputs, self._watched, couplings, blocks, varied)
        return self._codes[key]

    def _blocks(self) -> list[list[str]]:
        moving = self.modes[: self.switches]
        return [self.modes, [f"#base:{mode}" for mode in moving], list(map(tangent, moving))]

    def gradient_code(self) -> Code:
        """Return the switching functions with their tangents, along which time changes too."""
        if () not in self._codes:
            self._codes[()] = Code(
                self._system, self._switching, [], self._couplings, self._blocks(), [TIME]
            )
        return self._codes[()]


def _switching_function(node: Expr) -> Expr:
    return node.args[0] if node.op == "floor" else node.args[1] - node.args[0]
