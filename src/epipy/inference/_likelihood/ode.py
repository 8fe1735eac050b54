"""The likelihood of independent values whose means follow the model's ODE."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.compartments import Direction, Solver
from epipy.inference._observation import NOISES, Noise, Predictor, firings
from epipy.inference._problem import Problem

#: Added to the mean of every count, so that none is impossible.
LEAST_MEAN = 1e-9

#: A mean count may fall this far below 0 by rounding, as in ``N - S``.
_ROUNDING = 1e-6


class Prediction(NamedTuple):
    """The mean and the setting for each known value, and perhaps the means' derivatives.

    Those are by the values of the unknowns: (known values, unknowns).
    """

    mean: Floats
    setting: Floats
    slopes: Floats


class OdeLikelihood:
    """A problem, compiled to be solved often. It has workspaces, so threads cannot share one.

    Attributes
    ----------
    data
        All values that are not missing, one series after another.
    series
        The part of `data` that each measurement has.
    rtol
        The solver's tolerance, which aims at an error of far less than one person.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, system, unknowns = problem, problem.system, problem.unknowns
        for measurement in problem.measurements:
            if measurement.noise == "exact":
                raise ValueError(
                    f"observed[{measurement.name!r}] has noise='exact', which the solution of an "
                    "ODE cannot meet; use likelihood='exact' or 'particles', or another noise"
                )
        self._known = [~np.isnan(x.values) for x in problem.measurements]
        parts = [x.values[~np.isnan(x.values)] for x in problem.measurements]
        ends = np.cumsum([len(part) for part in parts]).tolist()
        self.data = np.concatenate(parts)
        self.series = [slice(end - len(part), end) for part, end in zip(parts, ends, strict=True)]
        self.noises = [NOISES[x.noise] for x in problem.measurements]
        largest = max(problem.setup.states.sum(), self.data.max(), 1)
        self.rtol = min(max(1e-5 / largest, 1e-13), 1e-10)

        # Only the unknowns that reach the dynamics need sensitivities.
        self._varied = {name: k for name, k in unknowns.variables.items() if name in system.names}
        self._dynamic = [*self._varied.values(), *unknowns.directions]
        directions = [Direction({name: 1.0}) for name in self._varied]
        directions += [Direction(state=change) for change in unknowns.directions.values()]
        self._solver = Solver(
            system, problem.times, varied=list(self._varied), directions=directions
        )

        used = frozenset().union(*(x.names for x in problem.measurements))
        self._rows = {name: k for k, name in enumerate(system.compartments) if name in used}
        self._columns = {
            firings(name): len(system.compartments) + np.array(system.counted[name])
            for name in problem.transitions
        }
        identity = np.eye(len(unknowns))[:, :, None, None]
        self._own_slopes = {name: identity[k] for name, k in unknowns.variables.items()}
        varying = {*self._rows, *self._columns, *self._own_slopes}
        self._predictors = [
            Predictor(x, system, len(problem.times), varying) for x in problem.measurements
        ]
        # A search comes back to the same solution for its result, and to vary the noise alone.
        self._solution = functools.lru_cache(maxsize=4)(self._solve)

    def _solve(self, dynamic: tuple[float, ...], rtol: float, slopes: bool) -> tuple[dict, dict]:
        """Return the variables of the state, (times, places), and their derivatives."""
        values = self.problem.unknowns.first.copy()
        values[self._dynamic] = dynamic
        (state,) = self.problem.unknowns.states(values)
        if state.min() < 0:
            raise SimulationError("the initial state is negative")
        parameters = {name: float(values[k]) for name, k in self._varied.items()}
        if slopes:
            path = self._solver.differentiate(state, parameters, rtol).swapaxes(0, 1)
        else:
            path = self._solver.solve(state, parameters, rtol)[None]

        blocks = {name: path[:, :, row] for name, row in self._rows.items()}
        for name, columns in self._columns.items():
            blocks[name] = path[:, :, columns].sum(axis=2)
            blocks[name][:, 1:] = np.diff(blocks[name], axis=1)
        derivatives = {}
        for name, block in blocks.items() if slopes else ():
            derivatives[name] = np.zeros((len(values), *block.shape[1:]))
            derivatives[name][self._dynamic] = block[1:]
        return {name: np.maximum(block[0], 0) for name, block in blocks.items()}, derivatives

    def _variables(self, values: Floats, slack: float, slopes: bool) -> tuple[dict, dict]:
        state, derivatives = self._solution(tuple(values[self._dynamic]), slack * self.rtol, slopes)
        parameters = {**self.problem.system.parameters, **self.problem.unknowns.parameters(values)}
        return parameters | state, derivatives | self._own_slopes

    def curves(self, values: Floats) -> list[Floats]:
        """Return, for each series, its means and settings at all times: (2, times, columns)."""
        variables, _ = self._variables(values, 1, True)
        pairs = zip(self.problem.measurements, self._predictors, strict=True)
        return [predictor(variables | dict(x.inputs)) for x, predictor in pairs]

    def predict(self, values: Floats, slack: float = 1, *, slopes: bool = True) -> Prediction:
        """Solve with `slack` times the tolerance; raise SimulationError if that fails."""
        variables, derivatives = self._variables(values, slack, slopes)
        pairs = np.empty((2, len(self.data)))
        by_unknown = np.empty((len(values) * slopes, len(self.data)))
        for k, measurement in enumerate(self.problem.measurements):
            own, known, part = variables | dict(measurement.inputs), self._known[k], self.series[k]
            if slopes:
                pair, chained = self._predictors[k].with_slopes(own, derivatives, len(values))
                by_unknown[:, part] = chained[:, known]
            else:
                pair = self._predictors[k](own)
            pairs[:, part] = pair[:, known]
            if self.noises[k].of_counts:
                _keep_possible(pairs[0, part], pairs[1, part], self.noises[k])
        return Prediction(pairs[0], pairs[1], by_unknown.T)

    def each(self, method: Callable[[Noise], Callable[..., Any]], *arrays: Floats) -> Floats:
        """Apply a method of each series' noise to its part of `arrays`, and join the results."""
        pairs = zip(self.noises, self.series, strict=True)
        return np.concatenate([method(noise)(*(x[part] for x in arrays)) for noise, part in pairs])

    def variance(self, prediction: Prediction) -> Floats:
        """Return the variance of each known value."""
        return self.each(lambda noise: noise.variance, prediction.mean, prediction.setting)

    def log_density(self, prediction: Prediction) -> float:
        """Return the log-likelihood; raise SimulationError if a mean or a setting is not valid."""
        mean, setting, _ = prediction
        valid = self.each(lambda noise: noise.is_valid, mean, setting)
        for measurement, known, part in zip(
            self.problem.measurements, self._known, self.series, strict=True
        ):
            if not valid[part].all():
                bad = valid[part].argmin()
                row, column = np.argwhere(known)[bad]
                time, system = self.problem.times[row], self.problem.system
                raise measurement.invalid(system, time, column, mean[part][bad], setting[part][bad])
        return float(self.each(lambda noise: noise.log_density, self.data, mean, setting).sum())

    def __call__(self, values: Floats, rng: Any = None) -> float:
        """Return the log-likelihood."""
        return self.log_density(self.predict(values, slopes=False))

    def explain_failure(self, values: Floats, rng: Any = None) -> str:
        """Return why the likelihood is 0."""
        return "a count is above the trials, or the mean, that the model gives it"


def _keep_possible(mean: Floats, setting: Floats, noise: Noise) -> None:
    """Move mean counts just inside their range, in place, unless they are well outside it."""
    mean[mean > -_ROUNDING] = np.maximum(mean[mean > -_ROUNDING], 0) + LEAST_MEAN
    if noise.setting == "trials":
        full = np.abs(mean - setting) < _ROUNDING
        mean[full] = setting[full] * (1 - LEAST_MEAN)
