"""The methods that describe the deterministic limit of a declared model, beyond its solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from epipy._results import Result
from epipy._utils import Clock
from epipy._utils import validation as check
from epipy.compartments._dynamics import Dynamics
from epipy.compartments._interventions import Intervention
from epipy.compartments._ode import Drift, Fluctuations, Jacobian, RightHandSide, fluctuations
from epipy.compartments._parameters import on_clock
from epipy.compartments._setup import set_up


class DeterministicLimit(Dynamics):
    """`Dynamics`, with the ODE itself and the linear noise approximation around it."""

    def rhs(self, *, start: Any = None) -> Drift:
        """Return the right-hand side of the ODE, as a function ``f(t, y)``.

        `y` holds the compartments in order: each with all its stages, and each of those with all
        its places. ``f.variables`` names the entries, and ``f.pack(state)`` makes `y` from a
        mapping. Further axes of `y` hold further states, such as the grid of a phase portrait.
        The rates are evaluated as written: a solver of your own must find their jumps itself.

        Parameters
        ----------
        start : date, optional
            The date at which `t` is 0, if a Schedule has dates.

        Returns
        -------
        callable
            Ready for `scipy.integrate.solve_ivp`.

        Examples
        --------
        >>> f = ep.sir(beta=0.5, gamma=0.25).rhs()
        >>> f(0, [800, 200, 0])
        array([-80.,  30.,  50.])
        """
        return Drift(self, {"start": start}, self._right_hand_side(start))

    def jacobian(self, *, sparse: bool = False, start: Any = None) -> Jacobian:
        """Return the exact Jacobian of `rhs`, as a function ``J(t, y)``.

        Element ``[i, j]`` is the derivative of the slope of ``y[i]`` by ``y[j]``. At a kink it is
        the derivative from the right; comparisons and floors count as constant.

        Parameters
        ----------
        sparse : bool, optional
            Whether the function returns a `scipy.sparse.csr_array`, rather than a dense array.
        start : date, optional
            As in `rhs`.

        Returns
        -------
        callable
            Ready for ``solve_ivp(..., jac=)``. It also takes a mapping in place of `y`.
        """
        options = {"sparse": check.flag("sparse", sparse), "start": start}
        return Jacobian(self, options, self._right_hand_side(start))

    def _right_hand_side(self, start: Any) -> RightHandSide:
        clock = Clock() if start is None else Clock.starting("start", start)
        if start is not None and clock.origin is None:
            raise TypeError(f"start must be a date, not {check.show(start)}; with numbers, drop it")
        try:
            return RightHandSide(on_clock(self._system, clock))
        except TypeError as error:
            mend = "drop start=" if start is not None else "give the date at which t is 0 as start="
            raise TypeError(f"{error}: {mend}") from None

    def fluctuations(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        *,
        covariance: ArrayLike | None = None,
        interventions: Sequence[Intervention] | None = None,
    ) -> Fluctuations:
        """Return the linear noise approximation: the Gaussian limit of runs around the ODE.

        It describes runs that start with many people in every compartment that matters: it knows
        nothing of early extinction [1]_ [2]_. There may be up to 200 counts, over all
        compartments, stages and places.

        Parameters
        ----------
        initial : mapping or Result
            The mean number of people, not the fraction, in each compartment at ``times[0]``.
        times : array_like
            Increasing output times, or dates.
        covariance : array_like or pandas.DataFrame, optional
            That of the counts at ``times[0]``, shaped like one entry of
            `Fluctuations.covariance`, or labelled by compartment. By default they are known.
        interventions : sequence of Move, Reset or When, optional
            As in `simulate`.

        Returns
        -------
        Fluctuations

        References
        ----------
        .. [1] T. G. Kurtz, "Limit theorems for sequences of jump Markov processes approximating
           ordinary differential processes", J. Appl. Probab. 8, 344-356, 1971.
        .. [2] N. G. van Kampen, Stochastic Processes in Physics and Chemistry, 3rd edition,
           North-Holland, 2007, chapter X.
        """
        setup = set_up(self._system, initial, times, interventions, whole=False)
        return fluctuations(setup, covariance)
