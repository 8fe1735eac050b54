from libc.stdint cimport int32_t, int64_t

from epicore._networks.node_states cimport NodeStates
from epicore.random cimport rng_t


cdef class NodeActions:
    cdef const int64_t[:, ::1] destinations
    cdef const int64_t[::1] counters, fraction_table, order_table, population
    cdef const double[::1] counts, fractions, coverages
    cdef const double[:, ::1] fractions_by_node
    cdef const int32_t[:, :, ::1] orders

    cdef void apply(
        self, Py_ssize_t action, NodeStates states, double time, rng_t *rng
    ) noexcept nogil
    cdef int64_t supply(self, Py_ssize_t action, NodeStates states) noexcept nogil
    cdef int64_t serve(
        self, Py_ssize_t action, NodeStates states, Py_ssize_t first, Py_ssize_t stop,
        int64_t supply, double time, rng_t *rng,
    ) noexcept nogil
    cdef void take(
        self, Py_ssize_t action, NodeStates states, int32_t node, double time
    ) noexcept nogil
