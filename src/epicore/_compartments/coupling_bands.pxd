from libc.stdint cimport int32_t, int64_t, uint8_t

from epicore._compartments.compiled_model cimport Plan


# A coupling in one place: the least and greatest value it can have now, and the band around them.
ctypedef struct cell_t:
    double low, high, band_low, band_high


ctypedef struct band_t:
    bint exact  # whether its source is known exactly
    bint summed  # whether it is a plain sum, which has one cell for a whole line of places

    # The shares by which a new band reaches beyond the coupling, and by which the bounds that are
    # passed on reach beyond the source. If the source is exact and has no slack, low equals high.
    double slack, source_slack

    # Registers: the bounds of its source, and the ends of its band.
    Py_ssize_t source_low, source_high, band_low, band_high

    # The transposed matrix in CSR form, with its columns as distances from the start of a line.
    const int64_t *start
    const int32_t *offset
    const double *weight

    # The couplings that its source uses.
    Py_ssize_t n_inputs
    const int64_t *inputs

    # One for each place.
    const int32_t *position  # along the axis
    cell_t *cells
    double *lows  # the bounds of the source that the cells have been told of
    double *highs
    double *sources  # the true source, and the `instant` at which the true coupling was computed
    int64_t *computed_at


cdef class CouplingBands:
    cdef Plan plan
    cdef band_t *bands
    cdef list arrays  # keeps alive what `bands` points to
    cdef double *state  # (places, plan.size)
    cdef int64_t instant
    cdef int64_t work  # multiplications since the kernel last took them from its budget

    # A factor on every slack, and what renewing bands and true values have cost since it changed.
    cdef double scale, widest_scale
    cdef int64_t renewal_cost, true_cost

    # A queue of the places whose bands have changed.
    cdef int32_t[::1] queue
    cdef uint8_t[::1] queued
    cdef Py_ssize_t head, waiting

    cdef void restart(self) noexcept nogil
    cdef void balance(self) noexcept nogil
    cdef void reset(self, Py_ssize_t c, bint tight) noexcept nogil
    cdef void spread(self, Py_ssize_t c, Py_ssize_t place) noexcept nogil
    cdef Py_ssize_t next_changed(self) noexcept nogil
    cdef void evaluate_all(
        self, const uint8_t *wanted, Py_ssize_t place, double time
    ) noexcept nogil
    cdef void evaluate(self, Py_ssize_t c, Py_ssize_t place, double time) noexcept nogil
