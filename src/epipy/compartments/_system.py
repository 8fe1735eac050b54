"""A declared model after its checks, in one population or over places."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epipy._utils import Clock, Floats, Grid, Ints, warn
from epipy._utils import validation as check
from epipy.compartments._couplings import Coupling, Lowering, Mixing, Travel
from epipy.compartments._language import POPULATION, Expr, parse, substitute
from epipy.compartments._schedule import Schedule

#: A number or a Schedule; or one number per place; or one Schedule per place.
Parameter: TypeAlias = "float | Schedule | Floats | tuple[Schedule, ...]"

#: Rows of a state, or indices of transitions, by the name under which a result shows their sum.
Groups: TypeAlias = Mapping[str, tuple[int, ...]]


class Action(NamedTuple):
    """An intervention at each of `times`, as `epicore`'s ``Interventions`` describes it."""

    times: Floats
    kind: int
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    amounts: Floats
    counter: int = -1
    links: Ints | None = None
    doses: float = 0.0


class Trigger(NamedTuple):
    """Wherever `condition` is not 0, set the `rows` of the state to `values` (rows, places).

    A value of NaN leaves its row alone. Firing turns the condition off, by changing a row that it
    uses. A `shared` condition has the same value in all places.
    """

    name: str
    condition: Expr
    rows: tuple[int, ...]
    values: Floats
    shared: bool


@dataclass(frozen=True, eq=False)
class System:
    """What the simulators and the theory work on. A state is an array (compartments, places).

    Attributes
    ----------
    compartments
        The name of each row of a state. A compartment in stages has a row for each. The last
        `auxiliary` rows hold no people, and only interventions change them.
    transitions
        The name of each transition. One that applies to several stages is there several times.
    rates
        The propensities, in terms of the rows, the parameters, the couplings, POPULATION and TIME.
    need, change
        What each transition takes, and its net effect: arrays (transitions, compartments).
    meanings
        What each name stands for in the user's text.
    population
        The rows that POPULATION adds up.
    population_doubt
        The warning for whatever uses POPULATION, if the model leaves open who its people are.
    shown, counted
        The compartments and the transitions as the user knows them.
    infected
        Indices of rows.
    new_infections
        Indices of transitions, if the user named them.
    places
        None for a single population, whose results have no axis of places.
    mixing
        For each axis of `places`, what ``contact(x)`` means.
    actions
        In the order in which they happen when their times coincide.
    flags, counters
        The auxiliary rows that results show: whether a policy is on, and the people moved so far.
    cache
        For what is compiled from the structure alone. Systems that differ only in the values of
        parameters, in actions, or in the values that triggers set, share it.
    """

    compartments: tuple[str, ...]
    transitions: tuple[str, ...]
    rates: tuple[Expr, ...]
    need: Ints
    change: Ints
    parameters: Mapping[str, Parameter]
    meanings: Mapping[str, Expr]
    population: tuple[int, ...]
    shown: Groups
    counted: Groups
    population_doubt: str | None = None
    infected: tuple[int, ...] = ()
    new_infections: tuple[int, ...] | None = None
    places: Grid | None = None
    mixing: tuple[Mixing, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    travel: tuple[Travel, ...] = ()
    auxiliary: int = 0
    actions: tuple[Action, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    flags: Groups = field(default_factory=dict)
    counters: Groups = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cache": {}}

    @property
    def width(self) -> int:
        """The number of places."""
        return 1 if self.places is None else len(self.places)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis of places."""
        return () if self.places is None else self.places.shape

    @property
    def has_stages(self) -> bool:
        """Whether the compartments that a result shows leave part of the state untold."""
        return len(self.shown) + self.auxiliary < len(self.compartments)

    @property
    def expressions(self) -> list[Expr]:
        """The rates, then the sources of the couplings, then the conditions of the triggers."""
        sources = [coupling.source for coupling in self.couplings]
        return [*self.rates, *sources, *(trigger.condition for trigger in self.triggers)]

    @functools.cached_property
    def names(self) -> frozenset[str]:
        """The variables that the `expressions` use."""
        return frozenset().union(*(expression.names for expression in self.expressions))

    @functools.cached_property
    def state_names(self) -> frozenset[str]:
        """The variables that events can change."""
        people = self.compartments[: len(self.compartments) - self.auxiliary]
        return frozenset([*people, *(coupling.name for coupling in self.couplings), POPULATION])

    def with_parameters(
        self, values: Mapping[str, Parameter], clock: Clock | None = None
    ) -> System:
        """Return the same structure, and the same `cache`, with other values of parameters."""
        return self.with_values(parameters={**self.parameters, **values}, clock=clock or self.clock)

    def with_values(self, **fields: Any) -> System:
        """Return the system with other values of fields on which its `cache` does not depend."""
        changed = object.__new__(System)
        vars(changed).update(vars(self), names=self.names, state_names=self.state_names, **fields)
        return changed

    def with_expressions(self, expressions: Sequence[Expr]) -> System:
        """Return the system with other `expressions`."""
        new = iter(expressions)
        return dataclasses.replace(
            self,
            rates=tuple(next(new) for _ in self.rates),
            couplings=tuple(coupling._replace(source=next(new)) for coupling in self.couplings),
            triggers=tuple(trigger._replace(condition=next(new)) for trigger in self.triggers),
        )

    def substituted(self, replacements: Mapping[str, Expr]) -> System:
        """Return the system with variables replaced, also in any text that it reads later."""
        meanings = substitute(self.meanings.values(), replacements)
        changed = self.with_expressions(substitute(self.expressions, replacements))
        return dataclasses.replace(
            changed, meanings=dict(zip(self.meanings, meanings, strict=True))
        )

    def read(
        self, text: str, where: str, more: Mapping[str, Expr] | None = None
    ) -> tuple[System, Expr]:
        """Parse text in the rate language. Return the system with any couplings that it adds."""
        lowering = Lowering(self.mixing, self.couplings, self.meanings)
        written = parse(text, {**self.meanings, **(more or {})}, where)
        if POPULATION in written.names:
            self.question_population(where)
        (expression,) = lowering([written])
        if len(lowering.couplings) == len(self.couplings):
            return self, expression
        return dataclasses.replace(self, couplings=lowering.couplings), expression

    def question_population(self, user: str) -> None:
        """Warn, on behalf of a `user` of N, if it may count what is not people."""
        if self.population_doubt:
            warn(f"{user} uses N, which counts {self.population_doubt}")

    def where(self, place: int) -> str:
        """Return the words that locate something in a message."""
        return "" if self.places is None else f" in place {check.show(self.places[place])}"

    def labels(self) -> dict[str, Any]:
        """Return the labels along each axis of places."""
        return {} if self.places is None else self.places.axes

    def by_compartment(self, state: Floats) -> dict[str, Any]:
        """Return a state as the user gets it: a number, array or table for each compartment."""
        rows = add_up(state, self.shown, axis=0)
        values = rows[:, 0].tolist() if self.places is None else map(self.places.label, rows)
        return dict(zip(self.shown, values, strict=True))


def add_up(array: np.ndarray, groups: Groups, axis: int) -> np.ndarray:
    """Return `array` with the entries along `axis` replaced by the sum of each group."""
    if all(rows == (k,) for k, rows in enumerate(groups.values())):
        return array[(*[slice(None)] * axis, slice(len(groups)))]
    return np.stack([np.take(array, rows, axis).sum(axis) for rows in groups.values()], axis)


def owners(groups: Groups, size: int) -> Ints:
    """Return the position in `groups` of each of `size` rows, or -1 for a row that is in none."""
    found = np.full(size, -1, dtype=np.int64)
    for k, rows in enumerate(groups.values()):
        found[list(rows)] = k
    return found
