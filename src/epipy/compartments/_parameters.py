"""The values of parameters: their checks, and how they tell the time."""

from __future__ import annotations

from typing import Any

import numpy as np

from epipy._utils import Clock, Grid
from epipy._utils import validation as check
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import Parameter, System


def read_parameter(name: str, value: Any, places: Grid | None) -> Parameter:
    """Return a number or a Schedule, or with places perhaps one for each."""
    if isinstance(value, Schedule):
        return value
    if callable(value):
        raise TypeError(
            f"{name} must be a number or a Schedule, not a function; to vary it smoothly, write "
            "its formula in the rate, where t is the time"
        )
    if places is None or isinstance(value, int | float | np.number):
        return check.real(name, value)
    entries = places.spread(name, value)
    numeric = getattr(entries, "dtype", np.dtype(object)).kind != "O"
    if numeric or not any(isinstance(entry, Schedule) for entry in entries):
        values = check.reals(name, entries, ndim=1)
        values.flags.writeable = False
        return values
    distinct = {
        x: x if isinstance(x, Schedule) else Schedule([0], [check.real(name, x)])
        for x in dict.fromkeys(entries)
    }
    return tuple(distinct[x] for x in entries)


def differs_between_places(value: Parameter) -> bool:
    """Whether a parameter is not the same everywhere."""
    if isinstance(value, tuple):
        return len(set(value)) > 1
    return isinstance(value, np.ndarray) and bool((value != value[0]).any())


def on_clock(system: System, clock: Clock) -> System:
    """Return the system with its Schedules in the numbers of `clock`."""
    changed: dict[str, Parameter] = {}
    for name, value in system.parameters.items():
        if isinstance(value, Schedule | tuple):
            changed[name] = parameter_on_clock(name, value, clock)
    return system.with_parameters(changed, clock) if changed or clock.origin is not None else system


def parameter_on_clock(name: str, value: Parameter, clock: Clock) -> Parameter:
    """Return a parameter whose Schedules, if it has any, are in the numbers of `clock`."""
    if isinstance(value, tuple):
        distinct = {schedule: schedule._on(clock, name) for schedule in set(value)}
        return tuple(distinct[schedule] for schedule in value)
    return value._on(clock, name) if isinstance(value, Schedule) else value
