"""Compartment models declared by their transitions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Seed
from epipy._results import Result
from epipy._utils import validation as check
from epipy.compartments._declared import Declared
from epipy.compartments._language import POPULATION, TIME, number, parse_rate, parse_sides, variable
from epipy.compartments._ode import Fluctuations, covariance
from epipy.compartments._schedule import Schedule
from epipy.compartments._stochastic import event_log
from epipy.compartments._system import System

#: The most transitions, and the most compartments, of one model.
MAX_SIZE = 2000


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
    """A compartment model, declared by its transitions and their rates.

    Parameters
    ----------
    transitions : mapping
        For each name, a pair such as ``("S -> I", "beta * S * I / N")``. A side of the arrow may be
        empty or carry counts: ``"-> S"``, ``"S + I -> 2 I"``. The rate is the total rate.
    parameters : mapping, optional
        A number or a `Schedule` for each name.
    infected : sequence of str, optional
        The compartments that carry the infection, latent ones included. `r0` and contact matrices
        need them.
    new_infections : sequence of str, optional
        The transitions that are new infections. By default, those that turn the healthy infected.
    compartments : sequence of str, optional
        All compartments, to set their order or to add some that no transition changes. By default
        they come in order of appearance.

    Notes
    -----
    A rate may use numbers, compartments, parameters, ``+ - * /``, powers (``**`` or ``^``),
    ``exp log sqrt sin cos min max``, and comparisons, which give 0 or 1. ``t`` is time; ``N`` is
    the current population and ``pi`` is π, unless you define them. 0/0 is 0. A rate has at most
    10,000 characters and 50 levels of nesting; a model has at most 2,000 transitions and as many
    compartments.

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
        self._parameters = {
            name: x if isinstance(x, Schedule) else check.real(f"the parameter {name!r}", x)
            for name, x in given.items()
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
        table = np.zeros((2, len(sides), len(order)), dtype=np.int64)
        for j, pair in enumerate(sides):
            for k, side in enumerate(pair):
                table[k, j, [order.index(name) for name in side]] = list(side.values())
        self._system = System(
            compartments=order,
            transitions=tuple(declared),
            rates=tuple(parse_rate(text, meanings, name) for name, (_, text) in declared.items()),
            need=table[0],
            change=table[1] - table[0],
            parameters=self._parameters,
            infected=tuple(map(order.index, self.infected)),
            new_infections=(
                None
                if self.new_infections is None
                else tuple(map(list(declared).index, self.new_infections))
            ),
        )
        self._freeze()

    @property
    def transitions(self) -> Mapping[str, tuple[str, str]]:
        """The declaration of each transition."""
        return MappingProxyType(self._transitions)

    @property
    def parameters(self) -> Mapping[str, float | Schedule]:
        """The value of each parameter."""
        return MappingProxyType(self._parameters)

    def _options(self) -> dict[str, Any]:
        return {
            "parameters": self._parameters,
            "infected": self.infected,
            "new_infections": self.new_infections,
            "compartments": self.compartments,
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

    def with_parameters(self, /, **values: float | Schedule) -> Model:
        """Return the same model with other values of some parameters.

        Parameters
        ----------
        **values : float or Schedule
            For a name that Python reserves, write ``**{"lambda": 0.1}``.

        Returns
        -------
        Model
        """
        check.names("with_parameters", values, self._parameters)
        options: dict[str, Any] = self._options() | {"parameters": self._parameters | values}
        return Model(self._transitions, **options)

    def events(
        self,
        initial: Mapping[str, int],
        until: float,
        *,
        rng: Seed = None,
        max_events: int | None = None,
    ) -> Result:
        """Draw one exact run from time 0, and keep every event.

        For one seed, this is run 0 of `simulate` over the same span.

        Parameters
        ----------
        initial : mapping
            The number of people in each compartment.
        until : float
            When to stop. With infinity, the run goes on until nothing can happen.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.
        max_events : int, optional
            Raise `SimulationError` if the run has more events than this.

        Returns
        -------
        Result
            Its times are 0 and those of the events, and its counts hold from each time on. The
            series "event" names the transition at each time, after an empty name at time 0.
        """
        until = check.real("until", until, low=0, finite=False)
        state = self._state("initial", initial, whole=True)
        return event_log(self._system, state, until, rng, max_events)

    def fluctuations(self, initial: Mapping[str, float], times: ArrayLike) -> Fluctuations:
        """Return the Gaussian law that runs approach in a large population.

        It describes runs that start with many people in every compartment that matters: it knows
        nothing of early extinction. The model may have up to 50 compartments.

        Parameters
        ----------
        initial : mapping
            The number of people, not the fraction, in each compartment at ``times[0]``.
        times : array_like
            Increasing output times.

        Returns
        -------
        Fluctuations
        """
        state = self._state("initial", initial, whole=False)
        mean = self.solve(initial, times)
        return Fluctuations(mean, covariance(self._system, state, mean.times))
