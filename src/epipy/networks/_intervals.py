"""Contacts as intervals of time, and the merging of those that overlap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epipy._utils import Floats, Ints


class Intervals(NamedTuple):
    """Contacts, each of one pair of nodes, which has a number."""

    pairs: Ints
    starts: Floats
    ends: Floats
    weights: Floats


def merged(contacts: Intervals) -> Intervals:
    """Return disjoint contacts, by pair and then by time. The largest weight holds in an overlap.

    The starts and ends of a pair cut its time into pieces, each of which takes the largest weight
    that covers it. Neighbouring pieces of equal weight are then joined, and empty ones dropped.
    """
    pairs, times = np.tile(contacts.pairs, 2), np.concatenate([contacts.starts, contacts.ends])
    order = np.lexsort((times, pairs))
    pairs, times = pairs[order], times[order]
    is_cut = np.ones(len(order), bool)
    is_cut[1:] = (pairs[1:] != pairs[:-1]) | (times[1:] != times[:-1])
    cut = np.empty(len(order), np.int64)
    cut[order] = np.cumsum(is_cut) - 1
    pairs, times = pairs[is_cut], times[is_cut]

    # Piece k runs from cut k to cut k + 1. No contact covers the piece after a pair's last cut.
    first, stop = cut.reshape(2, -1)
    weights = _largest_covering(first, stop, contacts.weights, len(times))
    changes = np.flatnonzero(np.diff(weights, prepend=0))
    opens, closes = changes[:-1], changes[1:]
    kept = weights[opens] > 0
    opens, closes = opens[kept], closes[kept]
    return Intervals(pairs[opens], times[opens], times[closes], weights[opens])


def _largest_covering(first: Ints, stop: Ints, values: Floats, size: int) -> Floats:
    """Return, for each index below `size`, the largest value of the ranges that hold it, or 0.

    A range is the union of two blocks whose length is a power of two, one at each of its ends.
    Going from long blocks to short ones, each block hands its value down to its two halves.
    """
    largest = np.zeros(size)
    levels = np.frexp(stop - first)[1] - 1  # The floor of log2, and -1 for an empty range.
    for level in range(levels.max(initial=-1), -1, -1):
        block, here = 1 << level, levels == level
        largest[block:] = np.maximum(largest[block:], largest[:-block])
        np.maximum.at(largest, first[here], values[here])
        np.maximum.at(largest, stop[here] - block, values[here])
    return largest
