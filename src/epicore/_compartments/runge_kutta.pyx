"""Dormand and Prince's explicit Runge-Kutta method of order 8, with dense output.

References
----------
E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd edition,
Springer, 1993, sections II.4 to II.6 and II.10.
"""

from libc.math cimport INFINITY, pow, sqrt
from libc.string cimport memcpy

from epicore._compartments.ode_stepper cimport Stepper

import numpy as np

cimport cython

include "dop853.pxi"

cdef enum:
    STAGES = 12  # Stage 12 is the slope at the end, and three more serve the dense output.
    ALL_STAGES = 16
    DEGREE = 7
    TILE = 256  # Unknowns that are summed together, within the cache.
    SHORT = 12  # Loops over fewer unknowns do not pay for their start.

# A step is this share of the longest that the last error would allow.
cdef double SAFETY = 0.9

# Within a step the error can be 100 times that at its end, which is all that the method estimates.
# It is found to be about half this share of the highest coefficient of the dense output.
cdef double DENSE_ERROR = 0.002

# A step is unstable from about 6 times the fastest time scale. One above 2.5 counts as a sign of
# stiffness, and one above 1, which may just follow a decay, as a faint sign. It takes 15 signs.
cdef double STIFF_RATIO = 2.5, SUSPECT_RATIO = 1, FAINT_SIGN = 0.01, ENOUGH_SIGNS = 15


@cython.final
cdef class DormandPrince(Stepper):
    """A `Stepper` for equations that are not stiff. It notices when they are."""

    cdef double[:, ::1] storage
    cdef double *slopes[ALL_STAGES]
    cdef double signs  # of stiffness, in the latest steps

    def __init__(self, *args):
        cdef Py_ssize_t stage
        super().__init__(*args)
        self.storage = np.empty((STAGES - 1, self.size))
        for stage in range(1, STAGES):
            self.slopes[stage] = &self.storage[stage - 1, 0]
        # Stages 1 to 4 are not used once the step is made, so the last three take their place.
        for stage in range(STAGES + 1, ALL_STAGES):
            self.slopes[stage] = self.slopes[stage - STAGES]

    cdef void restart(self) noexcept nogil:
        self.signs = 0

    cdef double step_factor(self, double error) noexcept nogil:
        return SAFETY * pow(error, -1.0 / 8)

    cdef bint is_stiff(self) noexcept nogil:
        return self.signs >= ENOUGH_SIGNS

    cdef double attempt(self) except -1 nogil:
        cdef double error, of_rest, sign
        self.slopes[0], self.slopes[STAGES] = self.slope, self.new_slope
        if not self.compute_stages(1, STAGES):
            return INFINITY
        self.combine(MATRIX[STAGES], STAGES, self.new)
        error, of_rest = self.end_error(0, self.leading), self.end_error(self.leading, self.size)
        if not error + of_rest < INFINITY:
            return INFINITY
        error = max(error, of_rest)
        if error > 1:
            return error

        if not self.evaluate_end():
            return INFINITY
        sign = self.sign_of_stiffness()
        if not self.compute_stages(STAGES + 1, ALL_STAGES):
            return INFINITY
        if not self.lenience:
            error = max(error, self.dense_error())
        if error <= 1:
            self.signs = max(self.signs + sign, 0)
        return error

    cdef bint compute_stages(self, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        """Compute the slopes of some stages, and return whether they are finite."""
        cdef Py_ssize_t stage
        cdef double t
        for stage in range(first, last):
            t = self.time + NODES[stage] * self.taken
            self.combine(MATRIX[stage], stage, self.trial)
            if not self.evaluate(t, self.trial, self.slopes[stage]):
                return False
        return True

    cdef void combine(self, const double *weights, Py_ssize_t stages, double *out) noexcept nogil:
        """Write the unknowns, plus the step times a weighted sum of the slopes."""
        cdef double[TILE] total
        cdef Py_ssize_t i, count, first = 0
        cdef const double *y = &self.unknowns[0]
        while first < self.size:
            count = min(TILE, self.size - first)
            self.weigh(weights, stages, first, count, total)
            for i in range(count):
                out[first + i] = y[first + i] + self.taken * total[i]
            first += count

    cdef inline void weigh(
        self, const double *weights, Py_ssize_t stages, Py_ssize_t first, Py_ssize_t count,
        double *total
    ) noexcept nogil:
        cdef Py_ssize_t i, stage
        cdef const double *slope = self.slopes[0] + first
        cdef double one, weight = weights[0]
        if count < SHORT:  # Both ways add in the same order.
            for i in range(count):
                one = weight * slope[i]
                for stage in range(1, stages):
                    if weights[stage] != 0:
                        one += weights[stage] * self.slopes[stage][first + i]
                total[i] = one
            return
        for i in range(count):
            total[i] = weight * slope[i]
        for stage in range(1, stages):
            weight, slope = weights[stage], self.slopes[stage] + first
            if weight != 0:
                for i in range(count):
                    total[i] += weight * slope[i]

    cdef double end_error(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Return the root mean square of the estimate that joins the orders 5 and 3."""
        cdef double[TILE] fifth, third
        cdef double allowed, fifth_squared = 0, third_squared = 0
        cdef Py_ssize_t i, count, size = last - first
        while first < last:
            count = min(TILE, last - first)
            self.weigh(FIFTH_ORDER_ERROR, STAGES, first, count, fifth)
            self.weigh(THIRD_ORDER_ERROR, STAGES, first, count, third)
            for i in range(count):
                allowed = self.allowed(first + i)
                fifth_squared += (self.taken * fifth[i] / allowed) ** 2
                third_squared += (self.taken * third[i] / allowed) ** 2
            first += count
        if fifth_squared == 0:
            return 0
        return fifth_squared / sqrt(size * (fifth_squared + 0.01 * third_squared))

    cdef double dense_error(self) noexcept nogil:
        """Return the error of the dense output, from its highest term."""
        cdef Py_ssize_t i, count, first = 0
        while first < self.size:
            count = min(TILE, self.size - first)
            self.weigh(DENSE_OUTPUT[DEGREE - 1], ALL_STAGES, first, count, self.trial + first)
            for i in range(first, first + count):
                self.trial[i] *= self.taken
            first += count
        return DENSE_ERROR * self.norm(self.trial)

    cdef double sign_of_stiffness(self) noexcept nogil:
        """Estimate the fastest rate from the last stage and the end, which have the same time."""
        cdef Py_ssize_t i
        cdef double weight, slopes = 0, points = 0
        for i in range(self.size):
            weight = 1 / self.allowed(i)
            slopes += (weight * (self.slopes[STAGES][i] - self.slopes[STAGES - 1][i])) ** 2
            points += (weight * (self.new[i] - self.trial[i])) ** 2
        if self.taken * sqrt(slopes) > STIFF_RATIO * sqrt(points):
            return 1
        return FAINT_SIGN if self.taken * sqrt(slopes) > SUSPECT_RATIO * sqrt(points) else -1

    cdef int interpolate(self, double t, double *y) except -1 nogil:
        """Write the unknowns at a time within the step, to order 7."""
        cdef double[ALL_STAGES] weights
        cdef double weight, share = (t - self.time) / self.taken
        cdef Py_ssize_t stage, power
        if share == 0:
            memcpy(y, &self.unknowns[0], self.size * sizeof(double))
            return 0
        for stage in range(ALL_STAGES):
            weight = 0
            for power in range(DEGREE - 1, -1, -1):
                weight = (weight + DENSE_OUTPUT[power][stage]) * (1 - share if power % 2 else share)
            weights[stage] = weight
        self.combine(weights, ALL_STAGES, y)
        return 0
