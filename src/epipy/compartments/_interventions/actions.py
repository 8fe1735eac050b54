"""Interventions at set times: a Move, a Reset or a Campaign becomes actions of a system."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from epicore._compartments.interventions import CAMPAIGN, MOVE_COUNT, MOVE_FRACTION, RESET
from epipy._utils import Floats, Ints, is_list, positions
from epipy._utils import validation as check
from epipy.compartments._interventions.declarations import Campaign, Intervention, Move, Reset
from epipy.compartments._interventions.draft import Draft
from epipy.compartments._interventions.repeats import SAME_TIME, repeat_times, whole_doses
from epipy.compartments._parameters import parameter_on_clock
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import Action, System

#: The most times at which one intervention may be repeated in one simulation.
MAX_REPEATS = 10**6


def add_reset(draft: Draft, item: Reset) -> None:
    """Add an action for each compartment that is reset."""
    for name, value in item.values.items():
        rows, amounts = draft.rows_of(item, name), draft.amounts(item, value, counts=True)
        draft.actions.append(Action(_times(draft, item, item.time), RESET, rows, rows, amounts))


def add_move(draft: Draft, item: Move) -> None:
    """Add the action of a Move, and its counter."""
    system = draft.system
    if item.source is None:
        system.question_population(f"{item!r}, which names no source,")
        sources = targets = system.population
    else:
        sources = targets = draft.rows_of(item, item.source)
    if item.target not in (None, item.source):
        targets = draft.rows_of(item, item.target)[:1] * len(sources)
    by_count = item.fraction is None
    amounts = draft.amounts(item, item.count if by_count else item.fraction, counts=by_count)
    destinations = None
    if item.between is not None:
        axis, ends = _locate(system, item, [*item.between, *item.between.values()])
        leaving, joining = np.reshape(np.array(ends, dtype=np.int64), (2, -1))
        grid = np.moveaxis(np.arange(system.width).reshape(system.shape), axis, 0)
        destinations = np.full(system.width, -1, dtype=np.int64)
        destinations[grid[leaving]] = grid[joining]
        amounts[destinations < 0] = np.nan
    name = item.name or f"{item.source or 'all'} -> {item.target or item.source or 'all'}"
    counter = _add_counter(draft, name, f"#moved:{name}", reuse=True)
    times = _times(draft, item, item.time, item.every, item.end)
    kind = MOVE_COUNT if by_count else MOVE_FRACTION
    draft.actions.append(Action(times, kind, sources, targets, amounts, counter, destinations))


def add_campaign(draft: Draft, item: Campaign) -> None:
    """Add an action for each distinct number of doses in a day, and one counter for all."""
    sources = draft.rows_of(item, item.source)
    targets = draft.rows_of(item, item.target)[:1] * len(sources)
    coverage = np.full(draft.system.width, np.nan)
    if item.coverage is not None:
        draft.system.question_population(f"the coverage of {item!r}")
        coverage = draft.amounts(item, item.coverage, counts=False, default=0)
    name = item.name or f"{item.source} -> {item.target}"
    counter = _add_counter(draft, name, f"#doses:{name}:{item.start}", reuse=False)
    ranks = _priorities(draft.system, item)
    times, daily = _daily_doses(draft, item)
    for doses in np.unique(daily[daily > 0]).tolist():
        days = times[daily == doses]
        action = Action(days, CAMPAIGN, sources, targets, coverage, counter, ranks, doses)
        draft.actions.append(action)


def _daily_doses(draft: Draft, item: Campaign) -> tuple[Floats, Floats]:
    """Return the end of each day of a campaign within the simulation, and the doses of that day."""
    clock = draft.system.clock
    begins = float(clock.read(f"the start of {item!r}", item.start))
    times = _times(draft, item, item.start, 1.0, item.end)
    times = times[times > max(begins, draft.start)]  # No day ends at the start of either span.
    supply = parameter_on_clock("per_day", item.per_day, clock)
    if isinstance(supply, Schedule):  # A step as the day begins counts, though 1.2 - 1 < 0.2.
        daily = supply(times - 1 + SAME_TIME * (supply.kind == "step"))
    else:
        daily = np.full(len(times), supply)
    if draft.whole:
        daily = whole_doses(daily, np.round(times - begins))
        check.counts(f"the doses of {item!r}", daily)
    return times, daily


def _priorities(system: System, item: Campaign) -> Ints:
    """Return the rank of each place in a campaign, or -1 if it gets nothing."""
    if item.order is None:
        return np.zeros(system.width, dtype=np.int64)

    def is_label(entry: Any) -> bool:
        if isinstance(entry, tuple):
            return any(entry in labels for labels in system.labels().values())
        return not is_list(entry)

    tiers = [[entry] if is_label(entry) else list(entry) for entry in item.order]
    axis, found = _locate(system, item, [label for tier in tiers for label in tier])
    if len(set(found)) < len(found):
        raise ValueError(f"{item!r} has a group more than once in order=")
    ranks = np.full(system.shape, -1, dtype=np.int64)
    by_label = np.repeat(np.arange(len(tiers)), [len(tier) for tier in tiers])
    np.moveaxis(ranks, axis, -1)[..., found] = by_label
    return ranks.ravel()


def _add_counter(draft: Draft, name: str, label: str, *, reuse: bool) -> int:
    """Return the row that counts whom an action moves; `Result.moved` adds those of one name."""
    if name in draft.system.counted:
        raise ValueError(f"{name!r} names a transition; give the intervention another name=")
    row = draft.add_row(label, reuse=reuse)
    draft.counters[name] = tuple(dict.fromkeys([*draft.counters.get(name, ()), row]))
    return row


def _times(
    draft: Draft, item: Intervention, first: Any, every: float | None = None, end: Any = None
) -> Floats:
    """Return the times within the simulation at which an intervention happens."""
    read = draft.system.clock.read
    begins = float(read(f"the time of {item!r}", first))
    ends = math.inf if end is None else float(read(f"the end of {item!r}", end))
    if ends < begins:
        raise ValueError(f"{item!r} ends before it begins")
    times, last = np.array([begins]), min(draft.end, ends)
    if every is not None and begins <= last:
        if (last - max(begins, draft.start)) / every > MAX_REPEATS:
            raise ValueError(f"{item!r} would happen more than {MAX_REPEATS:,} times")
        times = repeat_times(begins, every, draft.start, last)
    return times[(times >= draft.start) & (times <= last)]


def _locate(system: System, item: Move | Campaign, labels: list[Any]) -> tuple[int, list[int]]:
    """Return the axis that has these labels, and their positions along it."""
    places = system.places
    if places is None:
        raise ValueError(f"{item!r} names groups, but the model has none; use a Metapopulation")
    axis = places.find_axis(repr(item), labels, item.axis)
    return places.names.index(axis), positions(repr(item), labels, places.axes[axis], False)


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
