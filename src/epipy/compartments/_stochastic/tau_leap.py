"""Tau-leaping: how a compiled model's channels are drawn, and how many runs go side by side."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epicore._base.kernel import Kernel
from epicore._compartments.euler_multinomial import BATCH_CELLS
from epicore._compartments.tau_leap import Leap
from epipy._utils import Ints, warn
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline

#: The doubles in the widest vector.
_VECTOR = 8

#: Up to this many places, a whole vector of runs side by side stays in the cache.
_FEW_PLACES = 1024


def cut_for_leaping(timeline: Timeline, step: float) -> None:
    """Make steps end where a function of time jumps or bends, and warn of what they may miss."""
    swing = timeline.cut_for_fixed_steps()
    if swing < step:
        warn(
            f"a rate can cover half its range within a time of {swing:.2g}, and steps of "
            f"{step:g} can miss or stretch that; use step={swing / 4:.2g} or less, or write the "
            "change as a Schedule"
        )


def leap_kernel(
    system: System, tables: Mapping[str, Any], step: float
) -> tuple[Callable[[], Kernel], int, int]:
    """Return a maker of kernels, the runs that one takes at a time, and the bytes that it needs."""
    model = tables["model"]
    block = _runs_side_by_side(system)
    movers = len(system.travel)
    per_cell = len(model["registers"]) + movers + 5  # and the firings, and a stream of four words
    per_batch = 3 * (len(system.transitions) + movers) * BATCH_CELLS
    workspace = 8 * (per_cell * block * system.width + per_batch)
    made_for, scheme = system.cache.get("tau-leaping", (None, None))
    if made_for is not model:
        scheme = _scheme(model)
        system.cache["tau-leaping"] = model, scheme
    return functools.partial(Leap, tables, scheme, step, block), block, workspace


def _runs_side_by_side(system: System) -> int:
    """Fill a batch, in whole vectors of runs, which a coupling along the only axis needs."""
    runs = BATCH_CELLS // system.width
    if runs >= _VECTOR:
        return runs // _VECTOR * _VECTOR
    if system.couplings and len(system.shape) == 1 and system.width <= _FEW_PLACES:
        return _VECTOR
    return max(runs, 1)


def _scheme(model: Mapping[str, Any]) -> dict[str, Any]:
    """Sort the channels into exits and Poisson channels, as `EulerMultinomial` takes them."""
    movers, in_population = model["travel"][0], model["in_population"]
    rows = len(in_population)
    change, population_change = model["change"][:, :rows], model["change"][:, rows]
    taken = np.maximum(-change, 0)
    is_exit = taken.sum(axis=1) == 1
    source = np.append(np.where(is_exit, taken.argmax(axis=1), rows), movers)
    exits = np.argsort(source, kind="stable")

    gains = np.zeros((len(source), rows + 1))
    gains[: len(change), :rows] = change + taken
    gains[:, rows] = np.append(population_change, -1.0 * in_population[movers])

    # No count can pass the limit if all lie within a population that never grows.
    uncounted = change[:, in_population == 0]
    return {
        "exits": exits.astype(np.int64),
        "first_exit": np.searchsorted(source[exits], np.arange(rows + 1)).astype(np.int64),
        "needs": _terms(model["need"][:, :rows]),
        "losses": _terms(-taken * ~is_exit[:, None]),
        "gains": _terms(gains),
        "can_overflow": bool(len(movers) or (population_change > 0).any() or (uncounted > 0).any()),
    }


def _terms(amounts: np.ndarray) -> Ints:
    """Return the entries that are not 0, as rows (channel, row, amount)."""
    channel, row = np.nonzero(amounts)
    return np.column_stack([channel, row, amounts[channel, row]]).astype(np.int64)
