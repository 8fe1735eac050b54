"""Exact simulation of a declared model in one population, with runs in vector lanes."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from epicore cimport status
from epicore._base.kernel cimport MAX_COUNT, UNLIMITED, Kernel
from epicore._compartments.compiled_model cimport Plan, pace_t
from epicore._simd.backend cimport (
    LANES,
    choose_stepper,
    lanes_t,
    record,
    row_t,
    step_first_lane,
    stepper_t,
    term_t,
)
from epicore.random cimport rng_t

import numpy as np

BLOCK = LANES

# Counts are checked against their limit after at most this many steps. With changes of at most
# 2**31 they then stay below 2**53, where doubles stop being exact.
cdef int64_t MOST_STEPS = 1 << 20


def _terms(matrix):
    """Return the nonzero entries of a matrix as an array of epi_term."""
    matrix = np.asarray(matrix)
    transition, row = np.nonzero(matrix)
    return np.rec.fromarrays([transition, row, matrix[transition, row]], formats="i4,i4,f8")


cdef class Gillespie(Kernel):
    """Runs of a `Plan` with one place. A lane takes the next run as soon as its own has ended."""

    cdef Plan plan
    cdef lanes_t *lanes
    cdef const stepper_t *stepper
    cdef object memory, needs, changes
    cdef int64_t[:, :, ::1] counts, incidence
    cdef Py_ssize_t next_row
    cdef Py_ssize_t[LANES] row_of, segment
    cdef pace_t[LANES] pace

    def __init__(self, tables):
        cdef Plan plan = Plan(**tables)
        cdef Py_ssize_t n = plan.transitions, registers = plan.registers.shape[0]
        cdef size_t head = (sizeof(lanes_t) + 63) // 64 * 64
        self.plan = plan
        self.stepper = choose_stepper()
        self.memory = np.zeros(63 + head + (2 * registers + 4 * n + 1) * sizeof(row_t), np.uint8)
        cdef size_t address = (self.memory.ctypes.data + 63) // 64 * 64
        cdef lanes_t *s = <lanes_t *>address
        self.lanes = s
        s.registers = <row_t *>(address + head)
        s.cumulative = s.registers + registers
        s.chosen = s.cumulative + n + 1
        s.fired = s.chosen + n
        s.trial, s.n_registers = s.fired + n, registers
        s.compartments, s.transitions, s.timed = plan.compartments, n, plan.timed
        s.rates = plan.rates.compiled
        if plan.timed:
            s.bounds = plan.bounds.compiled
        s.need, s.change = &plan.need[0, 0], &plan.change[0, 0]
        self.needs, self.changes = _terms(plan.need), _terms(plan.change)
        s.needs, s.n_needs = <const term_t *><size_t>self.needs.ctypes.data, len(self.needs)
        s.changes, s.n_changes = <const term_t *><size_t>self.changes.ctypes.data, len(self.changes)
        s.origin, s.times = plan.origin, &plan.times[0]

    def bind(self, outputs):
        self.counts, self.incidence = outputs["counts"], outputs["incidence"]

    cdef int work(self, int64_t budget) noexcept nogil:
        cdef lanes_t *s = self.lanes
        cdef int lane, busy, code
        cdef int64_t steps
        # The cost of a step, in units of one event of a small model.
        cdef int64_t cost = 1 + (self.plan.registers.shape[0] + s.transitions) // 32
        # Up to so many runs go faster one after another than side by side.
        cdef int few = 5 if self.stepper.width == 8 else 3
        if not self.started:
            self.started = True
            self.next_row = s.active = s.arrived = 0
        while budget > 0:
            while s.active < LANES and self.next_row < self.rows:
                s.active += 1
                self.begin(s.active - 1)
            # From the top down, so that a lane moved into a gap has been seen to already.
            for lane in range(s.active - 1, -1, -1):
                if s.arrived >> lane & 1:
                    s.arrived ^= <uint32_t>1 << lane
                    code = self.arrive(lane)
                    if code < 0:
                        return self.fail(lane, code)
                    budget -= cost
                    if code == status.DONE:
                        budget -= self.plan.times.shape[0] * cost // 4
            if s.active == 0:
                self.row = self.rows
                return status.DONE
            if s.arrived:
                continue
            busy = s.active if s.active > few else 1
            s.steps = steps = self.steps_allowed(budget // (cost * busy) + 1)
            code = self.stepper.step(s) if busy > 1 else step_first_lane(self.stepper, s)
            if code < 0:
                self.culprit, self.value = s.culprit, s.value
                return self.fail(s.lane, code)
            steps -= s.steps
            budget -= steps * cost * busy
            for lane in range(busy):
                code = self.inspect(lane, steps)
                if code < 0:
                    return self.fail(lane, code)
        self.row = self.next_row - s.active
        self.time = s.origin + s.clock[0]
        return status.PAUSED

    cdef void begin(self, int lane) noexcept nogil:
        """Give the next run to a lane, which then waits at the start of its first segment."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t row = self.next_row
        self.next_row += 1
        self.plan.seed(&self.rng, self.key, self.first + row)
        self.store_stream(lane)
        self.plan.load(self.first + row, 0, &s.registers[0][lane], LANES)
        self.row_of[lane], self.segment[lane] = row, 0
        self.pace[lane] = pace_t(0, 0)
        s.clock[lane] = s.output[lane] = s.events[lane] = 0
        for j in range(s.transitions):
            s.fired[j][lane] = 0
        s.counts[lane] = &self.counts[row, 0, 0]
        s.incidence[lane] = &self.incidence[row, 0, 0] if self.incidence.shape[1] else NULL
        s.arrived |= <uint32_t>1 << lane

    cdef int arrive(self, int lane) noexcept nogil:
        """Take a lane into its next segment (PAUSED), or finish its run (DONE)."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t segment = self.segment[lane]
        self.fetch_stream(lane)
        if self.plan.enter(segment, 0, &s.registers[0][lane], LANES, &self.rng) < 0:
            return status.OVERFLOW
        if segment < self.plan.segments:
            self.store_stream(lane)
            self.segment[lane] += 1
            s.end[lane] = self.plan.edges[segment + 1]
            s.stop[lane] = min(s.end[lane], s.times[s.output[lane]])
            return status.PAUSED
        while s.output[lane] < self.plan.times.shape[0]:
            record(s, lane)
        self.event_counts[self.row_of[lane]] = s.events[lane]
        if self.next_row < self.rows:
            self.begin(lane)
        else:
            s.active -= 1
            self.move(s.active, lane)
        return status.DONE

    cdef void move(self, int source, int lane) noexcept nogil:
        """Close a gap, so that the lanes in use stay packed."""
        cdef lanes_t *s = self.lanes
        cdef Py_ssize_t k
        for k in range(self.plan.registers.shape[0]):
            s.registers[k][lane] = s.registers[k][source]
        for k in range(s.transitions):
            s.fired[k][lane] = s.fired[k][source]
        self.fetch_stream(source)
        self.store_stream(lane)
        s.clock[lane], s.end[lane], s.stop[lane] = s.clock[source], s.end[source], s.stop[source]
        s.output[lane], s.events[lane] = s.output[source], s.events[source]
        s.counts[lane], s.incidence[lane] = s.counts[source], s.incidence[source]
        self.row_of[lane], self.segment[lane] = self.row_of[source], self.segment[source]
        self.pace[lane] = self.pace[source]
        if s.arrived >> source & 1:
            s.arrived ^= <uint32_t>1 << source | <uint32_t>1 << lane

    cdef void fetch_stream(self, int lane) noexcept nogil:
        cdef uint64_t[4] words
        for k in range(4):
            words[k] = self.lanes.rng[k][lane]
        memcpy(&self.rng, words, sizeof(rng_t))

    cdef void store_stream(self, int lane) noexcept nogil:
        cdef uint64_t[4] words
        memcpy(words, &self.rng, sizeof(rng_t))
        for k in range(4):
            self.lanes.rng[k][lane] = words[k]

    cdef int64_t events_of(self, int lane) noexcept nogil:
        cdef int64_t events = self.lanes.events[lane]
        for j in range(self.lanes.transitions):
            events += <int64_t>self.lanes.fired[j][lane]
        return events

    cdef int64_t steps_allowed(self, int64_t steps) noexcept nogil:
        """Cut `steps` short of the one in which a run could pass its limit of events unseen."""
        cdef int lane
        if self.max_events < UNLIMITED:
            for lane in range(self.lanes.active):
                steps = min(steps, self.max_events - self.events_of(lane) + 1)
        return min(steps, MOST_STEPS)

    cdef int inspect(self, int lane, int64_t steps) noexcept nogil:
        """Check a lane against the limits that the steppers do not watch."""
        cdef lanes_t *s = self.lanes
        if s.registers[s.compartments][lane] > MAX_COUNT:
            return status.OVERFLOW
        if self.max_events < UNLIMITED and self.events_of(lane) > self.max_events:
            return status.TOO_MANY_EVENTS
        if self.plan.stalled(&self.pace[lane], steps, s.clock[lane]):
            return status.STALLED
        return status.DONE

    cdef int fail(self, int lane, int code) noexcept nogil:
        self.row = self.row_of[lane]
        self.time = self.lanes.origin + self.lanes.clock[lane]
        return code


cdef class EventLog(Gillespie):
    """One run, with no outputs between its ends, that also notes each event's time and kind."""

    cdef double[:, ::1] event_times
    cdef int32_t[:, ::1] event_kinds
    cdef double[::1] seen

    def bind(self, outputs):
        Gillespie.bind(self, outputs)
        self.event_times, self.event_kinds = outputs["event_times"], outputs["event_kinds"]
        self.seen = np.zeros(self.plan.transitions)
        self.events = 0

    cdef int64_t steps_allowed(self, int64_t steps) noexcept nogil:
        return 1

    cdef int inspect(self, int lane, int64_t steps) noexcept nogil:
        for j in range(self.lanes.transitions):
            if self.lanes.fired[j][0] > self.seen[j]:
                if self.events == self.event_times.shape[1]:
                    return status.TOO_MANY_EVENTS
                self.seen[j] += 1
                self.event_times[0, self.events] = self.lanes.origin + self.lanes.clock[0]
                self.event_kinds[0, self.events] = j
                self.events += 1
        return Gillespie.inspect(self, lane, steps)
