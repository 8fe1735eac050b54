"""Histograms and sums of counts, all in integers so that the order of the runs cannot matter."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cpdef enum:
    LIMB_BITS = 26
    LIMBS = 6  # two for the sum, and four for the sum of squares


def n_bins(int bits):
    """Return the number of bins that hold every count to 2**53 with `bits` bits after its first."""
    return (55 - bits) << bits


def tally(const int64_t[:, ::1] counts, int64_t[:, ::1] table, int bits):
    """Add `counts` (runs, cells) to `table` (cells, LIMBS + bins).

    Counts below ``2**(bits + 1)`` have a bin each. Larger ones share a bin with those that have the
    same leading bits, and also go into the limbs: digits, in base 2**LIMB_BITS, of their sums.
    """
    cdef Py_ssize_t run, cell, first
    cdef int64_t x, low, high, mask = (1 << LIMB_BITS) - 1
    cdef int64_t *row
    cdef uint64_t pattern
    cdef double value
    with nogil:
        for first in range((counts.shape[1] + 7) // 8):  # A cache line of counts at a time.
            for run in range(counts.shape[0]):
                for cell in range(8 * first, min(8 * first + 8, counts.shape[1])):
                    x, row = min(counts[run, cell], <int64_t>1 << 53), &table[cell, 0]
                    if x >> (bits + 1):
                        low, high, value = x & mask, x >> LIMB_BITS, x
                        row[0] += low
                        row[1] += high
                        row[2] += low * low & mask
                        row[3] += (low * low >> LIMB_BITS) + (2 * low * high & mask)
                        row[4] += (2 * low * high >> LIMB_BITS) + (high * high & mask)
                        row[5] += high * high >> LIMB_BITS
                        memcpy(&pattern, &value, sizeof(pattern))
                        x = <int64_t>(pattern >> (52 - bits)) - (<int64_t>(1022 + bits) << bits)
                    row[LIMBS + x] += 1
