"""The implicit Runge-Kutta method Radau IIA of order 9, for stiff equations.

A step is the polynomial that has the right slope at five nodes, the last of which is its end. It is
held as its increments Z at the nodes, which solve ``D Z / h = f(y + Z)`` for the matrix D that
differentiates. In the eigenvectors of D, Newton's method needs one linear system for each
eigenvalue, and the conjugate ones come free.

The method is stable for eigenvalues near the imaginary axis, as one-way travel has; BDF is not.

References
----------
E. Hairer and G. Wanner, Solving Ordinary Differential Equations II, 2nd edition, Springer, 1996,
sections IV.5 and IV.8.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.string cimport memcpy

from epicore._compartments.ode_jacobian cimport Jacobian
from epicore._compartments.ode_stepper cimport Stepper

import numpy as np

cimport cython

cpdef enum:
    STAGES = 5
    SHIFTS = 3  # The eigenvalues of D without their conjugates. The first is real.

cdef enum:
    MOST_ITERATIONS = 10
    OLDEST_JACOBIAN = 20  # In steps.

# The zeros of the Radau polynomial P_5(2 x - 1) - P_4(2 x - 1).
cdef double[STAGES] NODES = [
    0.05710419611451768, 0.2768430136381238, 0.5835904323689168, 0.8602401356562195, 1
]

# The share of the step, between two nodes, at which the polynomial is farthest from the solution.
cdef double MIDWAY = 0.43

# A step is this share of the longest that the last error would allow. New factors are costly, so
# its length is kept while that would multiply it by a number between the next two.
cdef double SAFETY = 0.8, LEAST_KEPT = 0.85, MOST_KEPT = 1.3

# Newton's method stops when its error is this share of the tolerance. The Jacobian is renewed
# after a step in which an iteration left more than the second share of the error.
cdef double NEWTON_ERROR = 0.003, SLOW_CONTRACTION = 0.01

# After Newton's method has failed, the step counts as having this error, which about halves it.
cdef double DIVERGED = 20

cdef double[STAGES][STAGES] DIFFERENTIATION
cdef double complex[SHIFTS] EIGENVALUES
cdef double complex[SHIFTS][STAGES] TO_MODES, FROM_MODES


cdef void lagrange(double x, double *values, double *slopes) noexcept nogil:
    """Write the weights of Z in the polynomial and in its derivative, at a share of the step."""
    cdef Py_ssize_t j, k
    cdef double factor
    for j in range(STAGES):
        values[j], slopes[j] = x / NODES[j], 1 / NODES[j]
        for k in range(STAGES):
            if k != j:
                factor = (x - NODES[k]) / (NODES[j] - NODES[k])
                slopes[j] = slopes[j] * factor + values[j] / (NODES[j] - NODES[k])
                values[j] *= factor


cdef diagonalise():
    cdef double[STAGES] unused
    cdef Py_ssize_t j, k
    for j in range(STAGES):
        lagrange(NODES[j], unused, DIFFERENTIATION[j])
    values, vectors = np.linalg.eig(DIFFERENTIATION)
    inverse = np.linalg.inv(vectors)
    for k, mode in enumerate(np.argsort(values.imag)[STAGES - SHIFTS:]):
        EIGENVALUES[k] = values[mode]
        for j in range(STAGES):
            TO_MODES[k][j] = inverse[mode, j]
            FROM_MODES[k][j] = vectors[j, mode] * (2 if k else 1)


diagonalise()


@cython.final
cdef class Radau(Stepper):
    """A `Stepper` whose first argument is a `Jacobian` with room for `SHIFTS` factors."""

    cdef Jacobian jacobian
    cdef double[:, ::1] increments, residuals, last_increments
    cdef double complex[:, ::1] modes
    cdef double last_start, last_length  # of the step that `last_increments` made, or length 0
    cdef double jacobian_time, factorised_length, contraction
    cdef Py_ssize_t jacobian_age

    def __init__(self, Jacobian jacobian not None, *args):
        super().__init__(*args)
        if jacobian.size != self.size or jacobian.shifts != SHIFTS:
            raise ValueError("the Jacobian does not match the method")
        self.jacobian = jacobian
        self.increments, self.residuals, self.last_increments = np.empty((3, STAGES, self.size))
        self.modes = np.empty((SHIFTS, self.size), complex)

    cdef void restart(self) noexcept nogil:
        self.last_length, self.jacobian_time, self.jacobian_age = 0, -INFINITY, OLDEST_JACOBIAN

    cdef double step_factor(self, double error) noexcept nogil:
        cdef double factor = SAFETY * pow(error, -1.0 / (STAGES + 1))
        return 1 if LEAST_KEPT < factor < MOST_KEPT else factor

    cdef double attempt(self) except -1 nogil:
        cdef double error
        if self.jacobian_age >= OLDEST_JACOBIAN and self.jacobian_time != self.time:
            self.update_jacobian()
        while not self.find_increments():
            if self.jacobian_time == self.time:
                return DIVERGED
            self.update_jacobian()
        self.jacobian_age += OLDEST_JACOBIAN if self.contraction > SLOW_CONTRACTION else 1

        # The estimate at the start is that of the embedded formula. It is blind to the error of a
        # fast unknown within the step, which the one midway sees.
        error = self.error_at(0, self.slope)
        if error > 1:
            return error
        self.interpolate(self.time + MIDWAY * self.taken, self.trial)
        if not self.evaluate(self.time + MIDWAY * self.taken, self.trial, self.new_slope):
            return INFINITY
        error = max(error, self.error_at(MIDWAY, self.new_slope))
        if error > 1:
            return error
        if not self.evaluate_end():
            return INFINITY
        self.last_start, self.last_length = self.time, self.taken
        memcpy(
            &self.last_increments[0, 0], &self.increments[0, 0], STAGES * self.size * sizeof(double)
        )
        return error

    cdef int update_jacobian(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double scale, largest = self.largest()
        for i in range(self.size):
            if i >= self.leading:  # The slope is linear in these, so a long increment is best.
                self.trial[i] = fabs(self.unknowns[i]) + largest
            else:
                scale = fabs(self.unknowns[i]) or fabs(self.taken * self.slope[i]) or self.absolute
                self.trial[i] = sqrt(DBL_EPSILON) * scale
        self.jacobian.update(self.function, self.time, &self.unknowns[0], self.slope, self.trial)
        self.jacobian_time, self.jacobian_age, self.factorised_length = self.time, 0, 0
        return 0

    # Newton's method

    cdef bint find_increments(self) except -1 nogil:
        """Set `increments`, `new` and `contraction`; return whether the iteration converged."""
        cdef double correction, last_correction = 0, remaining
        cdef double wanted = max(NEWTON_ERROR, 10 * DBL_EPSILON / self.relative)
        # Tangents converge one iteration after the unknowns on which their equations depend.
        cdef Py_ssize_t k, iteration, delay = self.size > self.leading
        if self.factorised_length != self.taken:
            self.factorised_length = self.taken
            for k in range(SHIFTS):
                self.jacobian.factorise(k, EIGENVALUES[k] * (1 / self.taken))
        self.extrapolate()
        self.contraction = 0
        for iteration in range(MOST_ITERATIONS):
            if not self.compute_residuals():
                return False
            correction = self.correct()
            if correction == INFINITY:
                return False
            if iteration and correction < 0.1 * wanted:  # It may be rounding, which stays.
                return True
            if iteration > delay:
                self.contraction = correction / last_correction
                if not self.contraction < 1:
                    return False
                remaining = correction * self.contraction / (1 - self.contraction)
                if remaining < wanted:
                    return True
                if remaining * pow(self.contraction, MOST_ITERATIONS - 1 - iteration) > wanted:
                    return False
            last_correction = correction
        return False

    cdef void extrapolate(self) noexcept nogil:
        """Guess the increments from the polynomial of the last step."""
        cdef double[STAGES] weights, at_start, unused
        cdef double start
        cdef Py_ssize_t i, j, k
        if self.last_length == 0:
            self.increments[:, :] = 0
            return
        start = (self.time - self.last_start) / self.last_length
        lagrange(start, at_start, unused)
        for j in range(STAGES):
            lagrange(start + NODES[j] * self.taken / self.last_length, weights, unused)
            for k in range(STAGES):
                weights[k] -= at_start[k]
            for i in range(self.size):
                # A count that has sunk must stay 0, and below 0 no rate would mend a bad guess.
                if i < self.followed.shape[0] and self.unknowns[i] <= 0:
                    self.increments[j, i] = 0
                else:
                    self.increments[j, i] = self.weigh(weights, &self.last_increments[0, i])

    cdef bint compute_residuals(self) except -1 nogil:
        """Compute ``f(y + Z) - D Z / h``, and return whether the slopes are finite."""
        cdef Py_ssize_t i, j
        cdef double *residual
        for j in range(STAGES):
            residual = &self.residuals[j, 0]
            for i in range(self.size):
                self.trial[i] = self.unknowns[i] + self.increments[j, i]
            if not self.evaluate(self.time + NODES[j] * self.taken, self.trial, residual):
                return False
            for i in range(self.size):
                residual[i] -= self.weigh(DIFFERENTIATION[j], &self.increments[0, i]) / self.taken
        return True

    cdef double correct(self) except -1 nogil:
        """Turn the residuals into corrections, apply those, and return the largest norm."""
        cdef Py_ssize_t i, j, k
        cdef double real, imag, largest = 0
        for k in range(SHIFTS):
            for i in range(self.size):
                real = imag = 0
                for j in range(STAGES):
                    real += TO_MODES[k][j].real * self.residuals[j, i]
                    imag += TO_MODES[k][j].imag * self.residuals[j, i]
                self.modes[k, i].real, self.modes[k, i].imag = real, imag
            self.jacobian.solve(k, &self.modes[k, 0])
        for j in range(STAGES):
            for i in range(self.size):
                real = 0
                for k in range(SHIFTS):
                    real += FROM_MODES[k][j].real * self.modes[k, i].real
                    real -= FROM_MODES[k][j].imag * self.modes[k, i].imag
                self.residuals[j, i] = real
                self.increments[j, i] += real
        for i in range(self.size):
            self.new[i] = self.unknowns[i] + self.increments[STAGES - 1, i]
        for j in range(STAGES):
            largest = max(largest, self.norm(&self.residuals[j, 0]))
        return largest

    # The polynomial

    cdef inline double weigh(self, const double *weights, const double *first) noexcept nogil:
        """Return a weighted sum of the increments of one unknown, given that at the first node."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(STAGES):
            total += weights[j] * first[j * self.size]
        return total

    cdef double error_at(self, double share, const double *slope) except -1 nogil:
        """Return the error that follows from the polynomial's missing the true `slope` there."""
        cdef double[STAGES] weights, unused
        cdef Py_ssize_t i
        lagrange(share, unused, weights)
        for i in range(self.size):
            self.modes[0, i] = slope[i] - self.weigh(weights, &self.increments[0, i]) / self.taken
        self.jacobian.solve(0, &self.modes[0, 0])
        for i in range(self.size):
            self.trial[i] = self.modes[0, i].real
        return self.norm(self.trial)

    cdef int interpolate(self, double t, double *y) except -1 nogil:
        cdef double[STAGES] weights, unused
        cdef Py_ssize_t i
        lagrange((t - self.time) / self.taken, weights, unused)
        for i in range(self.size):
            y[i] = self.unknowns[i] + self.weigh(weights, &self.increments[0, i])
        return 0
