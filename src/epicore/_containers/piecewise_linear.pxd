# Piecewise linear curves on shared knots, with a search that takes constant time on average.

cimport cython
from libc.stdint cimport int32_t


@cython.final
cdef class Lookup:
    cdef const double[::1] knots
    cdef const double[:, ::1] values  # knots by curves
    cdef double[:, ::1] areas  # under each curve, from each knot to the last
    cdef Py_ssize_t last, curves

    # [0, last knot] is cut into equal cells; guide[c] is the last knot of the cells before c.
    cdef int32_t[::1] guide
    cdef double cells, cells_per_unit


cdef inline Py_ssize_t _cell(Lookup table, double x) noexcept nogil:
    return <Py_ssize_t> min(x * table.cells_per_unit, table.cells)


cdef inline Py_ssize_t locate(Lookup table, double x) noexcept nogil:
    """Return the index of the last knot that is at most x, for finite x >= 0."""
    cdef Py_ssize_t cell = _cell(table, x), middle
    cdef Py_ssize_t low = table.guide[cell], high = table.guide[cell + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        if table.knots[middle] <= x:
            low = middle
        else:
            high = middle
    return high if table.knots[high] <= x else low


cdef inline double value_from(Lookup table, Py_ssize_t i, double x, Py_ssize_t k) noexcept nogil:
    """Return curve k at x, given ``i = locate(table, x)``."""
    cdef double left = table.values[i, k]
    if i == table.last:
        return left
    return left + (table.values[i + 1, k] - left) * (
        (x - table.knots[i]) / (table.knots[i + 1] - table.knots[i])
    )


cdef inline double value(Lookup table, double x, Py_ssize_t k) noexcept nogil:
    """Return curve k at x >= 0."""
    return value_from(table, locate(table, x), x, k)


cdef inline double area_from(Lookup table, Py_ssize_t i, double x, Py_ssize_t k) noexcept nogil:
    """Return the integral of curve k from x to the last knot, given ``i = locate(table, x)``."""
    cdef Py_ssize_t end = min(i + 1, table.last)
    cdef double height = 0.5 * (value_from(table, i, x, k) + table.values[end, k])
    return table.areas[end, k] + (table.knots[end] - x) * height
