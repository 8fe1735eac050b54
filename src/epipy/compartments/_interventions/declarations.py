"""Interventions as the user declares them: at set times, on a condition, or day by day."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from epipy._utils import Clock, Immutable, Stored, is_dated, is_list, read_interval
from epipy._utils import validation as check
from epipy.compartments._schedule import Schedule


def _amount(name: str, value: Any, high: float = np.inf) -> Any:
    """Check a number, or one for each place, and return a copy with its labels."""
    if isinstance(value, Mapping):
        for entry in value.values():
            _amount(name, entry, high)
    else:
        check.reals(name, value, low=0, high=high)
    return copy.deepcopy(value)


def _moment(name: str, value: Any) -> Any:
    """Return one time as a float, or one date as a NumPy datetime."""
    if is_dated(value) and not is_list(value):
        return Clock.starting(name, value).origin
    return check.real(name, value)


def _text(name: str, value: Any, example: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text such as {example!r}, not {check.show(value)}")
    return value


def _check_ends(source: Any, target: Any, what: str | None) -> None:
    """Check two names of compartments, which must differ if the intervention `what` says so."""
    if not (isinstance(source, str) and isinstance(target, str)):
        raise TypeError(f"source and target must be names, not {check.listing([source, target])}")
    if what and source == target:
        raise ValueError(f"source and target are both {source!r}; a {what} needs two compartments")


def _show(value: Any) -> str:
    return repr(Clock(value).show(0)) if isinstance(value, np.datetime64) else check.show(value)


class _Intervention(Immutable, Stored):
    """Its attributes are the arguments of its constructor, the positional ones first."""

    _positional: tuple[str, ...]
    _keywords: tuple[str, ...]

    def _fields(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in (*self._positional, *self._keywords)}
        return {k: dict(x) if isinstance(x, MappingProxyType) else x for k, x in fields.items()}

    def __repr__(self) -> str:
        given = {name: value for name, value in self._fields().items() if value is not None}
        parts = [f"{name}=" * (name in self._keywords) + _show(x) for name, x in given.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


class Move(_Intervention):
    """An intervention that moves people to another compartment, or to another group.

    Parameters
    ----------
    time : float or date
        When it happens. An output at that time shows the state after it.
    source, target : str
        The compartments. With `between`, leave out `target` for people who keep their
        compartment, or both for everyone that ``N`` counts.
    fraction : float, optional
        The share that moves. In a run, each person moves with this probability.
    count : float, optional
        The number that moves, or everyone if there are fewer. Give this or `fraction`.
    between : mapping, optional
        For the label of each group that people leave, the label of the one that they join. All
        leave at once, so nobody moves twice.
    axis : str, optional
        The axis of those labels, if several have them.
    every : float or timedelta, optional
        Repeat the move at this interval; with dates, in days.
    end : float or date, optional
        The last time at which it may be repeated.
    name : str, optional
        Its name in `Result.moved`; by default, such as ``"S -> R"``.

    Notes
    -----
    With places, a number applies to each place. Give a sequence, a mapping or a pandas Series for
    one value per place; places that a mapping leaves out are not touched.

    Examples
    --------
    >>> ep.Move(30, "S", "R", fraction=0.3)
    Move(30.0, 'S', 'R', fraction=0.3)
    >>> ageing = ep.Move(365, fraction=1, between={"0": "1", "1": "2+"}, every=365)
    """

    _positional = ("time", "source", "target")
    _keywords = ("fraction", "count", "between", "axis", "every", "end", "name")

    def __init__(
        self,
        time: Any,
        source: str | None = None,
        target: str | None = None,
        *,
        fraction: Any = None,
        count: Any = None,
        between: Mapping[Hashable, Hashable] | None = None,
        axis: str | None = None,
        every: Any = None,
        end: Any = None,
        name: str | None = None,
    ) -> None:
        if (fraction is None) == (count is None):
            raise TypeError("a Move takes either fraction= or count=")
        if between is None:
            _check_ends(source, target, "Move without between=")
        elif source is not None or target is not None:
            _check_ends(source, source if target is None else target, None)
        if (axis is not None and between is None) or (end is not None and every is None):
            raise TypeError("axis= goes with between=, and end= with every=")
        self.time, self.source, self.target = _moment("time", time), source, target
        self.fraction = None if fraction is None else _amount("fraction", fraction, high=1)
        self.count = None if count is None else _amount("count", count)
        self.between = None
        if between is not None:
            self.between = MappingProxyType(check.mapping("between", between, "{'0-4': '5-9'}"))
        self.axis = None if axis is None else _text("axis", axis, "age")
        self.every = None if every is None else read_interval("every", every, dated=is_dated(time))
        self.end = None if end is None else _moment("end", end)
        self.name = None if name is None else _text("name", name, "vaccination")
        self._freeze()


class Reset(_Intervention):
    """An intervention that sets compartments to given values, and leaves the others alone.

    Parameters
    ----------
    time : float or date
        When it happens. An output at that time shows the state after it.
    values : mapping
        The new value of each compartment; with places, in any of the forms that `Move` takes.
        A compartment in stages starts afresh in the first.

    Examples
    --------
    >>> ep.Reset(25, {"I": 50})
    Reset(25.0, {'I': 50})
    """

    _positional, _keywords = ("time", "values"), ()

    def __init__(self, time: Any, values: Mapping[str, Any]) -> None:
        self.time = _moment("time", time)
        given = check.mapping("values", values, "{'I': 50}")
        self._values = {name: _amount(f"values[{name!r}]", x) for name, x in given.items()}
        self._freeze()

    @property
    def values(self) -> Mapping[str, Any]:
        """The new value of each compartment."""
        return MappingProxyType(self._values)


class When(_Intervention):
    """A policy that acts as a condition on the state becomes true, or at the start if it is.

    It acts at the very event in exact runs, at the ends of steps in tau-leaping, and at the root
    in `solve`. With places it acts place by place, unless the condition uses ``total(x)``.

    Parameters
    ----------
    condition : str
        A comparison in the rate language, such as ``"ICU > 100"``. A product of comparisons
        holds if all do, and a sum if any does.
    set : mapping, optional
        New values of parameters: each a number, a `Schedule`, one for each place, or text in
        terms of the parameters, such as ``"0.5 * beta"``. In such text every parameter has the
        value that the policies before this one in the list give it.
    reset : mapping, optional
        New counts of compartments, as in `Reset`.
    until : str, optional
        The condition that restores the parameters and arms the policy again. It must not hold
        together with `condition`. Without it the parameters stay, and the counts are reset each
        time that `condition` becomes true.
    name : str, optional
        The name of a series in the result, which is 1 while the policy is on and 0 otherwise.
        One that sets parameters goes by the text of its condition if it has no name.

    Examples
    --------
    >>> lockdown = ep.When("I > 100", set={"beta": 0.1}, until="I < 30", name="lockdown")
    >>> start, model = {"S": 9990, "I": 10}, ep.sir(beta=0.5, gamma=0.2)
    >>> model.solve(start, [0, 10, 21], interventions=[lockdown])["lockdown"]
    array([0., 1., 0.])
    """

    _positional, _keywords = ("condition",), ("set", "reset", "until", "name")

    def __init__(
        self,
        condition: str,
        *,
        set: Mapping[str, Any] | None = None,
        reset: Mapping[str, Any] | None = None,
        until: str | None = None,
        name: str | None = None,
    ) -> None:
        self.condition = _text("condition", condition, "I > 100")
        self.until = None if until is None else _text("until", until, "I < 30")
        self.name = None if name is None else _text("name", name, "lockdown")
        self.set = self.reset = None
        if set is not None:
            self.set = MappingProxyType(copy.deepcopy(check.mapping("set", set, "{'beta': 0.1}")))
        if reset is not None:
            given = check.mapping("reset", reset, "{'I': 0}")
            self.reset = MappingProxyType(
                {c: _amount(f"reset[{c!r}]", x) for c, x in given.items()}
            )
        if not (self.set or reset is not None or name):
            raise TypeError("a When needs set=, reset=, or a name= under which to show its state")
        self._freeze()


class Campaign(_Intervention):
    """A vaccination campaign: so many doses a day, by priority across groups, up to a coverage.

    The doses of each day, or unit of time, take effect at its end. Those that one group cannot use
    go to the next on the same day; those that nobody can use are not kept.

    Parameters
    ----------
    start : float or date
        The beginning of the first day.
    source, target : str
        A dose moves one person from `source` to `target`.
    per_day : float or Schedule
        The doses of a day, for all places together. A Schedule is read as each day begins. In
        runs, fractions of a dose add up: 2.5 a day is 3 and 2 in turn.
    order : sequence, optional
        The labels of the groups along one axis, the first served first. An entry may be a list of
        groups that are served together, and groups that are left out get nothing. Places of equal
        priority share the doses in proportion to how many they can still use.
    coverage : float, optional
        The doses that a place may get from this campaign, as a share of its population ``N``; or
        one share for each place, and none for those that a mapping leaves out. By default there is
        no limit but the people in `source`.
    axis : str, optional
        The axis of the labels in `order`, if several have them.
    end : float or date, optional
        The end of the last day.
    name : str, optional
        Its name in `Result.moved`; by default, such as ``"S -> V"``.

    Examples
    --------
    >>> model, doses = ep.sir(beta=0, gamma=0), ep.Campaign(0, "S", "R", per_day=300, coverage=0.8)
    >>> model.simulate({"S": 1000}, range(5), interventions=[doses]).moved("S -> R")
    array([[  0, 300, 600, 800, 800]])
    """

    _positional = ("start", "source", "target")
    _keywords = ("per_day", "order", "coverage", "axis", "end", "name")

    def __init__(
        self,
        start: Any,
        source: str,
        target: str,
        *,
        per_day: float | Schedule,
        order: Sequence[Any] | None = None,
        coverage: Any = None,
        axis: str | None = None,
        end: Any = None,
        name: str | None = None,
    ) -> None:
        _check_ends(source, target, "Campaign")
        self.start, self.source, self.target = _moment("start", start), source, target
        if isinstance(per_day, Schedule):
            check.reals("per_day", per_day.values, low=0)
            self.per_day: float | Schedule = per_day
        else:
            self.per_day = check.real("per_day", per_day, low=0)
        if not (order is None or is_list(order)):
            raise TypeError(f"order must be a list of labels, not {check.show(order)}")
        if axis is not None and order is None:
            raise TypeError("axis= goes with order=")
        self.order = None
        if order is not None:
            self.order = tuple(order.tolist() if hasattr(order, "tolist") else copy.deepcopy(order))
        self.coverage = None if coverage is None else _amount("coverage", coverage, high=1)
        self.axis = None if axis is None else _text("axis", axis, "age")
        self.end = None if end is None else _moment("end", end)
        self.name = None if name is None else _text("name", name, "vaccination")
        self._freeze()


Intervention: TypeAlias = Move | Reset | When | Campaign
