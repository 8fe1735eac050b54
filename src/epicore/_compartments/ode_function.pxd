from libc.stdint cimport int64_t


cdef class OdeFunction:
    cdef readonly Py_ssize_t size  # of the slope
    cdef readonly Py_ssize_t watched  # the number of values that `watch` gives
    cdef public int64_t calls_left

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil
    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil
    cdef Py_ssize_t inputs(self) noexcept
