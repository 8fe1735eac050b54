"""How many states a model has, and the limits that make those of an open population finite.

The probability that passes a limit is gathered in a sink. It bounds the error in all else: this is
the finite state projection of Munsky and Khammash (2006).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epipy._utils import Floats, Ints, SimulationError
from epipy._utils.validation import MAX_COUNT
from epipy.compartments._ode import Tolerance, solve
from epipy.compartments._setup import Setup
from epipy.compartments._system import System

#: By default, no more states than this are enumerated.
MAX_STATES = 4_000_000

#: An open count may at first rise by this much.
_HEADROOM = 20


class Limits(NamedTuple):
    """No transition may raise ``sums[c] @ state`` above ``values[c]``.

    Attributes
    ----------
    starts
        The value of each sum at the start, or -1 if the user has set its limit.
    """

    sums: Ints
    values: Ints
    starts: Ints

    def widened(self, lost: Floats, tolerance: float) -> Limits | None:
        """Raise the limits that lose too much; return None if all keep within `tolerance`."""
        lost = np.where(self.starts >= 0, lost, 0)
        if lost.sum() <= tolerance:
            return None
        rise = np.maximum((self.values - self.starts) // 2, _HEADROOM)
        return self._replace(values=self.values + rise * (lost > tolerance / len(lost)))


def open_rows(system: System, change: Ints, capped: np.ndarray) -> np.ndarray:
    """Return which columns of `change` can grow without bound, if the `capped` ones cannot.

    A count is bounded if it is part of a weighted sum that no transition raises. A linear program
    finds the sum with the most parts.
    """
    rows = change.shape[1]
    people = len(system.compartments) - system.auxiliary
    if any(row < people for trigger in system.triggers for row in trigger.rows):
        return (change > 0).any(axis=0) & ~capped  # A reset may add people again and again.
    if (change.sum(axis=1) <= 0).all():
        return np.zeros(rows, dtype=bool)
    from scipy.optimize import linprog

    # The unknowns are the weights, each split into a part up to 1, which scores, and the rest.
    bounds = [(0, 1)] * rows + [(None if cap else 0, None) for cap in capped]
    score = np.append(-np.ones(rows), np.zeros(rows))
    best = linprog(score, np.hstack([change, change]), np.zeros(len(change)), bounds=bounds)
    return np.asarray(best.x)[:rows] < 0.5


def peaks(setup: Setup, counted: Sequence[str]) -> Ints:
    """Return about the most that each row, and each count of firings, reaches in the ODE."""
    system, state = setup.system, setup.states[0].astype(np.float64)
    found = np.pad(state, ((0, len(counted)), (0, 0)))
    with contextlib.suppress(SimulationError):  # The limits can also be found without this start.
        solution = solve(system, state, setup.times, Tolerance.for_state(state, 1e-4))
        counts = solution["counts"].max(axis=0).reshape(-1, system.width)
        for rows, most in zip(system.shown.values(), counts, strict=True):
            found[list(rows)] = most / len(rows)
        firings = solution["incidence"].max(axis=0, initial=0).reshape(-1, system.width)
        found[len(state) :] = firings[[list(system.counted).index(name) for name in counted]]
    return np.minimum(found, MAX_COUNT).astype(np.int64)


def first_limits(
    system: System, state: Ints, peaks: Ints, is_open: np.ndarray, max_counts: Mapping[str, int]
) -> Limits:
    """Return the user's limits, one for each open cell, and one for the open cells together."""
    width, cells = system.width, np.eye(state.size, dtype=np.int64).reshape(*state.shape, -1)
    own = [cells[list(system.shown[name])].sum(axis=0) for name in max_counts]
    automatic = cells[is_open].reshape(-1, state.size)
    highest = automatic @ np.maximum(peaks, state).ravel()
    if len(automatic) > 1:  # The peaks need not come together, so their sum would be too much.
        automatic = np.vstack([automatic, automatic.sum(axis=0)])
        highest = np.append(highest, max(highest.max(), automatic[-1] @ state.ravel()))
    starts = automatic @ state.ravel()
    given = np.repeat(np.array(list(max_counts.values()), dtype=np.int64), width)
    return Limits(
        np.vstack([*own, automatic]),
        np.append(given, highest + _HEADROOM),
        np.append(np.full(len(given), -1), starts),
    )


def log_count(system: System, state: Ints, highest: Floats) -> float:
    """Return the logarithm of the ways to spread people over the compartments that they can reach.

    For the usual closed models this is about the number of states, and without thresholds in the
    rates it is rarely far above. `highest` has a limit for each row and place, or infinity.
    """
    from scipy.sparse import csgraph
    from scipy.special import gammaln

    def ways(people: Floats, cells: int) -> float:
        return float(np.sum(gammaln(people + cells) - gammaln(people + 1) - gammaln(cells)))

    # A counter, as in "S -> I + C", mostly follows from the other counts.
    change = system.change.copy()
    counters = ~(change < 0).any(axis=0) & ~np.isfinite(highest).any(axis=1)
    change[np.ix_(change.sum(axis=1) > 0, counters)] = 0
    moves = (change < 0).T.astype(float) @ (change > 0)
    created = (change[change.sum(axis=1) > 0] > 0).any(axis=0)
    removed = (change[change.sum(axis=1) < 0] < 0).any(axis=0)
    reachable = np.isfinite(csgraph.shortest_path(moves, unweighted=True))
    travelling = {travel.row for travel in system.travel}
    count, group = csgraph.connected_components(moves, connection="weak")
    total = 0.0
    for rows in (np.flatnonzero(group == g) for g in range(count)):
        box = np.log1p(highest[rows])
        if created[rows].any() and np.isfinite(box).all():
            total += box.sum()
            continue
        pooled = not travelling.isdisjoint(rows.tolist())
        people = state[rows].sum(axis=1, keepdims=True) if pooled else state[rows]
        places, gone = system.width if pooled else 1, int(removed[rows].any())
        together = ways(people.sum(axis=0), len(rows) * places + gone)
        apart = sum(
            ways(own, reachable[row].sum() * places + gone)
            for row, own in zip(rows, people, strict=True)
        )
        # If nobody leaves, one count follows from the others.
        free = np.sort(box, axis=0)[: len(rows) - 1 + (gone or pooled)].sum()
        total += min(together, apart, free)
    return total


def spell_count(logarithm: float) -> str:
    """Return a number that may be too large for a float, from its logarithm."""
    exponent = logarithm / math.log(10)
    if exponent < 8:
        return f"{math.exp(logarithm):,.0f}"
    return f"{10 ** (exponent % 1):.2f}e+{int(exponent):02d}"
