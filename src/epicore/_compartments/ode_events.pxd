from epicore._compartments.ode_function cimport OdeFunction


cdef class Interpolant:
    cdef int interpolate(self, double t, double *y) except -1 nogil


cdef class EventLocator:
    cdef OdeFunction function
    cdef Interpolant solution
    cdef const double[::1] lower, upper
    cdef Py_ssize_t scanned, checked
    cdef double[:, ::1] values
    cdef double[::1] point

    cdef attach(self, OdeFunction function, Interpolant solution)
    cdef int begin(self, double t, const double *y) except -1 nogil
    cdef int see_end(self, double t, const double *y) except -1 nogil
    cdef double first_exit(self, double start, double end) except? -1 nogil
    cdef int sample(self, double t, double *values) except -1 nogil
    cdef bint is_outside(self, const double *values) noexcept nogil
    cdef double scan(self, double start, double end, double *inside) except? -1 nogil
    cdef double climb(
        self, Py_ssize_t index, double sign, const double *times, Py_ssize_t middle
    ) except? -1 nogil
    cdef double bracket(self, double inside, double outside, double resolution) except? -1 nogil
