"""When an edge first transmits, if its weight or the rate changes in time.

Transmissions are a Poisson process, so the first comes when the cumulative hazard passes an
exponential threshold. Each `passage` finds that time exactly, or gives infinity if it is later than
`until`. The objects hold a cursor, so each kernel makes its own.
"""

cimport cython
from libc.math cimport INFINITY, ceil, floor, hypot, sqrt
from libc.stdint cimport int64_t

import numpy as np

# An exposure below this share of its pair's total is not looked up among the cumulative ones, whose
# rounding would be a visible part of it.
cdef double SMALLEST_SKIP = 1e-6


def cumulative_by_pair(const int64_t[::1] pairs, const double[::1] values):
    """Return the running sums of `values`, which start again wherever `pairs` changes."""
    sums = np.array(values)
    cdef double[::1] running = sums
    cdef Py_ssize_t k
    for k in range(1, pairs.shape[0]):
        if pairs[k] == pairs[k - 1]:
            running[k] += running[k - 1]
    return sums


@cython.final
cdef class Contacts:
    """The contacts of each pair of a temporal network."""

    def __init__(self, first, starts, ends, weights, cumulative, double origin, double period):
        self.first, self.starts, self.ends, self.weights = first, starts, ends, weights
        self.cumulative, self.origin, self.period = cumulative, origin, period

    cdef double repeats_within(self, double length) noexcept nogil:
        """Return a finite bound on a pair's exposure in so long a time, over that in one repeat."""
        return min(ceil(length / self.period), 1e300) if self.period else 1

    cdef bint seek(self, int64_t pair, double time) noexcept nogil:
        """Go to the first contact of a pair that ends after `time`; return False if none does."""
        cdef int64_t half, contact = self.first[pair], size = self.first[pair + 1] - contact
        self.repeat = floor((time - self.origin) / self.period) if self.period else 0
        self.shift = self.repeat * self.period
        while size > 1:
            half = size >> 1
            contact += half * (self.ends[contact + half - 1] + self.shift <= time)
            size -= half
        self.pair, self.contact = pair, contact
        self.steps += 1
        while self.ends[self.contact] + self.shift <= time:
            if not self.advance():
                return False
        return True

    cdef bint advance(self) noexcept nogil:
        """Go to the next contact of the pair; return False if there is none."""
        self.steps += 1
        self.contact += 1
        if self.contact < self.first[self.pair + 1]:
            return True
        self.contact = self.first[self.pair]
        self.repeat += 1
        self.shift = self.repeat * self.period
        return self.period > 0

    cdef double skip(self, double exposure, double longest) noexcept nogil:
        """Pass over later contacts that `exposure` outlasts, and return what is left of it.

        Whole repeats are passed over at once, but for no more time than just above `longest`.
        """
        cdef int64_t half, last = self.first[self.pair + 1] - 1, size = last - self.contact + 1
        cdef double repeats, before = self.cumulative[self.contact], total = self.cumulative[last]
        if not exposure >= SMALLEST_SKIP * total:
            return exposure
        if self.period and exposure >= total:
            repeats = floor(min(longest / self.period + 2, exposure / total))
            exposure = max(exposure - repeats * total, 0)
            self.repeat += repeats
            self.shift = self.repeat * self.period
        while size > 1:
            half = size >> 1
            self.contact += half * (self.cumulative[self.contact + half] - before <= exposure)
            size -= half
        return exposure - (self.cumulative[self.contact] - before)

    cdef double weight_at(self, int64_t pair, double time, double *changes) noexcept nogil:
        """Return the weight of a pair at `time`; lower `changes` to when it next changes."""
        if not self.seek(pair, time):
            return 0
        cdef double start = self.starts[self.contact] + self.shift
        cdef double end = self.ends[self.contact] + self.shift
        changes[0] = min(changes[0], start if time < start else end)
        return 0 if time < start else self.weights[self.contact]

    cdef double passage(
        self, int64_t pair, double since, double until, double exposure
    ) noexcept nogil:
        """Return when the integral of a pair's weight from `since` passes `exposure`."""
        cdef double start, available, time
        cdef bint found = self.seek(pair, since)
        while found:
            start = max(self.starts[self.contact] + self.shift, since)
            if start > until:
                break
            available = self.weights[self.contact] * (self.ends[self.contact] + self.shift - start)
            if exposure < available:
                time = start + exposure / self.weights[self.contact]
                return time if time <= until else INFINITY
            exposure = self.skip(exposure - available, until - since)
            found = self.advance()
        return INFINITY


@cython.final
cdef class VaryingRate:
    """A rate of transmission that is linear between knots, and may jump at them."""

    def __init__(self, knots, left, right):
        self.knots, self.left, self.right = knots, left, right

    cdef double passage(self, double since, double until, double *hazard) noexcept nogil:
        """Return when the integral of the rate passes `hazard`; if it does not, subtract it."""
        cdef Py_ssize_t half, k = 0, size = self.left.shape[0]
        cdef double end, length, first, last, area, share, mean
        while size > 1:
            half = size >> 1
            k += half * (self.knots[k + half] <= since)
            size -= half
        while since < until and k < self.left.shape[0]:
            self.steps += 1
            end, length = min(self.knots[k + 1], until), self.knots[k + 1] - self.knots[k]
            first = interpolate(self.left[k], self.right[k], (since - self.knots[k]) / length)
            last = interpolate(self.left[k], self.right[k], (end - self.knots[k]) / length)
            area = (first + last) / 2 * (end - since)
            if hazard[0] < area:
                # The square of a linear rate is linear in its integral.
                share = hazard[0] / area
                mean = (first + hypot(first * sqrt(1 - share), last * sqrt(share))) / 2
                return min(since + hazard[0] / mean, end) if mean else since
            hazard[0] -= area
            since = end
            k += 1
        return INFINITY

    cdef double passage_in_contact(
        self, Contacts contacts, int64_t pair, double since, double until, double hazard
    ) noexcept nogil:
        """Return when the integral of the rate times a pair's weight passes `hazard`."""
        cdef double start, end, weight, time
        cdef bint found = contacts.seek(pair, since)
        while found:
            start = max(contacts.starts[contacts.contact] + contacts.shift, since)
            end = min(contacts.ends[contacts.contact] + contacts.shift, until)
            if start > until:
                break
            weight = contacts.weights[contacts.contact]
            hazard /= weight
            time = self.passage(start, end, &hazard)
            if time < INFINITY:
                return time
            hazard *= weight
            found = contacts.advance()
        return INFINITY


cdef inline double interpolate(double left, double right, double share) noexcept nogil:
    return left + (right - left) * share
