"""Random graphs. Each function takes the key of a stream and gives both ends of each edge."""

from libc.math cimport log1p
from libc.stdint cimport int32_t, int64_t, uint64_t

from epicore cimport random
from epicore._base.signals cimport poll

import numpy as np


cdef random.rng_t stream(key):
    cdef uint64_t[4] words = list(key)
    cdef random.rng_t rng
    random.seed(&rng, words, 0)
    return rng


def configuration(key, const int64_t[::1] degrees, Py_ssize_t total):
    """Pair the `total` half-edges uniformly; if that is odd, a random one is left over."""
    cdef random.rng_t rng = stream(key)
    cdef Py_ssize_t node, other, k = 0
    ends = np.empty(total, np.int32)
    cdef int32_t[::1] end = ends
    with nogil:
        for node in range(degrees.shape[0]):
            for _ in range(degrees[node]):
                end[k] = <int32_t> node
                poll(k)
                k += 1
            poll(node)
        if total % 2:
            end[random.below(&rng, total)] = end[total - 1]
            total -= 1
        for k in range(1, total, 2):
            other = k + <Py_ssize_t> random.below(&rng, total - k)
            end[k], end[other] = end[other], end[k]
            poll(k)
    return ends[:total]


def stochastic_block(
    key, const int64_t[::1] bounds, const double[:, ::1] probabilities, double expected_edges
):
    """Join each pair independently. Block k holds the nodes from `bounds[k]` to the next bound.

    The pairs of two blocks are passed in order, with a geometric skip from each edge to the next
    (Batagelj and Brandes 2005, Physical Review E 71, 036113).
    """
    cdef random.rng_t rng = stream(key)
    cdef Py_ssize_t a, b, size = 0
    cdef int64_t rows, columns, left, row, column, first_row, first_column, work = 0
    cdef double skip, hazard
    ends = np.empty(2 * int(expected_edges), np.int32)
    cdef int32_t[::1] end = ends
    with nogil:
        for a in range(probabilities.shape[0]):
            for b in range(a + 1):
                rows, columns = bounds[a + 1] - bounds[a], bounds[b + 1] - bounds[b]
                left = rows * (rows - 1) // 2 if a == b else rows * columns
                hazard = -log1p(-probabilities[a, b])
                first_row, first_column, row, column = bounds[a], bounds[b], 0, -1
                work += 1
                poll(work)
                while left and hazard > 0:
                    skip = random.exponential(&rng) / hazard
                    if skip >= left:
                        break
                    left -= <int64_t> skip + 1
                    column += <int64_t> skip + 1
                    if a != b:
                        row, column = row + column // columns, column % columns
                    while a == b and column >= row:  # Within a block, row k has k columns.
                        column -= row
                        poll(row)
                        row += 1
                    if size == end.shape[0]:
                        with gil:
                            end = None
                            ends.resize(size + 2 * (1 + size // 1024), refcheck=False)
                            end = ends
                    end[size] = <int32_t> (first_row + row)
                    end[size + 1] = <int32_t> (first_column + column)
                    size += 2
                    poll(size - 1)
    return ends[:size]


def barabasi_albert(key, Py_ssize_t n, Py_ssize_t m):
    """Grow a star of `m` edges, joining each new node to `m` others in proportion to degree."""
    cdef random.rng_t rng = stream(key)
    cdef Py_ssize_t node, older_ends, size = 0
    cdef int32_t other
    cdef int64_t work = 0
    ends = np.empty(2 * m * (n - m), np.int32)
    cdef int32_t[::1] end = ends
    cdef int32_t[::1] last_chosen_by = np.zeros(n, np.int32)
    with nogil:
        for node in range(1, m + 1):
            end[size], end[size + 1] = <int32_t> node, 0
            size += 2
        for node in range(m + 1, n):
            older_ends = size
            while size < older_ends + 2 * m:
                # A node is in the list of ends as often as its degree.
                other = end[random.below(&rng, older_ends)]
                if last_chosen_by[other] != node:
                    last_chosen_by[other] = <int32_t> node
                    end[size], end[size + 1] = <int32_t> node, other
                    size += 2
                work += 1
                poll(work)
    return ends


cdef inline bint owns(
    const int32_t[::1] end, Py_ssize_t reach, Py_ssize_t node, Py_ssize_t other
) noexcept nogil:
    """Whether one of the `reach` edges that start at `node` ends at `other`."""
    cdef Py_ssize_t k
    for k in range(node * reach, (node + 1) * reach):
        if end[2 * k + 1] == other:
            return True
    return False


def small_world(key, Py_ssize_t n, Py_ssize_t reach, double rewiring):
    """Join each node of a ring to the next `reach`, then move far ends with that probability."""
    cdef random.rng_t rng = stream(key)
    cdef Py_ssize_t k, node, other
    cdef int64_t work = 0
    ends = np.empty(2 * n * reach, np.int32)
    cdef int32_t[::1] end = ends
    cdef int32_t[::1] gained = np.zeros(n, np.int32)
    with nogil:
        for k in range(n * reach):
            node = k // reach
            end[2 * k], end[2 * k + 1] = <int32_t> node, <int32_t> ((node + k % reach + 1) % n)
            poll(k)
        for k in range(n * reach):
            poll(k)
            node = end[2 * k]
            if random.uniform(&rng) >= rewiring or 2 * reach + gained[node] == n - 1:
                continue
            other = node
            while other == node or owns(end, reach, node, other) or owns(end, reach, other, node):
                other = <Py_ssize_t> random.below(&rng, n)
                for _ in range(1 + reach // 16):
                    work += 1
                    poll(work)
            gained[end[2 * k + 1]] -= 1
            gained[other] += 1
            end[2 * k + 1] = <int32_t> other
    return ends
