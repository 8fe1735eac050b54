"""The quantities to estimate, and how their values give a system and a first state.

Each becomes a plain number among the parameters of the system, or a direction in which the first
state moves. For that, a Schedule or an array by place is written as a sum of unit Schedules or unit
arrays, each times a parameter of its own.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.compartments import Expr, Schedule, System, total, variable
from epipy.inference._observation import Setting, varying_axes

MOST_UNKNOWNS = 50


class Unknown(NamedTuple):
    """One number to estimate.

    Attributes
    ----------
    name
        As results show it, such as "beta", "beta[1]" or "I[Paris]".
    asked
        The name that the user gave, which may stand for several unknowns.
    kind
        "parameter", "count", or the kind of a `Setting`.
    owner
        The parameter, the compartment, or the variable of the setting.
    entries
        The positions that it fills among the values of a Schedule or among the places; None if it
        is the whole of a parameter that is a number.
    first
        Its value in the model, in `initial` or in `observed`.
    """

    name: str
    asked: str
    kind: str
    owner: str
    entries: Ints | None
    first: float

    @property
    def variable(self) -> str:
        """Its name among the parameters of the system, unless it is a count."""
        return self.owner if self.entries is None else f"#part:{self.name}"


class Unknowns:
    """The unknowns of a problem. Their values come as arrays whose last axis follows `names`.

    Attributes
    ----------
    items : tuple of Unknown
    names : tuple of str
    first : ndarray
        The values that they have at first.
    variables : dict
        The position among `names` of each that is a parameter of `system`, by its name there.
    directions : dict
        For each initial count, by its position among `names`, the change of the state (rows,
        places) that one more person makes.
    system : System
        The system in which the `variables` are plain numbers.
    """

    def __init__(self, items: Sequence[Unknown], system: System, states: np.ndarray) -> None:
        self.items = tuple(items)
        self.names = tuple(item.name for item in items)
        self.first = np.array([item.first for item in items], dtype=np.float64)
        self.variables = {x.variable: k for k, x in enumerate(items) if x.kind != "count"}
        self.system = with_parts(system, items)
        self._states = states
        counts = {k: item for k, item in enumerate(items) if item.kind == "count"}
        if counts and len(states) > 1:
            raise ValueError("initial must be a single state if one of its counts is estimated")
        self.directions = {
            k: _direction(item, list(counts.values()), system, states[0])
            for k, item in counts.items()
        }

    def __len__(self) -> int:
        return len(self.items)

    def parameters(self, values: Floats) -> dict[str, float]:
        """Return the values of the `variables`, as ``system.with_parameters`` takes them."""
        return {name: float(values[k]) for name, k in self.variables.items()}

    def states(self, values: Floats) -> np.ndarray:
        """Return the first states for one row of values, or for many: (rows or 1, *state).

        If the states are of whole people, estimated counts are rounded. An entry is negative if
        more people are taken from a compartment than it has.
        """
        states, values = self._states, np.atleast_2d(values)
        whole = states.dtype.kind == "i"
        for k, direction in self.directions.items():
            count = np.minimum(values[:, k], check.MAX_COUNT)[:, None, None]
            change = ((np.round(count) if whole else count) - self.first[k]) * direction
            # The count itself is set, since adding the change would lose a tiny one to rounding.
            states = np.where(direction > 0, np.round(count) if whole else count, states + change)
        return states.astype(self._states.dtype, copy=False)

    def assigned(self, declared: Mapping[str, Any], values: Floats) -> dict[str, Any]:
        """Return those of the `declared` parameters that hold unknowns, with `values` in them."""
        changed: dict[str, Any] = {}
        for item, value in zip(self.items, values.tolist(), strict=True):
            if item.kind == "parameter" and item.owner in declared:
                before = changed.get(item.owner, declared[item.owner])
                changed[item.owner] = (
                    value if item.entries is None else _filled(before, item.entries, value)
                )
        return changed


def find_unknowns(
    argument: str,
    asked: Sequence[str],
    system: System,
    state: np.ndarray,
    settings: Sequence[Setting],
) -> list[Unknown]:
    """Return the unknowns that the names in the user's `argument` stand for."""
    finder = _Finder(argument, system, state, settings)
    found: dict[str, Unknown] = {}
    for name in asked:
        for item in finder.find(name):
            for other in found.values():
                if _overlap(item, other):
                    raise ValueError(
                        f"{other.asked!r} and {name!r} in {argument} overlap; keep one"
                    )
            found[item.name] = item
            if len(found) > MOST_UNKNOWNS:
                raise ValueError(
                    f"the names in {argument} must stand for at most {MOST_UNKNOWNS} numbers"
                )
    return list(found.values())


def _overlap(one: Unknown, other: Unknown) -> bool:
    if (one.kind, one.owner) != (other.kind, other.owner):
        return False
    if one.entries is None or other.entries is None:
        return True
    return bool(np.isin(one.entries, other.entries).any())


def setting_unknown(setting: Setting, settings: Sequence[Setting], asked: str) -> Unknown:
    """Return a setting as an unknown, named after its series if there are others of its kind."""
    alone = sum(other.kind == setting.kind for other in settings) == 1
    name = setting.kind if alone and asked == setting.kind else _setting_name(setting)
    return Unknown(name, asked, setting.kind, setting.variable, None, setting.value)


def _setting_name(setting: Setting) -> str:
    return f"{setting.kind}[{', '.join(setting.series)}]"


class _Finder:
    """Reads names such as "beta", "beta[2]", "I[Paris]" and "size[deaths]"."""

    def __init__(
        self, argument: str, system: System, state: np.ndarray, settings: Sequence[Setting]
    ) -> None:
        self._argument, self._system, self._state = argument, system, state
        self._settings = settings
        self._parameters = [name for name in system.parameters if name in system.meanings]

    def find(self, asked: str) -> Iterator[Unknown]:
        owner, bracket, rest = asked.partition("[")
        label = rest[:-1].strip() if bracket and rest.endswith("]") else None
        owner = asked if label is None else owner
        if owner in self._parameters:
            return self._parameter(asked, owner, label)
        if owner in self._system.shown:
            return self._count(asked, owner, label)
        own = [x for x in self._settings if asked in (x.kind, _setting_name(x))]
        if not own:
            known = [*self._parameters, *self._system.shown]
            known += [name for x in self._settings for name in (x.kind, _setting_name(x))]
            hint = check.suggestion(asked, known)
            if owner == "reporting":
                hint = "give each series a first value, as in reporting={'infection': 0.5}, or "
                hint += "name the fraction in the mean of an Observed"
            raise ValueError(f"unknown name {check.show(asked)} in {self._argument}; {hint}")
        return (setting_unknown(x, self._settings, asked) for x in own)

    def _parameter(self, asked: str, owner: str, label: str | None) -> Iterator[Unknown]:
        value = self._system.parameters[owner]
        if isinstance(value, tuple):
            raise ValueError(
                f"cannot estimate {asked!r}, which has a Schedule for each place; write it in the "
                "rates as a product of two parameters, one by place and one a Schedule"
            )
        if isinstance(value, Schedule):
            parts = _schedule_parts(asked, value, label)
            return self._parts(asked, "parameter", owner, value.values, parts)
        if label is None and not isinstance(value, np.ndarray):
            return iter([Unknown(asked, asked, "parameter", owner, None, value)])
        values = np.broadcast_to(value, self._system.width)
        return self._parts(asked, "parameter", owner, values, self._places(asked, values, label))

    def _count(self, asked: str, owner: str, label: str | None) -> Iterator[Unknown]:
        counts = self._state[self._system.shown[owner][0]]
        if self._system.places is None and label is None:
            return iter([Unknown(asked, asked, "count", owner, np.array([0]), float(counts[0]))])
        if label is None and counts.any():
            places = np.flatnonzero(counts)[: MOST_UNKNOWNS + 1]
            parts = {self._label(k): np.array([k]) for k in places.tolist()}
        else:
            parts = self._places(asked, counts, label)
        return self._parts(asked, "count", owner, counts, parts)

    def _parts(
        self, asked: str, kind: str, owner: str, values: np.ndarray, parts: Mapping[str, Ints]
    ) -> Iterator[Unknown]:
        for label, entries in parts.items():
            if np.ptp(values[entries]):
                raise ValueError(
                    f"{asked!r} stands for several places whose values differ; give them one "
                    "value, or name each place in full"
                )
            name = f"{owner}[{label}]" if asked == owner else asked
            yield Unknown(name, asked, kind, owner, entries, float(values[entries[0]]))

    def _label(self, place: int) -> str:
        index = np.unravel_index(place, self._system.shape)
        axes = self._system.labels().values()
        return ", ".join(str(labels[k]) for labels, k in zip(axes, index, strict=True))

    def _places(self, asked: str, values: np.ndarray, label: str | None) -> dict[str, Ints]:
        """Return the places that `label` names, or else a group for each value that can differ."""
        system = self._system
        if system.places is None:
            raise ValueError(f"{asked!r} names a part, but that is a single number; drop the [...]")
        every = tuple(range(len(system.shape)))
        if label is None:
            return dict(self._groups(tuple(sorted(varying_axes(values, system.shape))) or every))
        known = [
            group
            for size in range(1, len(every) + 1)
            for axes in itertools.combinations(every, size)
            for group in self._groups(axes)
        ]
        found = [x for text, x in known if text.replace(", ", ",") == label.replace(", ", ",")]
        if len(found) > 1:
            raise ValueError(f"the label in {asked!r} fits several axes; give one for each axis")
        if not found:
            hint = check.suggestion(label, [text for text, _ in known])
            raise ValueError(f"unknown place in {asked!r} in {self._argument}; {hint}")
        return {label: found[0]}

    def _groups(self, axes: tuple[int, ...]) -> Iterator[tuple[str, Ints]]:
        """Yield each combination of the labels of `axes`, with the places that have it."""
        system = self._system
        labels = [list(system.labels().values())[axis] for axis in axes]
        grid = np.moveaxis(np.arange(system.width).reshape(system.shape), axes, range(len(axes)))
        rows = grid.reshape(np.prod(grid.shape[: len(axes)]), -1)
        for combination, places in zip(itertools.product(*labels), rows, strict=True):
            yield ", ".join(map(str, combination)), places


def _schedule_parts(asked: str, schedule: Schedule, label: str | None) -> dict[str, Ints]:
    """Return the positions of the values that `label` names, or of each value."""
    parts = {str(k): np.array([k]) for k in range(len(schedule.values))}
    if len(parts) > 1 and schedule.times[-1] - schedule.times[0] == schedule.period:
        parts["0"] = np.append(0, parts.pop(str(len(parts) - 1)))  # The last repeats the first.
    if label is not None and label not in parts:
        raise ValueError(f"{asked!r} must give a position in the Schedule, 0 to {len(parts) - 1}")
    return parts if label is None else {label: parts[label]}


def _filled(value: Any, entries: Any, number: float) -> Any:
    """Return a Schedule, or an array by place, with `number` at some of its entries."""
    if isinstance(value, Schedule):
        values = _filled(value.values, entries, number)
        return Schedule(value.times, values, kind=value.kind, period=value.period)  # type: ignore[arg-type]
    values = np.array(value, dtype=np.float64)
    values.flat[entries] = number
    return values


def spread_over_places(
    declared: Mapping[str, Any], items: Sequence[Unknown], system: System
) -> Any:
    """Return `declared`, with an array by place for each parameter that is estimated by place."""
    parted = {x.owner for x in items if x.kind == "parameter" and x.entries is not None}
    return {
        name: np.broadcast_to(value, system.width).reshape(system.shape)
        if name in parted and not isinstance(value, Schedule)
        else value
        for name, value in declared.items()
    }


def with_parts(system: System, items: Sequence[Unknown]) -> System:
    """Rewrite each parameter that is estimated in parts as ``rest + sum(part * unit)``."""
    parameters = dict(system.parameters)
    wholes = spread_over_places(parameters, items, system)
    terms: dict[str, list[Expr]] = {}
    for item in items:
        if item.kind == "parameter" and item.entries is not None:
            unit = _filled(_filled(wholes[item.owner], slice(None), 0), item.entries, 1)
            wholes[item.owner] = _filled(wholes[item.owner], item.entries, 0)
            parameters[item.variable], parameters[f"#unit:{item.name}"] = item.first, _flat(unit)
            parameters[item.owner] = _flat(wholes[item.owner])
            part = variable(item.variable) * variable(f"#unit:{item.name}")
            terms.setdefault(item.owner, [variable(item.owner)]).append(part)
    if not terms:
        return system
    system = dataclasses.replace(system, parameters=parameters)
    return system.substituted({owner: total(parts) for owner, parts in terms.items()})


def _flat(value: Any) -> Any:
    return value if isinstance(value, Schedule) else value.ravel()


def _direction(
    item: Unknown, counts: Sequence[Unknown], system: System, state: np.ndarray
) -> Floats:
    """Return the change of the first state for one more person in a compartment.

    In a closed population, or if they are infected, they come from the largest compartment of
    their own kind in their place, unless that is estimated too.
    """
    row, direction = system.shown[item.owner][0], np.zeros(state.shape)
    direction[row, item.entries] = 1
    if system.change.sum(axis=1).any() and row not in system.infected:
        return direction
    estimated = np.zeros(state.shape, dtype=bool)
    for other in counts:
        estimated[system.shown[other.owner][0], other.entries] = True
    kin = _connected(system, row)
    for place in np.flatnonzero(direction[row]):
        largest = kin[state[kin, place].argmax()]
        if not estimated[largest, place]:
            direction[largest, place] = -1
    return direction


def _connected(system: System, row: int) -> Ints:
    """Return the rows that people move to or from, starting at `row`: hosts, say, not vectors."""
    moves = system.change[(system.change > 0).any(axis=1) & (system.change < 0).any(axis=1)] != 0
    found = np.arange(len(system.compartments)) == row
    while (more := moves[moves[:, found].any(axis=1)].any(axis=0) & ~found).any():
        found |= more
    return np.flatnonzero(found)
