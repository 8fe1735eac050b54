from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from epicore._compartments.bytecode cimport program_t


cdef extern from "_simd/stepper.h" nogil:
    enum:
        LANES "EPI_LANES"

    ctypedef double[LANES] row_t "epi_row"

    ctypedef struct term_t "epi_term":
        pass

    ctypedef struct lanes_t "epi_lanes":
        uint64_t[4][LANES] rng
        row_t clock, end, stop
        int64_t[LANES] output, events, row
        row_t *registers
        row_t *cumulative
        row_t *chosen
        row_t *fired
        row_t *trial
        int compartments, transitions, n_registers, timed, triggers
        program_t rates, bounds
        const double *need
        const double *change
        const term_t *needs
        const term_t *changes
        Py_ssize_t n_needs, n_changes
        double origin
        const double *times
        const void *outputs
        int active
        int64_t steps
        uint32_t arrived, alarmed
        int lane, culprit
        double value

    ctypedef struct csr_t "epi_csr":
        Py_ssize_t rows
        const int64_t *start
        const int32_t *column
        const double *weight

    ctypedef struct stepper_t "epi_stepper":
        int width
        int (*step)(lanes_t *) noexcept nogil
        void (*run)(const program_t *, double *, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*multiply)(
            const csr_t *, const double *, double *, Py_ssize_t, Py_ssize_t
        ) noexcept nogil

    void record "epi_record"(lanes_t *lanes, int lane) noexcept
    int lowest_bit "epi_lowest_bit"(uint32_t bits) noexcept


cdef const stepper_t *choose_stepper() except NULL
cdef int step_first_lane(const stepper_t *stepper, lanes_t *lanes) noexcept nogil
