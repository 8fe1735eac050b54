from libc.math cimport isfinite


cdef class OdeFunction:
    cdef readonly Py_ssize_t size  # of the slope
    cdef readonly Py_ssize_t watched  # the number of values that `watch` gives

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil
    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil
    cdef Py_ssize_t inputs(self) noexcept


cdef inline bint all_finite(const double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if not isfinite(values[i]):
            return False
    return True
