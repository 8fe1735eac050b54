"""One model under several values of its parameters, with common random numbers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from epipy._ensemble import RunOptions, run_ensemble
from epipy._results import Detail, Result
from epipy._utils import SimulationError, is_list, require_memory
from epipy._utils import validation as check
from epipy.compartments._dynamics import options_for
from epipy.compartments._ode import Tolerance, solve
from epipy.compartments._parameters import read_parameter
from epipy.compartments._schedule import Schedule
from epipy.compartments._setup import Setup, set_up
from epipy.compartments._stochastic import fixed_step, make_job
from epipy.compartments._system import System
from epipy.compartments._timeline import timing_parameters

Arrays = Mapping[str, np.ndarray]
T = TypeVar("T")


def sweep(
    system: System,
    initial: Any,
    times: Any,
    parameters: Any,
    method: str,
    step: float | None,
    interventions: Any,
    options: RunOptions,
) -> Result:
    """Do the work of ``sweep``."""
    scenarios = read_scenarios(system, parameters)
    details = {name: Detail(("scenario",), values) for name, values in scenarios.items()}
    whole = check.choice("method", method, ("exact", "leap", "ode")) != "ode"
    setups: Iterator[Setup] = (
        set_up(x, initial, times, interventions, whole=whole) for x in _systems(system, scenarios)
    )
    first = next(setups)
    setups = itertools.chain([first], setups)
    if not whole:
        if step is not None or options.get("runs", 1) != 1:
            raise ValueError(
                "method='ode' has one solution for each scenario; drop runs= and step="
            )
        return first.result(stack_scenarios(setups, scenarios, _solve), ("scenario",), details)

    step = fixed_step(method, ("exact", "leap"), step, first.times)
    options = options_for(first, initial, options)
    runs, count = options["runs"], len(next(iter(scenarios.values())))
    numbers = all(values.dtype != object for values in scenarios.values())
    if numbers and timing_parameters(first.system).isdisjoint(scenarios):
        # All scenarios share their segments of time, so they can fill the vector lanes together.
        job = make_job(
            first.system,
            first.states,
            first.times,
            step=step,
            scenarios=scenarios,
            runs_per_scenario=runs,
        )
        options["runs"] = count * runs
        flat = run_ensemble(job, **options)
        arrays: Arrays = {name: x.reshape(count, runs, *x.shape[1:]) for name, x in flat.items()}
    else:

        def simulate(setup: Setup) -> Arrays:
            job = make_job(setup.system, setup.states, setup.times, step=step)
            return run_ensemble(job, **options)

        arrays = stack_scenarios(setups, scenarios, simulate)
    return first.result(arrays, ("scenario", "run"), details)


def _solve(setup: Setup) -> Arrays:
    (state,) = setup.states
    return solve(setup.system, state, setup.times, Tolerance.for_state(state))


def read_scenarios(system: System, parameters: Any) -> dict[str, np.ndarray]:
    """Return the values of each parameter: as floats if all are numbers, and else as objects."""
    given = check.mapping("parameters", parameters, "{'beta': [0.1, 0.2]}")
    scenarios = {}
    for name in check.names("parameters", given, system.parameters):
        label, values = f"parameters[{name!r}]", given[name]
        if np.isscalar(values) or isinstance(values, Schedule):
            raise ValueError(
                f"{label} must be a list with a value for each scenario; to change it in all, "
                "call with_parameters first"
            )
        if is_list(values) and not all(map(np.isscalar, values)):
            scenarios[name] = np.fromiter(values, dtype=object)
            for value in scenarios[name]:
                read_parameter(label, value, system.places)
        else:
            scenarios[name] = check.reals(label, values, ndim=1)
    sizes = sorted({len(values) for values in scenarios.values()})
    if len(sizes) != 1 or sizes == [0]:
        raise ValueError(
            f"parameters must hold lists of one length, at least 1, not {sizes}: they are read "
            "side by side, so for every combination flatten numpy.meshgrid"
        )
    return scenarios


def _systems(system: System, scenarios: Arrays) -> Iterator[System]:
    for row in zip(*scenarios.values(), strict=True):
        yield system.with_parameters(
            {
                name: read_parameter(f"parameters[{name!r}]", value, system.places)
                for name, value in zip(scenarios, row, strict=True)
            }
        )


def stack_scenarios(
    setups: Iterator[T], scenarios: Arrays, compute: Callable[[T], Arrays]
) -> Arrays:
    """Compute the scenarios in turn, and stack their arrays."""
    count = len(next(iter(scenarios.values())))
    stacked: dict[str, np.ndarray] = {}
    for k, setup in enumerate(setups):
        try:
            arrays = compute(setup)
        except SimulationError as error:
            values = ", ".join(f"{name}={check.show(x[k])}" for name, x in scenarios.items())
            raise SimulationError(f"in scenario {k} ({values}), {error}") from None
        if not stacked:
            size = count * sum(array.nbytes for array in arrays.values())
            require_memory(
                size, f"{count:,} scenarios", "ask for fewer, or for fewer runs or times"
            )
            stacked = {name: np.empty((count, *x.shape), x.dtype) for name, x in arrays.items()}
        for name, array in arrays.items():
            stacked[name][k] = array
    return stacked
