"""The methods that give the theory of a declared model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from epipy._utils import validation as check
from epipy.compartments._analysis import equilibrium, r0
from epipy.compartments._dynamics import Dynamics


class Theory(Dynamics):
    """`Dynamics`, with reproduction numbers, equilibria and exact distributions."""

    def r0(self, state: Mapping[str, Any] | None = None, *, time: float | None = None) -> float:
        """Return the basic reproduction number, from the next-generation matrix.

        Parameters
        ----------
        state : mapping, optional
            The disease-free state. By default it is where a wholly susceptible population comes to
            rest under births, deaths, vaccination and travel.
        time : float, optional
            For rates that change over time: when to hold them.

        Returns
        -------
        float
            Infinity if the infectious never stop being so.

        Raises
        ------
        ValueError
            If the new infections or the disease-free state are ambiguous; it says what to give.
        """
        given = None if state is None else self._state("state", state, whole=False)
        return r0(self._system, given, None if time is None else check.real("time", time))

    def equilibrium(self, initial: Mapping[str, Any]) -> dict[str, Any]:
        """Return the state that the ODE reaches in the end.

        Parameters
        ----------
        initial : mapping
            The state at time 0, in counts or fractions. Schedules are followed to their last value.

        Returns
        -------
        dict
            A number for each compartment; with places an array, or a Series if they have labels.

        Raises
        ------
        SimulationError
            If the solution keeps growing or oscillating.
        """
        state = self._state("initial", initial, whole=False)
        return self._system.by_compartment(equilibrium(self._system, state))
