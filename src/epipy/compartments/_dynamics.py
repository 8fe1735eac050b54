"""Random runs and the deterministic limit, in one population and over places alike."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Job, RunOptions, Streams, run_ensemble, run_options
from epipy._results import Result
from epipy._utils import Immutable
from epipy._utils import validation as check
from epipy.compartments._interventions import Intervention
from epipy.compartments._ode import Tolerance, solve
from epipy.compartments._setup import Setup, named_series, read_state, series_layout, set_up
from epipy.compartments._stochastic import fixed_step, make_job
from epipy.compartments._system import System


def options_for(setup: Setup, initial: Any, options: RunOptions) -> RunOptions:
    """Return the options with a run for each first state, and fresh streams for continued runs."""
    runs, states = check.count("runs", options.get("runs", 1), low=1), len(setup.states)
    if states > 1 and runs not in (1, states):
        raise ValueError(f"runs is {runs}, but initial has {states} runs; leave runs out")
    streams = Streams.from_seed(options.get("rng"))
    if isinstance(initial, Result):
        streams = streams.fork(setup.times[0])
    return options | {"runs": states if states > 1 else runs, "rng": streams}


class Dynamics(Immutable):
    """Random runs and the deterministic limit of a `System`."""

    _system: System

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments."""
        return tuple(self._system.shown)

    def _state(self, name: str, value: Any, *, whole: bool) -> np.ndarray:
        return read_state(self._system, name, value, whole=whole)

    def _prepare(
        self, initial: Any, times: ArrayLike, method: str, step: Any, interventions: Any
    ) -> tuple[Setup, Job]:
        if isinstance(method, str) and method == "ode":
            raise ValueError("method='ode' draws no runs; call solve() for the ODE")
        setup = set_up(self._system, initial, times, interventions, whole=True)
        step = fixed_step(method, ("exact", "leap"), step, setup.times)
        return setup, make_job(setup.system, setup.states, setup.times, step=step)

    def _job(
        self,
        initial: Any,
        times: ArrayLike,
        *,
        method: str = "exact",
        step: float | None = None,
        interventions: Any = None,
    ) -> Job:
        setup, job = self._prepare(initial, times, method, step, interventions)
        return dataclasses.replace(job, derive=partial(named_series, series_layout(setup.system)))

    @run_options
    def simulate(
        self,
        initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | Result,
        times: ArrayLike,
        *,
        method: Literal["exact", "leap"] = "exact",
        step: float | None = None,
        interventions: Sequence[Intervention] | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Draw random runs.

        Parameters
        ----------
        initial : mapping, list of mappings or Result
            The number of people in each compartment at ``times[0]``; those left out hold 0. With
            places, each entry is a number for every place, a sequence, or a mapping or pandas
            Series by label. For a state of each run's own, give a list of such mappings, or arrays
            with a first axis of runs. Or the result of an earlier ``simulate`` that ended at
            ``times[0]``: each of its runs then goes on, with fresh random numbers.
        times : array_like
            Increasing output times, or dates. With dates the unit of time is the day, and ``t`` in
            a rate counts from the first date, or from that of the result that is continued.
        method : {"exact", "leap"}, optional
            "exact" samples the Markov jump process [1]_. "leap" is tau-leaping with
            Euler-multinomial steps [2]_: its cost does not grow with the population, and its bias
            is proportional to `step`.
        step : float, optional
            The longest step of "leap". Steps also end at output times and at changes in the model.
        interventions : sequence of Move, Reset, When or Campaign, optional
            Those at one time happen in the order given. Those outside `times`, or already made
            in the result that is continued, are passed over.
        {run_options}

        Returns
        -------
        Result
            Counts of shape (runs, times[, places]), and the incidence of each transition.

        Raises
        ------
        SimulationError
            If a rate is negative or not finite, or a transition fires from an empty compartment.

        References
        ----------
        .. [1] D. T. Gillespie, "Exact stochastic simulation of coupled chemical reactions",
           J. Phys. Chem. 81, 2340-2361, 1977.
        .. [2] C. Bretó, D. He, E. L. Ionides and A. A. King, "Time series analysis via mechanistic
           models", Ann. Appl. Stat. 3, 319-348, 2009.
        """
        setup, job = self._prepare(initial, times, method, step, interventions)
        return setup.result(run_ensemble(job, **options_for(setup, initial, options)), ("run",))

    def solve(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        *,
        method: Literal["adaptive", "euler"] = "adaptive",
        step: float | None = None,
        interventions: Sequence[Intervention] | None = None,
        rtol: float = 1e-9,
    ) -> Result:
        """Solve the ODE that runs approach in a large population.

        Parameters
        ----------
        initial : mapping or Result
            As in `simulate`, in counts or fractions; or the result of an earlier ``solve``.
        times : array_like
            Increasing output times, or dates.
        method : {"adaptive", "euler"}, optional
            "adaptive" controls its error, and turns to an implicit method if the model is stiff.
            "euler" takes explicit steps from ``times[0]``, and joins them by straight lines.
        step : float, optional
            The step of "euler". Its error is proportional to this.
        interventions : sequence of Move, Reset, When or Campaign, optional
            As in `simulate`.
        rtol : float, optional
            The relative error allowed in each step of "adaptive", from 1e-13 to 1e-3.

        Returns
        -------
        Result
            Arrays of shape (times[, places]) in the units of `initial`, and the incidence.

        Raises
        ------
        SimulationError
            If a rate is negative or not finite, or the solution goes negative or blows up.
        """
        setup = set_up(self._system, initial, times, interventions, whole=False)
        step = fixed_step(method, ("adaptive", "euler"), step, setup.times)
        (state,) = setup.states
        tolerance = Tolerance.for_state(state, check.real("rtol", rtol, low=1e-13, high=1e-3))
        return setup.result(solve(setup.system, state, setup.times, step or tolerance))
