"""An observed series in the form that the compiled filter weighs particles by."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epipy._utils import Floats, Ints, SimulationError, compressed
from epipy.compartments._language import Assembler
from epipy.inference._observation import EXACT_TOLERANCE, NOISES, Measurement, Predictor, firings
from epipy.inference._problem import Problem


def observation_tables(measurement: Measurement, problem: Problem) -> dict[str, Any]:
    """Return the arguments of `epicore`'s ``Observation``, but for the array that it fills."""
    system, couplings = problem.system, measurement.couplings
    known = [*measurement.inputs, *(coupling.name for coupling in couplings)]
    others = sorted(measurement.names.difference(known))
    assembler = Assembler([*known, *others])
    sources = [assembler.assemble([coupling.source]) for coupling in couplings]
    program = assembler.assemble([measurement.mean, measurement.setting])

    registers = np.repeat(np.array(assembler.registers)[:, None], system.width, axis=1)
    for name in others:
        if name in system.parameters:
            registers[assembler.inputs[name]] = system.parameters[name]
    width = max((x.shape[1] for x in measurement.inputs.values()), default=1)
    inputs = np.empty((len(problem.times), len(measurement.inputs), width))
    for k, values in enumerate(measurement.inputs.values()):
        inputs[:, k] = values

    used = {name: assembler.inputs[name] for name in others}
    links = [(c.axis, None if c.matrix is None else compressed(c.matrix)) for c in couplings]
    return {
        "noise": measurement.noise,
        "tolerance": EXACT_TOLERANCE,
        "values": np.ascontiguousarray(measurement.values),
        "places": measurement.places.astype(np.int64),
        "registers": registers,
        "inputs": inputs,
        "from_states": _matches(used, system.compartments),
        "from_firings": _matches(used, map(firings, system.counted)),
        "from_unknowns": _matches(used, [item.variable for item in problem.unknowns.items]),
        "couplings": (system.shape, links),
        "sources": sources,
        "program": program,
    }


def _matches(registers: Mapping[str, int], names: Iterable[str]) -> Ints:
    """Return the register and the position of each of `names` that has a register: (names, 2)."""
    pairs = [(registers[name], k) for k, name in enumerate(names) if name in registers]
    return np.array(pairs, np.int64).reshape(-1, 2)


def extinction(
    problem: Problem, values: Floats, time: int, states: Ints, fired: Ints
) -> SimulationError:
    """Return the error for a time, by its index, whose data no particle can give.

    `states` and `fired` are those of the particles then, and `values` those of the unknowns.
    """
    system = problem.system.with_parameters(problem.unknowns.parameters(values))
    by_transition = dict(zip(system.counted, fired.swapaxes(0, 1), strict=True))

    suspects = []  # For each value: how many particles can give it, and its description.
    for series in problem.measurements:
        predictor = Predictor(series, system, len(states))
        means, settings = predictor.at(time, system.parameters, states, by_transition)
        columns = np.flatnonzero(~np.isnan(series.values[time]))
        with np.errstate(all="ignore"):
            densities = NOISES[series.noise].log_density(
                series.values[time, columns], means[:, columns], settings[:, columns]
            )
        possible = (densities > -np.inf).sum(axis=0)
        for count, column in sorted(zip(possible.tolist(), columns.tolist(), strict=True))[:3]:
            where = series.where(system, problem.times[time], column)
            value, spread = series.values[time, column], _spread(means[:, column])
            text = f"{where} is {value:g}, where they predicted {spread}"
            if series.noise == "binomial":
                text += f", in trials of {_spread(settings[:, column])}"
            suspects.append((count, text))

    suspects.sort(key=lambda suspect: suspect[0])
    if suspects[0][0] == 0:
        reason = suspects[0][1]
    else:
        each = "; ".join(f"{text}, and {count:,} fit" for count, text in suspects[:3])
        reason = f"none fits all the values together: {each}"
    return SimulationError(
        f"all {len(states):,} particles failed: {reason}. Check that value, the parameters and the "
        "first state; use more particles; or allow for more noise, as mean='I + 1e-6' does for a "
        "count whose mean can be 0"
    )


def _spread(values: Floats) -> str:
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g} (median {middle:.6g})"
