"""Interventions on a condition: a When becomes a flag, and triggers that raise and lower it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._declaration import RESERVED_AXES
from epipy.compartments._interventions.declarations import When
from epipy.compartments._interventions.draft import Draft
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
from epipy.compartments._parameters import parameter_on_clock, read_parameter
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import System, Trigger


def add_when(draft: Draft, item: When) -> None:
    """Add the triggers of a policy, and let the parameters that it sets follow its flag."""
    name = repr(item.name) if item.name else f"When({item.condition!r})"
    condition = _read_condition(draft, item.condition, f"the condition of {name}")
    resets: dict[int, Floats] = {}
    for compartment, value in (item.reset or {}).items():
        first, *later = draft.rows_of(item, compartment)
        resets[first] = draft.amounts(item, value, counts=True)
        resets |= dict.fromkeys(later, 0 * resets[first])

    label = f"#on:{item.name or (item.condition, item.until)}"
    if item.until is not None:
        release = _read_condition(draft, item.until, f"until= of {name}")
        flag = _add_flag(draft, name, label, condition, release, resets)
    elif not resets:
        flag = _add_flag(draft, name, label, condition, None, {})
    else:
        # The parameters stay, but the resets come again whenever the condition has been false.
        lasting = _add_flag(draft, name, label, condition, None, {}) if item.set else None
        holds = _add_flag(draft, name, f"{label}:holds", condition, ONE - condition, resets)
        flag = holds if lasting is None else lasting
    if item.name or item.set:
        draft.flags[_series_name(draft, item)] = (flag,)
    changes = (item.set or {}).items()
    draft.switched |= {key: _switched(draft, name, flag, key, value) for key, value in changes}


def _add_flag(
    draft: Draft, name: str, label: str, on: Expr, off: Expr | None, resets: dict[int, Floats]
) -> int:
    """Return a new row that `on` sets to 1, with the resets, and `off` sets back to 0."""
    row, ones = draft.add_row(label), np.ones(draft.system.width)
    flag = variable(draft.label_of(row))
    values = np.array([ones, *resets.values()])
    draft.triggers.append(Trigger(name, (ONE - flag) * on, (row, *resets), values, False))
    if off is not None:
        draft.triggers.append(Trigger(name, flag * off, (row,), 0 * ones[None], False))
    return row


def _series_name(draft: Draft, item: When) -> str:
    """Return the name under which results show whether a policy is on."""
    system = draft.system
    axes = (*RESERVED_AXES, *system.labels())
    taken = {*draft.flags, *system.shown, *system.parameters, *system.counted, *axes}
    if item.name in taken:
        raise ValueError(f"the name {item.name!r} is taken; give the When another name=")
    series = item.name or item.condition
    while series in taken:
        series += "'"
    return series


def _switched(draft: Draft, name: str, row: int, parameter: str, value: Any) -> Expr:
    """Return a parameter under the policy whose flag is in `row`, and the policies before it."""
    system, label = draft.system, draft.label_of(row)
    if parameter in system.shown:
        raise ValueError(
            f"set= of {name} is for parameters, but {parameter!r} is a compartment; use reset="
        )
    check.names(f"set= of {name}", [parameter], system.parameters)
    where = f"set[{parameter!r}] of {name}"
    if isinstance(value, str):
        (new,) = substitute([parse(value, system.meanings, where)], draft.switched)
        is_coupled = any(node.op in ("contact", "total") for node in nodes_of([new]))
        if is_coupled or new.names & system.state_names:
            raise ValueError(
                f"{where} may use parameters and t, but no count, contact() or total(); write "
                "those in the rate, times a parameter that the When sets to 1"
            )
    else:
        new = variable(f"{parameter} under {label.removeprefix('#on:')}")
        value = read_parameter(where, value, system.places)
        draft.parameters[new.value] = parameter_on_clock(parameter, value, system.clock)
    flag, before = variable(label), draft.switched.get(parameter, variable(parameter))
    return flag * new + (ONE - flag) * before


def _read_condition(draft: Draft, text: str, where: str) -> Expr:
    """Return an expression that is 1 where `text` holds and 0 elsewhere."""
    draft.system, condition = draft.system.read(text, where)
    (kind,) = fold([condition], _kind_of_value)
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


def _kind_of_value(node: Expr, args: list[str]) -> str:
    """Return "truth" if a node is 0 or 1, "count" if it adds up such nodes, and else "other"."""
    if node.op in JUMPS and node.op != "floor":
        return "truth"
    if node.op == "sub" and node.args[0].equals(1) and args[1] == "truth":
        return "truth"
    if node.op in ("mul", "min", "max", "add") and "other" not in args:
        return "count" if node.op == "add" or "count" in args else "truth"
    return "other"


def _holds_for_an_instant(condition: Expr) -> bool:
    """Whether a condition tests for equality something that flows with time."""

    def flows(node: Expr, args: list[bool]) -> bool:
        return node.value == TIME or (node.op not in JUMPS and any(args))

    equalities = [node for node in nodes_of([condition]) if node.op == "eq"]
    return any(any(fold(node.args, flows)) for node in equalities)


def mark_shared(system: System) -> System:
    """Return the system with `shared` set on the triggers that act in all places at once."""
    uniform = _uniform_names(system)
    triggers = [t._replace(shared=t.condition.names <= uniform) for t in system.triggers]
    return dataclasses.replace(system, triggers=tuple(triggers))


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
