"""Piecewise linear curves for the kernels."""

cimport cython
from libc.stdint cimport int32_t

import numpy as np


@cython.final
cdef class Lookup:
    """Curves that are linear between `knots` and constant after the last.

    The knots start at 0 and never fall. A repeated knot is a jump, where the later value holds.
    Only a table made with `areas` can be integrated.
    """

    def __init__(self, knots, values, bint areas=False):
        if len(knots) >= 2**31:
            raise ValueError(f"there may be at most 2**31 - 1 times or ages, not {len(knots):,}")
        self.knots, self.values = knots, values
        self.last, self.curves = len(knots) - 1, values.shape[1]
        self.cells = 4 * len(knots)
        self.cells_per_unit = self.cells / max(self.knots[self.last], 1e-290)

        cdef Py_ssize_t i
        guide = np.zeros(4 * len(knots) + 2, dtype=np.int32)
        self.guide = guide
        for i in range(self.last + 1):
            self.guide[_cell(self, self.knots[i]) + 1] = <int32_t> i
        np.maximum.accumulate(guide, out=guide)

        if areas:  # Summed from the end, they keep the digits of a small tail.
            pieces = np.zeros(values.shape)
            pieces[1:] = (np.diff(knots)[:, None] * (values[1:] + values[: self.last]) / 2)[::-1]
            self.areas = np.cumsum(pieces, axis=0)[::-1].copy()
