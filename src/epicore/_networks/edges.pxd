# The edges of a network in compressed rows, and the search for the next one that may transmit.

from libc.stdint cimport int32_t, int64_t


ctypedef struct edges_t:
    const int64_t *offsets
    const int32_t *neighbours
    const double *weights  # NULL if all are 1; on a temporal network, totals over the recording
    const int64_t *pairs  # on a temporal network


cdef inline void *address(array):
    return NULL if array is None else <void *> <size_t> array.ctypes.data


cdef inline edges_t edges_of(rows):
    """Return pointers into four arrays, which the caller must keep alive."""
    return edges_t(
        <int64_t *> address(rows[0]), <int32_t *> address(rows[1]), <double *> address(rows[2]),
        <int64_t *> address(rows[3]),
    )


cdef inline double weight(const edges_t *edges, int64_t edge) noexcept nogil:
    return edges.weights[edge] if edges.weights else 1.0


cdef inline int64_t pass_over(
    const double *weights, int64_t edge, int64_t stop, double bound, double *threshold
) noexcept nogil:
    """Return the first edge before `stop` whose hazard may pass an exponential `threshold`.

    The hazard of an edge is at most the finite `bound` times its weight. These bounds are laid end
    to end, so one draw passes over all the edges that surely do not transmit. What is left of it
    is again exponential, and is the threshold of the next. If none is left, the answer is `stop`.
    """
    cdef int64_t passed
    cdef double left = threshold[0]
    if weights:
        while edge < stop and not left < bound * weights[edge]:
            left -= bound * weights[edge]
            edge += 1
        threshold[0] = left
        return edge
    if not left < bound * (stop - edge):
        return stop
    passed = <int64_t> (left / bound)
    threshold[0] = max(left - passed * bound, 0)
    return min(edge + passed, stop)
