"""From a list of edges to compressed sparse rows, by counting sorts."""

from libc.stdint cimport int32_t, int64_t

from epicore._base.signals cimport poll

import numpy as np


def from_pairs(Py_ssize_t n, const int32_t[::1] ends, const double[::1] weights, bint both_ways):
    """Return the offsets, targets and weights of the edges ``ends[2 k] -> ends[2 k + 1]``.

    A row keeps the order of the list. With `both_ways`, each edge stands in the rows of both ends.
    """
    cdef Py_ssize_t k, size = ends.shape[0], step = 1 if both_ways else 2
    cdef bint weighted = weights is not None
    cdef int64_t slot
    offsets = np.zeros(n + 2, np.int64)
    targets = np.empty(size // step, np.int32)
    values = np.empty(size // step) if weighted else None
    cdef int64_t[::1] cursor = offsets
    cdef int32_t[::1] target = targets
    cdef double[::1] value = values
    with nogil:
        # Counts stand two places on, so that filling leaves the start of each row in its place.
        for k in range(size // step):
            cursor[<Py_ssize_t> ends[k * step] + 2] += 1
            poll(k)
        for k in range(n):
            cursor[k + 2] += cursor[k + 1]
            poll(k)
        for k in range(size // step):
            slot = cursor[ends[k * step] + 1]
            cursor[ends[k * step] + 1] = slot + 1
            target[slot] = ends[(k * step) ^ 1]
            if weighted:
                value[slot] = weights[k * step // 2]
            poll(k)
    return offsets[:n + 1], targets, values


def transpose(const int64_t[::1] offsets, const int32_t[::1] targets, const double[::1] weights):
    """Return the rows of the reversed edges, each in increasing order."""
    cdef Py_ssize_t k, node, n = offsets.shape[0] - 1
    cdef bint weighted = weights is not None
    cdef int64_t slot
    starts = np.zeros(n + 2, np.int64)
    sources = np.empty(targets.shape[0], np.int32)
    values = np.empty(targets.shape[0]) if weighted else None
    cdef int64_t[::1] cursor = starts
    cdef int32_t[::1] source = sources
    cdef double[::1] value = values
    with nogil:
        for k in range(targets.shape[0]):
            cursor[<Py_ssize_t> targets[k] + 2] += 1
            poll(k)
        for node in range(n):
            cursor[node + 2] += cursor[node + 1]
            poll(node)
        for node in range(n):
            for k in range(offsets[node], offsets[node + 1]):
                slot = cursor[targets[k] + 1]
                cursor[targets[k] + 1] = slot + 1
                source[slot] = <int32_t> node
                if weighted:
                    value[slot] = weights[k]
                poll(k)
            poll(node)
    return starts[:n + 1], sources, values


def merge_repeats(
    int64_t[::1] offsets, int32_t[::1] targets, double[::1] weights, bint both_ways
):
    """Make one edge of each run of equal targets in sorted rows, in place; the weights add.

    Return the number of entries left. With `both_ways` a loop has two entries, and keeps two.
    """
    cdef Py_ssize_t node, k = 0, kept = 0, first
    cdef bint weighted = weights is not None, loop
    cdef double total
    with nogil:
        for node in range(offsets.shape[0] - 1):
            while k < offsets[node + 1]:
                first, total = k, 0
                while k < offsets[node + 1] and targets[k] == targets[first]:
                    if weighted:
                        total += weights[k]
                    poll(k)
                    k += 1
                loop = both_ways and targets[first] == node
                for _ in range(1 + loop):
                    targets[kept] = targets[first]
                    if weighted:
                        weights[kept] = total / (1 + loop)
                    kept += 1
            offsets[node + 1] = kept
            poll(node)
    return kept
