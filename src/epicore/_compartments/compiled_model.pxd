from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from epicore._compartments.bytecode cimport program_t
from epicore._compartments.couplings cimport Couplings
from epicore._compartments.interventions cimport Interventions, state_t
from epicore.random cimport rng_t


cdef extern from "_compartments/outputs.h" nogil:
    ctypedef struct outputs_t "epi_outputs":
        int64_t *counts
        int64_t *incidence
        int64_t *auxiliary
        int64_t *final
        Py_ssize_t times, places, shown, counted, rows, people, fired, transitions
        int folded
        const int64_t *shown_as
        const int64_t *counted_as

    int64_t record_place "epi_record_place"(
        const outputs_t *outputs,
        Py_ssize_t run,
        Py_ssize_t time,
        Py_ssize_t place,
        Py_ssize_t places,
        double *registers,
        Py_ssize_t stride,
    ) noexcept


# A reading of a run's clock, to tell when it has stopped advancing.
ctypedef struct pace_t:
    int64_t steps
    double clock


cdef class Plan:
    # The registers of a place: the rows of the state, the population, the time, the parameters,
    # the pieces, the couplings, those of the programs, and the firings since the last output.
    cdef Py_ssize_t compartments, first_coupling, fired, size
    cdef const double[::1] registers

    # The model. Its channels are the transitions, then a departure for each mover.
    cdef Py_ssize_t transitions, channels, places
    cdef bint timed
    cdef const double[:, ::1] need, change
    cdef const uint8_t[::1] in_population
    cdef program_t setup, rates, conditions

    cdef Py_ssize_t n_couplings
    cdef Couplings couplings
    cdef program_t *sources
    cdef const uint8_t[::1] coupling_varies, watched

    # Mover m takes row movers[m] along an axis. From position i on it, its routes are row
    # mover_routes[m] + i of a CSR matrix that holds running sums of the rates.
    cdef Py_ssize_t n_movers, n_routes
    cdef const int64_t[::1] movers, mover_stride, mover_length, mover_routes, route_start
    cdef const int32_t[::1] route_to
    cdef const double[::1] route_sum

    cdef Py_ssize_t n_triggers
    cdef bint triggers_coupled  # whether any condition uses a coupling
    cdef const int64_t[::1] first_effect, effect_rows
    cdef const double[:, ::1] effect_values
    cdef Interventions interventions

    # The stretch of time in focus, which starts at `first_edge` of the whole.
    cdef double origin
    cdef Py_ssize_t segments, first_edge
    cdef bint resumed
    cdef const double[::1] times, edges, all_times, all_edges
    cdef const double[:, :, ::1] pieces
    cdef const int64_t[::1] first_action, actions

    # The runs. Where they are not NULL, `state_of` and `parameters_of` give each run its index.
    cdef int64_t runs_per_scenario
    cdef const int64_t[:, :, ::1] initial
    cdef const double[:, :, ::1] parameters
    cdef const int64_t *state_of
    cdef const int64_t *parameters_of

    cdef outputs_t outputs
    cdef object tables, arrays  # keep alive what the pointers point to

    # After STALLED, the trigger that fires without end, and its place.
    cdef Py_ssize_t culprit
    cdef double value

    cdef int bind(self, outputs) except -1
    cdef void focus(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void seed(self, rng_t *rng, const uint64_t *key, int64_t run) noexcept nogil
    cdef void load(self, int64_t run, state_t state) noexcept nogil
    cdef int enter(self, Py_ssize_t segment, state_t state, rng_t *rng) noexcept nogil
    cdef void couple(self, state_t state) noexcept nogil
    cdef int settle(self, state_t state, Py_ssize_t first, Py_ssize_t count) noexcept nogil
    cdef int64_t record(self, Py_ssize_t row, Py_ssize_t output, state_t state) noexcept nogil
    cdef bint stalled(self, pace_t *pace, int64_t steps, double clock) noexcept nogil


cdef inline Py_ssize_t search_route(
    const double *sums, Py_ssize_t first, Py_ssize_t count, double unit
) noexcept nogil:
    """Return the route among `count` from `first` on which a uniform draw falls."""
    cdef double target = unit * sums[first + count - 1]
    cdef Py_ssize_t half
    while count > 1:
        half = count >> 1
        first += half * (sums[first + half - 1] <= target)
        count -= half
    return first
