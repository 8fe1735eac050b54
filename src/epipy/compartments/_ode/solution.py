"""The deterministic solution of a system, and its derivatives by parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.compartments._language import derivatives, total, variable
from epipy.compartments._ode.integration import Tolerance, integrate
from epipy.compartments._ode.rhs import Field, combinations
from epipy.compartments._system import System, add_up
from epipy.compartments._timeline import Timeline


def adaptive_field(system: System, times: Floats) -> Field:
    """Return a field in segments so short that an adaptive solver cannot step over a pulse."""
    timeline = Timeline(system, times[0], times[-1])
    timeline.refine()
    return Field(system, timeline)


def solve(
    system: System,
    state: Floats,
    times: Floats,
    method: Tolerance | float,
) -> dict[str, Floats]:
    """Return the solution from `state`; a `method` that is a number is Euler's step."""
    if system.triggers:
        raise NotImplementedError
    if isinstance(method, Tolerance):
        field = adaptive_field(system, times)
    else:
        field = Field(system, Timeline(system, times[0], times[-1]))
    start = np.zeros((field.rows, system.width))
    start[: len(state)] = state
    # A rate that is negative only for a while shows in the segments, whatever the output times.
    fine = np.union1d(times, field.timeline.edges)
    path = integrate(field, start.ravel(), fine, method).reshape(len(fine), *start.shape)
    counts, incidence = path[:, : len(state)], np.diff(path[:, len(state) :], axis=0)

    # Rounding may leave a value just below 0. More than that is the model's doing, or Euler's.
    noise = 1e-6 * np.abs(path).max()
    if isinstance(method, Tolerance):
        noise = noise * max(1, 1e8 * method.relative) + 100 * np.max(method.absolute)
    if (incidence < -noise).any():
        k, j, place = np.argwhere(incidence < -noise)[0]
        raise SimulationError(
            f"between times {fine[k]:.10g} and {fine[k + 1]:.10g}, the rate of "
            f"{system.transitions[j]!r}{system.where(place)} is negative"
        )
    if (counts < -noise).any():
        k, c, place = np.argwhere(counts < -noise)[0]
        mend = "" if isinstance(method, Tolerance) else "take a shorter step, and "
        raise SimulationError(
            f"at time {fine[k]:.10g}, {system.compartments[c]!r}{system.where(place)} is "
            f"{counts[k, c, place]:g}; {mend}check that the rates out of it are 0 when it is empty"
        )
    path = path[np.searchsorted(fine, times)].reshape(len(times), -1, *system.shape)
    counts, incidence = path[:, : len(state)].clip(min=0), np.diff(path[:, len(state) :], axis=0)
    return {
        "counts": add_up(counts, system.shown, axis=1),
        "incidence": add_up(np.maximum(incidence, 0), system.counted, axis=1),
        "auxiliary": counts[:, len(state) - system.auxiliary :],
        "final": counts[-1],
    }


class Sensitivities:
    """The solution of a model without places, with exact derivatives. Compiled once, called often.

    Parameters
    ----------
    system : System
    times : ndarray
    parameters : sequence of str
        The parameters to differentiate by. They must be numbers, not Schedules.
    directions : sequence of ndarray
        Changes of the initial state to differentiate along.
    """

    def __init__(
        self,
        system: System,
        times: Floats,
        parameters: Sequence[str],
        directions: Sequence[Floats] = (),
    ) -> None:
        self._times, self._field = times, adaptive_field(system, times)
        compartments, rates = system.compartments, self._field.rates
        gradients = [derivatives(rates, name) for name in compartments]
        names = [f"#fired:{j}" for j in range(len(rates))]
        slopes = list(rates)
        for k, parameter in enumerate([*parameters, *["#none"] * len(directions)]):
            own = [f"#{k}:{row}" for row in range(len(compartments) + len(rates))]
            changes = [
                direct + total(g[j] * variable(x) for g, x in zip(gradients, own, strict=False))
                for j, direct in enumerate(derivatives(rates, parameter))
            ]
            names += own
            slopes += [*combinations(system.change, changes), *changes]
        self._field.extend(names, slopes)
        blocks = 1 + len(parameters) + len(directions)
        self._start = np.zeros((blocks, len(compartments) + len(rates)))
        for k, direction in enumerate(directions, 1 + len(parameters)):
            self._start[k, : len(compartments)] = direction

    def __call__(self, state: Floats, values: Mapping[str, float], rtol: float = 1e-9) -> Floats:
        """Solve from `state` with new `values` of parameters; raise SimulationError on failure.

        Returns an array (times, 1 + parameters + directions, compartments + transitions): the
        solution and then its derivatives, of the counts and then of the firings so far.
        """
        start = self._start.copy()
        start[0, : len(state)] = state
        tolerance = Tolerance.for_state(state, rtol)
        absolute = np.full(start.shape, tolerance.absolute)
        absolute[1:] *= 1e9  # Derivatives cross 0, where only an absolute error has a meaning.
        tolerance = tolerance._replace(absolute=absolute.ravel())
        path = integrate(self._field, start.ravel(), self._times, tolerance, values)
        return path.reshape(len(self._times), *start.shape)
