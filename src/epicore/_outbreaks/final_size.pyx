"""The final-size distribution, by recursions in which every term is positive.

Probabilities below `floor` count as 0, which confines the work to a moving window.
"""

from libc.math cimport expm1
from libc.stdint cimport int64_t

from epicore._base.signals cimport poll

import numpy as np


cdef inline int spend(int64_t *work, int64_t amount) except -1 nogil:
    """Count work, and look for Ctrl-C every few milliseconds."""
    work[0] += amount + 8
    if work[0] > 1 << 22:
        work[0] = poll(-1)
    return 0


cdef inline bint trim(double *mass, Py_ssize_t *low, Py_ssize_t *high, double floor) noexcept nogil:
    """Clear the negligible ends of the window `low` .. `high`; return whether anything is left."""
    while low[0] <= high[0] and mass[low[0]] < floor:
        mass[low[0]] = 0
        low[0] += 1
    while low[0] <= high[0] and mass[high[0]] < floor:
        mass[high[0]] = 0
        high[0] -= 1
    return low[0] <= high[0]


def by_events(const double[::1] infect, const double[::1] recover, int64_t m, double floor):
    """Return the distribution for m > 0 infectives and exponential periods, by the jump chain.

    After z infections the next event is an infection or a recovery, with probabilities
    ``infect[z]`` and ``recover[z]``. The outbreak ends with z if that is so after m + 2 z events.
    """
    cdef Py_ssize_t z, n = infect.shape[0] - 1, low = 0, high = 0
    cdef double[::1] pmf = np.zeros(n + 1)
    cdef double[:, ::1] buffers = np.zeros((2, n + 1))
    cdef double *old = &buffers[0, 0]
    cdef double *new = &buffers[1, 0]
    cdef int64_t events = 0, work = 0
    old[0] = 1
    with nogil:
        while trim(old, &low, &high, floor):
            new[low] = old[low] * recover[low]
            for z in range(low + 1, high + 1):
                new[z] = old[z] * recover[z] + old[z - 1] * infect[z - 1]
            if high < n:
                new[high + 1] = old[high] * infect[high]
                high += 1
            events += 1
            if events == m + 2 * low:
                pmf[low] = new[low]
                low += 1
            old, new = new, old
            spend(&work, high - low)
    return np.asarray(pmf)


def binomial_mixture(
    Py_ssize_t n, const double[::1] hazards, const double[::1] weights, double floor
):
    """Return the distribution of Binomial(n, 1 - exp(-hazard)), mixed over the hazards."""
    cdef double[::1] pmf = np.zeros(n + 1), terms = np.zeros(n + 1)
    cdef double[::1] ratios = np.arange(n, -1, -1) / np.arange(1, n + 2)
    cdef Py_ssize_t i, d, low, high
    cdef double odds, total, least
    cdef int64_t work = 0
    with nogil:
        for i in range(hazards.shape[0]):
            if weights[i] <= floor:
                continue
            # Go both ways from the mode, and normalise after.
            odds, least = expm1(hazards[i]), floor / weights[i]
            low = high = min(<Py_ssize_t>((n + 1) * -expm1(-hazards[i])), n)
            terms[low] = total = 1
            while high < n and terms[high] > least:
                terms[high + 1] = terms[high] * (ratios[high] * odds)
                high += 1
                total += terms[high]
            while low > 0 and terms[low] > least:
                terms[low - 1] = terms[low] / (ratios[low - 1] * odds)
                low -= 1
                total += terms[low]
            total = weights[i] / total
            for d in range(low, high + 1):
                pmf[d] += total * terms[d]
            spend(&work, 8 * (high - low))
    return np.asarray(pmf)


cdef int thin(
    double[::1] row, Py_ssize_t n, double[:, ::1] chances, Py_ssize_t[::1] reach, double floor
) except -1 nogil:
    """Set ``chances[d, z]``, that an infective infects d of n - z, from the `row` for z = 0.

    Each distribution is the one before with a person left out at random. ``reach[d]`` becomes the
    number of leading z for which d is not negligible.
    """
    cdef Py_ssize_t z, d, top = chances.shape[0] - 1
    cdef double total
    cdef int64_t work = 0
    for z in range(n + 1):
        while top > 0 and (top > n - z or row[top] < floor):
            row[top] = 0
            top -= 1
        total = 0
        for d in range(top + 1):
            total += row[d]
        for d in range(top + 1):
            row[d] = row[d] / total if row[d] >= floor * total else 0
            if row[d]:
                chances[d, z], reach[d] = row[d], z + 1
        if z < n:
            for d in range(top + 1):
                row[d] = (row[d] * (n - z - d) + row[d + 1] * (d + 1)) / (n - z)
        spend(&work, 16 * top)
    return 0


def by_infectives(offspring, int64_t m, double floor):
    """Return the distribution for m > 0 infectives who would each infect `offspring` of n.

    The infectives are taken one at a time. The outbreak ends with z infections if that is their
    number after m + z infectives.
    """
    cdef Py_ssize_t n = len(offspring) - 1, band = np.flatnonzero(offspring >= floor).max() + 1
    cdef double[::1] pmf = np.zeros(n + 1), row = np.append(offspring[:band], 0)
    cdef double[:, ::1] chances = np.zeros((band, n + 1)), buffers = np.zeros((2, n + 1))
    cdef Py_ssize_t[::1] reach = np.zeros(band, np.intp)
    cdef double *old = &buffers[0, 0]
    cdef double *new = &buffers[1, 0]
    cdef const double *chance
    cdef Py_ssize_t z, d, end, top, low = 0, high = 0
    cdef int64_t taken = 0, work = 0
    old[0] = 1
    with nogil:
        thin(row, n, chances, reach, floor)
        while trim(old, &low, &high, floor):
            top = low
            for d in range(min(band, n + 1 - low)):
                end, chance = min(high + 1, reach[d]), &chances[d, 0]
                for z in range(low, end):
                    new[z + d] += old[z] * chance[z]
                if end > low:
                    top = max(top, end - 1 + d)
                    spend(&work, end - low)
            for z in range(low, high + 1):
                old[z] = 0
            taken += 1
            if taken == m + low:
                pmf[low], new[low] = new[low], 0
            old, new, high = new, old, top
    return np.asarray(pmf)
