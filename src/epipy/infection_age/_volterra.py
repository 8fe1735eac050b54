"""The Volterra equations of the large-population limit: step control, and the result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epicore._infection_age import volterra
from epipy._results import Result
from epipy._utils import Clock, Floats, Ints, SimulationError, require_memory
from epipy.compartments import Schedule
from epipy.infection_age._curves import LARGEST, Curves
from epipy.infection_age._mesh import BREAK_WIDTH, Mesh, find_breaks
from epipy.infection_age._natural_history import Convolution, NaturalHistory

#: Limits of one pass over a mesh: its steps, and the terms of its sums (about a minute's work).
_MOST_STEPS = 2_000_000
_MOST_TERMS = 1e10

#: The rows of a solution. The last three are totals since the start.
_S, _E, _I, _R, _FORCE, _SUSCEPTIBILITY, _INFECTION, _ONSET, _RECOVERY = range(9)

_OUTPUTS_AT_A_TIME = 2**17


def solve(
    history: NaturalHistory,
    beta: float | Schedule,
    initial: Floats,
    times: Floats,
    clock: Clock,
    step: float | None,
    tolerance: float,
    parameters: Mapping[str, Any],
) -> Result:
    """Do the work of `InfectionAge.solve`, on checked input."""
    if len(times) > _MOST_STEPS:
        raise ValueError(f"solve takes at most {_MOST_STEPS:,} times, not {len(times):,}")
    # Dividing by a power of two changes no digit, so the initial state comes back as it was given.
    exponent = math.frexp(initial.max())[1]
    rate = Curves.from_rate(beta, times, clock)
    problem = _Problem(history, rate, np.ldexp(initial, -exponent), times, step)
    rows = problem.solve_once() if step is not None else problem.solve_to(tolerance)

    # Extrapolation can leave a vanishing series just below 0. It is raised to 0 at the expense of
    # the largest compartment, which conserves the population.
    people = np.maximum(rows[:_FORCE], 0)
    people[people.argmax(axis=0), np.arange(len(times))] += np.minimum(rows[:_FORCE], 0).sum(axis=0)
    infections, onsets, recoveries = np.diff(rows[_INFECTION:])
    wanings = np.diff(rows[_S]) + infections
    flows = {"infection": infections, "onset": onsets, "recovery": recoveries, "waning": wanings}
    return Result(
        clock.write(times),
        {c: np.ldexp(people["SEIR".index(c)], exponent) for c in history.compartments},
        series={
            "force_of_infection": np.maximum(rows[_FORCE], 0),
            "susceptibility": np.clip(rows[_SUSCEPTIBILITY] / problem.population, 0, 1),
        },
        incidence={t: np.ldexp(np.maximum(flows[t], 0), exponent) for t in history.transitions},
        parameters=parameters,
    )


class _Problem:
    """The equations of one call, to be solved on finer and finer meshes."""

    def __init__(
        self,
        history: NaturalHistory,
        beta: Curves,
        initial: Floats,
        times: Floats,
        step: float | None,
    ) -> None:
        self.history, self.times = history, times - times[0]
        self.initial = dict(zip(history.compartments, initial.tolist(), strict=True))
        self.population = float(initial.sum()) or 1.0
        self.beta = beta
        self.horizon = max(float(self.times[-1]), LARGEST**-2)

        # The coarsest step resolves both the infectious period and the fastest possible growth.
        self.step = min(step or math.inf, self.horizon / 8, history.time_scale / 2)
        self._require_steps(self.horizon / self.step)
        self.equations = history.equations(self.initial, self.horizon)
        infectivity = self.equations.infectivity
        peak = sum(amount * curve.values.max() for amount, curve in infectivity.initial)
        peak = max(peak / self.population, infectivity.kernel.values.max())
        self.step /= max(2 * self.step * float(self.beta.values.max() * peak), 1)
        if step is None:  # Extrapolation gains most if steps divide the constant periods.
            self.step = 2.0 ** math.floor(math.log2(self.step))
        self._require_steps(self.horizon / self.step)
        breaks = find_breaks(self.equations, self.beta, self.horizon, self.step)
        self.coarsest = Mesh.between(breaks, self.step)

    def solve_once(self) -> Floats:
        """Return the rows at the output times, from the coarsest mesh alone."""
        self._require_affordable(self.coarsest)
        return self._at_outputs(self.coarsest, self._solve_on(self.coarsest))

    def solve_to(self, tolerance: float) -> Floats:
        """Return the rows at the output times, once halving the step no longer changes them."""
        self._require_affordable(self.coarsest.refined().refined())
        estimates = self._extrapolations()
        previous, _ = next(estimates)
        while True:
            rows, scales = next(estimates)
            if (np.abs(rows - previous).max(axis=1) <= tolerance * scales).all():
                return rows
            previous = rows

    def _extrapolations(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield ever better rows by Richardson extrapolation, with the size of each."""
        mesh, coarse = self.coarsest, self._solve_on(self.coarsest)
        while True:
            finer = mesh.refined()
            self._require_affordable(finer)
            fine = self._solve_on(finer)
            # Halving the step of a second-order method leaves an error of a third of the change.
            correction = (mesh.restrict(fine) - coarse) / 3
            rows = self._at_outputs(finer, fine) + self._at_outputs(mesh, correction)
            yield rows, self._scales(fine)
            mesh, coarse = finer, fine

    def _scales(self, rows: Floats) -> Floats:
        """Return the size of each row, or for one so small that rounding shows in it, a floor."""
        peaks = np.abs(rows).max(axis=1)
        infected = max(peaks[_E], peaks[_I], 1e-290)
        floors = np.full(len(peaks), infected)
        floors[_FORCE] = 1e-6 * infected / self.history.time_scale
        floors[_R] = max(infected, 1e-4)  # It may be a difference of amounts near 1.
        return np.maximum(peaks, floors)

    def _at_outputs(self, mesh: Mesh, rows: Floats) -> Floats:
        parts = np.array_split(self.times, 1 + len(self.times) // _OUTPUTS_AT_A_TIME)
        return np.hstack([mesh.interpolate(rows, part) for part in parts])

    def _require_steps(self, steps: float) -> None:
        if not steps <= _MOST_STEPS:
            raise self._refusal(f"{steps:.3g} steps, and the limit is {_MOST_STEPS:,}")

    def _require_affordable(self, mesh: Mesh) -> None:
        self._require_steps(mesh.cells.sum())
        nodes, equations = mesh.nodes(), self.equations
        terms = len(nodes) * len(equations.seeds.amounts)
        for _, kernel, _ in (*equations.stages, equations.infectivity):
            terms += _spans(nodes, math.inf if kernel.values[-1, 0] else kernel.knots[-1]).sum()
        rows = _spans(nodes, equations.susceptibility.kernel.knots[-1]).max()
        terms += np.minimum(np.arange(len(nodes)), rows).sum() * len(equations.shares)
        if terms > _MOST_TERMS:
            raise self._refusal(f"sums of {terms:.3g} terms, and the limit is {_MOST_TERMS:g}")
        require_memory(32 * rows * len(equations.shares), "the solver", "use fewer curves")

    def _refusal(self, need: str) -> SimulationError:
        return SimulationError(
            f"solving over a time of {self.horizon:g} needs {need}; "
            "stop earlier, or ask for a larger rtol or a longer step"
        )

    def _solve_on(self, mesh: Mesh) -> Floats:
        """Return the rows at the nodes of `mesh`."""
        nodes, equations = np.append(0, mesh.nodes()), self.equations
        rates = self.beta.at(nodes)[:, 0] / self.population
        source, curves, _ = equations.susceptibility
        span = int(_spans(nodes, curves.knots[-1]).max())
        solver = volterra.Volterra(
            volterra.Grid(nodes, np.append(0, mesh.even_cells()), 3 * BREAK_WIDTH * self.horizon),
            rates,
            _memory(equations.infectivity, nodes),
            [_memory(stage, nodes) for stage in equations.stages],
            volterra.Cohorts(
                self.initial["S"], source, curves, equations.shares, span, equations.seeds
            ),
        )
        while solver.advance():
            pass

        totals, stages = np.cumsum(solver.flows, axis=1), np.asarray(solver.occupancies)
        rows = np.zeros((_RECOVERY + 1, len(nodes)))
        last = int("E" in self.initial)  # the stage that ends in recovery
        rows[_I], rows[_INFECTION], rows[_RECOVERY] = stages[last], totals[0], totals[last + 1]
        if last:
            rows[_E], rows[_ONSET] = stages[0], totals[1]
            if equations.stages[last].source == 0:
                rows[_I] -= rows[_E]
        rows[_FORCE] = rates * np.asarray(solver.infectiousness)
        rows[_SUSCEPTIBILITY] = solver.susceptibility
        rows[_S] = solver.susceptibility if self.history.sharp else solver.naive
        rows[_R] = self.initial["R"] + rows[_RECOVERY]
        if self.history.sharp:
            rows[_R] = stages[-1]
        elif self.history.gradual:  # Infections that did not come from S came from R.
            rows[_R] -= rows[_INFECTION] - (self.initial["S"] - rows[_S])
        return rows[:, 1:]


def _spans(nodes: Floats, reach: float) -> Ints:
    """Return for each node the number of cells, its own included, that end within `reach` of it."""
    return np.maximum(np.arange(1, len(nodes) + 1) - np.searchsorted(nodes, nodes - reach), 1)


def _memory(convolution: Convolution, nodes: Floats) -> volterra.Memory:
    initial = np.zeros(len(nodes))
    for amount, curve in convolution.initial:
        initial[0] += amount
        initial[1:] += amount * curve.at(nodes[1:])[:, 0]
    return volterra.Memory(convolution.source, convolution.kernel, initial)
