"""From a list of interventions to a system with actions, triggers and auxiliary rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from epipy._utils import validation as check
from epipy.compartments._interventions.actions import add_campaign, add_move, add_reset
from epipy.compartments._interventions.declarations import Campaign, Move, Reset, When
from epipy.compartments._interventions.draft import Draft
from epipy.compartments._interventions.triggers import add_when, mark_shared
from epipy.compartments._system import System

#: A model keeps what was compiled for this many sets of interventions.
_MOST_CACHED = 16


def intervene(
    system: System, interventions: Any, start: float, end: float, *, whole: bool
) -> System:
    """Return the system with its interventions from start to end; if `whole`, in whole counts."""
    if interventions is None:
        return system
    if isinstance(interventions, str) or not isinstance(interventions, Sequence):
        raise TypeError(f"interventions must be a list, not {check.show(interventions)}")
    if not interventions:
        return system
    draft = Draft(system, start, end, whole)
    for item in interventions:
        match item:
            case Move():
                add_move(draft, item)
            case Reset():
                add_reset(draft, item)
            case Campaign():
                add_campaign(draft, item)
            case When():
                add_when(draft, item)
            case _:
                raise TypeError(
                    "an intervention must be a Move, Reset, When or Campaign, not "
                    f"{check.show(item)}"
                )
    changed = _finish(draft)
    vars(changed)["cache"] = _cache_for(changed, system.cache.setdefault("interventions", {}))
    return changed


def _finish(draft: Draft) -> System:
    system, padding = draft.system, ((0, 0), (0, len(draft.rows)))
    system = dataclasses.replace(
        system,
        compartments=(*system.compartments, *draft.rows),
        need=np.pad(system.need, padding),
        change=np.pad(system.change, padding),
        parameters={**system.parameters, **draft.parameters},
        auxiliary=len(draft.rows),
        actions=tuple(action for action in draft.actions if len(action.times)),
        triggers=tuple(draft.triggers),
        flags=draft.flags,
        counters=draft.counters,
    )
    if draft.switched:
        system = system.substituted(draft.switched)
    return mark_shared(system) if system.triggers else system


def _cache_for(system: System, caches: dict[tuple, dict]) -> dict:
    """Return the cache of compiled programs that all systems of this structure share."""
    if len(caches) >= _MOST_CACHED:
        caches.clear()
    links = [(coupling.axis, id(coupling.matrix)) for coupling in system.couplings]
    effects = [(trigger.rows, trigger.shared) for trigger in system.triggers]
    shown = (*system.flags.items(), *system.counters.items())
    structure = (*system.compartments, *system.expressions, *links, *effects, *shown)
    return caches.setdefault(structure, {})
