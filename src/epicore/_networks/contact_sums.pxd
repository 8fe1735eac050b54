from libc.stdint cimport int32_t, int64_t, uint16_t

from epicore._networks.edges cimport edges_t
from epicore._networks.exposure cimport Contacts
from epicore._networks.node_rates cimport NodeRates, sum_t


cdef class ContactSums:
    cdef NodeRates rates
    cdef Contacts contacts
    cdef bint temporal
    cdef edges_t outgoing, incoming
    cdef tuple owned  # what the pointers point to
    cdef const uint16_t *rows

    cdef Py_ssize_t kept  # sums for each node
    cdef sum_t *sums  # [node][index in `rates.summed`]
    cdef double[::1] falls  # the workspace of `infector`
    cdef int64_t work  # for the kernel to read and reset

    cdef void clear(self, int32_t first, int32_t stop) noexcept nogil
    cdef void shift(self, int32_t node, Py_ssize_t left) noexcept nogil
    cdef double load(self, int32_t node, double now) noexcept nogil
    cdef double contribution(
        self, int32_t node, int64_t edge, Py_ssize_t k, double now, double *changes
    ) noexcept nogil
    cdef int32_t infector(
        self, int32_t node, int64_t transition, double now, double u, double v
    ) noexcept nogil
    cdef double rate_of(self, int32_t node, int64_t transition) noexcept nogil
