"""Compartmental models declared by their transitions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, cast

from epipy._ensemble import Seed, Streams
from epipy._results import Result
from epipy._utils import Clock, is_dated
from epipy._utils import validation as check
from epipy.compartments._declaration import MAX_SIZE, Declaration, Transition
from epipy.compartments._declared import Declared
from epipy.compartments._display import as_html
from epipy.compartments._language import POPULATION, TIME, number, parse_rate, parse_sides, variable
from epipy.compartments._parameters import on_clock, read_parameter
from epipy.compartments._schedule import Schedule
from epipy.compartments._stochastic import event_log


def _declarations(transitions: Any) -> dict[str, tuple[str, str]]:
    example = "('S -> I', 'beta * S * I / N')"
    given = check.mapping("transitions", transitions, f"{{'infection': {example}}}")
    check.count("the number of transitions", len(given), low=1, high=MAX_SIZE)
    declared = {}
    for name in check.names("the keys of transitions", given):
        pair = given[name]
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], str)):
            raise TypeError(
                f"the transition {name!r} must be a pair such as {example}, not {check.show(pair)}"
            )
        sides, rate = pair
        if not isinstance(rate, str):
            rate = repr(check.real(f"the rate of {name!r}, unless it is text,", rate, low=0))
        declared[name] = (sides, rate)
    return declared


class Model(Declared):
    """A compartmental model, declared by its transitions and their rates.

    Parameters
    ----------
    transitions : mapping
        For each name, a pair such as ``("S -> I", "beta * S * I / N")``. A side of the arrow may be
        empty or carry counts: ``"-> S"``, ``"S + I -> 2 I"``. The rate is the total rate, or
        propensity.
    parameters : mapping, optional
        A number or a `Schedule` for each name.
    infected : sequence of str, optional
        The compartments that carry the infection, latent ones included. `r0` needs them.
    new_infections : sequence of str, optional
        The transitions that are new infections. By default, those that turn the healthy infected.
    compartments : sequence of str, optional
        All compartments, to set their order or to add some that no transition changes. By default
        they come in order of appearance.
    population : sequence of str, optional
        The compartments that ``N`` counts. By default it counts all, the dead included if they are
        kept in a compartment; name them to leave out counters, reservoirs and vectors.
    stages : mapping, optional
        For a transition of rate ``r * X``, the number of stages of an Erlang waiting time with the
        same mean. Other exits of ``X`` apply to every stage, people arrive and start in the first,
        and results show ``X`` whole.

    Warns
    -----
    ModelWarning
        If `population` is not given, and ``N`` adds up compartments between which nobody moves.

    Notes
    -----
    A rate may use numbers, compartments, parameters, ``+ - * / %``, powers (``**`` or ``^``),
    ``exp log sqrt sin cos tanh abs floor min max``, and comparisons, which give 0 or 1. For
    ``contact(x)`` and ``total(x)`` see `Metapopulation`; in one population both are ``x``. ``t`` is
    time; ``N`` is the current population and ``pi`` is π, unless you define them. 0/0 is 0. A rate
    has at most 10,000 characters and 50 levels of nesting; a model has at most 2,000 transitions
    and as many compartments, counting every stage.

    Examples
    --------
    >>> model = ep.Model(
    ...     {"infection": ("S -> I", "beta * S * I / N"), "recovery": ("I -> R", "gamma * I")},
    ...     parameters={"beta": 0.1, "gamma": 0.05},
    ...     infected=["I"],
    ... )
    >>> model.r0()
    2.0
    >>> model.simulate({"S": 4995, "I": 5}, range(301), runs=100, rng=1)["I"].shape
    (100, 301)
    """

    def __init__(
        self,
        transitions: Mapping[str, tuple[str, str | float]],
        *,
        parameters: Mapping[str, float | Schedule] | None = None,
        infected: Sequence[str] = (),
        new_infections: Sequence[str] | None = None,
        compartments: Sequence[str] | None = None,
        population: Sequence[str] | None = None,
        stages: Mapping[str, int] | None = None,
    ) -> None:
        self._declare(
            transitions, parameters, infected, new_infections, compartments, population, stages
        )
        if POPULATION in self._system.names:
            self._system.question_population("a rate")

    def _declare(
        self,
        transitions: Any,
        parameters: Any = None,
        infected: Any = (),
        new_infections: Any = None,
        compartments: Any = None,
        population: Any = None,
        stages: Any = None,
    ) -> None:
        self._transitions = declared = _declarations(transitions)
        sides = [parse_sides(text, name) for name, (text, _) in declared.items()]
        order = tuple(dict.fromkeys(name for pair in sides for side in pair for name in side))
        if compartments is not None:
            compartments = check.names("compartments", compartments)
            check.names("the transitions, given compartments=", order, compartments)
            order = compartments
        check.count("the number of compartments", len(order), high=MAX_SIZE)

        given = {} if parameters is None else check.mapping("parameters", parameters, "{'a': 0.1}")
        values = {
            name: read_parameter(f"the parameter {name!r}", x, None) for name, x in given.items()
        }
        for name in [*order, *check.names("the keys of parameters", given)]:
            if not name.isidentifier():
                raise ValueError(f"{name!r} cannot be a name; use letters, digits and underscores")
            if name == "t" or (name in given and name in order):
                other = "time" if name == "t" else "both a compartment and a parameter"
                raise ValueError(f"{name!r} names {other}; choose another name")
        meanings = {"t": variable(TIME), "N": variable(POPULATION), "pi": number(math.pi)}
        meanings |= {name: variable(name) for name in [*order, *given]}

        self.infected = check.names("infected", () if infected is None else infected, order)
        self.new_infections = None
        if new_infections is not None:
            self.new_infections = check.names("new_infections", new_infections, declared)
        self._population = None
        if population is not None:
            self._population = check.names("population", population, order)
            if not self._population or "N" in (*order, *given):
                raise ValueError(
                    "population= says what N counts, so it must name a compartment, and the model "
                    "must not have an N of its own"
                )
        staged = {} if stages is None else check.mapping("stages", stages, "{'onset': 3}")
        self._declaration = Declaration(
            compartments=order,
            transitions=tuple(
                Transition(name, *pair, parse_rate(text, meanings, name))
                for (name, (_, text)), pair in zip(declared.items(), sides, strict=True)
            ),
            meanings=meanings,
            infected=self.infected,
            new_infections=self.new_infections,
            population=self._population or order,
            has_population=population is not None,
            stages={
                name: check.count(f"stages[{name!r}]", staged[name], low=1, high=MAX_SIZE)
                for name in check.names("stages", staged, declared)
            },
        )
        self._system = self._declaration.system(values)
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {"transitions": self._transitions, **self._options()}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model._declare(**fields)
        return model

    @property
    def transitions(self) -> Mapping[str, tuple[str, str]]:
        """The declaration of each transition."""
        return MappingProxyType(self._transitions)

    @property
    def parameters(self) -> Mapping[str, float | Schedule]:
        """The value of each parameter."""
        return MappingProxyType(cast("Mapping[str, float | Schedule]", self._system.parameters))

    @property
    def population(self) -> tuple[str, ...]:
        """The compartments that ``N`` counts."""
        return self._declaration.population

    @property
    def stages(self) -> Mapping[str, int]:
        """The number of stages of each transition that has them."""
        return MappingProxyType(self._declaration.stages)

    def _options(self) -> dict[str, Any]:
        return {
            "parameters": dict(self._system.parameters),
            "infected": self.infected,
            "new_infections": self.new_infections,
            "compartments": self.compartments,
            "population": self._population,
            "stages": dict(self.stages),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and list(self._transitions.items()) == list(other._transitions.items())
            and self._options() == other._options()
        )

    def __hash__(self) -> int:
        return hash(tuple(self._transitions.items()))

    def __repr__(self) -> str:
        rows = [f"        {name!r}: {pair!r}," for name, pair in self._transitions.items()]
        options = [f"    {name}={value!r}," for name, value in self._options().items() if value]
        return "\n".join(["Model(", "    {", *rows, "    },", *options, ")"])

    def _repr_html_(self) -> str:
        return as_html("Model", self._declaration, self.transitions, self.parameters)

    def events(
        self,
        initial: Mapping[str, int],
        until: Any,
        *,
        start: Any = None,
        run: int = 0,
        rng: Seed = None,
        max_events: int | None = None,
    ) -> Result:
        """Draw one exact run, and keep every event.

        For one seed, this is the run of that number in `simulate` from `start` to `until`.

        Parameters
        ----------
        initial : mapping
            The number of people in each compartment.
        until : float or date
            When to stop. With infinity, the run goes on until nothing can happen.
        start : float or date, optional
            When to begin; by default, at 0.
        run : int, optional
            Which run of the seed to draw.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.
        max_events : int, optional
            Raise `SimulationError` if the run has more events than this.

        Returns
        -------
        Result
            Its times are `start` and those of the events, and its counts hold from each time on.
            The series "event" names the transition at each time, after an empty name at the first.
        """
        start = 0 if start is None else start
        clock = Clock.starting("start", start)
        if is_dated(until) and clock.origin is None:
            raise TypeError("until is a date, so give the date of the initial state as start=")
        if clock.origin is not None:
            start, until = 0, until if until == math.inf else clock.read("until", until)
        start = check.real("start", start)
        span = start, check.real("until", until, low=start, finite=False)
        streams = Streams.from_seed(rng).skip(check.count("run", run))
        state = self._state("initial", initial, whole=True)
        log = event_log(on_clock(self._system, clock), state, span, streams, max_events)
        known = {"times": clock.write(log.times), "parameters": dict(self.parameters)}
        return Result._from_fields(log._fields() | known | {"population": self.population})
