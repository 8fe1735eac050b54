"""The methods that give the theory of a declared model."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from epipy._results import Result
from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._analysis import (
    MAX_STATES,
    Question,
    StateDistribution,
    distribution,
    equilibrium,
    rt,
    scaled_to_r0,
)
from epipy.compartments._dynamics import Dynamics
from epipy.compartments._interventions import Intervention
from epipy.compartments._setup import set_up


class Theory(Dynamics):
    """`Dynamics`, with reproduction numbers, equilibria and exact distributions."""

    def r0(self, state: Mapping[str, Any] | None = None, *, time: Any = None) -> float:
        """Return the basic reproduction number: the spectral radius of the next-generation matrix.

        Parameters
        ----------
        state : mapping, optional
            The disease-free state, with every population in it. It may be left out if the model
            determines it, as the equilibrium of a wholly susceptible population under births,
            deaths, vaccination and travel, or if R0 does not depend on it.
        time : float or date, optional
            For rates that change over time: when to hold them.

        Returns
        -------
        float
            Infinity if the infectious never stop being so. From host to vector and back counts as
            two generations.

        Raises
        ------
        ValueError
            If the new infections or the disease-free state are ambiguous; it says what to give.

        References
        ----------
        .. [1] O. Diekmann, J. A. P. Heesterbeek and J. A. J. Metz, "On the definition and the
           computation of the basic reproduction ratio R0 in models for infectious diseases in
           heterogeneous populations", J. Math. Biol. 28, 365-382, 1990.
        """
        return Question("r0(", state, time).r0(self._system)

    def next_generation(
        self, state: Mapping[str, Any] | None = None, *, time: Any = None
    ) -> tuple[Any, Any]:
        """Return F and V, the matrices of which R0 is the spectral radius of ``F @ inv(V)``.

        Near the disease-free state the infected follow ``x' = (F - V) x``. ``F[i, j]`` is the rate
        at which one person in j causes new infections in i, and V holds all other movement [1]_.

        Parameters
        ----------
        state, time
            As in `r0`.

        Returns
        -------
        F, V : ndarray, scipy.sparse.csr_array or pandas.DataFrame
            Rows and columns run over the infected compartments, in the order of ``infected=``, and
            within each over its stages and then the places. With places the matrices are sparse:
            DataFrames if the places have labels, of which ``.sparse.to_coo()`` gives SciPy's form.

        References
        ----------
        .. [1] P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic
           equilibria for compartmental models of disease transmission", Math. Biosci. 180, 29-48,
           2002.

        Examples
        --------
        >>> F, V = ep.seir(beta=0.5, sigma=0.25, gamma=0.2).next_generation()
        >>> F.tolist(), V.tolist()
        ([[0.0, 0.5], [0.0, 0.0]], [[0.25, 0.0], [-0.25, 0.2]])
        """
        return Question("next_generation(", state, time).matrices(self._system)

    def with_r0(
        self, r0: float, parameter: str, *, state: Mapping[str, Any] | None = None, time: Any = None
    ) -> Self:
        """Return the same model with one parameter scaled so that R0 has a given value.

        Parameters
        ----------
        r0 : float
            The value.
        parameter : str
            Its name; R0 need not be proportional to it. One that differs between places, or is a
            `Schedule`, has all its values multiplied by one positive factor.
        state, time
            As in `r0`.

        Returns
        -------
        Model or Metapopulation

        Raises
        ------
        ValueError
            If no positive factor gives that value.

        Examples
        --------
        >>> round(ep.sir(beta=1, gamma=0.25).with_r0(2.0, "beta").parameters["beta"], 12)
        0.5
        """
        question = Question(f"with_r0({check.show(r0)}, {parameter!r}, state=", state, time)
        changed = copy.copy(self)
        vars(changed)["_system"] = scaled_to_r0(self._system, r0, parameter, question)
        return changed

    def rt(self, result: Result, *, interventions: Sequence[Intervention] | None = None) -> Floats:
        """Return the effective reproduction number along a solution or runs.

        It is the instantaneous one [1]_: the spectral radius of the next-generation matrix, were
        each rate per infected person to stay as it is at that time. For SIR it is R0 S / N.
        Imported cases are nobody's offspring, and do not count.

        Parameters
        ----------
        result : Result
            From `solve`, `simulate` or `sweep` of this model.
        interventions : sequence, optional
            Those under which `result` was made. They are needed if any is a `When`.

        Returns
        -------
        ndarray
            Shaped like a series of `result`, but with one value for all places together.

        References
        ----------
        .. [1] C. Fraser, "Estimating individual and household reproduction numbers in an emerging
           epidemic", PLoS ONE 2, e758, 2007.

        Examples
        --------
        >>> model = ep.sir(beta=0.5, gamma=0.25)
        >>> model.rt(model.solve({"S": 990, "I": 10}, [0, 20, 200])).round(2)
        array([1.98, 0.82, 0.4 ])
        """
        return rt(self._system, result, interventions)

    def equilibrium(self, initial: Mapping[str, Any], *, start: Any = None) -> dict[str, Any]:
        """Return the state that the ODE reaches in the end.

        Parameters
        ----------
        initial : mapping
            The state at `start`, in counts or fractions. Rates that change in time are followed
            until they become constant.
        start : float or date, optional
            By default, time 0. It is needed if a `Schedule` has dates.

        Returns
        -------
        dict
            A number for each compartment; with places an array, or a Series if they have labels.

        Raises
        ------
        ValueError
            If the rates never stop changing, as periodic ones do.
        SimulationError
            If the solution keeps growing or oscillating, or for what `solve` refuses.
        """
        state = self._state("initial", initial, whole=False)
        return self._system.by_compartment(equilibrium(self._system, state, start))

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
