# Drawing an index in proportion to its weight, with weights that change.
#
# Each node has eight children. Sums are always recomputed from the children, never adjusted, so
# they cannot drift.

from libc.math cimport INFINITY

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
        leaves, level = padded // 8, level + 1


cdef inline double tree_total(const tree_t *tree) noexcept nogil:
    return tree.weights[tree.levels][0]


cdef inline void tree_set(tree_t *tree, Py_ssize_t index, double weight) noexcept nogil:
    cdef Py_ssize_t k
    cdef int level
    for level in range(tree.levels):
        tree.weights[level][index] = weight
        index >>= 3
        weight = 0
        for k in range(8 * index, min(8 * index + 8, tree.counts[level])):
            tree.before[level][k] = weight
            weight += tree.weights[level][k]
    tree.weights[tree.levels][0] = weight


cdef inline Py_ssize_t tree_find(const tree_t *tree, double unit) noexcept nogil:
    """Return the leaf on which a uniform draw falls; by rounding, it may be one of no weight."""
    cdef Py_ssize_t index = 0
    cdef double target = unit * tree_total(tree)
    cdef const double *before
    cdef int level
    for level in range(tree.levels - 1, -1, -1):
        before = tree.before[level] + 8 * index
        index = 8 * index + (
            (<int>(before[1] <= target) + <int>(before[2] <= target))
            + (<int>(before[3] <= target) + <int>(before[4] <= target))
            + (<int>(before[5] <= target) + <int>(before[6] <= target))
            + <int>(before[7] <= target)
        )
        target -= tree.before[level][index]
    return index
