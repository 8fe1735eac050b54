from epicore.random cimport rng_t


cdef class Sampler:
    cdef int kind
    cdef double shape, loc, scale
    cdef double exponential_mean  # for a kernel to inline the draw; 0 unless exponential
    cdef tuple arguments

    # The table of a distribution that has no sampler of its own.
    cdef const double[::1] edges
    cdef const double[:, ::1] pieces
    cdef const Py_ssize_t[::1] guide

    cdef double draw(self, rng_t *rng) noexcept nogil  # within [0, 1e300]
    cdef double invert(self, double u) noexcept nogil
    cdef double place(self, double x) noexcept nogil
