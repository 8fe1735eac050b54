from libc.stdint cimport int32_t, int64_t

from epicore._compartments.bytecode cimport program_t


# The first programs. All but the last fill a table, for all nodes at once or for one node.
cdef enum:
    SHARED_SOURCES, NODE_SOURCES, SHARED_CEILINGS, NODE_CEILINGS, CONDITIONS


# Where a quantity is tabulated: at `values[offset + (node & mask)]`. The mask is 0 if all nodes
# share one value, and -1 otherwise. The offset 0 is that of a quantity that is always 0.
ctypedef struct slot_t:
    int64_t offset, mask


cdef inline double lookup(const double *values, slot_t slot, int32_t node) noexcept nogil:
    return values[slot.offset + (node & slot.mask)]


# A sum in two parts, so that a term that is added and later subtracted leaves no rounding behind.
ctypedef struct sum_t:
    double high, low


cdef inline void accumulate(sum_t *total, double term) noexcept nogil:
    """Add a term, by Knuth's error-free sum of two floats."""
    cdef double high = total.high + term
    cdef double absorbed = high - total.high
    cdef double low = total.low + ((total.high - (high - absorbed)) + (term - absorbed))
    total.high = high + low
    total.low = low - (total.high - high)


# One way for a node to leave its row: along the edges of one contact sum, or by its own clock.
ctypedef struct channel_t:
    slot_t ceiling  # an upper bound on the rate; along edges, for each unit of the contact sum
    int64_t program  # gives the exact rate of each exit of the row
    int64_t transition  # the one that fires, if there is no other and the bound is exact; or -1


ctypedef struct row_t:
    int64_t first_exit, exits  # where its transitions are in `NodeRates.exits`
    int64_t ceilings  # if its rates need whole contact sums, the program of their bounds; or -1
    int64_t emits  # whether a node in it starts clocks on its edges
    int64_t receives  # whether it can be left along an edge
    int64_t certain  # whether a node leaves it at the time that it draws on entering


cdef class NodeRates:
    cdef Py_ssize_t n, n_rows, n_contacts, n_totals, n_summed
    cdef dict tables  # owns what the pointers point to
    cdef double *registers
    cdef double *values
    cdef program_t *programs
    cdef const int64_t[:, ::1] layout  # of each first program: its first offset, and its outputs

    cdef const row_t *rows
    cdef const channel_t *channels  # [contact sum, or n_contacts for the own clock][row]
    cdef const slot_t *sources  # [row][contact sums, then totals]
    cdef double *largest  # for each contact sum, the largest ceiling of any row and node
    cdef const int64_t[::1] exits, destinations
    cdef const int64_t[::1] summed  # the contact sums that some row needs whole
    cdef const int64_t[:, ::1] depends  # [index in `summed`][row]

    # Parameters: rows of (register, offset in `data`, stride from one segment to the next).
    cdef const int64_t[:, ::1] shared_inputs, node_inputs
    cdef const double[::1] data
    cdef Py_ssize_t segment

    # Parts of the registers.
    cdef double *time
    cdef double *contact_sums
    cdef double *totals
    cdef double *bands  # for each total, the limits within which the ceilings hold

    cdef sum_t *running_totals
    cdef const double[::1] margins

    cdef const int32_t *evaluate(self, Py_ssize_t program) noexcept nogil
    cdef void load_segment(self, Py_ssize_t segment) noexcept nogil
    cdef void load_node(self, int32_t node) noexcept nogil
    cdef bint tabulate(self, Py_ssize_t program, int32_t node) noexcept nogil
    cdef void find_largest(self) noexcept nogil
    cdef void add_to_totals(self, int32_t node, Py_ssize_t row, double sign) noexcept nogil
    cdef void set_bands(self, bint narrow) noexcept nogil
    cdef bint within_bands(self) noexcept nogil
    cdef Py_ssize_t trigger_due(self, double time) noexcept nogil


cdef inline double source_of(
    NodeRates rates, int32_t node, Py_ssize_t row, Py_ssize_t k
) noexcept nogil:
    """Return what a node in a row adds to contact sum k, along an edge of weight 1."""
    return lookup(rates.values, rates.sources[row * (rates.n_contacts + rates.n_totals) + k], node)
