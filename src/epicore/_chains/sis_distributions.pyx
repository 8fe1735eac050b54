"""Exact distributions of the SIS chain, by recursions in which every term is positive."""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int32_t, int64_t

from epicore._base.signals cimport poll

import numpy as np

# Smaller probabilities count as 0: arithmetic on subnormal numbers is slow.
cdef double FLOOR = 1e-290

cdef enum:
    SHIFT = 256  # Growing terms are scaled down by 2**SHIFT at a time.


def mean_extinction_time(int64_t size, double p, double q, int64_t infected):
    """Return the mean steps from `infected` > 0 to 0, for p > 0."""
    cdef double descent = 0, total = 0  # p times the mean steps from k to k - 1, and their sum
    cdef int64_t k
    with nogil:
        for k in range(size, 0, -1):
            descent = <double>size / k + q * (size - k) / size * descent / p
            if k <= infected or descent == INFINITY:
                total += descent
                if total == INFINITY:
                    break
            poll(k)
    return total / p


def propagate(double[::1] pmf, const double[::1] down, const double[::1] up, int64_t steps):
    """Advance `pmf` in place, in a chain that falls and rises by one with these probabilities."""
    cdef Py_ssize_t k, size = pmf.shape[0], low = 1, high = size - 1
    cdef double[::1] falls = np.zeros(size + 1), rises = np.zeros(size + 1)
    cdef int64_t work = 0
    with nogil:
        for _ in range(steps):
            while low <= high and pmf[low] < FLOOR:
                pmf[low] = falls[low] = rises[low] = 0
                low += 1
            while low <= high and pmf[high] < FLOOR:
                pmf[high] = falls[high] = rises[high] = 0
                high -= 1
            if low > high:
                break
            for k in range(low, high + 1):
                falls[k], rises[k] = pmf[k] * down[k], pmf[k] * up[k]
            low, high = max(low - 1, 1), min(high + 1, size - 1)
            pmf[0] += falls[1]
            for k in range(low, high + 1):
                pmf[k] = max(pmf[k] - falls[k] - rises[k], 0.0) + falls[k + 1] + rises[k - 1]
            work += high - low + 8
            if work > 1 << 22:
                work = poll(-1)


def occupation(const double[::1] pmf, double ratio):
    """Return a multiple of the mean time at each count before extinction, starting from `pmf`.

    `ratio` is q / p. The flow down from k exceeds the flow up to k by the chance of starting at k
    or above.
    """
    cdef Py_ssize_t k, size = pmf.shape[0] - 1
    cdef double[::1] times = np.zeros(size + 1)
    cdef int32_t[::1] shifts = np.zeros(size + 1, np.int32)
    cdef double above = 0, flow = 0, unit = 1, huge = ldexp(1, SHIFT)
    cdef int32_t shift = 0
    with nogil:
        for k in range(size, 0, -1):
            above += pmf[k]
            times[k] = above
        for k in range(1, size + 1):
            flow = times[k] * unit + flow * (ratio * (size - k + 1) / size)
            if flow > huge:
                flow, unit, shift = flow / huge, unit / huge, shift + 1
            elif flow < FLOOR:
                flow = 0
            times[k], shifts[k] = flow / k, shift
            poll(k)
        for k in range(1, size + 1):
            if shifts[k] < shift:
                times[k] = ldexp(times[k], SHIFT * max(shifts[k] - shift, -8))
    return np.asarray(times)
