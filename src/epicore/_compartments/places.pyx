"""The state of a declared model over places, for the exact and the leaping kernel."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport status
from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport Plan
from epicore._compartments.interventions cimport state_t
from epicore.random cimport rng_t

import numpy as np


cdef class Places(Kernel):
    """A `Plan`, and `links` of travel and contact, laid out as places.pxd describes.

    A cell is one place in one run. There is room for `cells` of them, in the memory `order` given.
    """

    def __init__(self, tables, Py_ssize_t cells):
        self.plan = Plan(**tables)
        self.movers, self.route_start = self.plan.movers, self.plan.route_start
        self.route_to, self.route_sum = self.plan.route_to, self.plan.route_sum
        self.channels, self.cells, self.fired = self.plan.channels, self.plan.places, self.plan.fired
        self.state = np.zeros((cells, self.plan.size), order="F")

    def bind(self, outputs):
        self.plan.bind(outputs)

    cdef rng_t *stream(self, Py_ssize_t cell) noexcept nogil:
        return &self.rng

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t run
        for run in range(self.cells // self.plan.places):
            self.plan.load(self.first + self.row + run, state_of(self, run))
        self.clock = self.end = self.plan.edges[0]
        self.segment = self.output = 0
        return status.DONE

    cdef int enter(self) noexcept nogil:
        """At the end of a segment, go into the next (PAUSED), or finish (DONE)."""
        cdef Py_ssize_t run, places = self.plan.places
        cdef int code
        self.clock = self.end
        self.budget -= self.cells
        for run in range(self.cells // places):
            code = self.plan.enter(self.segment, state_of(self, run), self.stream(run * places))
            if code < 0:
                return self.fail(code, run * places, 0, 0)
        if self.segment == self.plan.segments:
            while self.output < self.plan.times.shape[0]:
                self.record()
            return status.DONE
        self.segment += 1
        self.end = self.plan.edges[self.segment]
        return status.PAUSED

    cdef void record(self) noexcept nogil:
        """Write the next output."""
        cdef Py_ssize_t run
        for run in range(self.cells // self.plan.places):
            self.plan.record(self.row + run, self.output, state_of(self, run))
        self.output += 1
        self.budget -= self.cells

    cdef int fail(self, int code, Py_ssize_t cell, Py_ssize_t channel, double value) noexcept nogil:
        self.row += cell // self.plan.places
        self.culprit = cell % self.plan.places * self.channels + channel
        self.value = value
        self.time = self.plan.origin + self.clock
        return code

    cdef int blame_rate(self, Py_ssize_t cell, const int32_t *outputs) noexcept nogil:
        """Fail on the first rate of a cell that is negative or makes their sum not finite."""
        cdef Py_ssize_t j = 0
        cdef double rate = 0, total = 0
        for j in range(self.channels):
            rate = self.state[cell, outputs[j]]
            total += rate
            if not (rate >= 0 and total < INFINITY):
                break
        return self.fail(status.BAD_RATE, cell, j, rate)


cdef inline state_t state_of(Places self, Py_ssize_t run) noexcept nogil:
    return state_t(&self.state[run * self.plan.places, 0], self.state.shape[0], 1)
