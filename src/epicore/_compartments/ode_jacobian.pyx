"""The linear systems of an implicit method: ``(shift - J) x = b``, where J is the Jacobian."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from epicore._compartments.ode_function cimport OdeFunction

import numpy as np

cimport cython

# From this size on, a factorisation may take long enough to keep Ctrl-C waiting.
cdef Py_ssize_t SLOW_SIZE = 50


cdef class Jacobian:
    """That of `size` unknowns, with room for the factors of so many `shifts`."""

    cdef int update(
        self, OdeFunction function, double t, const double *y, const double *slope,
        const double *increments
    ) except -1 nogil:
        """Compute J at a point whose `slope` is known; `increments` suit finite differences."""
        return 0

    cdef int factorise(self, Py_ssize_t which, double complex shift) except -1 nogil:
        """Factorise ``shift - J``. If that fails, the solutions are not finite."""
        return 0

    cdef int solve(self, Py_ssize_t which, double complex *x) except -1 nogil:
        """Replace b by x."""
        return 0


@cython.final
cdef class DifferenceJacobian(Jacobian):
    """A small Jacobian by finite differences, with LU factors that keep only their nonzeros.

    Pivots stay on the diagonal. So a count of 1e-200 takes no rounding error from the large ones,
    and one of 0 stays 0. A poor pivot only slows Newton's method, and a shorter step mends it.
    Elimination starts from the last unknown: firings and tangents do not act on the state, and
    then cause no fill.
    """

    cdef double[:, ::1] by_column
    cdef double[::1] point
    cdef double complex[::1] row
    # Row i of the factors holds the multipliers (columns after i), and then the rest (before i).
    cdef double complex[:, :, ::1] entries
    cdef int32_t[:, :, ::1] columns
    cdef int32_t[:, ::1] multipliers, lengths
    cdef double complex[:, ::1] inverse_pivots

    def __init__(self, Py_ssize_t size, Py_ssize_t shifts):
        self.size, self.shifts = size, shifts
        self.by_column, self.point = np.empty((size, size)), np.empty(size)
        self.row = np.empty(size, complex)
        self.entries = np.empty((shifts, size, size), complex)
        self.columns = np.empty((shifts, size, size), np.int32)
        self.multipliers, self.lengths = np.empty((2, shifts, size), np.int32)
        self.inverse_pivots = np.empty((shifts, size), complex)

    cdef int update(
        self, OdeFunction function, double t, const double *y, const double *slope,
        const double *increments
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double *column
        memcpy(&self.point[0], y, self.size * sizeof(double))
        for j in range(self.size):
            column = &self.by_column[j, 0]
            self.point[j] += increments[j]
            function.slope(t, &self.point[0], column)
            for i in range(self.size):
                column[i] = (column[i] - slope[i]) / (self.point[j] - y[j])
                if not isfinite(column[i]):
                    column[i] = 0
            self.point[j] = y[j]
        return 0

    cdef int factorise(self, Py_ssize_t which, double complex shift) except -1 nogil:
        cdef Py_ssize_t i, j, k, count
        cdef double complex multiplier
        cdef double complex *row = &self.row[0]
        cdef double complex[:, ::1] entries = self.entries[which]
        cdef int32_t[:, ::1] columns = self.columns[which]
        if self.size >= SLOW_SIZE:
            with gil:
                PyErr_CheckSignals()
        for i in range(self.size - 1, -1, -1):
            for j in range(self.size):
                row[j] = -self.by_column[j, i]
            row[i] += shift
            count = 0
            for j in range(self.size - 1, i, -1):
                if row[j] != 0:
                    multiplier = row[j] * self.inverse_pivots[which, j]
                    for k in range(self.multipliers[which, j], self.lengths[which, j]):
                        row[columns[j, k]] -= multiplier * entries[j, k]
                    entries[i, count], columns[i, count] = multiplier, <int32_t>j
                    count += 1
            self.multipliers[which, i] = <int32_t>count
            self.inverse_pivots[which, i] = 1 / row[i]
            for j in range(i):
                if row[j] != 0:
                    entries[i, count], columns[i, count] = row[j], <int32_t>j
                    count += 1
            self.lengths[which, i] = <int32_t>count
        return 0

    cdef int solve(self, Py_ssize_t which, double complex *x) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size - 1, -1, -1):
            x[i] -= self.product(which, i, 0, self.multipliers[which, i], x)
        for i in range(self.size):
            x[i] -= self.product(which, i, self.multipliers[which, i], self.lengths[which, i], x)
            x[i] *= self.inverse_pivots[which, i]
        return 0

    cdef inline double complex product(
        self, Py_ssize_t which, Py_ssize_t i, Py_ssize_t first, Py_ssize_t last, double complex *x
    ) noexcept nogil:
        """Return a part of row i of the factors, times x."""
        cdef double complex total = 0
        cdef Py_ssize_t k
        for k in range(first, last):
            total += self.entries[which, i, k] * x[self.columns[which, i, k]]
        return total


@cython.final
cdef class PythonJacobian(Jacobian):
    """One that Python code supplies: ``linearise(t, y)(shift)(b)`` is x."""

    cdef object linearise, factoriser
    cdef list solvers

    def __init__(self, Py_ssize_t size, Py_ssize_t shifts, linearise):
        self.size, self.shifts = size, shifts
        self.linearise, self.solvers = linearise, [None] * shifts

    cdef int update(
        self, OdeFunction function, double t, const double *y, const double *slope,
        const double *increments
    ) except -1 nogil:
        with gil:
            self.factoriser = self.linearise(t, np.array(<double[:self.size]><double *>y))
        return 0

    cdef int factorise(self, Py_ssize_t which, double complex shift) except -1 nogil:
        with gil:
            self.solvers[which] = None  # The old factors may be large.
            self.solvers[which] = self.factoriser(shift)
        return 0

    cdef int solve(self, Py_ssize_t which, double complex *x) except -1 nogil:
        with gil:
            side = np.asarray(<double complex[:self.size]>x)
            side[:] = self.solvers[which](side)
        return 0
