"""Changes made to the state at set times."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from epicore._compartments.compiled_model import MOVE_COUNT, MOVE_FRACTION, RESET
from epipy._utils import Floats, Immutable, by_place
from epipy._utils import validation as check
from epipy.compartments._system import System


def _amount(name: str, value: Any, high: float = np.inf) -> Any:
    """Check a number, or one for each place, and return a copy with its labels."""
    entries = [entry for _, entry in value.items()] if hasattr(value, "items") else value
    check.reals(name, entries, low=0, high=high)
    return copy.deepcopy(value)


class Move(Immutable):
    """An intervention that moves people from one compartment to another.

    Parameters
    ----------
    time : float
        When it happens. An output at that time shows the state after it.
    source, target : str
        The compartments.
    fraction : float, optional
        The share that moves. In a run, each person moves with this probability.
    count : float, optional
        The number that moves, or everyone if there are fewer. Give this or `fraction`.

    Notes
    -----
    With places, a number applies to each place. Give a sequence, a mapping or a pandas Series for
    one value per place; places that a mapping leaves out are not touched.

    Examples
    --------
    >>> ep.Move(30, "S", "R", fraction=0.3)
    Move(30.0, 'S', 'R', fraction=0.3)
    """

    def __init__(
        self, time: float, source: str, target: str, *, fraction: Any = None, count: Any = None
    ) -> None:
        if (fraction is None) == (count is None):
            raise TypeError("a Move takes either fraction= or count=")
        if not (isinstance(source, str) and isinstance(target, str)):
            raise TypeError(
                f"source and target must be names, not {check.listing([source, target])}"
            )
        if source == target:
            raise ValueError(
                f"source and target are both {source!r}; a Move needs two compartments"
            )
        self.time, self.source, self.target = check.real("time", time), source, target
        self.fraction = None if fraction is None else _amount("fraction", fraction, high=1)
        self.count = None if count is None else _amount("count", count)
        self._freeze()

    def __repr__(self) -> str:
        name, amount = (
            ("count", self.count) if self.fraction is None else ("fraction", self.fraction)
        )
        return f"Move({self.time}, {self.source!r}, {self.target!r}, {name}={check.show(amount)})"


class Reset(Immutable):
    """An intervention that sets compartments to given values, and leaves the others alone.

    Parameters
    ----------
    time : float
        When it happens. An output at that time shows the state after it.
    values : mapping
        The new value of each compartment; with places, in any of the forms that `Move` takes.

    Examples
    --------
    >>> ep.Reset(25, {"I": 50})
    Reset(25.0, {'I': 50})
    """

    def __init__(self, time: float, values: Mapping[str, Any]) -> None:
        self.time = check.real("time", time)
        given = check.mapping("values", values, "{'I': 50}")
        self._values = {name: _amount(f"values[{name!r}]", x) for name, x in given.items()}
        self._freeze()

    @property
    def values(self) -> Mapping[str, Any]:
        """The new value of each compartment."""
        return MappingProxyType(self._values)

    def __repr__(self) -> str:
        return f"Reset({self.time}, {check.show(self._values)})"


class Action(NamedTuple):
    """One change to one or two compartments, with an amount per place; NaN leaves a place alone."""

    time: float
    kind: int
    source: int
    target: int
    amounts: Floats

    def signature(self) -> tuple:
        """Return a value that is equal for equal actions."""
        return (*self[:-1], self.amounts.tobytes())

    def apply(self, state: Floats) -> None:
        """Change a deterministic state in place."""
        touched = ~np.isnan(self.amounts)
        amounts, present = self.amounts[touched], state[self.source, touched]
        if self.kind == RESET:
            state[self.source, touched] = amounts
            return
        moved = amounts * present if self.kind == MOVE_FRACTION else np.minimum(amounts, present)
        state[self.source, touched] -= moved
        state[self.target, touched] += moved


def read_actions(interventions: Any, system: System, *, whole: bool) -> list[Action]:
    """Return the actions by time and then in the order given; if `whole`, counts must be whole."""
    if interventions is None:
        return []
    if not isinstance(interventions, Sequence):
        raise TypeError(f"interventions must be a list, not {check.show(interventions)}")
    actions = []
    for item in interventions:
        if isinstance(item, Reset):
            parts = [(RESET, name, name, value) for name, value in item.values.items()]
        elif not isinstance(item, Move):
            raise TypeError(f"an intervention must be a Move or a Reset, not {check.show(item)}")
        elif item.fraction is None:
            parts = [(MOVE_COUNT, item.source, item.target, item.count)]
        else:
            parts = [(MOVE_FRACTION, item.source, item.target, item.fraction)]
        name = f"the amount of {item!r}"
        for kind, source, target, value in parts:
            check.by_compartment(repr(item), {source: 0, target: 0}, system.compartments)
            if system.places is None:
                amounts = np.array([check.real(name, value)])
            else:
                amounts = np.array(by_place(name, value, system.places, np.nan), dtype=float)
            if amounts.ndim != 1:
                raise ValueError(f"{name} must be one number per place")
            if whole and kind != MOVE_FRACTION:
                check.counts(name, np.nan_to_num(amounts).squeeze())
            ends = system.compartments.index(source), system.compartments.index(target)
            actions.append(Action(item.time, kind, *ends, amounts))
    return sorted(actions, key=lambda action: action.time)
