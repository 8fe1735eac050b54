"""The equations of the linear noise approximation, beside those of the solution itself."""

from libc.math cimport isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from epicore._compartments.ode_function cimport OdeFunction, all_finite

import numpy as np

cimport cython


@cython.final
cdef class LinearNoiseFunction(OdeFunction):
    """The slope of a solution, of its covariance Q and perhaps of its propagator P, in that order.

    With the Jacobian J they follow Q' = J Q + Q J' + D and P' = J P.

    Parameters
    ----------
    function : OdeFunction
        The slope of the counts and the firings, and of their tangents along each count.
    counts, matrices : int
        The order of the matrices, and how many there are.
    diffusion : tuple of arrays
        The terms of D: for each its flat position, its source and its weight. The source is a
        position among the counts and then the rates, whose value is multiplied by the weight.
    project : callable or None
        Gives, for a time and a point of `function`, the matrix M that turns D into M D M'.
    """

    cdef OdeFunction function
    cdef object project
    cdef Py_ssize_t counts, matrices, leading
    cdef const int64_t[::1] positions, sources
    cdef const double[::1] weights
    cdef double[::1] point, slopes, noise

    def __init__(
        self, OdeFunction function not None, Py_ssize_t counts, Py_ssize_t matrices, diffusion,
        project
    ):
        self.function, self.project = function, project
        self.counts, self.matrices = counts, matrices
        self.positions, self.sources, self.weights = diffusion
        self.leading = function.size // (1 + counts)
        self.size, self.watched = self.leading + matrices * counts * counts, function.watched
        self.point = np.append(np.zeros(self.leading), np.eye(self.leading, counts))
        self.slopes, self.noise = np.empty(function.size), np.empty(counts * counts)

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.counts
        cdef double *of_covariance = out + self.leading
        cdef double both
        memcpy(&self.point[0], y, self.leading * sizeof(double))
        if not self.function.slope(t, &self.point[0], &self.slopes[0]):
            self.drop_idle_derivatives(y)
        memcpy(out, &self.slopes[0], self.leading * sizeof(double))
        for i in range(self.matrices):
            self.multiply(y + self.leading + i * n * n, out + self.leading + i * n * n)
        if not all_finite(&self.slopes[0], self.leading + n * n):
            return False
        self.add_up_noise()
        if self.project is not None:
            with gil:
                self.project_noise(t)
        for i in range(n):
            for j in range(i + 1):
                both = of_covariance[i * n + j] + of_covariance[j * n + i] + self.noise[i * n + j]
                of_covariance[i * n + j] = of_covariance[j * n + i] = both
        return all_finite(out, self.size)

    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil:
        memcpy(&self.point[0], y, self.leading * sizeof(double))
        return self.function.watch(t, &self.point[0], out, fresh and self.project is None)

    cdef void drop_idle_derivatives(self, const double *y) noexcept nogil:
        """Set to 0 the entries of J that are not finite, along counts that are surely 0.

        In an empty place ``I / N`` has no derivative, but there is no deviation to multiply it.
        """
        cdef Py_ssize_t i, k, n = self.counts
        cdef double *jacobian = &self.slopes[self.leading]
        for k in range(n):
            if y[k] <= 0 and y[self.leading + k * n + k] <= 0:
                for i in range(n):
                    if not isfinite(jacobian[i * n + k]):
                        jacobian[i * n + k] = 0

    cdef void multiply(self, const double *matrix, double *product) noexcept nogil:
        """Write J times a matrix. Most entries of J are 0."""
        cdef Py_ssize_t i, j, k, n = self.counts
        cdef double entry
        memset(product, 0, n * n * sizeof(double))
        for i in range(n):
            for k in range(n):
                entry = self.slopes[self.leading + i * n + k]
                if entry != 0:
                    for j in range(n):
                        product[i * n + j] += entry * matrix[k * n + j]

    cdef void add_up_noise(self) noexcept nogil:
        cdef Py_ssize_t k, source
        cdef double value
        self.noise[:] = 0
        for k in range(self.weights.shape[0]):
            source = self.sources[k]
            value = self.point[source] if source < self.counts else self.slopes[source]
            self.noise[self.positions[k]] += self.weights[k] * value

    cdef project_noise(self, double t):
        matrix = self.project(t, np.array(self.point))
        noise = np.asarray(self.noise).reshape(self.counts, self.counts)
        noise[:] = matrix @ noise @ matrix.T
