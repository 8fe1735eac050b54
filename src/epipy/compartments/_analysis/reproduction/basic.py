"""The basic reproduction number: its arguments, and the parameter that gives it a set value."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Clock, Floats
from epipy._utils import validation as check
from epipy.compartments._analysis.evaluation import first_date, parameters_at
from epipy.compartments._analysis.reproduction.disease_free import (
    NotPlainError,
    disease_free_linearisation,
)
from epipy.compartments._analysis.reproduction.healthy import HealthyStructure
from epipy.compartments._analysis.reproduction.infections import new_infections
from epipy.compartments._analysis.reproduction.linearisation import (
    Linearisation,
    at_vanishing_infection,
)
from epipy.compartments._analysis.reproduction.next_generation import (
    SparseMatrices,
    labelled_matrix,
    radii,
)
from epipy.compartments._language import TIME
from epipy.compartments._parameters import on_clock
from epipy.compartments._schedule import Schedule
from epipy.compartments._setup import read_state
from epipy.compartments._system import Parameter, System
from epipy.compartments._timeline import schedules_of

#: `scaled_to_r0` stops at this relative error, and tries factors between e^-x and e^x for this x.
_R0_ERROR, _WIDEST_LOG_FACTOR = 1e-11, 128


class Question(NamedTuple):
    """A call that needs the disease-free state: its `state` and `time`, as the user gave them.

    Attributes
    ----------
    opening
        The call up to its state, such as ``"r0("``, for the remedies in messages.
    """

    opening: str
    state: Mapping[str, Any] | None
    time: Any

    def r0(self, system: System) -> float:
        """Return the spectral radius of F V^-1."""
        return float(radii(self._linearisation(system, same_matrices=False))[0])

    def matrices(self, system: System) -> tuple[Any, Any]:
        """Return F and V as the user gets them."""
        both = SparseMatrices(self._linearisation(system, same_matrices=True))
        new, transfer, axes = both.new(), both.transfer(), system.labels()
        if not axes:
            return new.toarray(), transfer.toarray()
        if all(isinstance(labels, range) for labels in axes.values()):
            return new, transfer
        axes = {"compartment": [system.compartments[row] for row in system.infected], **axes}
        return labelled_matrix(new, axes), labelled_matrix(transfer, axes)

    def _call(self, state: Any, time: Any) -> str:
        """Return the text of this call with other arguments."""
        if state is None:
            return f"{self.opening.removesuffix('state=')}time={time!r})"
        return f"{self.opening}{state}{'' if time is None else f', time={time!r}'})"

    def _parameters(self, system: System) -> dict[str, Floats]:
        """Return the parameters as they are at `time`."""
        if self.time is None and (TIME in system.names or schedules_of(system)):
            call = self._call(None if self.state is None else "state", first_date(system) or 0)
            raise ValueError(f"the rates change over time; say when to hold them, as in {call}")
        clock = Clock.starting("time", self.time)
        if clock.origin is not None and TIME in system.names:
            raise ValueError(
                "time is a date, but a rate uses t, which counts from the first date of a "
                "simulation; give time as a number of days, or use rt() on the result"
            )
        time = 0.0 if self.time is None else clock.read("time", self.time)
        return parameters_at(on_clock(system, clock), np.array([check.real("time", time)]))

    def _linearisation(self, system: System, *, same_matrices: bool) -> Linearisation:
        new_infections(system)  # Its errors come before those about the time.
        parameters = self._parameters(system)
        structure = HealthyStructure(system, parameters)
        refuse_outside_infection(
            system, structure.outside_infection(np.ones(len(structure.starts)))
        )
        time = (
            self.time if self.time is None or isinstance(self.time, int | float) else str(self.time)
        )

        def remedy(also: Sequence[int] = ()) -> str:
            return f"as in {self._call(structure.example(also), time)} with your own numbers"

        if self.state is None:
            try:
                return disease_free_linearisation(structure, same_matrices=same_matrices)
            except NotPlainError as error:
                message = f"{error}; give the disease-free state, {remedy(error.rows)}"
                raise ValueError(message) from None

        state = read_state(system, "state", self.state, whole=False)
        if state[system.infected, :].any() or (structure.starts.any() and not state.any()):
            names = check.listing(
                x for x, rows in system.shown.items() if rows[0] in system.infected
            )
            raise ValueError(
                f"state must be a disease-free population: someone, but nobody in {names}; "
                f"give that, {remedy()}"
            )
        given = dict(self.state.items())
        for members in structure.populations:
            own = [x for x, rows in system.shown.items() if members[rows[0]]]
            if not any(x in given and system.shown[x][0] not in system.infected for x in own):
                raise ValueError(
                    f"state leaves out the population of {check.listing(own)}; give every "
                    f"population, {remedy()}, and 0 for one that is absent"
                )
        refuse_outside_infection(system, structure.outside_infection(state))
        return at_vanishing_infection(system, parameters, state[:, None])


def refuse_outside_infection(system: System, rates: Floats) -> None:
    """Raise if any transition has a positive one among these `rates` of infection from outside."""
    if not (rates > 0).any():
        return
    j = int(rates.argmax())
    left = [name for name, rows in system.shown.items() if system.change[j, list(rows)].sum() < 0]
    source = f"{left[0]!r} is" if left else "it comes from"
    raise ValueError(
        f"{system.transitions[j]!r} infects people even when nobody is infected, so no state stays "
        f"free of disease; if {source} a latent stage, a carrier, a source of relapse or a "
        "reservoir, list that compartment in infected=, and otherwise set the rate to 0"
    )


def _scaled(value: Parameter, factor: float) -> Parameter:
    if isinstance(value, Schedule):
        kind: Any = value.kind
        return Schedule(value.times, factor * value.values, kind=kind, period=value.period)
    if isinstance(value, tuple):
        distinct: dict[Schedule, Any] = {x: _scaled(x, factor) for x in set(value)}
        return tuple(distinct[x] for x in value)
    value = factor * value
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


def scaled_to_r0(system: System, target: Any, name: Any, question: Question) -> System:
    """Return the system with a parameter multiplied by the factor that makes R0 `target`."""
    from scipy.optimize import brentq

    target = check.real("r0", target, low=0)
    value = system.parameters[check.choice("parameter", name, system.parameters)]
    if isinstance(value, float | np.ndarray) and not np.any(value):
        value = 1.0  # A placeholder, which no factor would change.
    tried: list[float] = []
    errors: list[ValueError] = []

    def at(log_factor: float) -> System:
        return system.with_parameters({name: _scaled(value, math.exp(log_factor))})

    @functools.cache
    def miss(log_factor: float) -> float:
        """Return the logarithm of R0 over the target, or NaN where R0 is not defined."""
        try:
            tried.append(r0 := question.r0(at(log_factor)))
        except ValueError as error:
            errors.append(error)
            return math.nan
        return math.log(min(max(r0, 1e-300), 1e300)) - math.log(max(target, 1e-300))

    if math.isnan(miss(0.0)):
        raise errors[0]
    if target == 0 and miss(-math.inf) == 0:
        return at(-math.inf)
    for near, far in _brackets(miss):
        root = (
            far if abs(miss(far)) <= _R0_ERROR else brentq(miss, near, far, xtol=1e-14, disp=False)
        )
        if abs(miss(root)) <= 1e-6 or (target == 0 and tried[-1] < 1e-12):  # And not at a jump.
            return at(root)
    raise ValueError(
        f"no positive multiple of {name!r} gives an R0 of {target:g}: those tried gave from "
        f"{min(tried):.6g} to {max(tried):.6g}; choose another parameter"
    )


def _brackets(miss: Callable[[float], float]) -> Iterator[tuple[float, float]]:
    """Yield intervals that hold a root of `miss` or end in one; the likeliest first."""

    def crosses(a: float, b: float) -> bool:
        return miss(a) * miss(b) < 0 or abs(miss(b)) <= _R0_ERROR

    # R0 is mostly proportional to the parameter, or to a power of it, which a secant finds at once.
    guesses = [0.0, -miss(0.0)]
    if abs(guesses[1]) <= _WIDEST_LOG_FACTOR:
        if abs(miss(guesses[1])) > _R0_ERROR and (rise := miss(guesses[1]) - miss(0.0)):
            guesses.append(-miss(0.0) * guesses[1] / rise)
        if abs(guesses[-1]) <= _WIDEST_LOG_FACTOR and crosses(0.0, guesses[-1]):
            yield 0.0, guesses[-1]

    # Otherwise go outward both ways, and close in on the edge beyond which R0 is not defined.
    reached, step = {1: 0.0, -1: 0.0}, 0.25
    while step <= _WIDEST_LOG_FACTOR:
        for sign, near in list(reached.items()):
            far = reached[sign] = sign * step
            if math.isnan(miss(far)):
                del reached[sign]
                for _ in range(50):
                    if math.isnan(miss(middle := (near + far) / 2)):
                        far = middle
                    elif crosses(near, middle):
                        far = middle
                        break
                    else:
                        near = middle
            if crosses(near, far):
                yield near, far
        step *= 2
