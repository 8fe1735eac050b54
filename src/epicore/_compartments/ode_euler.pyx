"""Euler's method with a fixed step."""

from libc.math cimport floor
from libc.string cimport memcpy

from epicore._compartments.ode_stepper cimport EVENT, NOT_FINITE, REACHED, Stepper

cimport cython

# A count that is negative by this share of the largest is rounding.
cdef double NOISE = 1e-6


@cython.final
cdef class Euler(Stepper):
    """A `Stepper` whose steps end at the multiples of `step`, counted from `grid_start`.

    The watched values are looked at only between steps. An EVENT is also a negative count, which
    `overdrawn` then points to; otherwise that is -1.
    """

    cdef public double grid_start
    cdef readonly Py_ssize_t overdrawn

    cdef int advance(
        self, double end, double patience, const double[::1] times, double origin,
        double[:, ::1] path
    ) except -1 nogil:
        cdef double *y = &self.unknowns[0]
        cdef double until, phase = origin - self.grid_start
        cdef double count = floor((phase + self.time) / self.step + 1e-9)
        cdef bint finite
        self.overdrawn = -1
        while self.time < end:
            finite = self.evaluate(self.time, y, self.slope)
            if self.locator.begin(self.time, y):
                return EVENT
            if not finite:
                return NOT_FINITE
            count += 1
            until = min(count * self.step - phase, end)
            self.write_path(until, times, origin, path)
            self.interpolate(until, self.new)
            memcpy(y, self.new, self.size * sizeof(double))
            self.time, self.overdrawn = until, self.most_negative()
            if self.overdrawn >= 0:
                return EVENT
        return REACHED

    cdef int interpolate(self, double t, double *y) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            y[i] = self.unknowns[i] + (t - self.time) * self.slope[i]
        return 0

    cdef Py_ssize_t most_negative(self) noexcept nogil:
        """Return the count that is farthest below 0, or -1 if none is beyond rounding."""
        cdef Py_ssize_t i, lowest = 0
        cdef double highest = 0
        for i in range(self.followed.shape[0]):
            highest = max(highest, self.unknowns[i])
            if self.unknowns[i] < self.unknowns[lowest]:
                lowest = i
        return lowest if self.unknowns[lowest] < -NOISE * highest else -1
