from libc.stdint cimport int32_t, int64_t

from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport Plan
from epicore.random cimport rng_t


cdef class Places(Kernel):
    cdef readonly Plan plan
    cdef Py_ssize_t channels  # the transitions, then one departure for each compartment that moves
    cdef Py_ssize_t cells  # in use: the places of the run in `row`, then perhaps of further runs
    cdef double[:, :] state  # (cells, registers + transitions): the latter count firings
    cdef Py_ssize_t fired  # where those counts start
    cdef Py_ssize_t segment, output
    cdef double clock, end

    # Travel: row (mover * places + place) of a CSR matrix, with running sums of the rates.
    cdef const int64_t[::1] movers, route_start
    cdef const int32_t[::1] route_to
    cdef const double[::1] route_sum

    cdef rng_t *stream(self, Py_ssize_t cell) noexcept nogil
    cdef int enter(self) noexcept nogil
    cdef void record(self) noexcept nogil
    cdef int fail(self, int code, Py_ssize_t cell, Py_ssize_t channel, double value) noexcept nogil
    cdef int blame_rate(self, Py_ssize_t cell, const int32_t *outputs) noexcept nogil
