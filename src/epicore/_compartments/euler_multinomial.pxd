from libc.stdint cimport int64_t

from epicore._compartments.bytecode cimport program_t
from epicore._compartments.compiled_model cimport Plan
from epicore._simd.backend cimport stepper_t
from epicore._simd.leaper cimport leaper_t, streams_t


# Row `row` changes by `amount` each time that `channel` fires, or must hold that many for it.
ctypedef struct term_t:
    int64_t channel, row, amount


cdef class EulerMultinomial:
    cdef Plan plan
    cdef const stepper_t *stepper
    cdef const leaper_t *leaper

    # The cells in hand. Cell `place * runs + run` has register k at registers[k * stride + cell].
    cdef Py_ssize_t runs, cells, stride
    cdef double *registers
    cdef double *firings  # in each cell since the start
    cdef streams_t *streams

    # The channels, sorted by the row that they take one person from; those with none come last.
    cdef const int64_t[::1] exits, first_exit
    cdef const int64_t[:, ::1] needs, losses, gains
    cdef bint can_overflow

    # For the batch of cells in hand: (channels, BATCH).
    cdef double *propensities
    cdef double *later_exits  # the sum of the propensities after each, out of the same row
    cdef double *draws
    cdef double *totals  # (BATCH,)
    cdef double *arrivals  # (movers, stride): travellers, who arrive once every cell has drawn
    cdef object memory

    # What went wrong.
    cdef Py_ssize_t cell, channel
    cdef double value

    cdef void start(self, Py_ssize_t runs) noexcept nogil
    cdef double *row(self, Py_ssize_t index) noexcept nogil
    cdef void run(self, const program_t *program) noexcept nogil
    cdef int count_populations(self) noexcept nogil
    cdef int step(self, double length) noexcept nogil
