from libc.stdint cimport int64_t


cdef class Contacts:
    # Pair k has the contacts first[k] to first[k + 1] - 1, disjoint and in order of time.
    cdef const int64_t[::1] first
    cdef const double[::1] starts, ends, weights
    cdef const double[::1] cumulative  # the exposure, or weight times length, up to each end
    cdef double origin, period  # a period of 0 means that the contacts happen once

    # The contact in hand, and what to add to its times for the present repeat.
    cdef int64_t pair, contact
    cdef double repeat, shift
    cdef int64_t steps  # the work done, for a kernel to take from its budget

    cdef double repeats_within(self, double length) noexcept nogil
    cdef bint seek(self, int64_t pair, double time) noexcept nogil
    cdef bint advance(self) noexcept nogil
    cdef double skip(self, double exposure, double longest) noexcept nogil
    cdef double weight_at(self, int64_t pair, double time, double *changes) noexcept nogil
    cdef double passage(
        self, int64_t pair, double since, double until, double exposure
    ) noexcept nogil


cdef class VaryingRate:
    # From knots[k] to knots[k + 1], the rate goes in a straight line from left[k] to right[k].
    cdef const double[::1] knots, left, right
    cdef int64_t steps

    cdef double passage(self, double since, double until, double *hazard) noexcept nogil
    cdef double passage_in_contact(
        self, Contacts contacts, int64_t pair, double since, double until, double hazard
    ) noexcept nogil
