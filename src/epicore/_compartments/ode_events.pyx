"""Event location: the first time within a step at which a watched value leaves its bounds.

The step is sampled along its dense output. A value that leaves and returns between two samples has
an extremum there, so each extremum that might reach a bound is searched for as well.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from epicore._compartments.ode_function cimport OdeFunction

import numpy as np

cdef enum:
    SAMPLES = 11
    LAST = SAMPLES - 1
    WORKING_ROWS = 3  # After the samples: the two ends of a bracket, and a trial point.
    MOST_ITERATIONS = 200

# Shares of the step. Those next to the ends show which way a value is going there.
cdef double[SAMPLES] SHARES = [
    0, 2.0**-16, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1 - 2.0**-16, 1
]

cdef double GOLDEN_SECTION = 0.3819660112501051


cdef class Interpolant:
    """The solution within one step."""

    cdef int interpolate(self, double t, double *y) except -1 nogil:
        return 0


cdef class EventLocator:
    """Keeps the first watched values between `lower` and `upper`, which the caller may change.

    The first `scanned` of them are followed through each step, and the rest are checked at its end.
    The function has `size` unknowns and `watched` values.
    """

    def __init__(self, lower, upper, Py_ssize_t scanned, Py_ssize_t size, Py_ssize_t watched):
        self.lower, self.upper = lower, upper
        self.scanned, self.checked = scanned, self.lower.shape[0]
        if not scanned <= self.checked == self.upper.shape[0] <= watched:
            raise ValueError("the bounds do not match the watched values")
        self.values = np.empty((SAMPLES + WORKING_ROWS, watched + 1))
        self.point = np.empty(size)

    cdef attach(self, OdeFunction function, Interpolant solution):
        if function.size != self.point.shape[0] or function.watched + 1 != self.values.shape[1]:
            raise ValueError("the function does not match the locator")
        self.function, self.solution = function, solution

    cdef int begin(self, double t, const double *y) except -1 nogil:
        """Start from a point whose slope has just been computed; return whether it is outside."""
        self.function.watch(t, y, &self.values[0, 0], True)
        return self.is_outside(&self.values[0, 0])

    cdef int see_end(self, double t, const double *y) except -1 nogil:
        """Note the end of a step, whose slope has just been computed."""
        return self.function.watch(t, y, &self.values[LAST, 0], True)

    cdef double first_exit(self, double start, double end) except? -1 nogil:
        """Return the first exit in the step whose end was last seen, or infinity.

        The time returned is the nearest one found outside the bounds.
        """
        cdef double inside = start, outside
        if self.scanned:
            outside = self.scan(start, end, &inside)
        else:
            outside = end if self.is_outside(&self.values[LAST, 0]) else INFINITY
        if outside < INFINITY:
            return self.bracket(inside, outside, 2 * DBL_EPSILON * max(outside, end - start))
        memcpy(&self.values[0, 0], &self.values[LAST, 0], self.scanned * sizeof(double))
        return INFINITY

    cdef int sample(self, double t, double *values) except -1 nogil:
        self.solution.interpolate(t, &self.point[0])
        return self.function.watch(t, &self.point[0], values, False)

    cdef bint is_outside(self, const double *values) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.checked):
            if values[i] < self.lower[i] or values[i] > self.upper[i]:
                return True
        return False

    cdef double scan(self, double start, double end, double *inside) except? -1 nogil:
        """Return the earliest time seen outside, and set `inside` to the sample before it."""
        cdef double[SAMPLES] times
        cdef double before, value, after, outside = INFINITY
        cdef Py_ssize_t i, k
        for k in range(SAMPLES):
            times[k] = end if k == LAST else start + SHARES[k] * (end - start)
        for k in range(1, SAMPLES):
            if k >= 2 and times[k - 2] >= outside:
                break
            if k < LAST:
                self.sample(times[k], &self.values[k, 0])
            if times[k] < outside and self.is_outside(&self.values[k, 0]):
                outside = times[k]
            for i in range(self.scanned if k >= 2 else 0):
                before, value = self.values[k - 2, i], self.values[k - 1, i]
                after = self.values[k, i]
                if before < value >= after:
                    outside = min(outside, self.climb(i, 1, times, k - 1))
                elif before > value <= after:
                    outside = min(outside, self.climb(i, -1, times, k - 1))
        for k in range(SAMPLES):
            if times[k] < outside:
                inside[0] = times[k]
        return outside

    cdef double climb(
        self, Py_ssize_t index, double sign, const double *times, Py_ssize_t middle
    ) except? -1 nogil:
        """Follow a peak of ``sign * value`` by golden sections; return a time beyond its bound."""
        cdef double bound = sign * (self.upper[index] if sign > 0 else self.lower[index])
        cdef double a = times[middle - 1], b = times[middle], c = times[middle + 1]
        cdef double at_a = sign * self.values[middle - 1, index]
        cdef double at_b = sign * self.values[middle, index]
        cdef double at_c = sign * self.values[middle + 1, index]
        cdef double reach, trial, at_trial
        cdef double *values = &self.values[SAMPLES, 0]
        cdef Py_ssize_t _iteration
        for _iteration in range(MOST_ITERATIONS):
            if at_b > bound:
                return b
            if not a < b < c:
                break
            # A concave peak stays under its two chords, continued. Twice that allows for others.
            reach = max((at_b - at_a) * (c - b) / (b - a), (at_b - at_c) * (b - a) / (c - b))
            if not at_b + 2 * reach > bound:
                break
            trial = b + GOLDEN_SECTION * (c - b if c - b > b - a else a - b)
            if trial == b:
                break
            self.sample(trial, values)
            at_trial = sign * values[index]
            if at_trial > at_b:  # The trial becomes the middle, and the old middle an end.
                b, at_b, trial, at_trial = trial, at_trial, b, at_b
            if trial < b:
                a, at_a = trial, at_trial
            else:
                c, at_c = trial, at_trial
        return INFINITY

    cdef double bracket(self, double inside, double outside, double resolution) except? -1 nogil:
        """Close in on the first exit by the Illinois form of regula falsi, with some bisections."""
        cdef double *at_inside = &self.values[SAMPLES, 0]
        cdef double *at_outside = &self.values[SAMPLES + 1, 0]
        cdef double *at_trial = &self.values[SAMPLES + 2, 0]
        cdef double bound, share, trial, short, excess, weight = 1
        cdef Py_ssize_t i, iteration
        cdef int last_moved = 0
        self.sample(inside, at_inside)
        self.sample(outside, at_outside)
        for iteration in range(MOST_ITERATIONS):
            if outside - inside <= 2 * resolution:
                break
            share = 1
            for i in range(self.checked):
                if at_outside[i] < self.lower[i] or at_outside[i] > self.upper[i]:
                    bound = self.lower[i] if at_outside[i] < self.lower[i] else self.upper[i]
                    short, excess = weight * fabs(bound - at_inside[i]), fabs(at_outside[i] - bound)
                    share = min(share, short / (short + excess))
            if iteration % 4 == 3 or not 0 <= share < 1:
                share = 0.5
            trial = inside + share * (outside - inside)
            trial = min(max(trial, inside + resolution), outside - resolution)
            if not inside < trial < outside:
                break
            self.sample(trial, at_trial)
            # The end that stays twice in a row counts for half, so that both ends close in.
            if self.is_outside(at_trial):
                outside, at_outside, at_trial = trial, at_trial, at_outside
                weight, last_moved = weight / 2 if last_moved > 0 else 1, 1
            else:
                inside, at_inside, at_trial = trial, at_trial, at_inside
                weight, last_moved = weight * 2 if last_moved < 0 else 1, -1
        return outside
