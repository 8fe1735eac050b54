"""The methods that give the theory of a declared model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from epipy._utils import validation as check
from epipy.compartments._analysis import (
    MAX_STATES,
    StateDistribution,
    distribution,
    equilibrium,
    r0,
)
from epipy.compartments._dynamics import Dynamics
from epipy.compartments._interventions import Intervention
from epipy.compartments._setup import set_up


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

    def distribution(
        self,
        initial: Mapping[str, Any],
        times: ArrayLike,
        *,
        interventions: Sequence[Intervention] | None = None,
        tolerance: float = 1e-10,
        max_counts: Mapping[str, int] | None = None,
        max_states: int = MAX_STATES,
    ) -> StateDistribution:
        """Return the exact distribution of the state of a small population, at each time.

        This solves the master equation by uniformisation [1]_, over all the states that can be
        reached. The time taken is about their number times that of the events in the busiest run.

        Parameters
        ----------
        initial : mapping
            The number of people in each compartment at ``times[0]``.
        times : array_like
            Increasing output times, or dates.
        interventions : sequence of Move, Reset or When, optional
            As in `simulate`. A condition may depend on the state, but not on time.
        tolerance : float, optional
            Counts that can grow without bound are truncated [2]_, high enough that no more
            probability than this is lost.
        max_counts : mapping, optional
            Truncate these compartments at these counts in each place, however much is lost.
        max_states : int, optional
            The most states to enumerate, counting every stage.

        Returns
        -------
        StateDistribution
            Its ``lost`` bounds the error that truncation makes.

        Raises
        ------
        ValueError
            If there are too many states; it says how many.
        SimulationError
            If a rate is negative or not finite, or a transition fires from an empty compartment.

        References
        ----------
        .. [1] A. Jensen, "Markoff chains as an aid in the study of Markoff processes", Skand.
           Aktuarietidskr. 36, 87-91, 1953.
        .. [2] B. Munsky and M. Khammash, "The finite state projection algorithm for the solution
           of the chemical master equation", J. Chem. Phys. 124, 044104, 2006.

        Examples
        --------
        >>> exact = ep.sir(beta=1.5, gamma=1).distribution({"S": 20, "I": 1}, [0, 1, 5])
        >>> exact.marginal("I").shape
        (3, 22)
        >>> exact.extinction().round(3)
        array([0.   , 0.452, 0.819])
        """
        setup = set_up(self._system, initial, times, interventions, whole=True)
        return distribution(setup, tolerance, max_counts, max_states)
