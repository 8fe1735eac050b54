"""The deterministic solution of a system, and its derivatives by parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epipy._utils import Floats
from epipy.compartments._language import derivatives, total, variable
from epipy.compartments._ode.field import Field, combinations
from epipy.compartments._ode.field_integration import Tolerance, integrate
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline


def adaptive_field(system: System, times: Floats) -> Field:
    """Return a field in segments so short that an adaptive solver cannot step over a pulse."""
    timeline = Timeline(system, times[0], times[-1])
    timeline.refine()
    return Field(system, timeline)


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
