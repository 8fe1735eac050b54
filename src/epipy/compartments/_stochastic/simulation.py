"""From a system to a job for the ensemble runner, and from its arrays to a result."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicore._base import kernel as _kernel
from epicore._compartments import gillespie, tau_leap
from epicore._compartments.gillespie import Gillespie
from epicore._compartments.metapopulation import Metapopulation
from epipy._ensemble import Failure, Job, Output
from epipy._utils import Floats, Ints, compressed, require_memory, routes
from epipy._utils import validation as check
from epipy.compartments._language import (
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Assembler,
    bounds,
    greatest,
    largest_parts,
    regroup,
    substitute,
    variable,
)
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline

#: The most fixed steps that a method may be asked for.
MAX_STEPS = 10**9

#: The runs per scenario of an ensemble that is not a sweep.
_ALL_RUNS = 2**62


def fixed_step(method: Any, methods: tuple[str, str], step: Any, times: Floats) -> float | None:
    """Return the step of the second of `methods`, or None for the first, which takes none."""
    if check.choice("method", method, methods) == methods[0]:
        if step is not None:
            raise ValueError(f"step= is only for method={methods[1]!r}; ask for that by name")
        return None
    if step is None:
        raise TypeError(f"method={methods[1]!r} needs step=, the length of a step")
    step = check.real("step", step, positive=True)
    if times[-1] - times[0] > MAX_STEPS * step:
        raise ValueError(f"step={step:g} gives more than {MAX_STEPS:,} steps; use a longer one")
    return step


def make_job(
    system: System,
    initial: Ints,
    times: Floats,
    *,
    step: float | None = None,
    scenarios: Mapping[str, Floats] | None = None,
    runs_per_scenario: int = _ALL_RUNS,
    kernel: type[Gillespie] = Gillespie,
) -> Job:
    """Compile a simulation from `initial`, an array (runs or 1, compartments, places)."""
    if system.couplings or system.triggers or system.has_stages or len(system.shape) > 1:
        raise NotImplementedError
    if system.auxiliary or len(system.population) < len(system.compartments):
        raise NotImplementedError
    timeline = Timeline(system, times[0], times[-1], scenarios)
    if step is None:
        timeline.refine()
    tables, inputs = _tables(system, timeline, exact=step is None)
    tables |= {
        "origin": times[0],
        "times": times - times[0],
        "initial": np.ascontiguousarray(initial.transpose(0, 2, 1), dtype=np.float64),
        "runs_per_scenario": runs_per_scenario,
    }
    factory: Callable[[], _kernel.Kernel]
    if step is not None:
        factory = functools.partial(tau_leap.Leap, tables, _links(system, inputs), step)
        block = max(tau_leap.BLOCK // system.width, 1)
    elif system.places is None:
        factory, block = functools.partial(kernel, tables), gillespie.BLOCK
    else:
        factory, block = functools.partial(Metapopulation, tables, _links(system, inputs)), 1
    axis = () if system.places is None else (system.width,)
    rows = len(tables["registers"]) + 3 * len(system.transitions)
    return Job(
        factory,
        {
            "counts": Output((len(times), len(system.compartments), *axis)),
            "incidence": Output((len(times) - 1, len(system.transitions), *axis)),
        },
        span=(times[0], times[-1]),
        workspace=8 * rows * block * system.width,
        block=block,
        explain=_Explainer(system, timeline.timed and step is None, runs_per_scenario),
    )


def _stack(columns: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
    """Return a table with the columns along its last axis, and at least `shape` before it."""
    shape = np.broadcast_shapes(shape, *(column.shape for column in columns.values()))
    require_memory(
        8 * math.prod(shape) * len(columns), "the parameters", "use fewer Schedule times"
    )
    table = np.empty((*shape, len(columns)))
    for k, column in enumerate(columns.values()):
        table[..., k] = column
    return table


def _unguarded(system: System) -> Ints:
    """Return the needs that a kernel must check, because the rate does not vanish with them."""
    need = system.need.copy()
    for j, k in np.argwhere(need == 1):
        need[j, k] = not substitute([system.rates[j]], {system.compartments[k]: ZERO})[0].equals(0)
    return need


def _tables(
    system: System, timeline: Timeline, exact: bool
) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the arguments of `Plan` that the model sets, and its input registers."""
    constants, pieces = dict(timeline.constants), timeline.windows()
    rates = list(timeline.rates)
    for compartment, _, matrix in system.travel:
        constants[f"#leaving:{compartment}"] = matrix.sum(axis=1)[None]
        rates.append(
            variable(f"#leaving:{compartment}") * variable(system.compartments[compartment])
        )

    # Whatever no event can change is computed once per segment. A population that no transition
    # changes is among it, which leaves mass action with no division.
    state = system.state_names
    divisors = {name: variable(name) for name, values in constants.items() if values.all()}
    if not (system.travel or system.change.sum(axis=1).any()):
        state -= {POPULATION}
        divisors[POPULATION] = greatest(variable(POPULATION), ONE)
    rates = regroup(rates, state, divisors)
    thinned = exact and timeline.timed
    ceilings = [high for _, high in bounds(rates, system.state_names)] if thinned else []
    varying = state | {TIME}

    assembler = Assembler([*system.compartments, POPULATION, TIME, *constants, *pieces])
    settled = largest_parts([*rates, *ceilings], lambda node: not node.names & varying)
    programs = {
        "setup": assembler.assemble(settled, keep=True),
        "rates": assembler.assemble(rates),
        "bounds": assembler.assemble(ceilings) if thinned else None,
    }
    by_edge = [timeline.actions_at(edge) for edge in range(len(timeline.edges))]
    actions = [system.actions[k] for group in by_edge for k in group]
    return programs | {
        "timed": timeline.timed,
        "registers": np.array(assembler.registers),
        "need": np.column_stack([_unguarded(system), np.zeros(len(system.need))]),
        "change": np.column_stack([system.change, system.change.sum(axis=1)]).astype(np.float64),
        "edges": timeline.edges - timeline.edges[0],
        "parameters": _stack(constants, (1, system.width)),
        "pieces": _stack(pieces, (1, 1)),
        "first_action": np.cumsum([0, *map(len, by_edge)], dtype=np.int64),
        "actions": np.array(
            [(a.kind, a.sources[0], a.targets[0]) for a in actions], dtype=np.int64
        ).reshape(-1, 3),
        "amounts": np.reshape([action.amounts for action in actions], (-1, system.width)),
    }, assembler.inputs


def _links(system: System, inputs: Mapping[str, int]) -> dict[str, tuple[np.ndarray, ...]]:
    """Return the travel and contacts of a system, as `Places` takes them."""
    travel = None
    if system.travel:
        from scipy import sparse

        travel = sparse.vstack([way.matrix for way in system.travel], format="csr")
    return {
        "travel": (np.array([way.row for way in system.travel], np.int64), *routes(travel)),
        "mixed": (np.zeros(0, np.int64), np.zeros(0, np.int64)),
        "contacts": compressed(None),
        "contacted": compressed(None),
    }


@dataclass(frozen=True)
class _Explainer:
    """Puts the names of a system to a kernel's failure."""

    system: System
    thinned: bool
    runs_per_scenario: int

    def __call__(self, failure: Failure) -> str | None:
        system = self.system
        channels = [
            *map(repr, system.transitions),
            *(f"travel by {system.compartments[way.row]!r}" for way in system.travel),
        ]
        place, channel = divmod(failure.culprit, len(channels))
        what = channels[channel] + system.where(place)
        if failure.status == _kernel.EMPTY_COMPARTMENT:
            source = system.compartments[int(failure.value)]
            cause = f"{what} fired with too few in {source!r}; its rate must be 0 when they run out"
        elif failure.status != _kernel.BAD_RATE:
            return None
        elif self.thinned and not np.isfinite(failure.value):
            cause = f"the rate of {what} has no finite bound from this time on; cap it with min()"
        else:
            cause = (
                f"the rate of {what} is {failure.value:g}; rates must be finite and not negative"
            )
        if self.runs_per_scenario != _ALL_RUNS:
            scenario, run = divmod(failure.run, self.runs_per_scenario)
            cause += f" (this is run {run} of scenario {scenario})"
        return cause
