"""What `fit` is asked, checked: the counts, and their means as a function of the unknowns."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy._utils import validation as check
from epipy.compartments import Model, Schedule
from epipy.compartments._ode import Sensitivities
from epipy.inference._input import counts_with_gaps

REPORTING = "reporting"
#: Added to every mean, so that no count is impossible.
LEAST_MEAN = 1e-9
_MOST_UNKNOWNS = 50


class Problem:
    """A model and its data. A point holds, for each of `names`, a step from its first value.

    The step is in the logarithm if that value is positive, and otherwise in units of its size.
    """

    def __init__(
        self, model: Any, initial: Any, times: Any, observed: Any, estimate: Any, reporting: Any
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a Model, such as ep.sir(...), not {check.show(model)}")
        self.model, self.times = model, check.times(times)
        self.state = check.state_amounts(initial, model.compartments)
        check.real("the population in initial", sum(self.state.tolist()), high=check.MAX_COUNT)
        self.reporting = check.real("reporting", reporting, positive=True, high=1)
        self.observed = self._read_counts(observed)
        every = np.concatenate(list(self.observed.values()))
        self._known = ~np.isnan(every)
        self.counts = every[self._known]
        # The solver aims at far less than a person, times the slack that a search allows it.
        self._rtol = min(max(1e-5 / max(self.state.sum(), self.counts.max(), 1), 1e-13), 1e-10)

        self.names = check.names(
            "estimate", estimate, [*model.parameters, *model.compartments, REPORTING]
        )
        check.count("the number of names in estimate", len(self.names), low=1, high=_MOST_UNKNOWNS)
        self.first = np.array([self._first_value(name) for name in self.names])
        self.parameters = [name for name in self.names if name in model.parameters]
        self.directions = {n: self._direction(n) for n in self.names if n in model.compartments}
        self._solve = Sensitivities(
            model._system, self.times, self.parameters, list(self.directions.values())
        )
        solved = [*self.parameters, *self.directions]
        # Block 0 is the solution, which is also the derivative by the reporting fraction.
        self._blocks = np.array([solved.index(n) + 1 if n in solved else 0 for n in self.names])
        #: Which of the unknowns is the reporting fraction.
        self.is_fraction = self._blocks == 0
        # The result asks again for the point at which the search ended.
        self._remembered = functools.lru_cache(maxsize=2)(self._curves)

    def _read_counts(self, observed: Any) -> dict[str, Floats]:
        """Return a count or NaN for each time; incidence belongs to the end of its interval."""
        given = check.mapping("observed", observed, "{'I': counts}")
        series = {}
        for name in check.names(
            "observed", given, [*self.model.compartments, *self.model.transitions]
        ):
            counts = counts_with_gaps(f"observed[{name!r}]", given[name], whole=True)
            wanted = len(self.times)
            mend = "give one for each time, with NaN where there is none"
            if name not in self.model.compartments:
                mend = "give one for each interval between them; start times earlier if need be"
                if not (len(counts) == wanted and np.isnan(counts[0])):
                    wanted -= 1
            if len(counts) != wanted:
                raise ValueError(
                    f"observed[{name!r}] has {len(counts)} counts for {len(self.times)} times; "
                    f"{mend}"
                )
            series[name] = np.append([np.nan] * (len(self.times) - wanted), counts)
        if all(np.isnan(counts).all() for counts in series.values()):
            raise ValueError("observed holds no counts")
        return series

    def _first_value(self, name: str) -> float:
        if name in self.model.parameters:
            value, where = self.model.parameters[name], "the model"
        elif name in self.model.compartments:
            value, where = self.state[self.model.compartments.index(name)], "initial"
        else:
            return min(self.reporting, 0.9)
        if isinstance(value, Schedule):
            raise ValueError(
                f"cannot estimate {name!r}, which is a Schedule; write the rate as a number to "
                "estimate times a Schedule, or as 'before * (t < 30) + after * (t >= 30)'"
            )
        if value == 0:
            raise ValueError(f"cannot estimate {name!r} from 0; give it a rough value in {where}")
        return value

    def _direction(self, name: str) -> Floats:
        """Return the change of the initial state for one more person in a compartment."""
        direction = np.array([other == name for other in self.model.compartments], dtype=float)
        largest = int(self.state.argmax())
        closed = not self.model._system.change.sum(axis=1).any()
        if self.model.compartments[largest] not in self.names and (
            closed or name in self.model.infected
        ):
            direction[largest] = -1
        return direction

    def values(self, point: Floats) -> Floats:
        """Return the value of each unknown."""
        with np.errstate(over="ignore"):
            return np.where(self.first > 0, self.first * np.exp(point), self.first * (1 - point))

    def state_with(self, values: Mapping[str, float]) -> Floats:
        """Return the initial state, given the values of the unknowns."""
        state = self.state.copy()
        for name, direction in self.directions.items():
            k = self.model.compartments.index(name)
            state += direction * (values[name] - state[k])
            state[k] = values[name]
        return state

    def curves(self, point: Floats, slack: float = 1) -> Floats:
        """Return the means, then their derivatives by each step: (1 + unknowns, series, times)."""
        return self._remembered(tuple(point), slack * self._rtol)

    def _curves(self, point: tuple[float, ...], rtol: float) -> Floats:
        values = self.values(np.array(point))
        named = dict(zip(self.names, values.tolist(), strict=True))
        state = self.state_with(named)
        if state.min() < 0:
            raise SimulationError("the initial state is negative")
        path = self._solve(state, {name: named[name] for name in self.parameters}, rtol)
        size = len(state)
        if path[:, 0].min() < -1e3 * rtol * abs(path[:, 0]).max():
            raise SimulationError("a count or a rate goes negative")
        path[1:, :, size:] = np.diff(path[:, :, size:], axis=0)
        rows = [*self.model.compartments, *self.model.transitions]
        series = path[:, :, [rows.index(name) for name in self.observed]].transpose(1, 2, 0)
        fraction = values[self.is_fraction][0] if self.is_fraction.any() else self.reporting
        scales = np.where(self.is_fraction, 1, np.where(self.first > 0, values, -self.first))
        means = np.maximum(series[:1], 0)
        return fraction * np.concatenate([means, series[self._blocks] * scales[:, None, None]])

    def means(self, point: Floats, slack: float = 1) -> tuple[Floats, Floats]:
        """Return the mean of each of `counts`, and its derivatives: (counts, unknowns)."""
        flat = self.curves(point, slack).reshape(1 + len(point), -1)[:, self._known]
        return flat[0] + LEAST_MEAN, flat[1:].T
