"""A system while interventions are being added to it.

Whatever an intervention has to remember is an auxiliary row of the state: whether a policy is on,
or how many people have been moved. So it is recorded, continued and resampled like any count.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._interventions.declarations import Intervention
from epipy.compartments._language import Expr
from epipy.compartments._system import Action, Parameter, System, Trigger


@dataclass
class Draft:
    """What the interventions so far add to a system.

    Attributes
    ----------
    system
        The system without interventions, but with the couplings that their conditions need.
    start, end, whole
        The span of the simulation, and whether it counts whole people.
    rows
        The labels of the auxiliary rows.
    actions, triggers, flags, counters
        As in `System`.
    parameters
        The values that policies set, under names of their own.
    switched
        The parameters that policies set, in terms of those values and of the policies' flags.
    """

    system: System
    start: float
    end: float
    whole: bool
    rows: list[str] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    triggers: list[Trigger] = field(default_factory=list)
    flags: dict[str, tuple[int, ...]] = field(default_factory=dict)
    counters: dict[str, tuple[int, ...]] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    switched: dict[str, Expr] = field(default_factory=dict)

    def add_row(self, label: str, *, reuse: bool = False) -> int:
        """Return the index of an auxiliary row. A continued result finds it by its label."""
        while label in self.rows and not reuse:
            label += "'"
        if label not in self.rows:
            self.rows.append(label)
        return len(self.system.compartments) + self.rows.index(label)

    def label_of(self, row: int) -> str:
        """Return the label of an auxiliary row, which is also its variable in expressions."""
        return self.rows[row - len(self.system.compartments)]

    def rows_of(self, item: Intervention, compartment: str) -> tuple[int, ...]:
        """Return the rows of a compartment that `item` names: one for each stage."""
        shown = self.system.shown
        if compartment not in shown:
            remedy = (
                "to change a parameter, use a Schedule or When(..., set=...)"
                if compartment in self.system.parameters
                else "list one that no transition names in Model(..., compartments=[...])"
            )
            raise ValueError(
                f"unknown compartment {check.show(compartment)} in {item!r}: {remedy}; "
                f"{check.suggestion(compartment, shown)}"
            )
        return shown[compartment]

    def amounts(
        self, item: Intervention, value: Any, *, counts: bool, default: float = np.nan
    ) -> Floats:
        """Return one amount for each place; `default` for those that a mapping leaves out."""
        name, places = f"the amount of {item!r}", self.system.places
        if places is None:
            amounts = np.array([check.real(name, value)])
        else:
            amounts = np.array(places.spread(name, value, default), dtype=float)
        if amounts.ndim != 1:
            raise ValueError(f"{name} must be one number per place")
        if counts and self.whole:
            check.counts(name, np.nan_to_num(amounts).squeeze())
            amounts = amounts.round()
        return amounts
