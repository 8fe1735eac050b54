"""The row of each node in a run of a declared model, and everything that results keep of it."""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t
from libc.string cimport memcpy

from epicore cimport random
from epicore.random cimport rng_t

import numpy as np


@cython.final
cdef class NodeStates:
    """The state of one thread's run.

    Run k starts from ``first_rows[k % len(first_rows)]``. Of its UNPLACED nodes, `drawn_counts`
    go at random to `drawn_rows`, and the rest to row 0.
    """

    def __init__(
        self, *, times, first_rows, first_auxiliary, drawn_rows, drawn_counts, shown, counted,
        infected, infects,
    ):
        self.times, self.first_rows, self.first_auxiliary = times, first_rows, first_auxiliary
        self.drawn_rows, self.drawn_counts = drawn_rows, drawn_counts
        self.shown, self.counted, self.infected, self.infects = shown, counted, infected, infects
        self.n, self.n_rows = self.first_rows.shape[1], len(shown)
        self.rows = np.empty(self.n, np.uint16)

    def bind(self, outputs):
        """Keep views of the outputs; all but the first two are optional."""
        self.count_series, self.incidence = outputs["counts"], outputs["incidence"]
        self.auxiliary, self.last_rows = outputs.get("auxiliary"), outputs.get("last_rows")
        self.last_counts = outputs.get("final")
        self.state_series, self.transition_times = outputs.get("state"), outputs.get("history")
        self.infection_times, self.hits = outputs.get("infection_time"), outputs.get("hits")
        self.infectors = outputs.get("infector")
        self.log, self.logged = outputs.get("log"), outputs.get("logged")
        self.needs_sources = "infector" in outputs or "log" in outputs
        self.keeps_infections = bool(outputs.keys() & {"infection_time", "infector", "hits"})
        self.keeps_details = self.keeps_infections or "history" in outputs or "log" in outputs
        self.was_infected = np.empty(self.n * self.keeps_infections, np.uint8)

    cdef void begin(self, Py_ssize_t run, int64_t number) noexcept nogil:
        """Start run `number` of the ensemble, whose outputs are at index `run`."""
        cdef Py_ssize_t k, start = number % self.first_rows.shape[0]
        self.run, self.recorded, self.drawing, self.placed = run, 0, 0, 0
        memcpy(&self.rows[0], &self.first_rows[start, 0], self.n * sizeof(uint16_t))
        for k in range(self.n_rows):
            self.counts[k] = 0
        for k in range(self.first_auxiliary.shape[1]):
            self.counts[self.n_rows + k] = self.first_auxiliary[start, k]

    cdef bint place_at_random(self, rng_t *rng) noexcept nogil:
        """Try to place one more node; return False once all are placed."""
        cdef int32_t node
        if self.drawing == self.drawn_rows.shape[0]:
            return False
        if self.placed == self.drawn_counts[self.drawing]:
            self.drawing, self.placed = self.drawing + 1, 0
            return True
        node = <int32_t> random.below(rng, self.n)
        if self.rows[node] == UNPLACED:
            self.rows[node] = <uint16_t> self.drawn_rows[self.drawing]
            self.placed += 1
        return True

    cdef void admit(self, int32_t first, int32_t stop) noexcept nogil:
        """Count some nodes in their first rows, and write 'never' into their details."""
        cdef int32_t node, unplaced = 0
        cdef Py_ssize_t k
        cdef uint16_t *rows = &self.rows[0]
        for node in range(first, stop):
            if rows[node] == UNPLACED:
                rows[node] = 0
                unplaced += 1
            else:
                self.counts[rows[node]] += 1
        self.counts[0] += unplaced
        if self.transition_times is not None:
            for k in range(self.transition_times.shape[1]):
                self.transition_times[self.run, k, first:stop] = NAN
        if not self.keeps_infections:
            return
        self.was_infected[first:stop] = False
        if self.infection_times is not None:
            self.infection_times[self.run, first:stop] = NAN
        if self.infectors is not None:
            self.infectors[self.run, first:stop] = -1
        for node in range(first, stop):
            if self.infected[rows[node]]:
                self.note_infection(node, -1, self.times[0])

    cdef void note(
        self, int32_t node, Py_ssize_t row, int64_t cause, int32_t source, double time
    ) noexcept nogil:
        """Enter a move, which is about to happen, in the details."""
        cdef Py_ssize_t left = self.rows[node]
        cdef double *entry
        if self.keeps_infections and not self.was_infected[node]:
            if self.infects[cause] if cause >= 0 else self.infected[row]:
                self.note_infection(node, source, time)
        if self.transition_times is not None and cause >= 0 and self.counted[cause] >= 0:
            entry = &self.transition_times[self.run, self.counted[cause], node]
            if isnan(entry[0]):
                entry[0] = time
        if self.log is not None and self.shown[left] != self.shown[row]:
            if self.logged[self.run] < self.log.shape[1]:
                entry = &self.log[self.run, self.logged[self.run], 0]
                entry[0], entry[1], entry[2] = time, node, cause
                entry[3], entry[4], entry[5] = self.shown[left], self.shown[row], source
            self.logged[self.run] += 1

    cdef void note_infection(self, int32_t node, int32_t source, double time) noexcept nogil:
        self.was_infected[node] = True
        if self.infection_times is not None:
            self.infection_times[self.run, node] = time
        if self.infectors is not None:
            self.infectors[self.run, node] = source
        if self.hits is not None:
            self.hits[node] += 1

    cdef int64_t record(self) noexcept nogil:
        """Write the next output, and return the work that this took."""
        cdef Py_ssize_t k, run = self.run, output = self.recorded
        self.recorded += 1
        for k in range(self.n_rows):
            self.count_series[run, output, self.shown[k]] += <int64_t> self.counts[k]
        for k in range(self.first_auxiliary.shape[1]):
            self.auxiliary[run, output, k] = <int64_t> self.counts[self.n_rows + k]
        if self.last_counts is not None and self.recorded == self.times.shape[0]:
            for k in range(self.last_counts.shape[1]):
                self.last_counts[run, k] = <int64_t> self.counts[k]
        if self.last_rows is not None and self.recorded == self.times.shape[0]:
            memcpy(&self.last_rows[run, 0], &self.rows[0], self.n * sizeof(uint16_t))
        if self.state_series is None:
            return self.n_rows >> 4
        for k in range(self.n):
            self.state_series[run, output, k] = <int16_t> self.shown[self.rows[k]]
        return (self.n_rows + self.n) >> 4
