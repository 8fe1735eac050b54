"""Exact simulation of a declared model in one population, with runs in vector lanes."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from epicore cimport status
from epicore._base.kernel cimport MAX_COUNT, UNLIMITED, Kernel
from epicore._compartments.bytecode cimport Program
from epicore._compartments.compiled_model cimport Plan, pace_t
from epicore._compartments.event_log cimport log_add, log_open, log_t
from epicore._compartments.interventions cimport state_t
from epicore._simd.backend cimport (
    LANES,
    choose_stepper,
    lanes_t,
    lowest_bit,
    record,
    row_t,
    step_first_lane,
    stepper_t,
    term_t,
)

import numpy as np

cimport cython

BLOCK = LANES

# Counts are checked against their limit after at most twice this many steps. With changes of at
# most 2**31 they then stay below 2**53, where doubles stop being exact.
cdef int64_t MOST_STEPS = 1 << 16


def terms(matrix):
    """Return the nonzero entries of a matrix as the bytes of an array of epi_term."""
    transition, row = np.nonzero(matrix)
    columns = [transition, row, matrix[transition, row]]
    return np.rec.fromarrays(columns, formats="i4,i4,f8").tobytes()


@cython.final
cdef class Gillespie(Kernel):
    """Runs of a `Plan` with one place. A lane takes the next run as soon as its own has ended.

    Waits are drawn by the program `ceilings`: the rates or, if they are timed, their bounds, and
    then the alarm if there are triggers. `needs` and `changes` are the `terms` of the plan's.
    With an event log, there must be one run and no outputs between its ends.
    """

    cdef readonly Plan plan
    cdef lanes_t *lanes
    cdef const stepper_t *stepper
    cdef object memory  # keeps alive what `lanes` points to
    cdef Py_ssize_t next_row
    cdef int64_t uninspected  # the most steps that a lane has taken since the last inspection
    cdef Py_ssize_t[LANES] segment
    cdef pace_t[LANES] pace
    cdef log_t log
    cdef double[::1] logged  # the firings of each transition that are in the log

    def __init__(self, tables, *, Program ceilings not None, bytes needs, bytes changes):
        cdef Plan plan = Plan(**tables)
        cdef Py_ssize_t n = plan.transitions
        cdef size_t head = (sizeof(lanes_t) + 63) // 64 * 64
        memory = bytearray(63 + head + (2 * plan.size + 2 * n + 1) * sizeof(row_t))
        cdef size_t address = (<size_t><char *>memory + 63) // 64 * 64
        cdef lanes_t *s = <lanes_t *>address
        self.plan, self.lanes, self.stepper = plan, s, choose_stepper()
        self.memory = memory, ceilings, needs, changes
        s.registers, s.n_registers = <row_t *>(address + head), plan.fired
        s.fired = s.registers + plan.fired
        s.cumulative = s.fired + n
        s.chosen = s.cumulative + n + 1
        s.trial = s.chosen + n
        s.compartments, s.transitions = plan.compartments, n
        s.timed, s.triggers = plan.timed, plan.n_triggers > 0
        s.bounds = ceilings.compiled
        s.rates = plan.rates if plan.timed else ceilings.compiled
        s.need, s.change = &plan.need[0, 0], &plan.change[0, 0]
        s.needs, s.n_needs = <const term_t *><char *>needs, len(needs) // sizeof(term_t)
        s.changes, s.n_changes = <const term_t *><char *>changes, len(changes) // sizeof(term_t)
        s.origin, s.outputs = plan.origin, &plan.outputs

    def bind(self, outputs):
        self.plan.bind(outputs)
        log_open(&self.log, outputs)
        if self.log.room:
            self.logged = np.zeros(self.plan.transitions)

    cdef int work(self, int64_t budget) noexcept nogil:
        cdef lanes_t *s = self.lanes
        cdef int lane, busy, code
        cdef int64_t steps
        # The cost of a step, in units of one event of a small model.
        cdef int64_t cost = 1 + self.plan.size // 32
        # Up to so many runs go faster one after another than side by side.
        cdef int few = 5 if self.stepper.width == 8 else 3
        if not self.started:
            self.started = True
            self.next_row = self.uninspected = s.active = s.arrived = s.alarmed = 0
            s.times = &self.plan.times[0]
        while budget > 0:
            while s.active < LANES and self.next_row < self.rows:
                s.active += 1
                self.begin(s.active - 1)
            while s.arrived:
                lane = lowest_bit(s.arrived)
                s.arrived ^= <uint32_t>1 << lane
                code = self.arrive(lane)
                if code < 0:
                    return self.fail_in_plan(lane, code)
                budget -= cost
                if code == status.DONE:
                    budget -= self.plan.times.shape[0] * cost // 4
                if budget <= 0:
                    break
            if s.active == 0:
                self.row = self.rows
                return status.DONE
            if s.arrived:
                continue

            busy = s.active if s.active > few else 1
            s.steps = steps = self.steps_allowed(<int64_t>(<double>budget / (cost * busy)) + 1)
            code = self.stepper.step(s) if busy > 1 else step_first_lane(self.stepper, s)
            if code < 0:
                self.culprit, self.value = s.culprit, s.value
                return self.fail(s.lane, code)
            steps -= s.steps
            budget -= steps * cost * busy
            while s.alarmed:
                lane = lowest_bit(s.alarmed)
                s.alarmed ^= <uint32_t>1 << lane
                code = self.plan.settle(self.state(lane), 0, 1)
                if code < 0:
                    return self.fail_in_plan(lane, code)
                budget -= cost * self.plan.n_triggers
            code = self.inspect(busy, steps)
            if code < 0:
                return code
        self.row = self.next_row - s.active
        self.time = s.origin + s.clock[0]
        return status.PAUSED

    cdef inline state_t state(self, int lane) noexcept nogil:
        return state_t(&self.lanes.registers[0][lane], LANES, 1)

    cdef void begin(self, int lane) noexcept nogil:
        """Give the next run to a lane, which then waits at the start of its first segment."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t row = self.next_row
        self.next_row += 1
        self.plan.seed(&self.rng, self.key, self.first + row)
        self.store_stream(lane)
        self.plan.load(self.first + row, self.state(lane))
        s.row[lane], s.clock[lane] = row, self.plan.edges[0]
        self.segment[lane] = s.events[lane] = 0
        # The first output of a resumed run would only repeat the state that it was given.
        s.output[lane] = self.plan.resumed and self.plan.times.shape[0] > 1
        self.pace[lane] = pace_t(0, s.clock[lane])
        s.arrived |= <uint32_t>1 << lane

    cdef int arrive(self, int lane) noexcept nogil:
        """Take a lane into its next segment (PAUSED), or finish its run (DONE)."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t segment = self.segment[lane], edge = self.plan.first_edge + segment
        cdef int code = status.DONE
        if self.plan.first_action[edge] < self.plan.first_action[edge + 1]:
            self.fetch_stream(lane)
            code = self.plan.enter(segment, self.state(lane), &self.rng)
            self.store_stream(lane)
        elif segment < self.plan.segments or s.triggers:
            code = self.plan.enter(segment, self.state(lane), NULL)  # Only actions draw.
        elif self.overflows(lane):
            code = status.OVERFLOW
        if code < 0:
            return code
        if segment < self.plan.segments:
            self.segment[lane] += 1
            s.end[lane] = self.plan.edges[segment + 1]
            s.stop[lane] = min(s.end[lane], s.times[s.output[lane]])
            return status.PAUSED
        while s.output[lane] < self.plan.times.shape[0]:
            record(s, lane)
        self.event_counts[s.row[lane]] = s.events[lane]
        if self.next_row < self.rows:
            self.begin(lane)
        else:
            s.active -= 1
            self.move(s.active, lane)
        return status.DONE

    cdef inline bint overflows(self, int lane) noexcept nogil:
        cdef int k
        for k in range(self.lanes.compartments + 1):
            if self.lanes.registers[k][lane] > MAX_COUNT:
                return True
        return False

    cdef void move(self, int source, int lane) noexcept nogil:
        """Close a gap, so that the lanes in use stay packed."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t k
        for k in range(self.plan.size):
            s.registers[k][lane] = s.registers[k][source]
        self.fetch_stream(source)
        self.store_stream(lane)
        s.clock[lane], s.end[lane], s.stop[lane] = s.clock[source], s.end[source], s.stop[source]
        s.output[lane], s.events[lane] = s.output[source], s.events[source]
        s.row[lane], self.segment[lane] = s.row[source], self.segment[source]
        self.pace[lane] = self.pace[source]
        if s.arrived >> source & 1:
            s.arrived ^= <uint32_t>1 << source | <uint32_t>1 << lane

    cdef void fetch_stream(self, int lane) noexcept nogil:
        cdef int k
        for k in range(4):
            (<uint64_t *>&self.rng)[k] = self.lanes.rng[k][lane]

    cdef void store_stream(self, int lane) noexcept nogil:
        cdef int k
        for k in range(4):
            self.lanes.rng[k][lane] = (<uint64_t *>&self.rng)[k]

    cdef int64_t events_of(self, int lane) noexcept nogil:
        cdef int64_t events = self.lanes.events[lane]
        for j in range(self.lanes.transitions):
            events += <int64_t>self.lanes.fired[j][lane]
        return events

    cdef int64_t steps_allowed(self, int64_t steps) noexcept nogil:
        """Cut `steps` short of the one in which a run could pass its limit of events unseen."""
        cdef int lane
        if self.log.room:
            return 1
        if self.max_events < UNLIMITED:
            for lane in range(self.lanes.active):
                steps = min(steps, self.max_events - self.events_of(lane) + 1)
        return min(steps, MOST_STEPS)

    cdef int inspect(self, int busy, int64_t steps) noexcept nogil:
        """After `steps` in `busy` lanes, check the limits that the steppers do not watch."""
        cdef lanes_t *s = self.lanes
        cdef int lane, k
        for k in range(s.transitions if self.log.room else 0):
            if s.fired[k][0] > self.logged[k]:
                self.logged[k] += 1
                log_add(&self.log, s.origin + s.clock[0], k)
        for lane in range(busy if self.max_events < UNLIMITED else 0):
            if self.events_of(lane) > self.max_events:
                return self.fail(lane, status.TOO_MANY_EVENTS)
        self.uninspected += steps
        if self.uninspected < MOST_STEPS:
            return status.DONE
        for lane in range(s.active):
            if self.overflows(lane):
                return self.fail(lane, status.OVERFLOW)
            if lane < busy and self.plan.stalled(&self.pace[lane], self.uninspected, s.clock[lane]):
                return self.fail_in_plan(lane, status.STALLED)
        self.uninspected = 0
        return status.DONE

    cdef int fail(self, int lane, int code) noexcept nogil:
        self.row = self.lanes.row[lane]
        self.time = self.lanes.origin + self.lanes.clock[lane]
        return code

    cdef int fail_in_plan(self, int lane, int code) noexcept nogil:
        self.culprit, self.value = self.plan.culprit, self.plan.value
        return self.fail(lane, code)
