"""The record of how a solution has crossed its thresholds, which tells when it chatters."""

from __future__ import annotations

import numpy as np

from epipy._utils import Floats, Ints

#: Swings about a threshold are small once they have shrunk to this share of its magnitude. Below
#: the second share they need not shrink any further.
_SMALL_SWING, _NO_SWING = 1e-5, 1e-11

#: After each so many crossings of one cell, its pace is checked.
_BETWEEN_CHECKS = 500

#: A solution is refused if that pace promises more crossings than this.
MAX_CROSSINGS = 20_000


class Crossings:
    """For each of `size` cells since `start`: how often it was crossed, and how far beyond."""

    def __init__(self, size: int, start: float) -> None:
        self.counts = np.zeros(size, dtype=np.int64)
        self._checked = np.tile([[start], [0.0]], size)  # The time and the firings by then.
        self._rose = np.zeros(size, dtype=bool)
        self._times = np.full(size, -np.inf)
        self.intervals = np.full(size, np.inf)  # Between the last two crossings.
        self._swings = np.zeros((3, size))  # The last, the one before, and the largest.

    def count(self, cells: Ints) -> Ints:
        """Count a crossing of `cells`, and return those whose pace is to be checked."""
        self.counts[cells] = counts = self.counts[cells] + 1
        return cells[counts % _BETWEEN_CHECKS == 0]

    def too_fast(
        self, cells: Ints, now: float, horizon: float, firings: float, people: float
    ) -> Ints:
        """Return the cells at whose pace `horizon` is out of reach.

        An epidemic crosses in a burst, which ends when everyone has moved about twice. So at first
        the pace must be too high for that many firings, too.
        """
        progress = np.array([[now], [firings]])
        since, self._checked[:, cells] = progress - self._checked[:, cells], progress
        by_time, by_firings = np.array([[horizon - now], [2 * people]]) * _BETWEEN_CHECKS / since
        is_lasting = (by_firings > MAX_CROSSINGS) | (self.counts[cells] >= MAX_CROSSINGS)
        return cells[(by_time > MAX_CROSSINGS) & is_lasting]

    def swinging(self, cells: Ints, now: float, speeds: Floats, scales: Floats) -> Ints:
        """Note crossings at these `speeds`. Return the cells with small and shrinking swings."""
        has_turned, self._rose[cells] = self._rose[cells] != (speeds > 0), speeds > 0
        self.intervals[cells] = intervals = now - self._times[cells]
        self._times[cells] = now
        if not has_turned.any():
            return cells[:0]
        last, earlier, largest = self._swings[:, cells]
        # The height of a parabola, from its length and its slope at the end.
        swings = np.where(has_turned & (intervals < np.inf), np.abs(speeds) * intervals / 4, np.nan)
        self._swings[:, cells] = swings, last, np.fmax(largest, swings)
        scales = np.maximum(scales, largest)
        is_small = np.maximum(swings, last) < _SMALL_SWING * scales
        return cells[is_small & ((swings < earlier) | (swings < _NO_SWING * scales))]
