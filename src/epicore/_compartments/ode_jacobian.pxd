from epicore._compartments.ode_function cimport OdeFunction


cdef class Jacobian:
    cdef Py_ssize_t size, shifts

    cdef int update(
        self, OdeFunction function, double t, const double *y, const double *slope,
        const double *increments
    ) except -1 nogil
    cdef int factorise(self, Py_ssize_t which, double complex shift) except -1 nogil
    cdef int solve(self, Py_ssize_t which, double complex *x) except -1 nogil
