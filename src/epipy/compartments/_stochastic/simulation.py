"""From a system to a job for the ensemble runner."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epicore._base.kernel import Kernel
from epicore._compartments import gillespie
from epicore._compartments.rejection import RejectionSSA
from epipy._ensemble import Job, Output
from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.compartments._interventions import action_tables
from epipy.compartments._language import CLOSES, OPENS
from epipy.compartments._stochastic.compilation import (
    Algorithm,
    Compiled,
    compile_system,
    exact_algorithm,
)
from epipy.compartments._stochastic.failures import Explainer
from epipy.compartments._stochastic.tau_leap import cut_for_leaping, leap_kernel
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
    resumable: bool = False,
) -> Job:
    """Prepare exact runs, or with a `step` tau-leaping, from `initial` (runs or 1, rows, places).

    If `resumable`, runs can go from any of the `times` to a later one, as ``Plan.focus`` asks, and
    they end with their whole state in the output "final".
    """
    scenarios = scenarios or {}
    timeline = Timeline(system, times[0], times[-1], scenarios)
    algorithm: Algorithm = "leap"
    if step is None:
        algorithm = exact_algorithm(system)
        timeline.refine()
    else:
        cut_for_leaping(timeline, step)
    if resumable:
        timeline.edges = np.union1d(timeline.edges, times)
    compiled = compile_system(system, timeline, algorithm, frozenset(scenarios))
    tables = _tables(system, timeline, compiled) | {
        "origin": times[0],
        "times": times - times[0],
        "initial": np.ascontiguousarray(initial, dtype=np.int64),
        "runs_per_scenario": runs_per_scenario,
    }

    factory: Callable[[], Kernel]
    registers = len(compiled.model["registers"])
    if step is not None:
        factory, block, workspace = leap_kernel(system, tables, step)
    elif algorithm == "direct":
        factory = functools.partial(gillespie.Gillespie, tables, **compiled.arguments)
        block, workspace = gillespie.BLOCK, 32 * registers * gillespie.BLOCK
    else:
        factory = functools.partial(RejectionSSA, tables, **compiled.arguments)
        block, workspace = 1, 8 * (registers + 8 * len(system.couplings) + 4) * system.width
    explainer = Explainer(system, timeline.timed and step is None, scenarios, runs_per_scenario)
    return Job(
        factory,
        _outputs(system, len(times), final=resumable or system.has_stages),
        span=(times[0], times[-1]),
        workspace=workspace,
        block=block,
        explain=explainer.cause,
        locate=explainer.locate,
    )


def _outputs(system: System, times: int, *, final: bool) -> dict[str, Output]:
    outputs = {
        "counts": Output((times, len(system.shown), *system.shape)),
        "incidence": Output((times - 1, len(system.counted), *system.shape)),
    }
    if system.auxiliary:
        outputs["auxiliary"] = Output((times, system.auxiliary, *system.shape))
    if final:
        outputs["final"] = Output((len(system.compartments), *system.shape))
    return outputs


def _tables(system: System, timeline: Timeline, compiled: Compiled) -> dict[str, Any]:
    """Return the arguments of `Plan` that the model, its values and its interventions set."""
    edges = timeline.edges
    pieces: dict[str, Floats] = {}
    if compiled.pieces:
        closes = np.append(edges[1:], edges[-1])
        pieces = timeline.pieces(edges) | {OPENS: edges[:, None], CLOSES: closes[:, None]}
    constants = {**timeline.constants, **compiled.fixed}
    first_action, actions = np.zeros(len(edges) + 1, np.int64), []
    if system.actions:
        by_edge = [timeline.actions_at(edge) for edge in range(len(edges))]
        first_action[1:] = np.cumsum([len(group) for group in by_edge])
        actions = [action for group in by_edge for action in group]
    effects = [trigger.values for trigger in system.triggers]
    return {
        "model": compiled.model,
        "edges": edges - edges[0],
        "parameters": _stack([constants[name] for name in compiled.parameters]),
        "pieces": _stack([pieces[name] for name in compiled.pieces]),
        "first_action": first_action,
        "actions": np.array(actions, np.int64),
        "interventions": action_tables(system) if system.actions else None,
        "effect_values": np.vstack(effects) if effects else None,
    }


def _stack(columns: Sequence[Floats]) -> Floats:
    """Return a table with the columns, which have two axes that broadcast, along a third."""
    if not columns:
        return np.empty((1, 1, 0))
    shape = [max(sizes) for sizes in zip(*[column.shape for column in columns], strict=True)]
    require_memory(
        8 * math.prod(shape) * len(columns), "the parameters", "use fewer Schedule times"
    )
    table = np.empty((*shape, len(columns)))
    for k, column in enumerate(columns):
        table[..., k] = column
    return table
