"""The methods that describe the deterministic limit of a declared model, beyond its solution."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from epipy.compartments._dynamics import Dynamics
from epipy.compartments._ode import Fluctuations, covariance


class DeterministicLimit(Dynamics):
    """`Dynamics`, with the ODE itself and the linear noise approximation around it."""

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
