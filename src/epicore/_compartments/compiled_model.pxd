from libc.stdint cimport int64_t, uint64_t

from epicore._compartments.bytecode cimport Program
from epicore.random cimport rng_t


# A reading of a run's clock, to tell when it has stopped advancing.
ctypedef struct pace_t:
    int64_t steps
    double clock


cdef class Plan:
    cdef Py_ssize_t compartments, transitions, places, segments
    cdef bint timed
    cdef double origin
    cdef int64_t runs_per_scenario
    cdef Program setup, rates, bounds
    cdef const double[::1] registers, times, edges
    cdef const double[:, ::1] need, change, amounts
    cdef const double[:, :, ::1] initial, parameters, pieces
    cdef const int64_t[::1] first_action
    cdef const int64_t[:, ::1] actions

    cdef void seed(self, rng_t *rng, const uint64_t *key, int64_t run) noexcept nogil
    cdef void load(
        self, int64_t run, Py_ssize_t place, double *registers, Py_ssize_t stride
    ) noexcept nogil
    cdef int enter(
        self, Py_ssize_t segment, Py_ssize_t place, double *registers, Py_ssize_t stride, rng_t *rng
    ) noexcept nogil
    cdef bint stalled(self, pace_t *pace, int64_t steps, double clock) noexcept nogil
