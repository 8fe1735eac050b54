"""The state of a declared model over places, for the exact and the leaping kernel."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport status
from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport Plan
from epicore.random cimport rng_t

import numpy as np


cdef class Places(Kernel):
    """A `Plan`, and `links` of travel and contact, laid out as places.pxd describes.

    A cell is one place in one run. There is room for `cells` of them, in the memory `order` given.
    """

    def __init__(self, tables, links, Py_ssize_t cells, order):
        self.plan = Plan(**tables)
        self.movers, self.route_start, self.route_to, self.route_sum = links["travel"]
        self.mixed, self.mixed_register = links["mixed"]
        self.contact_start, self.contact_with, self.contact_rate = links["contacts"]
        self.channels = self.plan.transitions + self.movers.shape[0]
        self.cells = self.plan.places
        self.fired = self.plan.registers.shape[0]
        self.state = np.zeros((cells, self.fired + self.plan.transitions), order=order)
        self.shares = np.zeros((self.mixed.shape[0], cells))

    def bind(self, outputs):
        counts, incidence = outputs["counts"], outputs["incidence"]
        if counts.ndim == 3:
            counts, incidence = counts[..., None], incidence[..., None]
        self.counts, self.incidence = counts, incidence

    cdef rng_t *stream(self, Py_ssize_t cell) noexcept nogil:
        return &self.rng

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t cell, places = self.plan.places
        for cell in range(self.cells):
            self.state[cell, self.fired :] = 0
            self.plan.load(
                self.first + self.row + cell // places,
                cell % places,
                &self.state[cell, 0],
                self.state.strides[1] // sizeof(double),
            )
        self.clock = self.end = self.segment = self.output = 0
        return status.DONE

    cdef int enter(self) noexcept nogil:
        """At the end of a segment, go into the next (PAUSED), or finish (DONE)."""
        cdef Py_ssize_t cell, place, stride = self.state.strides[1] // sizeof(double)
        cdef int code
        self.clock = self.end
        self.budget -= self.cells
        for cell in range(self.cells):
            place = cell % self.plan.places
            code = self.plan.enter(
                self.segment, place, &self.state[cell, 0], stride, self.stream(cell)
            )
            if code < 0:
                return self.fail(code, cell, 0, 0)
        if self.segment == self.plan.segments:
            while self.output < self.plan.times.shape[0]:
                self.record()
            return status.DONE
        self.segment += 1
        self.end = self.plan.edges[self.segment]
        return status.PAUSED

    cdef void record(self) noexcept nogil:
        """Write the next output."""
        cdef Py_ssize_t row, place, k, cell = 0
        for row in range(self.row, self.row + self.cells // self.plan.places):
            for place in range(self.plan.places):
                for k in range(self.plan.compartments):
                    self.counts[row, self.output, k, place] = <int64_t>self.state[cell, k]
                for k in range(self.plan.transitions if self.output else 0):
                    self.incidence[row, self.output - 1, k, place] = (
                        <int64_t>self.state[cell, self.fired + k]
                    )
                    self.state[cell, self.fired + k] = 0
                cell += 1
        self.output += 1
        self.budget -= self.cells

    cdef double share(self, Py_ssize_t k, Py_ssize_t cell) noexcept nogil:
        return self.state[cell, self.mixed[k]] / max(self.state[cell, self.plan.compartments], 1)

    cdef double contacts(self, Py_ssize_t k, Py_ssize_t cell) noexcept nogil:
        """Add up afresh the contacts of a person in a cell with compartment ``mixed[k]``."""
        cdef Py_ssize_t link, place = cell % self.plan.places
        cdef const double *shares = &self.shares[k, cell - place]
        cdef double total = 0
        for link in range(self.contact_start[place], self.contact_start[place + 1]):
            total += self.contact_rate[link] * shares[self.contact_with[link]]
        return total

    cdef void mix(self) noexcept nogil:
        """Recompute all shares and contacts."""
        cdef Py_ssize_t k, cell
        for k in range(self.mixed.shape[0]):
            for cell in range(self.cells):
                self.shares[k, cell] = self.share(k, cell)
            for cell in range(self.cells):
                self.state[cell, self.mixed_register[k]] = self.contacts(k, cell)
            self.budget -= self.contact_rate.shape[0] * (self.cells // self.plan.places) // 8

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
