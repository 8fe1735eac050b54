from libc.stdint cimport int64_t, uint64_t

from epicore.random cimport rng_t


cdef extern from *:
    const double MAX_COUNT "0x1p52"  # of people; doubles are exact to twice this
    const int64_t UNLIMITED "(INT64_C(1) << 62)"  # the max_events of a run without a limit


cdef extern from "_base/prefetch.h" nogil:
    void prefetch "epi_prefetch"(const void *address) noexcept


cdef class Kernel:
    # The batch: rows 0 .. rows - 1 of the outputs are runs first .. first + rows - 1.
    cdef uint64_t[4] key
    cdef int64_t first, max_events
    cdef Py_ssize_t rows
    cdef int64_t[::1] event_counts
    cdef bint started

    # The run in hand.
    cdef readonly Py_ssize_t row
    cdef rng_t rng
    cdef int64_t events  # so far; a subclass counts them
    cdef int64_t budget  # units of work left before the next pause; a subclass spends them
    cdef readonly double time  # kept current at every pause and error

    # What went wrong, for the message: the index of a transition, say, and its rate.
    cdef readonly Py_ssize_t culprit
    cdef readonly double value

    cdef void rewind(self, const uint64_t *key, int64_t first) noexcept nogil
    cdef int work(self, int64_t budget) noexcept nogil
    cdef int start(self) noexcept nogil
    cdef int resume(self) noexcept nogil
