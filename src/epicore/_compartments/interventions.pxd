from libc.stdint cimport int64_t

from epicore.random cimport rng_t


# The counts of one run: row r of place p is at counts[r * row_stride + p * place_stride].
ctypedef struct state_t:
    double *counts
    Py_ssize_t row_stride, place_stride


cdef class Interventions:
    cdef Py_ssize_t places
    cdef const int64_t[::1] kinds, counters, first_row, sources, targets, population
    cdef const double[::1] doses
    cdef const double[:, ::1] amounts
    cdef const int64_t[:, ::1] links
    cdef double[::1] pool, chosen, drawn, moving

    cdef void apply(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil
    cdef void reset(self, Py_ssize_t action, state_t state) noexcept nogil
    cdef void move(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil
    cdef void vaccinate(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil
    cdef double eligible(
        self, Py_ssize_t action, Py_ssize_t place, state_t state, bint whole
    ) noexcept nogil
    cdef void take(
        self, Py_ssize_t action, Py_ssize_t place, double amount, state_t state, rng_t *rng
    ) noexcept nogil
    cdef void arrive(
        self, Py_ssize_t action, Py_ssize_t place, Py_ssize_t destination, state_t state
    ) noexcept nogil
    cdef void choose(self, Py_ssize_t groups, double count, rng_t *rng) noexcept nogil
