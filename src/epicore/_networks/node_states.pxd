from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t

from epicore.random cimport rng_t


cpdef enum:
    UNPLACED = 65535  # the row of a node that the initial state does not name


cdef class NodeStates:
    cdef Py_ssize_t n, n_rows
    cdef uint16_t[::1] rows  # of each node
    cdef double *counts  # in each row, and then the auxiliary rows
    cdef const double[::1] times
    cdef Py_ssize_t run, recorded

    # The start.
    cdef const uint16_t[:, ::1] first_rows
    cdef const double[:, ::1] first_auxiliary
    cdef const int64_t[::1] drawn_rows, drawn_counts
    cdef Py_ssize_t drawing
    cdef int64_t placed

    # What results show of each row and transition, or -1; and which of them mean infection.
    cdef const int64_t[::1] shown, counted
    cdef const uint8_t[::1] infected, infects

    cdef int64_t[:, :, ::1] count_series, incidence, auxiliary
    cdef int64_t[:, ::1] last_counts
    cdef uint16_t[:, ::1] last_rows
    cdef int16_t[:, :, ::1] state_series
    cdef double[:, :, ::1] transition_times, log
    cdef double[:, ::1] infection_times
    cdef int32_t[:, ::1] infectors
    cdef int64_t[::1] hits, logged
    cdef uint8_t[::1] was_infected
    cdef bint keeps_infections, keeps_details, needs_sources

    cdef void begin(self, Py_ssize_t run, int64_t number) noexcept nogil
    cdef bint place_at_random(self, rng_t *rng) noexcept nogil
    cdef void admit(self, int32_t first, int32_t stop) noexcept nogil
    cdef void note(
        self, int32_t node, Py_ssize_t row, int64_t cause, int32_t source, double time
    ) noexcept nogil
    cdef void note_infection(self, int32_t node, int32_t source, double time) noexcept nogil
    cdef int64_t record(self) noexcept nogil


cdef inline void move(
    NodeStates states, int32_t node, Py_ssize_t row, int64_t cause, int32_t source, double time
) noexcept nogil:
    """Put a node in another row. The cause is a transition, or -1 - k for action k."""
    if states.keeps_details:
        states.note(node, row, cause, source, time)
    if cause >= 0 and states.counted[cause] >= 0:
        states.incidence[states.run, states.recorded - 1, states.counted[cause]] += 1
    states.counts[states.rows[node]] -= 1
    states.counts[row] += 1
    states.rows[node] = <uint16_t> row
