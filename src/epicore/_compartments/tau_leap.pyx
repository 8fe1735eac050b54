"""Tau-leaping: approximate simulation of a declared model in fixed steps.

All runs take the same steps, so a block of them goes through time together. This module keeps the
time, and does what comes between the steps; euler_multinomial.pyx takes a step.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport ceil, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from epicore cimport random, status
from epicore._base.kernel cimport UNLIMITED, Kernel, prefetch
from epicore._compartments.compiled_model cimport Plan, outputs_t
from epicore._compartments.euler_multinomial cimport EulerMultinomial
from epicore._compartments.interventions cimport state_t
from epicore._simd.leaper cimport get_stream, set_stream
from epicore.random cimport rng_t

cimport cython

cdef enum:
    PRODUCTS_PER_EVENT = 16  # of a coupling's matrix, which cost one unit of the budget
    COUNTS_PER_LINE = 8  # of the cache
    PREFETCHED_LINES = 16


@cython.final
cdef class Leap(Kernel):
    """Runs of a `Plan`, `block` at a time, in steps of at most `step`.

    `tables` are the arguments of `Plan`, and `scheme` those of `EulerMultinomial`.
    """

    def __init__(self, tables, scheme, double step, Py_ssize_t block):
        self.plan = Plan(**tables)
        self.cells = EulerMultinomial(self.plan, block, **scheme)
        self.block, self.longest_step = block, step

    def bind(self, outputs):
        self.plan.bind(outputs)

    cdef int work(self, int64_t budget) noexcept nogil:
        cdef int code
        self.budget = budget
        while self.row < self.rows:
            if not self.started:
                self.start()
                self.started = True
            code = self.resume()
            if code == status.DONE:
                code = count_events(self)
            if code != status.DONE:
                return code
            self.row += self.cells.runs
            self.started = False
        return status.DONE

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t run, place, runs = min(self.block, self.rows - self.row)
        cdef rng_t first_place, other_place
        self.cells.start(runs)
        for run in range(runs):
            self.plan.load(self.first + self.row + run, state_of(self, run))
            self.plan.seed(&first_place, self.key, self.first + self.row + run)
            set_stream(self.cells.streams, run, &first_place)
            for place in range(1, self.plan.places):
                random.seed(&other_place, <const uint64_t *>&first_place, place)
                set_stream(self.cells.streams, place * runs + run, &other_place)
        self.clock = self.segment_end = self.plan.edges[0]
        self.segment = self.steps_left = 0
        # The first output of a resumed run would only repeat the state that it was given.
        self.output = self.plan.resumed and self.plan.times.shape[0] > 1
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int code
        while self.budget > 0:
            code = status.DONE
            if self.steps_left:
                code = leap(self)
            elif self.clock == self.segment_end:
                code = enter_segment(self)
                if code == status.DONE and self.segment > self.plan.segments:
                    while self.output < self.plan.times.shape[0]:
                        record(self)
                    return status.DONE
            elif self.plan.times[self.output] <= self.clock:
                record(self)
            else:
                plan_steps(self)
            if code < 0:
                return code
        self.time = self.plan.origin + self.clock
        return status.PAUSED


cdef inline state_t state_of(Leap self, Py_ssize_t run) noexcept nogil:
    return state_t(self.cells.registers + run, self.cells.stride, self.cells.runs)


cdef int fail(Leap self, int code, Py_ssize_t run, Py_ssize_t culprit, double value) noexcept nogil:
    self.row += run
    self.culprit, self.value, self.time = culprit, value, self.plan.origin + self.clock
    return code


cdef int enter_segment(Leap self) noexcept nogil:
    """Intervene at the edge that the clock has reached, and set up what follows it."""
    cdef Py_ssize_t run, edge = self.plan.first_edge + self.segment
    cdef rng_t rng
    cdef int code
    if self.plan.n_triggers or self.plan.first_action[edge] < self.plan.first_action[edge + 1]:
        for run in range(self.cells.runs):
            get_stream(self.cells.streams, run, &rng)
            code = self.plan.enter(self.segment, state_of(self, run), &rng)
            if code < 0:
                return fail(self, code, run, self.plan.culprit, self.plan.value)
            set_stream(self.cells.streams, run, &rng)
    elif self.segment < self.plan.segments:
        if self.segment == 0 and self.cells.count_populations() < 0:
            return fail(self, status.OVERFLOW, self.cells.cell % self.cells.runs, 0, 0)
        set_up_segment(self, edge)
    self.budget -= self.cells.cells
    self.segment += 1
    if self.segment <= self.plan.segments:
        self.segment_end = self.plan.edges[self.segment]
    return status.DONE


cdef void set_up_segment(Leap self, Py_ssize_t edge) noexcept nogil:
    """Do for all runs at once what `Plan.enter` does at an edge where nobody intervenes."""
    cdef Py_ssize_t k, c, place, run, runs = self.cells.runs, count = self.plan.pieces.shape[2]
    cdef double *values
    cdef double value
    set_time(self, self.clock)
    for k in range(count):
        values = self.cells.row(self.plan.first_coupling - count + k)
        for place in range(self.plan.places):
            value = self.plan.pieces[edge, min(place, self.plan.pieces.shape[1] - 1), k]
            for run in range(runs):
                values[place * runs + run] = value
    self.cells.run(&self.plan.setup)
    for c in range(self.plan.n_couplings):
        update_coupling(self, c)


cdef void record(Leap self) noexcept nogil:
    """Write the next output. Unless stages must be added up, whole rows are copied."""
    cdef const outputs_t *out = &self.plan.outputs
    cdef Py_ssize_t run, k, time = self.output
    self.budget -= self.cells.cells
    self.output += 1
    if out.folded:
        for run in range(self.cells.runs):
            self.plan.record(self.row + run, time, state_of(self, run))
        return
    copy_rows(self, out.counts, time, out.times, 0, out.people)
    copy_rows(self, out.auxiliary, time, out.times, out.people, out.rows - out.people)
    if out.final and time == out.times - 1:
        copy_rows(self, out.final, 0, 1, 0, out.rows)
    if time > 0:
        copy_rows(self, out.incidence, time - 1, out.times - 1, out.fired, out.transitions)
        for k in range(out.fired, out.fired + out.transitions):
            memset(self.cells.row(k), 0, self.cells.cells * sizeof(double))


cdef void copy_rows(
    Leap self, int64_t *array, Py_ssize_t time, Py_ssize_t times, Py_ssize_t first, Py_ssize_t rows
) noexcept nogil:
    """Copy `rows` registers from `first` into an array shaped (runs, times, rows, places)."""
    cdef Py_ssize_t run, k, place, runs = self.cells.runs, places = self.plan.places
    cdef Py_ssize_t stride = self.cells.stride, size = rows * places
    cdef const double *registers = self.cells.row(first)
    cdef int64_t *counts
    for run in range(runs if rows else 0):
        counts = array + ((self.row + run) * times + time) * size
        if places == 1:
            for k in range(rows):
                counts[k] = <int64_t>registers[k * stride + run]
        else:
            for k in range(rows):
                for place in range(places):
                    counts[k * places + place] = <int64_t>registers[k * stride + place * runs + run]
        # Runs side by side write to more addresses than a processor can foresee.
        for k in range(min(size // COUNTS_PER_LINE + 1, <Py_ssize_t>PREFETCHED_LINES)):
            prefetch(counts + size + (k + 1) * COUNTS_PER_LINE - 1)


cdef void plan_steps(Leap self) noexcept nogil:
    """Divide the time to the next output or edge into equal steps."""
    self.stop = min(self.plan.times[self.output], self.segment_end)
    cdef double span = self.stop - self.clock
    if self.plan.timed and span <= 2 * DBL_EPSILON * fabs(self.plan.origin + self.stop):
        self.clock = self.stop  # These are the neighbouring floats around a jump.
        return
    # The tolerance keeps 0.3 / 0.1 from becoming four steps.
    self.steps_left = <int64_t>max(ceil(span / self.longest_step - 1e-6), 1)
    self.step = span / self.steps_left


cdef int leap(Leap self) noexcept nogil:
    """Take one step, with the time at its middle, and then fire the triggers."""
    cdef Py_ssize_t c, runs = self.cells.runs
    if self.plan.timed:
        set_time(self, self.clock + 0.5 * self.step)
    for c in range(self.plan.n_couplings):
        # Those that triggers watch were computed after the last step.
        if self.plan.coupling_varies[c] and (self.plan.timed or not self.plan.watched[c]):
            update_coupling(self, c)
    cdef int active = self.cells.step(self.step)
    if active < 0:
        return fail(
            self,
            active,
            self.cells.cell % runs,
            self.cells.cell // runs * self.plan.channels + self.cells.channel,
            self.cells.value,
        )
    self.budget -= self.cells.cells * self.plan.channels + self.plan.n_routes
    if active or self.plan.timed or self.plan.n_triggers:
        self.steps_left -= 1
    else:
        self.steps_left = 0  # Nothing can happen before the stop.
    self.clock = self.stop - self.steps_left * self.step
    if self.max_events < UNLIMITED and count_events(self) < 0:
        return status.TOO_MANY_EVENTS
    return fire_triggers(self) if self.plan.n_triggers else status.DONE


cdef void set_time(Leap self, double clock) noexcept nogil:
    cdef double *times = self.cells.row(self.plan.compartments + 1)
    cdef double time = self.plan.origin + clock
    cdef Py_ssize_t cell
    for cell in range(self.cells.cells):
        times[cell] = time


cdef void update_coupling(Leap self, Py_ssize_t c) noexcept nogil:
    self.cells.run(&self.plan.sources[c])
    self.plan.couplings.apply_runs(
        c,
        self.cells.row(self.plan.sources[c].outputs[0]),
        self.cells.row(self.plan.first_coupling + c),
        self.cells.runs,
    )
    self.budget -= self.plan.couplings.cost(c) * self.cells.runs // PRODUCTS_PER_EVENT


cdef int fire_triggers(Leap self) noexcept nogil:
    """Evaluate the conditions in all cells, and settle the runs in which any holds."""
    cdef Py_ssize_t c, run
    cdef int code
    set_time(self, self.clock)
    for c in range(self.plan.n_couplings):
        if self.plan.watched[c]:
            update_coupling(self, c)
    self.cells.run(&self.plan.conditions)
    for run in range(self.cells.runs):
        if any_condition_holds(self, run):
            code = self.plan.settle(state_of(self, run), 0, self.plan.places)
            if code < 0:
                return fail(self, code, run, self.plan.culprit, self.plan.value)
    return status.DONE


cdef inline bint any_condition_holds(Leap self, Py_ssize_t run) noexcept nogil:
    cdef Py_ssize_t trigger, place
    cdef const double *conditions
    for trigger in range(self.plan.n_triggers):
        conditions = self.cells.row(self.plan.conditions.outputs[trigger]) + run
        for place in range(self.plan.places):
            if conditions[place * self.cells.runs] != 0:
                return True
    return False


cdef int count_events(Leap self) noexcept nogil:
    """Add up the firings of each run so far, and check them against `max_events`."""
    cdef Py_ssize_t run, place, runs = self.cells.runs
    cdef double events
    for run in range(runs):
        events = 0
        for place in range(self.plan.places):
            events += self.cells.firings[place * runs + run]
        self.event_counts[self.row + run] = <int64_t>min(events, <double>UNLIMITED)
        if self.event_counts[self.row + run] > self.max_events:
            return fail(self, status.TOO_MANY_EVENTS, run, 0, 0)
    return status.DONE
