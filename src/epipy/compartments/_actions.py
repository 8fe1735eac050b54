"""From declared interventions to the actions and triggers of a system.

Whatever an intervention has to remember is an auxiliary row of the state: whether a policy is on,
or how many people have been moved. So it is recorded, continued and resampled like any count.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epicore._compartments.interventions import CAMPAIGN, MOVE_COUNT, MOVE_FRACTION, RESET
from epipy._utils import Floats, Ints, is_list, positions
from epipy._utils import validation as check
from epipy.compartments._interventions import Campaign, Move, Reset, When
from epipy.compartments._language import (
    JUMPS,
    ONE,
    TIME,
    Expr,
    fold,
    least,
    nodes_of,
    parse,
    substitute,
    variable,
)
from epipy.compartments._parameters import (
    parameter_on_clock,
    read_parameter,
)
from epipy.compartments._repeats import SAME_TIME, repeat_times, whole_doses
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import Action, System, Trigger

#: The most times at which one intervention may be repeated in one simulation.
MAX_REPEATS = 10**6

#: A model keeps what was compiled for this many sets of interventions.
_MOST_CACHED = 16


def intervene(
    system: System, interventions: Any, start: float, end: float, *, whole: bool
) -> System:
    """Return the system with its interventions from start to end; if `whole`, in whole counts."""
    if interventions is None:
        return system
    if isinstance(interventions, str) or not isinstance(interventions, Sequence):
        raise TypeError(f"interventions must be a list, not {check.show(interventions)}")
    builder = _Builder(system, start, end, whole)
    for item in interventions:
        builder.add(item)
    return builder.finish() if interventions else system


def signature(system: System, action: Action, time: float) -> tuple:
    """Return a value that is equal for equal actions, to tell those that have been made.

    Results store it, so it holds names and no indices of rows.
    """
    kind = ("fraction", "count", "reset", "campaign")[action.kind]
    source, target = (system.compartments[rows[0]] for rows in (action.sources, action.targets))
    plain = (float(time), kind, source, target, action.amounts.tobytes())
    return plain if action.links is None else (*plain, action.links.tobytes())


def action_tables(system: System) -> dict[str, np.ndarray]:
    """Return the arguments of `epicore`'s ``Interventions``."""
    actions, width = system.actions, system.width

    def integers(values: Any) -> Ints:
        return np.array(list(values), dtype=np.int64)

    links = [np.arange(width) if action.links is None else action.links for action in actions]
    return {
        "kinds": integers(action.kind for action in actions),
        "counters": integers(action.counter for action in actions),
        "doses": np.array([action.doses for action in actions], dtype=np.float64),
        "first_row": integers(itertools.accumulate((len(a.sources) for a in actions), initial=0)),
        "sources": integers(row for action in actions for row in action.sources),
        "targets": integers(row for action in actions for row in action.targets),
        "amounts": np.reshape([action.amounts for action in actions], (-1, width)),
        "links": integers(links).reshape(-1, width),
        "population": integers(system.population),
    }


class _Builder:
    """Gathers the actions, triggers and auxiliary rows of a list of interventions."""

    def __init__(self, system: System, start: float, end: float, whole: bool) -> None:
        self._base = self._system = system
        self._start, self._end, self._whole = start, end, whole
        self._rows: list[str] = []
        self._actions: list[Action] = []
        self._triggers: list[Trigger] = []
        self._flags: dict[str, tuple[int, ...]] = {}
        self._counters: dict[str, tuple[int, ...]] = {}
        self._parameters = dict(system.parameters)
        self._switched: dict[str, Expr] = {}  # Parameters, in terms of the policies' flags.

    def add(self, item: Any) -> None:
        if isinstance(item, Move):
            self._move(item)
        elif isinstance(item, Reset):
            self._reset(item)
        elif isinstance(item, When):
            self._when(item)
        elif isinstance(item, Campaign):
            self._campaign(item)
        else:
            raise TypeError(
                f"an intervention must be a Move, Reset, When or Campaign, not {check.show(item)}"
            )

    def finish(self) -> System:
        system, padding = self._system, ((0, 0), (0, len(self._rows)))
        system = dataclasses.replace(
            system,
            compartments=(*system.compartments, *self._rows),
            need=np.pad(system.need, padding),
            change=np.pad(system.change, padding),
            parameters=self._parameters,
            auxiliary=len(self._rows),
            actions=tuple(action for action in self._actions if len(action.times)),
            triggers=tuple(self._triggers),
            flags=self._flags,
            counters=self._counters,
        )
        if self._switched:
            system = system.substituted(self._switched)
        if system.triggers:
            uniform = _uniform_names(system)
            triggers = [t._replace(shared=t.condition.names <= uniform) for t in system.triggers]
            system = dataclasses.replace(system, triggers=tuple(triggers))

        cached = self._base.cache.setdefault("interventions", {})
        if len(cached) >= _MOST_CACHED:
            cached.clear()
        links = [(coupling.axis, id(coupling.matrix)) for coupling in system.couplings]
        effects = [(trigger.rows, trigger.shared) for trigger in system.triggers]
        shown = (*self._flags.items(), *self._counters.items())
        structure = (*self._rows, *system.expressions, *links, *effects, *shown)
        vars(system)["cache"] = cached.setdefault(structure, {})
        return system

    # Parts of every intervention

    def _row(self, label: str, *, reuse: bool = False) -> int:
        """Return the index of an auxiliary row. A continued result finds it by its label."""
        while label in self._rows and not reuse:
            label += "'"
        if label not in self._rows:
            self._rows.append(label)
        return len(self._base.compartments) + self._rows.index(label)

    def _counter(self, name: str, label: str, *, reuse: bool) -> int:
        if name in self._base.counted:
            raise ValueError(f"{name!r} names a transition; give the intervention another name=")
        row = self._row(label, reuse=reuse)
        self._counters[name] = tuple(dict.fromkeys([*self._counters.get(name, ()), row]))
        return row

    def _compartment(self, item: Any, name: str) -> tuple[int, ...]:
        check.by_compartment(repr(item), {name: 0}, tuple(self._base.shown))
        return self._base.shown[name]

    def _amounts(self, item: Any, value: Any, *, counts: bool, default: float = np.nan) -> Floats:
        name, places = f"the amount of {item!r}", self._base.places
        if places is None:
            amounts = np.array([check.real(name, value)])
        else:
            amounts = np.array(places.spread(name, value, default), dtype=float)
        if amounts.ndim != 1:
            raise ValueError(f"{name} must be one number per place")
        if counts and self._whole:
            check.counts(name, np.nan_to_num(amounts).squeeze())
            amounts = amounts.round()
        return amounts

    def _times(self, item: Any, first: Any, every: float | None = None, end: Any = None) -> Floats:
        """Return the times within the simulation at which an intervention happens."""
        read = self._base.clock.read
        origin = float(read(f"the time of {item!r}", first))
        last = min(self._end, math.inf if end is None else float(read(f"the end of {item!r}", end)))
        if end is not None and read("end", end) < origin:
            raise ValueError(f"{item!r} ends before it begins")
        times = np.array([origin])
        if every is not None and origin <= last:
            if (last - max(origin, self._start)) / every > MAX_REPEATS:
                raise ValueError(f"{item!r} would happen more than {MAX_REPEATS:,} times")
            times = repeat_times(origin, every, self._start, last)
        return times[(times >= self._start) & (times <= last)]

    def _along(self, item: Any, labels: list[Any], axis: str | None) -> tuple[int, list[int]]:
        """Return the axis that has these labels, and their positions along it."""
        places = self._base.places
        if places is None:
            raise ValueError(f"{item!r} names groups, but the model has none; use a Metapopulation")
        axis = places.find_axis(repr(item), labels, axis)
        return places.names.index(axis), positions(repr(item), labels, places.axes[axis], False)

    # The four kinds

    def _reset(self, item: Reset) -> None:
        for name, value in item.values.items():
            rows, amounts = self._compartment(item, name), self._amounts(item, value, counts=True)
            self._actions.append(Action(self._times(item, item.time), RESET, rows, rows, amounts))

    def _move(self, item: Move) -> None:
        if item.source is None:
            sources = targets = self._base.population
        else:
            sources = targets = self._compartment(item, item.source)
        if item.target not in (None, item.source):
            targets = self._compartment(item, item.target)[:1] * len(sources)
        by_count = item.fraction is None
        amounts = self._amounts(item, item.count if by_count else item.fraction, counts=by_count)
        links = None
        if item.between is not None:
            axis, ends = self._along(item, [*item.between, *item.between.values()], item.axis)
            leaving, joining = np.reshape(np.array(ends, dtype=np.int64), (2, -1))
            grid = np.moveaxis(np.arange(self._base.width).reshape(self._base.shape), axis, 0)
            links = np.full(self._base.width, -1, dtype=np.int64)
            links[grid[leaving]] = grid[joining]
            amounts[links < 0] = np.nan
        name = item.name or f"{item.source or 'all'} -> {item.target or item.source or 'all'}"
        counter = self._counter(name, f"#moved:{name}", reuse=True)
        times = self._times(item, item.time, item.every, item.end)
        kind = MOVE_COUNT if by_count else MOVE_FRACTION
        self._actions.append(Action(times, kind, sources, targets, amounts, counter, links))

    def _campaign(self, item: Campaign) -> None:
        sources = self._compartment(item, item.source)
        targets = self._compartment(item, item.target)[:1] * len(sources)
        coverage = np.full(self._base.width, np.nan)
        if item.coverage is not None:
            coverage = self._amounts(item, item.coverage, counts=False, default=0)
        name = item.name or f"{item.source} -> {item.target}"
        counter = self._counter(name, f"#doses:{name}:{item.start}", reuse=False)
        ranks = self._priorities(item)

        # The doses of a day come at its end, so none come at the start of either span.
        begins = float(self._base.clock.read(f"the start of {item!r}", item.start))
        times = self._times(item, item.start, 1.0, item.end)
        times = times[times > max(begins, self._start)]
        supply = parameter_on_clock("per_day", item.per_day, self._base.clock)
        if isinstance(supply, Schedule):  # A step as the day begins counts, though 1.2 - 1 < 0.2.
            daily = supply(times - 1 + SAME_TIME * (supply.kind == "step"))
        else:
            daily = np.full(len(times), supply)
        if self._whole:
            daily = whole_doses(daily, np.round(times - begins))
            check.counts(f"the doses of {item!r}", daily)
        for doses in np.unique(daily[daily > 0]).tolist():
            days = times[daily == doses]
            self._actions.append(
                Action(days, CAMPAIGN, sources, targets, coverage, counter, ranks, doses)
            )

    def _priorities(self, item: Campaign) -> Ints:
        """Return the rank of each place in a campaign, or -1 if it gets nothing."""
        if item.order is None:
            return np.zeros(self._base.width, dtype=np.int64)
        known = self._base.labels().values()
        tiers = [
            list(entry)
            if is_list(entry) and not (isinstance(entry, tuple) and any(entry in x for x in known))
            else [entry]
            for entry in item.order
        ]
        axis, found = self._along(item, [label for tier in tiers for label in tier], item.axis)
        if len(set(found)) < len(found):
            raise ValueError(f"{item!r} has a group more than once in order=")
        ranks = np.full(self._base.shape, -1, dtype=np.int64)
        by_label = np.repeat(np.arange(len(tiers)), [len(tier) for tier in tiers])
        np.moveaxis(ranks, axis, -1)[..., found] = by_label
        return ranks.ravel()

    def _when(self, item: When) -> None:
        """Add a trigger that raises a flag, and perhaps one that lowers it."""
        name = repr(item.name) if item.name else f"When({item.condition!r})"
        condition = self._condition(item.condition, f"the condition of {name}")
        release = None if item.until is None else self._condition(item.until, f"until= of {name}")
        resets: dict[int, Floats] = {}
        for compartment, value in (item.reset or {}).items():
            first, *later = self._compartment(item, compartment)
            resets[first] = self._amounts(item, value, counts=True)
            resets |= dict.fromkeys(later, 0 * resets[first])

        label = f"#on:{item.name or (item.condition, item.until)}"
        if release is not None:
            flag = self._switch(name, label, condition, release, resets)
        elif not resets:
            flag = self._switch(name, label, condition, None, {})
        else:
            # The resets come again whenever the condition has been false; the parameters stay.
            flag = self._switch(name, label, condition, None, {}) if item.set else -1
            armed = self._switch(name, f"{label}:holds", condition, ONE - condition, resets)
            flag = flag if item.set else armed
        taken = self._flags.keys() | self._base.meanings.keys() - {"N", "t", "pi"}
        if item.name in taken:
            raise ValueError(f"the name {item.name!r} is taken; give the When another name=")
        if item.name or item.set:
            series = item.name or item.condition
            while series in taken:
                series += "'"
            self._flags[series] = (flag,)
        label = self._rows[flag - len(self._base.compartments)]
        changes = (item.set or {}).items()
        self._switched |= {key: self._setting(name, label, key, value) for key, value in changes}

    def _switch(
        self, name: str, label: str, on: Expr, off: Expr | None, resets: dict[int, Floats]
    ) -> int:
        row, ones = self._row(label), np.ones(self._base.width)
        flag = variable(self._rows[-1])
        values = np.array([ones, *resets.values()])
        self._triggers.append(Trigger(name, (ONE - flag) * on, (row, *resets), values, False))
        if off is not None:
            self._triggers.append(Trigger(name, flag * off, (row,), 0 * ones[None], False))
        return row

    def _condition(self, text: str, where: str) -> Expr:
        """Return an expression that is 1 where `text` holds and 0 elsewhere."""
        self._system, condition = self._system.read(text, where)

        def values(node: Expr, args: list[str]) -> str:
            """Tell "truth" values from sums of them, which "count", and from any "other"."""
            if node.op in JUMPS and node.op != "floor":
                return "truth"
            if node.op == "sub" and node.args[0].equals(1) and args[1] == "truth":
                return "truth"
            if node.op in ("mul", "min", "max", "add") and "other" not in args:
                return "count" if node.op == "add" or "count" in args else "truth"
            return "other"

        (kind,) = fold([condition], values)
        if kind == "other":
            raise ValueError(
                f"{where}, {check.show(text)}, must be a comparison such as 'I > 100'; join "
                "comparisons in brackets by * for 'and' and by + for 'or'"
            )
        if _holds_for_an_instant(condition):
            raise ValueError(
                f"{where}, {check.show(text)}, tests the time for equality, which lasts no time; "
                "give a span, such as 't >= 5' or 't % 7 < 1', or use a Move or a Reset"
            )
        return condition if kind == "truth" else least(condition, ONE)

    def _setting(self, name: str, flag: str, parameter: str, value: Any) -> Expr:
        """Return a parameter under one more policy, which sees what the earlier ones give."""
        check.names(f"set= of {name}", [parameter], self._base.parameters)
        where = f"set[{parameter!r}] of {name}"
        before = self._switched.get(parameter, variable(parameter))
        if isinstance(value, str):
            known = {key: variable(key) for key in self._base.parameters}
            known = {"t": variable(TIME), "pi": self._base.meanings["pi"]} | known
            (new,) = substitute([parse(value, known, where)], self._switched)
            if fold([new], lambda node, args: node.op in ("contact", "total") or any(args))[0]:
                raise ValueError(f"{where} cannot use contact() or total()")
        else:
            new = variable(f"{parameter} under {flag.removeprefix('#on:')}")
            value = read_parameter(where, value, self._base.places)
            self._parameters[new.value] = parameter_on_clock(parameter, value, self._base.clock)
        return variable(flag) * new + (ONE - variable(flag)) * before


def _holds_for_an_instant(condition: Expr) -> bool:
    """Whether a condition tests for equality something that flows with time."""

    def flows(node: Expr, args: list[bool]) -> bool:
        return node.value == TIME or (node.op not in JUMPS and any(args))

    equalities = [node for node in nodes_of([condition]) if node.op == "eq"]
    return any(any(fold(node.args, flows)) for node in equalities)


def _uniform_names(system: System) -> frozenset[str]:
    """Return the variables that have the same value in all places at all times."""
    values = system.parameters.items()
    uniform = {TIME, *(name for name, value in values if isinstance(value, float | Schedule))}
    summed: dict[str, set[int]] = {}  # The axes along which a coupling is constant.
    for coupling in system.couplings:
        axes = set() if coupling.matrix is not None else {coupling.axis}
        summed[coupling.name] = axes and axes | summed.get(coupling.source.value, set())
        if len(summed[coupling.name]) == len(system.shape):
            uniform.add(coupling.name)
    # A flag is uniform if every condition that changes it is, given the flags that still may be.
    flags = {system.compartments[trigger.rows[0]] for trigger in system.triggers}
    while doubtful := flags & {
        system.compartments[trigger.rows[0]]
        for trigger in system.triggers
        if not trigger.condition.names <= uniform | flags
    }:
        flags -= doubtful
    return frozenset(uniform | flags)
