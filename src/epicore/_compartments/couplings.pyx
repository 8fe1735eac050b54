"""Matrices and plain sums, applied along one axis of a grid of places.

Each result is added up in the order of its row's entries. So it is the same, bit for bit, whatever
the instruction set, the layout in memory and the number of runs side by side.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from epicore._simd.backend cimport choose_stepper, csr_t

import math

import numpy as np

cimport cython

cdef enum:
    NARROW = 8  # With fewer columns side by side, gathering them pays.
    GATHERED = 32  # The most columns gathered at once.


@cython.final
cdef class Couplings:
    """The couplings of places of a given `shape`, flattened in C order. One for each thread.

    `links` holds a pair for each: the axis, and None for a plain sum or else a square matrix
    in compressed sparse rows, as the arrays (start, column, weight), which the caller has checked.
    """

    def __init__(self, shape, links):
        links = list(links)
        longest = max([shape[axis] for axis, _ in links], default=1)
        self.stepper = choose_stepper()
        self.arrays = []
        self.indices = np.arange(longest, dtype=np.int32)
        self.scratch = np.zeros((2, longest * GATHERED))
        self.count = len(links)
        self.couplings = <coupling_t *>PyMem_Calloc(self.count + 1, sizeof(coupling_t))
        if self.couplings == NULL:
            raise MemoryError
        for index, (axis, matrix) in enumerate(links):
            describe(&self.couplings[<Py_ssize_t>index], shape, axis, matrix, self.arrays)

    def __dealloc__(self):
        PyMem_Free(self.couplings)

    def __call__(self, Py_ssize_t index, const double[:, ::1] source):
        """Return coupling `index` of a `source` that is shaped (places, runs)."""
        if not 0 <= index < self.count:
            raise IndexError(f"there is no coupling {index}")
        cdef const coupling_t *coupling = &self.couplings[index]
        cdef Py_ssize_t runs = source.shape[1]
        if source.shape[0] != coupling.before * coupling.size * coupling.after or runs == 0:
            raise ValueError("source must have a row for each place, and at least one column")
        cdef double[:, ::1] result = np.empty_like(source)
        self.apply_runs(index, &source[0, 0], &result[0, 0], runs)
        return result.base

    cdef void apply(
        self, Py_ssize_t index, const double *source, double *result, Py_ssize_t stride
    ) noexcept nogil:
        """Compute a coupling for one run. Place p is at ``p * stride`` in two distinct arrays."""
        if stride == 1:
            self.apply_runs(index, source, result, 1)
        else:
            apply_gathered(self, &self.couplings[index], source, result, stride, 1)

    cdef void apply_runs(
        self, Py_ssize_t index, const double *source, double *result, Py_ssize_t runs
    ) noexcept nogil:
        """Compute a coupling for many runs, in two distinct arrays shaped (places, runs)."""
        cdef const coupling_t *coupling = &self.couplings[index]
        cdef Py_ssize_t block, start, width = coupling.after * runs
        if width < NARROW and (coupling.before > 1 or width > 1):
            apply_gathered(self, coupling, source, result, runs, runs)
            return
        for block in range(coupling.before):
            start = block * coupling.size * width
            multiply(self, coupling, source + start, result + start, width)

    cdef double at(
        self, Py_ssize_t index, Py_ssize_t place, const double *source, Py_ssize_t stride
    ) noexcept nogil:
        """Return what `apply` gives in one place of one run."""
        cdef const coupling_t *coupling = &self.couplings[index]
        cdef const csr_t *matrix = &coupling.matrix
        cdef Py_ssize_t entry, position = position_on_axis(place, coupling.after, coupling.size)
        cdef Py_ssize_t row = min(position, matrix.rows - 1)
        cdef double total = 0
        source += (place - position * coupling.after) * stride
        for entry in range(matrix.start[row], matrix.start[row + 1]):
            total += matrix.weight[entry] * source[matrix.column[entry] * coupling.after * stride]
        return total

    cdef int64_t cost(self, Py_ssize_t index) noexcept nogil:
        """Return how many multiplications `apply` makes for each run."""
        cdef const coupling_t *coupling = &self.couplings[index]
        return coupling.before * coupling.after * coupling.matrix.start[coupling.matrix.rows]


cdef describe(coupling_t *coupling, shape, axis, matrix, list arrays):
    """Fill in `coupling`, and add the arrays that it points to to `arrays`."""
    cdef const int64_t[::1] start
    cdef const int32_t[::1] column
    cdef const double[::1] weight
    cdef const double[:, ::1] transposed
    size = shape[axis]
    coupling.before, coupling.after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    coupling.size = size
    parts = ([0, size], np.arange(size), np.ones(size)) if matrix is None else matrix
    start = np.ascontiguousarray(parts[0], np.int64)
    column = np.ascontiguousarray(parts[1], np.int32)
    weight = np.ascontiguousarray(parts[2], np.float64)
    arrays += [start, column, weight]
    coupling.matrix.rows = start.shape[0] - 1
    coupling.matrix.start = &start[0]
    if weight.shape[0]:
        coupling.matrix.column, coupling.matrix.weight = &column[0], &weight[0]

    alone = coupling.before * coupling.after == 1  # So one run gives the vectors nothing to span.
    filled = 2 * weight.shape[0] > size**2
    if not alone or not filled or matrix is None:
        return
    row = np.repeat(np.arange(size), np.diff(start))
    if (np.diff(row * size + column) > 0).all():  # Only then do both forms add in the same order.
        dense = np.zeros((size, size))
        dense[column, row] = weight
        transposed = dense
        arrays.append(dense)
        coupling.transposed = &transposed[0, 0]


cdef void multiply(
    Couplings self,
    const coupling_t *coupling,
    const double *source,
    double *result,
    Py_ssize_t width,
) noexcept nogil:
    """Apply the matrix to a contiguous block that is shaped (size, width)."""
    cdef Py_ssize_t row
    if width == 1 and coupling.transposed and multiply_dense(self, coupling, source, result):
        return
    self.stepper.multiply(&coupling.matrix, source, result, width, width)
    for row in range(coupling.matrix.rows, coupling.size):  # A plain sum is the same in all rows.
        memcpy(result + row * width, result, width * sizeof(double))


cdef bint multiply_dense(
    Couplings self, const coupling_t *coupling, const double *source, double *result
) noexcept nogil:
    """Take one column as a row that multiplies the transpose; return whether that gave numbers.

    It does not if a zero of the matrix meets an infinite source, which the sparse form skips.
    """
    cdef Py_ssize_t i
    cdef int64_t[2] start = [0, coupling.size]
    cdef csr_t row
    row.rows, row.start, row.column, row.weight = 1, &start[0], &self.indices[0], source
    self.stepper.multiply(&row, coupling.transposed, result, coupling.size, coupling.size)
    for i in range(coupling.size):
        if result[i] != result[i]:
            return False
    return True


cdef void apply_gathered(
    Couplings self,
    const coupling_t *coupling,
    const double *source,
    double *result,
    Py_ssize_t stride,
    Py_ssize_t runs,
) noexcept nogil:
    """Copy lines along the axis side by side, multiply them, and copy the results back."""
    cdef Py_ssize_t[GATHERED] origins
    cdef Py_ssize_t i, j, line, width, padded, first = 0
    cdef Py_ssize_t lines = coupling.before * coupling.after * runs
    cdef Py_ssize_t block = 0, offset = 0, run = 0, step = coupling.after * stride
    cdef double *gathered = &self.scratch[0, 0]
    cdef double *products = &self.scratch[1, 0]
    while first < lines:
        width = min(lines - first, <Py_ssize_t>GATHERED)
        padded = width if width == 1 else (width + self.stepper.width - 1) & -self.stepper.width
        for line in range(width):
            origins[line] = block * coupling.size * step + offset * stride + run
            run += 1
            if run == runs:
                run, offset = 0, offset + 1
            if offset == coupling.after:
                offset, block = 0, block + 1
        for i in range(coupling.size):
            for j in range(width):
                gathered[i * padded + j] = source[origins[j] + i * step]
        multiply(self, coupling, gathered, products, padded)
        for i in range(coupling.size):
            for j in range(width):
                result[origins[j] + i * step] = products[i * padded + j]
        first += width
