from libc.stdint cimport int32_t, int64_t, uint16_t

from epicore._containers.calendar_queue cimport calendar_t
from epicore._networks.contact_sums cimport ContactSums
from epicore._networks.edges cimport edges_t
from epicore._networks.exposure cimport Contacts
from epicore._networks.node_rates cimport NodeRates
from epicore.random cimport rng_t


# In place of a neighbour, what a clock can stand for.
cdef enum:
    SPONTANEOUS = -1  # the node's own clock
    EXPIRED = -2  # nothing: the node's clocks must be drawn again then


# The earliest of all the clocks of a node. The later ones are forgotten.
ctypedef struct alarm_t:
    double time
    int32_t source  # the neighbour at the other end of the edge
    int32_t channel


cdef class NodeClocks:
    cdef NodeRates rates
    cdef ContactSums sums
    cdef Contacts contacts
    cdef bint temporal
    cdef edges_t outgoing, incoming
    cdef const uint16_t *rows
    cdef rng_t *rng

    cdef alarm_t *clocks
    cdef object owned  # the memory of `clocks`
    cdef calendar_t queue
    cdef double now, closes  # Clocks hold until the segment closes.

    # For the kernel to read and reset: the work done, and the first error.
    cdef int64_t work
    cdef int error
    cdef Py_ssize_t culprit
    cdef double value

    cdef void wind(self, int32_t first, int32_t stop) noexcept nogil
    cdef void requeue(self) noexcept nogil
    cdef void enter(self, int32_t node, Py_ssize_t left) noexcept nogil
    cdef void redraw(self, int32_t node) noexcept nogil
    cdef void draw_own(self, int32_t node) noexcept nogil
    cdef void spread(self, int32_t node) noexcept nogil
    cdef void spread_by(self, int32_t node, Py_ssize_t k, double infectivity) noexcept nogil
    cdef void offer(
        self, int32_t target, int32_t source, Py_ssize_t channel, double time
    ) noexcept nogil
    cdef double ring(
        self, const edges_t *edges, int64_t edge, double rate, double hazard, double until
    ) noexcept nogil
    cdef double horizon(self, int32_t node) noexcept nogil
    cdef double add_rates(self, int32_t node, Py_ssize_t program) noexcept nogil
    cdef int64_t choose(self, int32_t node) noexcept nogil
    cdef void fail(self, int error, int32_t node, int64_t transition, double value) noexcept nogil
