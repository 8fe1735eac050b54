"""What every simulator of a declared model shares: its tables, interventions, triggers and outputs.

A kernel owns the registers of its runs and moves them through time. Whatever else happens to a run
happens here, on all its places at once, in any layout.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport isnan
from libc.stdint cimport int64_t, uint64_t

from epicore cimport random, status
from epicore._base.kernel cimport MAX_COUNT
from epicore._compartments cimport bytecode
from epicore._compartments.bytecode cimport Program, program_t
from epicore._compartments.couplings cimport Couplings
from epicore._compartments.interventions cimport Interventions, state_t
from epicore.random cimport rng_t

cimport cython

cdef enum:
    MOST_PASSES = 100  # through the triggers at one instant, before they count as endless
    STALL_STEPS = 1 << 23  # the steps over which the advance of a clock is judged


@cython.final
cdef class Plan:
    """Typed views of the tables of a simulation, which the caller has checked. One for each thread.

    An axis of length 1 serves every run or place.

    Parameters
    ----------
    model : dict
        What the structure of the model sets: see `take_model`.
    origin : float
        The first time. `times` (the outputs) and `edges` (of the segments) count from it.
    pieces : (edges, places, values)
        Values that hold through the segment that an edge opens.
    first_action, actions, interventions
        ``actions[first_action[k]:first_action[k + 1]]`` happen at edge k. They are indices into
        the `Interventions` that the tables `interventions` describe, if there are any.
    effect_values : (effects, places) or None
        What triggers set rows to; NaN leaves a row alone.
    initial : (states, compartments, places)
    parameters : (scenarios, places, parameters)
    runs_per_scenario : int
        Run r is run ``r % runs_per_scenario`` of scenario ``r // runs_per_scenario``.
    """

    def __init__(
        self, *, model, origin, times, edges, pieces, first_action, actions, interventions,
        effect_values, initial, parameters, runs_per_scenario,
    ):
        self.tables = model
        self.origin, self.all_times, self.all_edges = origin, times, edges
        self.pieces, self.first_action, self.actions = pieces, first_action, actions
        if interventions is not None:
            self.interventions = Interventions(**interventions)
        if effect_values is not None:
            self.effect_values = effect_values
        self.initial, self.parameters = initial, parameters
        self.runs_per_scenario = runs_per_scenario
        self.compartments, self.places = self.initial.shape[1], self.initial.shape[2]
        self.first_coupling = (
            self.compartments + 2 + self.parameters.shape[2] + self.pieces.shape[2]
        )
        take_model(self, model)
        self.focus(0, self.all_times.shape[0] - 1)

    def __dealloc__(self):
        PyMem_Free(self.sources)

    cdef int bind(self, outputs) except -1:
        """Take the arrays that `record` writes, with room for the times in focus."""
        cdef outputs_t *out = &self.outputs
        cdef Py_ssize_t runs = len(outputs["counts"]), cells = runs * self.places
        self.arrays = dict(outputs)
        out.times = outputs["counts"].shape[1]
        out.counts = address(outputs["counts"], cells * out.times * out.shown)
        out.incidence = address(outputs["incidence"], cells * (out.times - 1) * out.counted)
        if out.rows > out.people:
            out.auxiliary = address(
                outputs["auxiliary"], cells * out.times * (out.rows - out.people)
            )
        out.final = address(outputs["final"], cells * out.rows) if "final" in outputs else NULL
        return 0

    cdef void focus(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Make runs go from output `first` to output `last`, whose times must be edges.

        They then have only those outputs. Past output 0, their states already reflect the
        interventions at the start, as the final states of the stretch before do.
        """
        self.resumed = first > 0
        self.first_edge = last_edge_at(self, self.all_times[first]) if self.resumed else 0
        self.segments = last_edge_at(self, self.all_times[last]) - self.first_edge
        self.times = self.all_times[first : last + 1]
        self.edges = self.all_edges[self.first_edge : self.first_edge + self.segments + 1]

    cdef void seed(self, rng_t *rng, const uint64_t *key, int64_t run) noexcept nogil:
        """Start the stream of a run; the scenarios share their streams."""
        random.seed(rng, key, wrap(run, self.runs_per_scenario))

    cdef void load(self, int64_t run, state_t state) noexcept nogil:
        """Fill the registers for the start of a run."""
        cdef Py_ssize_t k, place, start, scenario = 0, stride = state.row_stride
        cdef Py_ssize_t compartments = self.compartments, count = self.parameters.shape[2]
        cdef const double *parameters
        cdef const double *constants = &self.registers[0]
        cdef double *registers
        if self.state_of:
            start = self.state_of[run]
        else:
            start = wrap(wrap(run, self.runs_per_scenario), self.initial.shape[0])
        if self.parameters_of:
            scenario = self.parameters_of[run]
        elif self.parameters.shape[0] > 1:
            scenario = run // self.runs_per_scenario
        for place in range(self.places):
            registers = state.counts + place * state.place_stride
            for k in range(compartments):
                registers[k * stride] = self.initial[start, k, place]
            if count:
                parameters = &self.parameters[scenario, wrap(place, self.parameters.shape[1]), 0]
                for k in range(count):
                    registers[(compartments + 2 + k) * stride] = parameters[k]
            for k in range(self.first_coupling, self.size):
                registers[k * stride] = constants[k]

    cdef int enter(self, Py_ssize_t segment, state_t state, rng_t *rng) noexcept nogil:
        """Set up a segment, or the very end, and intervene at its start."""
        cdef Py_ssize_t k, place, edge = self.first_edge + segment, stride = state.row_stride
        cdef Py_ssize_t first_piece = self.first_coupling - self.pieces.shape[2]
        cdef double *registers
        if segment > 0 or not self.resumed:
            for k in range(self.first_action[edge], self.first_action[edge + 1]):
                self.interventions.apply(self.actions[k], state, rng)
        for place in range(self.places):
            registers = state.counts + place * state.place_stride
            registers[(self.compartments + 1) * stride] = self.origin + self.edges[segment]
            for k in range(self.pieces.shape[2]):
                registers[(first_piece + k) * stride] = self.pieces[
                    edge, wrap(place, self.pieces.shape[1]), k
                ]
        if recount(self, state, 0, self.places) < 0:
            return status.OVERFLOW
        if segment < self.segments or self.n_triggers:
            prepare(self, state, 0, self.places)
        return self.settle(state, 0, self.places) if self.n_triggers else status.DONE

    cdef void couple(self, state_t state) noexcept nogil:
        """Compute every coupling in all places."""
        cdef Py_ssize_t c
        for c in range(self.n_couplings):
            run_program(&self.sources[c], state, 0, self.places)
            self.couplings.apply(
                c,
                state.counts + self.sources[c].outputs[0] * state.row_stride,
                state.counts + (self.first_coupling + c) * state.row_stride,
                state.place_stride,
            )

    cdef int settle(self, state_t state, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Fire the triggers in `count` places from `first`, in order, until none holds.

        The time and the `watched` couplings must be up to date. Unless these are all the places,
        no condition may use a coupling that varies, and the couplings are left as they were.
        """
        cdef Py_ssize_t trigger, place
        cdef bint any_fired
        run_program(&self.conditions, state, first, count)
        for _ in range(MOST_PASSES):
            any_fired = False
            for trigger in range(self.n_triggers):
                place = fire(self, trigger, state, first, count)
                if place < 0:
                    continue
                any_fired, self.culprit, self.value = True, trigger, place
                if recount(self, state, first, count) < 0:
                    return status.OVERFLOW
                prepare(self, state, first, count)
                run_program(&self.conditions, state, first, count)
            if not any_fired:
                return status.DONE
        return status.STALLED

    cdef int64_t record(self, Py_ssize_t row, Py_ssize_t output, state_t state) noexcept nogil:
        """Write an output of the run in `row`; return the firings since the one before."""
        cdef Py_ssize_t place
        cdef uint64_t firings = 0
        for place in range(self.places):
            firings += record_place(
                &self.outputs,
                row,
                output,
                place,
                self.places,
                state.counts + place * state.place_stride,
                state.row_stride,
            )
        return firings

    cdef bint stalled(self, pace_t *pace, int64_t steps, double clock) noexcept nogil:
        """Count `steps` more; true if for millions of them the clock has all but stood still.

        That is, a mean wait is lost in the last 4 bits of the clock, or is so short that the first
        unit of time would take 2**60 steps. `culprit` is then -1, which no trigger is.
        """
        pace.steps += steps
        if pace.steps < STALL_STEPS:
            return False
        cdef double wait = (clock - pace.clock) / pace.steps
        pace.steps, pace.clock, self.culprit = 0, clock, -1
        return wait < max(clock * 2.0 ** -48, min(self.edges[self.segments], 1.0) * 2.0 ** -60)


cdef take_model(Plan self, dict model):
    """Take the tables that do not depend on the values of parameters, the state or the times.

    registers
        Their values at the start, which give the programs their constants.
    setup, rates, sources, conditions
        Programs. `setup` computes what no event can change.
    timed
        Whether the rates change within a segment.
    need, change : (transitions, compartments + 1)
        What a transition takes, and its net effect; the last column is the population.
    couplings, coupling_varies, watched
        The arguments of `Couplings`; whether events, triggers or time change each; and whether
        the conditions need it.
    first_effect, effect_rows
        Trigger k sets the rows ``effect_rows[first_effect[k]:first_effect[k + 1]]``.
    travel, outputs
        As the .pxd file and outputs.h describe them.

    Views are slow to take, so there are none of couplings, travel or triggers that are absent.
    """
    cdef const int64_t[::1] shown_as, counted_as
    cdef outputs_t *out = &self.outputs
    cdef Py_ssize_t c
    self.registers, self.timed = model["registers"], model["timed"]
    self.need, self.change = model["need"], model["change"]
    self.in_population = model["in_population"]
    self.setup = (<Program?>model["setup"]).compiled
    self.rates = (<Program?>model["rates"]).compiled
    self.conditions = (<Program?>model["conditions"]).compiled

    self.n_couplings = len(model["sources"])
    if self.n_couplings:
        self.coupling_varies, self.watched = model["coupling_varies"], model["watched"]
        self.couplings = Couplings(*model["couplings"])
        self.sources = <program_t *>PyMem_Calloc(self.n_couplings, sizeof(program_t))
        if self.sources == NULL:
            raise MemoryError
    for c in range(self.n_couplings):
        self.sources[c] = (<Program?>model["sources"][c]).compiled
        self.triggers_coupled |= self.watched[c] and self.coupling_varies[c]

    self.transitions, self.size = self.need.shape[0], self.registers.shape[0]
    self.n_movers = len(model["travel"][0])
    self.channels = self.transitions + self.n_movers
    if self.n_movers:
        self.movers, self.mover_stride, self.mover_length, self.mover_routes = model["travel"][:4]
        self.route_start, self.route_to, self.route_sum = model["travel"][4:]
        self.n_routes = self.route_to.shape[0]
    self.n_triggers = len(model["first_effect"]) - 1
    if self.n_triggers:
        self.first_effect, self.effect_rows = model["first_effect"], model["effect_rows"]
    self.fired = self.size - self.transitions

    out.folded, out.shown, shown_as, out.counted, counted_as = model["outputs"]
    out.shown_as, out.counted_as = &shown_as[0], &counted_as[0]
    out.places, out.rows, out.people = self.places, self.compartments, shown_as.shape[0]
    out.fired, out.transitions = self.fired, self.transitions


cdef int64_t *address(array, Py_ssize_t size) except? NULL:
    """Return the start of an output array, after checking that it holds `size` integers."""
    if not array.flags.c_contiguous or array.size != size:
        raise ValueError("an output array does not fit the model")
    cdef int64_t[::1] flat = array.ravel()
    return &flat[0] if size else NULL


cdef inline int64_t wrap(int64_t index, int64_t length) noexcept nogil:
    """Return ``index % length``, without a division in the usual cases."""
    return index if index < length else 0 if length == 1 else index % length


cdef Py_ssize_t last_edge_at(Plan self, double time) noexcept nogil:
    """Return the index of the last edge that is not after `time`."""
    cdef Py_ssize_t middle, low = 0, high = self.all_edges.shape[0]
    while high - low > 1:
        middle = (low + high) // 2
        if self.all_edges[middle] <= time:
            low = middle
        else:
            high = middle
    return low


cdef void run_program(
    const program_t *program, state_t state, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t place
    if state.place_stride == 1 and count > 1:
        bytecode.run(program, state.counts + first, state.row_stride, count)
        return
    for place in range(first, first + count):
        bytecode.run(program, state.counts + place * state.place_stride, state.row_stride, 1)


cdef inline int recount(
    Plan self, state_t state, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    """Add up the populations afresh; return OVERFLOW if one, or any count, is too large."""
    cdef Py_ssize_t k, place
    cdef double value, population, largest = 0
    cdef double *registers
    for place in range(first, first + count):
        registers, population = state.counts + place * state.place_stride, 0
        for k in range(self.compartments):
            value = registers[k * state.row_stride]
            population += value * self.in_population[k]
            largest = max(largest, value)
        registers[self.compartments * state.row_stride] = population
        largest = max(largest, population)
    return status.OVERFLOW if largest > MAX_COUNT else status.DONE


cdef inline void prepare(
    Plan self, state_t state, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    """Compute what no event can change and, if these are all the places, the couplings."""
    run_program(&self.setup, state, first, count)
    if self.n_couplings and count == self.places:
        self.couple(state)


cdef Py_ssize_t fire(
    Plan self, Py_ssize_t trigger, state_t state, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    """Fire a trigger wherever its condition has been found to hold; return such a place, or -1."""
    cdef Py_ssize_t k, place, found = -1
    cdef double *registers
    for place in range(first, first + count):
        registers = state.counts + place * state.place_stride
        if registers[self.conditions.outputs[trigger] * state.row_stride] == 0:
            continue
        found = place
        for k in range(self.first_effect[trigger], self.first_effect[trigger + 1]):
            if not isnan(self.effect_values[k, place]):
                registers[self.effect_rows[k] * state.row_stride] = self.effect_values[k, place]
    return found
