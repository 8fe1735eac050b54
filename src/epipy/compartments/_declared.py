"""The verbs that a declared model has in one population and over places alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Job, RunOptions, Streams, run_ensemble, run_options
from epipy._results import Detail, Result, split
from epipy._utils import Floats, Immutable, labelled, state_by_place
from epipy._utils import validation as check
from epipy.compartments._analysis import equilibrium, r0
from epipy.compartments._interventions import Action, Move, Reset, read_actions
from epipy.compartments._ode import Tolerance, solve
from epipy.compartments._stochastic import fixed_step, make_job
from epipy.compartments._system import System


class Dynamics(Immutable):
    """Random runs and the deterministic limit of a `System`."""

    _system: System

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments."""
        return self._system.compartments

    def _state(self, name: str, value: Any, *, whole: bool) -> np.ndarray:
        return state_by_place(name, value, self.compartments, self._system.places, whole=whole)

    def _start(
        self, initial: Any, times: Floats, interventions: Any, *, whole: bool
    ) -> tuple[np.ndarray, list[Action]]:
        """Return the first states, of shape (runs or 1, compartments, places), and the actions."""
        system = self._system
        actions = read_actions(interventions, system, whole=whole)
        if not isinstance(initial, Result):
            return self._state("initial", initial, whole=whole)[None], actions
        if initial._leading != (("run",) if whole else ()):
            raise ValueError(f"initial must be a result of {'simulate' if whole else 'solve'}()")
        if initial.times[-1] != times[0]:
            raise ValueError(
                f"times must start at {initial.times[-1]:g}, where the result in initial ends, "
                f"not at {times[0]:g}"
            )
        if initial.places != (system.places and tuple(system.places)):
            raise ValueError("the result in initial must have the model's places, in their order")
        check.by_compartment("initial", dict.fromkeys(initial.compartments), self.compartments)
        last = {
            name: np.take(initial[name], -1, axis=len(initial._leading)).reshape(-1, system.width)
            for name in initial.compartments
        }
        nobody = np.zeros_like(last[initial.compartments[0]])
        states = np.stack([last.get(name, nobody) for name in self.compartments], axis=1)
        return states, [a for a in actions if a.signature() not in initial._last_actions]

    def _job(
        self,
        initial: Any,
        times: ArrayLike,
        *,
        method: str = "exact",
        step: float | None = None,
        interventions: Any = None,
        **sweep: Any,
    ) -> Job:
        times = check.times(times)
        step = fixed_step(method, ("exact", "leap"), step, times)
        states, actions = self._start(initial, times, interventions, whole=True)
        return make_job(self._system, states, times, step=step, actions=actions, **sweep)

    def _note_last_actions(self, result: Result, interventions: Any) -> Result:
        actions = read_actions(interventions, self._system, whole=False)
        last = result.times[-1]
        result._last_actions = frozenset(a.signature() for a in actions if a.time == last)
        return result

    @run_options
    def simulate(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        *,
        method: Literal["exact", "leap"] = "exact",
        step: float | None = None,
        interventions: Sequence[Move | Reset] | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Draw random runs.

        Parameters
        ----------
        initial : mapping or Result
            The number of people in each compartment at ``times[0]``; those left out hold 0. With
            places, each entry is a number for every place, a sequence, or a mapping or pandas
            Series by label. Or the result of an earlier ``simulate`` that ended at ``times[0]``:
            each of its runs then goes on from its own last state, with fresh random numbers.
        times : array_like
            Increasing output times.
        method : {"exact", "leap"}, optional
            "leap" holds the rates fixed over steps. Its cost does not grow with the population,
            and its bias is proportional to `step`.
        step : float, optional
            The longest step of "leap". Steps also end at output times and at changes in the model.
        interventions : sequence of Move or Reset, optional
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
        """
        job = self._job(initial, times, method=method, step=step, interventions=interventions)
        times = check.times(times)
        if isinstance(initial, Result):
            earlier, runs = len(initial[initial.compartments[0]]), options.get("runs", 1)
            if earlier > 1 and check.count("runs", runs, low=1) not in (1, earlier):
                raise ValueError(f"runs is {runs}, but initial has {earlier} runs; leave runs out")
            options["runs"] = earlier if earlier > 1 else runs
            options["rng"] = Streams.from_seed(options.get("rng")).fork(times[0])
        out = run_ensemble(job, **options)
        result = Result(
            times,
            split(self.compartments, out["counts"]),
            leading=("run",),
            incidence=split(self._system.transitions, out["incidence"]),
            labels=self._system.labels(),
            n_events=out["events"],
        )
        return self._note_last_actions(result, interventions)

    def solve(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        *,
        method: Literal["adaptive", "euler"] = "adaptive",
        step: float | None = None,
        interventions: Sequence[Move | Reset] | None = None,
        rtol: float = 1e-9,
    ) -> Result:
        """Solve the ODE that runs approach in a large population.

        Parameters
        ----------
        initial : mapping or Result
            As in `simulate`, in counts or fractions; or the result of an earlier ``solve``.
        times : array_like
            Increasing output times.
        method : {"adaptive", "euler"}, optional
            "adaptive" uses SciPy's solvers, and turns to an implicit one if the model is stiff.
            "euler" takes explicit steps from ``times[0]``, and joins them by straight lines.
        step : float, optional
            The step of "euler". Its error is proportional to this.
        interventions : sequence of Move or Reset, optional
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
        times = check.times(times)
        step = fixed_step(method, ("adaptive", "euler"), step, times)
        (state,), actions = self._start(initial, times, interventions, whole=False)
        tolerance = Tolerance.for_state(state, check.real("rtol", rtol, low=1e-13, high=1e-3))
        result = solve(self._system, state, times, actions, step or tolerance)
        return self._note_last_actions(result, interventions)

    def _by_compartment(self, state: Floats) -> dict[str, Any]:
        """Return a state as the user gets it: a number, array or Series for each compartment."""
        places = self._system.places
        rows = state[:, 0].tolist() if places is None else [labelled(row, places) for row in state]
        return dict(zip(self.compartments, rows, strict=True))


class Declared(Dynamics):
    """`Dynamics`, with the theory and the sweeps that any declared model has."""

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
        return self._by_compartment(equilibrium(self._system, state))

    @run_options
    def sweep(
        self,
        initial: Mapping[str, Any],
        times: ArrayLike,
        parameters: Mapping[str, ArrayLike],
        *,
        method: Literal["exact", "leap"] = "exact",
        step: float | None = None,
        interventions: Sequence[Move | Reset] | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Draw `runs` runs for each of several scenarios, with common random numbers.

        Run k of every scenario draws from the same stream, so scenarios differ less by chance.

        Parameters
        ----------
        initial, times
            As in `simulate`.
        parameters : mapping or pandas.DataFrame
            For each parameter to vary, its value in each scenario. The lists are read side by
            side; for a grid, flatten `numpy.meshgrid`. With places, a value holds in all of them.
        method, step, interventions
            As in `simulate`.
        {run_options}

        Returns
        -------
        Result
            Counts of shape (scenarios, runs, times), and then places if there are any. The names
            of `parameters` give their values.

        Examples
        --------
        >>> model = ep.sir(beta=0.1, gamma=0.05)
        >>> runs = model.sweep({"S": 990, "I": 10}, [0, 500], {"beta": [0.1, 0.2]}, runs=9)
        >>> runs["R"].shape, runs.mean()["R"].shape
        ((2, 9, 2), (2, 2))
        """
        given = check.mapping("parameters", parameters, "{'beta': [0.1, 0.2]}")
        scenarios = {
            name: check.reals(f"parameters[{name!r}]", given[name], ndim=1)
            for name in check.names("parameters", given, self._system.parameters)
        }
        sizes = sorted({len(values) for values in scenarios.values()})
        if len(sizes) != 1 or sizes == [0]:
            raise ValueError(f"parameters must hold lists of one length, at least 1, not {sizes}")
        runs = check.count("runs", options.get("runs", 1), low=1)
        job = self._job(
            check.mapping("initial", initial, "{'S': 990, 'I': 10}"),
            times,
            method=method,
            step=step,
            interventions=interventions,
            scenarios=scenarios,
            runs_per_scenario=runs,
        )
        options["runs"] = sizes[0] * runs
        flat = run_ensemble(job, **options)
        out = {name: x.reshape(sizes[0], runs, *x.shape[1:]) for name, x in flat.items()}
        return Result(
            check.times(times),
            split(self.compartments, out["counts"], axis=3),
            leading=("scenario", "run"),
            incidence=split(self._system.transitions, out["incidence"], axis=3),
            labels=self._system.labels(),
            details={name: Detail(("scenario",), values) for name, values in scenarios.items()},
            n_events=out["events"],
        )
