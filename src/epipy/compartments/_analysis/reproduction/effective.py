"""The effective reproduction number along a solution or runs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epipy._results import Result
from epipy._utils import Clock, Floats, read_times
from epipy._utils import validation as check
from epipy.compartments._analysis.evaluation import parameters_at
from epipy.compartments._analysis.reproduction.basic import refuse_outside_infection
from epipy.compartments._analysis.reproduction.healthy import HealthyStructure
from epipy.compartments._analysis.reproduction.infections import new_infections
from epipy.compartments._analysis.reproduction.linearisation import per_infected_person
from epipy.compartments._analysis.reproduction.next_generation import radii
from epipy.compartments._interventions import intervene
from epipy.compartments._parameters import on_clock, read_parameter
from epipy.compartments._system import System

#: States are taken in batches of about this many counts.
_BATCH = 1_000_000


def rt(system: System, result: Any, interventions: Any) -> Floats:
    """Return the radius of F V^-1 in each state of a result, with the rates at its time."""
    new_infections(system)
    _check_result(system, result)
    series = {name: result[name] for name in result._series}
    swept = {name: x.values for name, x in result._details.items() if name in system.parameters}

    def in_scenario(index: tuple[int, ...]) -> Floats:
        values = {name: read_parameter(name, x[index], system.places) for name, x in swept.items()}
        own = {name: x[index] for name, x in series.items()}
        return _along(system.with_parameters(values), result, own, interventions)

    if result._leading[:1] != ("scenario",):
        return in_scenario(())
    return np.array([in_scenario((k,)) for k in range(len(series[result.compartments[0]]))])


def _check_result(system: System, result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must come from solve() or simulate(), not {check.show(result)}")
    if result._reported:
        raise ValueError(
            "the runs of a forecast each have their own parameters; take rt() of "
            "fit.model.solve(fit.initial, times)"
        )
    if set(result.compartments) != set(system.shown):
        raise ValueError(
            f"result has the compartments {check.listing(result.compartments)}, but the model has "
            f"{check.listing(system.shown)}"
        )
    if [*result.axes.values()] != [tuple(labels) for labels in system.labels().values()]:
        raise ValueError("result must have all the model's places, in their order")
    for name, value in result.parameters.items():
        own = system.parameters.get(name)
        if own is not None and not np.all(np.ravel(value) == np.ravel(own)):  # type: ignore[arg-type]
            raise ValueError(
                f"result was made with another {name!r} than this model has; use the model that "
                f"made it, or with_parameters({name}=...).rt(result)"
            )
    if "quantile" in result._leading:
        raise ValueError(
            "quantiles of the compartments are not states; take rt() of the runs, and then its "
            "quantiles"
        )


def _policy_rows(system: System, result: Result, series: dict[str, np.ndarray]) -> dict[int, str]:
    """Return the series that says when each policy was on, by its row; raise if one is unknown."""
    rows = {row: name for name, (row,) in system.flags.items()}
    unknown = [name for name in series if name not in system.shown and name not in system.flags]
    unknown += [
        name.removeprefix("#on:")
        for name in result._hidden or ()
        if name.startswith("#on:") and name not in system.compartments and not unknown
    ]
    if unknown:
        raise ValueError(
            f"the result was made under the policy {check.listing(unknown)}, which may have "
            "changed the rates; pass the same list, as in rt(result, interventions=[...])"
        )
    for row in range(len(system.compartments) - system.auxiliary, len(system.compartments)):
        label = system.compartments[row]
        if any(label in rate.names for rate in system.rates) and rows.get(row) not in series:
            raise ValueError(
                f"the result does not show when the policy {label.removeprefix('#on:')} was on; "
                "give the When a name=, and simulate or solve with it"
            )
    return {row: name for row, name in rows.items() if name in series}


def _along(
    system: System, result: Result, series: dict[str, np.ndarray], interventions: Any
) -> Floats:
    times, clock = read_times(result.times, clock=Clock(result._origin))
    system = intervene(on_clock(system, clock), interventions, times[0], times[-1], whole=False)
    # Rates depend on stages only through their sums, so everyone may stand in the first.
    rows = {own[0]: name for name, own in system.shown.items()} | _policy_rows(
        system, result, series
    )

    # Imported cases are no offspring, but those of a relapse or a reservoir are.
    first = HealthyStructure(system, parameters_at(system, times[:1]))
    people = np.arange(len(system.compartments)) < len(system.compartments) - system.auxiliary
    imported = first.outside_infection(first.occupied & people)
    refuse_outside_infection(system, first.outside_infection(people) * (imported == 0))

    shape = series[result.compartments[0]].shape[: -len(system.shape) or None]
    counts = {row: series[name].reshape(-1, system.width) for row, name in rows.items()}
    parameters, found = parameters_at(system, times), np.empty(math.prod(shape))
    step = max(_BATCH // (len(system.compartments) * system.width), 1)
    for start in range(0, len(found), step):
        batch = slice(start, min(start + step, len(found)))
        when = np.arange(batch.start, batch.stop) % len(times)
        states = np.zeros((len(system.compartments), len(when), system.width))
        for row, own in counts.items():
            states[row] = np.maximum(own[batch], 0)
        held = {name: x[when] if len(x) > 1 else x for name, x in parameters.items()}
        found[batch] = radii(per_infected_person(system, held, states))
    return found.reshape(shape)
