# Drawing an index in proportion to its weight, with weights that change.
#
# Each node has eight children, and the root up to sixteen. Sums are always recomputed from the
# children, never adjusted, so they cannot drift.

from libc.math cimport INFINITY


cdef extern from "_containers/sum_tree.h" nogil:
    Py_ssize_t sums_reached "epi_sums_reached"(const double *sums, double target) noexcept


ctypedef struct tree_t:
    int levels  # Level 0 holds the leaves, and the level after the last holds the root.
    Py_ssize_t[22] counts
    (double *)[22] weights
    (double *)[22] before  # the weight of the earlier children of the same node


cdef inline Py_ssize_t tree_layout(tree_t *tree, Py_ssize_t leaves, double *memory) noexcept nogil:
    """Lay out a tree of zeros in `memory`, if that is not NULL; return the doubles it takes."""
    cdef Py_ssize_t k, padded, size = (-<size_t>memory & 63) // 8 if memory else 8
    cdef int level = 0
    while True:
        padded = (leaves + 7) // 8 * 8
        if memory:
            tree.levels, tree.counts[level] = level, leaves
            tree.weights[level], tree.before[level] = memory + size, memory + size + padded
            for k in range(padded):
                tree.weights[level][k] = 0
                tree.before[level][k] = 0 if k < leaves else INFINITY
        size += 2 * padded
        if leaves == 1 and level > 0:
            return size
        leaves, level = 1 if padded <= 16 else padded // 8, level + 1


cdef inline double tree_total(const tree_t *tree) noexcept nogil:
    return tree.weights[tree.levels][0]


cdef inline double add_up_children(
    tree_t *tree, int level, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(first, last):
        tree.before[level][k] = total
        total += tree.weights[level][k]
    return total


cdef inline void tree_set(tree_t *tree, Py_ssize_t index, double weight) noexcept nogil:
    cdef int level, top = tree.levels - 1
    for level in range(top):
        tree.weights[level][index] = weight
        index >>= 3
        weight = add_up_children(tree, level, 8 * index, min(8 * index + 8, tree.counts[level]))
    tree.weights[top][index] = weight
    tree.weights[top + 1][0] = add_up_children(tree, top, 0, tree.counts[top])


cdef inline Py_ssize_t tree_locate(const tree_t *tree, double unit, double *point) noexcept nogil:
    """Return the leaf on which a uniform draw falls, and set `point` to how far into its weight.

    The total must be finite. By rounding, the point may lie past the weight, which may be 0.
    """
    cdef double target = unit * tree_total(tree)
    cdef int level, top = tree.levels - 1
    cdef Py_ssize_t index = sums_reached(tree.before[top], target) - 1
    if tree.counts[top] > 8:
        index += sums_reached(tree.before[top] + 8, target)
    target -= tree.before[top][index]
    for level in range(top - 1, -1, -1):
        index = 8 * index + sums_reached(tree.before[level] + 8 * index, target) - 1
        target -= tree.before[level][index]
    point[0] = target
    return index


cdef inline Py_ssize_t tree_find(const tree_t *tree, double unit) noexcept nogil:
    """Return the leaf of `tree_locate`."""
    cdef double point
    return tree_locate(tree, unit, &point)
