# Drawing an index in proportion to its weight, with weights that change.
#
# A node is one cache line: the running sums of its eight children. Sums are always recomputed from
# the children, never adjusted, so they cannot drift.

ctypedef struct tree_t:
    int levels
    double *weights  # the leaves
    (double *)[22] sums  # level 0 lies above the leaves, and the last level is the root


cdef inline Py_ssize_t tree_layout(tree_t *tree, Py_ssize_t leaves, double *memory) noexcept nogil:
    """Lay a tree out in zeroed `memory`, if that is not NULL; return the doubles that it takes."""
    cdef Py_ssize_t nodes = (leaves + 7) // 8, size = 8 * nodes
    cdef Py_ssize_t slack = (-<size_t>memory & 63) // 8
    if memory:
        tree.weights = memory + slack
    tree.levels = 0
    while True:
        if memory:
            tree.sums[tree.levels] = tree.weights + size
        tree.levels += 1
        size += 8 * nodes
        if nodes == 1:
            return size + 8
        nodes = (nodes + 7) // 8


cdef inline double tree_total(const tree_t *tree) noexcept nogil:
    return tree.sums[tree.levels - 1][7]


cdef inline void tree_set(
    tree_t *tree, Py_ssize_t leaves, Py_ssize_t index, double weight
) noexcept nogil:
    cdef Py_ssize_t k, first, children = leaves
    cdef int level
    cdef double total
    tree.weights[index] = weight
    for level in range(tree.levels):
        first = index & ~7
        total = 0
        for k in range(first, first + 8):
            if k < children:
                total += tree.sums[level - 1][8 * k + 7] if level else tree.weights[k]
            tree.sums[level][k] = total
        index >>= 3
        children = (children + 7) >> 3


cdef inline Py_ssize_t tree_find(const tree_t *tree, double target) noexcept nogil:
    """Return the leaf that holds `target`, or -1 if rounding has left it beyond the last."""
    cdef Py_ssize_t index = 0, child
    cdef const double *sums
    cdef int level
    for level in range(tree.levels - 1, -1, -1):
        sums = tree.sums[level] + 8 * index
        if not target < sums[7]:
            return -1
        child = (
            (<int>(sums[0] <= target) + <int>(sums[1] <= target))
            + (<int>(sums[2] <= target) + <int>(sums[3] <= target))
            + (<int>(sums[4] <= target) + <int>(sums[5] <= target))
            + <int>(sums[6] <= target)
        )
        target -= sums[child - 1] * <int>(child > 0)
        index = 8 * index + child
    return index
