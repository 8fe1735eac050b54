"""Runs of a fitted model beyond its data, each with its own draw of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Seed, count_workers, run_ensemble
from epipy._results import Reported, Result
from epipy._utils import Floats, SimulationError, read_times, require_memory
from epipy._utils import validation as check
from epipy.compartments import Intervention, Setup, Solver, System, add_up, make_job, set_up
from epipy.inference._input import generator_from
from epipy.inference._likelihood import Method, OdeLikelihood
from epipy.inference._observation import (
    NOISES,
    Measurement,
    Predictor,
    with_observation_parameters,
    without_data,
)
from epipy.inference._problem import Problem, as_outputs, with_parts

_T = TypeVar("_T")
Arrays: TypeAlias = dict[str, np.ndarray]
Draw: TypeAlias = Callable[[np.random.Generator], Floats]

#: Each draw for a stochastic model needs a filter of its own, so runs share at most this many.
_MOST_DRAWS = 200

#: The runs that show what a fitted stochastic model expects, if they need at most so many numbers.
_FITTED_RUNS, _FITTED_NUMBERS = 1000, 10**7

_RTOL = 1e-8


class Forecasting:
    """What a fit and a posterior share: they draw parameters, and so forecasts."""

    def _parameter_draws(self) -> tuple[Problem, Method, Draw]:
        """Return the problem, its likelihood, and a function that draws values of its unknowns."""
        raise NotImplementedError

    def forecast(
        self,
        times: ArrayLike,
        *,
        runs: int = 1000,
        interventions: Sequence[Intervention] | None = None,
        noise: bool = True,
        rng: Seed = None,
        workers: int | None = None,
    ) -> Result:
        """Draw runs into the future, with the uncertainty of the parameters.

        The parameters are drawn jointly. For a fit they come from the normal distribution that has
        its covariance, in logarithms for those that are positive. That is too wide if the
        likelihood has a curved ridge; a posterior has the true shape.

        With the ODE's likelihood, a run is the solution for its parameters. With a stochastic one,
        it is a random run from a state drawn given all the data, and runs share 200 draws.

        Parameters
        ----------
        times : array_like
            Increasing times, or dates. Start at the last time of the data, to get the first
            interval after it. With the ODE they may start earlier, back to the data's first time.
        runs : int, optional
            The number of runs.
        interventions : sequence of Move, Reset, When or Campaign, optional
            They apply from the last time of the data, in addition to those that were fitted with.
        noise : bool, optional
            Whether the observed series have the noise of reporting, or are their means.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.
        workers : int, optional
            The number of threads for particles; by default, the cores this process may use.

        Returns
        -------
        Result
            The compartments and the incidence, and each observed series under its name; that of
            the compartment I is ``"I observed"``. A value for an interval is dated as the data
            were: at its end, after a first NaN, or at its start, before a last NaN. A total over
            places lacks their axes. A series whose size, trials or sd was an array is left out.
        """
        if np.ndim(times) == 0:
            raise TypeError(f"times must list the times to forecast, not be {check.show(times)}")
        problem, how, draw = self._parameter_draws()
        clock, last = problem.system.clock, problem.times[-1]
        times, runs = read_times(times, clock=clock)[0], check.count("runs", runs, low=1)
        noise, workers = check.flag("noise", noise), count_workers(workers)
        earliest = last if how.stochastic else problem.times[0]
        if times[0] < earliest:
            raise ValueError(
                f"times must not start before {clock.show(earliest)}, where the data "
                f"{'end' if how.stochastic else 'begin'}, but start at {clock.show(times[0])}"
            )
        future = _continuation(problem, np.append(last, times[times > last]), interventions)
        system, generator = future.system, generator_from(rng)
        size = (
            runs * len(times) * (len(system.compartments) + len(system.transitions)) * system.width
        )
        require_memory(32 * size, f"a forecast of {runs:,} runs", "ask for fewer runs or times")

        if how.stochastic:
            draws, arrays = _random_runs(problem, how, future, draw, runs, generator, workers)
            if times[0] > last:
                arrays |= {k: arrays[k][:, 1:] for k in arrays.keys() - {"final", "events"}}
        else:
            draws, arrays = _solutions(problem, future, times, draw, runs, generator)
        estimated = {item.owner for item in problem.unknowns.items}
        known = {name: x for name, x in future.parameters.items() if name not in estimated}
        fields = future._replace(times=times, parameters=known).result(arrays, ("run",))._fields()
        parameters = {name: draws[:, k] for name, k in problem.unknowns.variables.items()}
        for fitted in problem.measurements:
            if series := without_data(fitted, problem.described, system, times):
                mean, data = _observe(series, system, times, arrays, parameters, generator)
                _add_series(fields, fitted, system, data if noise else mean)
        return Result._from_fields(fields)


def _add_series(fields: dict[str, Any], series: Measurement, system: System, data: Floats) -> None:
    """Add a series, (runs, times, columns), to the fields of a result."""
    name, axes = series.name, series.axes(system)
    while name in (*fields["compartments"], *fields["series"]):
        name += " observed"
    if series.label == "start":
        data = np.roll(data, -1, axis=1)
    shape = [len(axes[axis]) if axis in axes else 1 for axis in system.labels()]
    fields["series"][name] = data.reshape(*data.shape[:2], *shape)
    summed = tuple(axis for axis in system.labels() if axis not in axes)
    counts = bool(series.transitions) and not np.nansum(series.values % 1)  # and not, say, rates
    fields["reported"][name] = Reported(summed, series.label, counts)


def _continuation(problem: Problem, times: Floats, interventions: Any) -> Setup:
    """Return the system from the last time of the data on. Its first rows are the problem's."""
    fitted, system = problem.arguments["interventions"] or [], problem.system
    if not (interventions is None or isinstance(interventions, list | tuple)):
        raise TypeError(f"interventions must be a list, not {check.show(interventions)}")
    # A result at that time carries the clock, and which actions have been made. Its state is idle.
    path = np.zeros((1, 1, len(system.compartments) + len(system.transitions), system.width))
    arrays = {name: x if problem.whole else x[0] for name, x in _fold(path, system).items()}
    ended = problem.setup._replace(times=times[:1]).result(arrays, ("run",) * problem.whole)
    setup = set_up(
        problem.model._system,
        ended,
        system.clock.write(times),
        [*fitted, *(interventions or ())],
        whole=problem.whole,
    )
    observing = with_observation_parameters(setup.system, problem.described)
    return setup._replace(system=with_parts(observing, problem.unknowns.items))


def _fold(paths: Floats, system: System) -> Arrays:
    """Return the arrays of a result from solutions (runs, times, rows + transitions, places)."""
    rows, paths = len(system.compartments), paths.reshape(*paths.shape[:3], *system.shape)
    counts, fired = paths[:, :, :rows].clip(min=0), np.diff(paths[:, :, rows:], axis=1).clip(min=0)
    return as_outputs(system, counts, add_up(fired, system.counted, axis=2))


def _possible(
    draw: Draw, compute: Callable[[Floats, int], _T], count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, _T]]:
    """Yield `count` draws with what is computed of each, passing over those the data rule out."""
    done = failures = 0
    while done < count:
        values = draw(rng)
        try:
            computed = compute(values, done)
        except SimulationError as error:
            failures += 1
            if failures > 20 + 2 * done:
                raise SimulationError(f"most draws of the parameters fail: {error}") from None
        else:
            done += 1
            yield values, computed


def _solutions(
    problem: Problem, future: Setup, times: Floats, draw: Draw, runs: int, rng: np.random.Generator
) -> tuple[Floats, Arrays]:
    """Solve up to the last time of the data as it was fitted, and on from there."""
    unknowns, system, last = problem.unknowns, future.system, problem.times[-1]
    earlier = np.union1d(problem.times[[0, -1]], times[times < last])
    varied = [name for name in unknowns.variables if name in system.names]
    fitted = [name for name in varied if name in problem.system.names]
    before = Solver(problem.system, earlier, varied=fitted)
    after = Solver(system, future.times, varied=varied)
    old_rows, rows = len(problem.system.compartments), len(system.compartments)

    def solve_past(values: Floats, _: int) -> Floats:
        (state,), parameters = unknowns.states(values), unknowns.parameters(values)
        if state.min() < 0:
            raise SimulationError("the initial state is negative")
        path = before.solve(state, {name: parameters[name] for name in fitted}, _RTOL)
        return np.insert(path, [old_rows] * (rows - old_rows), 0, axis=1)

    chosen = np.searchsorted(np.append(earlier[:-1], future.times), times - 1e-9 * abs(times))
    draws, paths = [], []
    for values, past in _possible(draw, solve_past, runs, rng):
        parameters = unknowns.parameters(values)
        state = past[-1, :rows].clip(min=0)
        path = after.solve(state, {name: parameters[name] for name in varied}, _RTOL)
        path[:, rows:] += past[-1, rows:]
        draws.append(values)
        paths.append(np.concatenate([past[:-1], path])[chosen])
    return np.array(draws), _fold(np.array(paths), system)


def _random_runs(
    problem: Problem,
    how: Method,
    future: Setup,
    draw: Draw,
    runs: int,
    rng: np.random.Generator,
    workers: int,
) -> tuple[Floats, Arrays]:
    """Simulate from states that are drawn given the data, for each draw of the parameters."""
    likelihood = how.compile(problem, workers)
    assert not isinstance(likelihood, OdeLikelihood)
    shares = [len(group) for group in np.array_split(range(runs), min(runs, _MOST_DRAWS))]
    new_rows = len(future.system.compartments) - len(problem.system.compartments)

    def final_states(values: Floats, k: int) -> np.ndarray:
        return likelihood.draw_final_states(values, shares[k], rng)

    draws, parts = [], []
    for values, states in _possible(draw, final_states, len(shares), rng):
        system = future.system.with_parameters(problem.unknowns.parameters(values))
        padded = np.pad(states, ((0, 0), (0, new_rows), (0, 0)))
        job = make_job(system, padded, future.times, step=how.step)
        parts.append(run_ensemble(job, runs=len(states), rng=rng, workers=1, progress=False))
        draws += [values] * len(states)
    return np.array(draws), {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}


def simulated_data(
    problem: Problem, values: Floats, step: float | None, rng: np.random.Generator
) -> list[tuple[Floats, Floats]]:
    """Return each series' means and noisy values in runs from the start: (runs, times, columns)."""
    setup = problem.at(values)
    system, states, times = setup.system, setup.states, setup.times
    per_run = len(times) * system.width * (len(system.compartments) + len(system.transitions))
    runs = len(states) if len(states) > 1 else min(_FITTED_RUNS, _FITTED_NUMBERS // per_run + 20)
    job = make_job(system, states, times, step=step)
    arrays = run_ensemble(job, runs=runs, rng=rng, workers=1, progress=False)
    return [_observe(x, system, times, arrays, {}, rng) for x in problem.measurements]


def _observe(
    series: Measurement,
    system: System,
    times: Floats,
    arrays: Arrays,
    parameters: Mapping[str, Floats],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the means and noisy values of a series in runs with their own `parameters`."""
    runs, width = len(arrays["counts"]), system.width
    first_stages = [rows[0] for rows in system.shown.values()]
    first = bool(series.transitions)  # The first time ends no interval.
    predictor, noise = Predictor(series, system, runs), NOISES[series.noise]
    constants = {**system.parameters, **{name: x[:, None] for name, x in parameters.items()}}
    means, data = np.full((2, runs, len(times), len(series.places)), np.nan)
    for k in range(first, len(times)):
        # Expressions use a compartment only as the sum of its stages, so the first may hold it all.
        counts = np.zeros((runs, len(system.compartments), width))
        counts[:, first_stages] = arrays["counts"][:, k].reshape(runs, -1, width)
        if system.auxiliary:
            counts[:, -system.auxiliary :] = arrays["auxiliary"][:, k].reshape(runs, -1, width)
        fired = {
            name: arrays["incidence"][:, k - 1, j].reshape(runs, width)
            for j, name in enumerate(system.counted)
            if name in series.transitions
        }
        means[:, k], setting = predictor.at(k, constants, counts, fired)
        # A table of settings has gaps where the data have.
        known = np.flatnonzero(~np.isnan(setting).all(axis=0))
        mean, setting = means[:, k, known], setting[:, known]
        series.require_valid(system, times[k], mean, setting, known)
        data[:, k, known] = noise.sample(rng, mean, setting)
    return means, data
