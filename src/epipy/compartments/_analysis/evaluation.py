"""Expressions of a system, evaluated in many cases at once: at several states, or times."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from epipy._utils import Clock, Floats
from epipy.compartments._couplings import Coupling
from epipy.compartments._language import (
    POPULATION,
    TIME,
    Expr,
    Formulas,
)
from epipy.compartments._system import System
from epipy.compartments._timeline import schedules_of

#: Variables by name, as arrays that broadcast to (cases, places).
Values: TypeAlias = Mapping[str, Floats]

#: Expressions are run on this many values at a time, which bounds the memory of their registers.
_BATCH = 4096


def parameters_at(system: System, times: Floats) -> dict[str, Floats]:
    """Return time and the parameters, with a case for each of `times`."""
    values = {TIME: times[:, None]}
    for name, schedules in schedules_of(system).items():
        distinct = {schedule: schedule(times) for schedule in set(schedules)}
        values[name] = np.column_stack([distinct[schedule] for schedule in schedules])
    for name in system.names & system.parameters.keys() - values.keys():
        values[name] = np.reshape(system.parameters[name], (1, -1))  # type: ignore[arg-type]
    return values


def first_date(system: System) -> str | None:
    """Return the earliest date in any Schedule, as a user would write it, if there is one."""
    schedules = {x for group in schedules_of(system).values() for x in group}
    dates = [x.times[0] for x in schedules if x.times.dtype.kind == "M"]
    return Clock(min(dates)).show(0) if dates else None


def compiled(roots: Sequence[Expr], shape: tuple[int, ...]) -> Callable[[Values], Floats]:
    """Return a function that gives each of `roots` as an array of this shape."""
    size = math.prod(shape)
    if not (roots and size):
        return lambda values: np.empty((len(roots), *shape))
    names, width = frozenset().union(*(root.names for root in roots)), min(size, _BATCH)
    formulas = Formulas(roots, width=width)

    def evaluate(values: Values) -> Floats:
        flat = {name: np.broadcast_to(values[name], shape).reshape(-1) for name in names}
        answers = np.empty((len(roots), size))
        for first in [*range(0, size - width, width), size - width]:
            batch = slice(first, first + width)
            answers[:, batch] = formulas({name: x[batch] for name, x in flat.items()})
        return answers.reshape(len(roots), *shape)

    return evaluate


def run(roots: Sequence[Expr], values: Values, shape: tuple[int, ...]) -> Floats:
    """Return each of `roots` as an array of this shape."""
    return compiled(roots, shape)(values)


def couple(coupling: Coupling, sources: Floats, shape: tuple[int, ...], axis: int) -> Floats:
    """Apply a coupling to an array whose `axis` runs over the places of a grid of this shape."""
    full = (*sources.shape[:axis], *shape, *sources.shape[axis + 1 :])
    shifted = coupling._replace(axis=axis + coupling.axis)
    return shifted.apply(sources, full).reshape(sources.shape)


def with_state(system: System, parameters: Values, states: Floats) -> dict[str, Floats]:
    """Return all variables, for `states` of shape (compartments, cases, places)."""
    values = {**parameters, **dict(zip(system.compartments, states, strict=True))}
    values[POPULATION] = sum(states[row] for row in system.population)
    with np.errstate(invalid="ignore", over="ignore"):
        for coupling in system.couplings:
            (sources,) = run([coupling.source], values, states.shape[1:])
            values[coupling.name] = couple(coupling, sources, system.shape, axis=1)
    return values
