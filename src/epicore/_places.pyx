"""The state of one run of a declared model over places, for the exact and the leaping kernel."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport status
from epicore._kernel cimport MAX_COUNT, Kernel
from epicore._plan cimport Plan

import numpy as np


cdef class Places(Kernel):
    """A `Plan`, and `links` of travel and contact, laid out as _places.pxd describes."""

    def __init__(self, tables, links):
        self.plan = Plan(**tables)
        self.movers, self.route_start, self.route_to, self.route_sum = links["travel"]
        self.mixed, self.mixed_register = links["mixed"]
        self.contact_start, self.contact_with, self.contact_rate = links["contacts"]
        self.channels = self.plan.transitions + self.movers.shape[0]
        self.fired = self.plan.registers.shape[0]
        self.state = np.zeros((self.plan.places, self.fired + self.plan.transitions))
        self.shares = np.zeros((self.mixed.shape[0], self.plan.places))

    def bind(self, outputs):
        counts, incidence = outputs["counts"], outputs["incidence"]
        if counts.ndim == 3:
            counts, incidence = counts[..., None], incidence[..., None]
        self.counts, self.incidence = counts, incidence

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t place
        self.plan.seed(&self.rng, self.key, self.first + self.row)
        self.state[:, :] = 0
        for place in range(self.plan.places):
            self.plan.load(self.first + self.row, place, &self.state[place, 0], 1)
        self.clock = self.end = self.segment = self.output = 0
        return status.DONE

    cdef int enter(self) noexcept nogil:
        """At the end of a segment, go into the next (PAUSED), or finish the run (DONE)."""
        cdef Py_ssize_t place
        cdef double population = 0
        self.clock = self.end
        self.time = self.plan.origin + self.clock
        self.budget -= self.plan.places
        for place in range(self.plan.places):
            self.plan.enter(self.segment, place, &self.state[place, 0], 1, &self.rng)
            population += self.state[place, self.plan.compartments]
        if population > MAX_COUNT:
            return status.OVERFLOW
        if self.segment == self.plan.segments:
            while self.output < self.plan.times.shape[0]:
                self.record()
            return status.DONE
        self.segment += 1
        self.end = self.plan.edges[self.segment]
        return status.PAUSED

    cdef void record(self) noexcept nogil:
        """Write the next output."""
        cdef Py_ssize_t place, k
        for place in range(self.plan.places):
            for k in range(self.plan.compartments):
                self.counts[self.row, self.output, k, place] = <int64_t>self.state[place, k]
            if self.output:
                for k in range(self.plan.transitions):
                    self.incidence[self.row, self.output - 1, k, place] = (
                        <int64_t>self.state[place, self.fired + k]
                    )
                    self.state[place, self.fired + k] = 0
        self.output += 1
        self.budget -= self.plan.places

    cdef double share(self, Py_ssize_t k, Py_ssize_t place) noexcept nogil:
        return self.state[place, self.mixed[k]] / max(self.state[place, self.plan.compartments], 1)

    cdef double contacts(self, Py_ssize_t k, Py_ssize_t place) noexcept nogil:
        """Add up afresh the contacts of a person in `place` with compartment ``mixed[k]``."""
        cdef Py_ssize_t link
        cdef double total = 0
        for link in range(self.contact_start[place], self.contact_start[place + 1]):
            total += self.contact_rate[link] * self.shares[k, self.contact_with[link]]
        return total

    cdef void mix(self) noexcept nogil:
        """Recompute all shares and contacts."""
        cdef Py_ssize_t k, place
        for k in range(self.mixed.shape[0]):
            for place in range(self.plan.places):
                self.shares[k, place] = self.share(k, place)
            for place in range(self.plan.places):
                self.state[place, self.mixed_register[k]] = self.contacts(k, place)
            self.budget -= self.contact_rate.shape[0] // 8

    cdef int fail(
        self, int code, Py_ssize_t place, Py_ssize_t channel, double value
    ) noexcept nogil:
        self.culprit = place * self.channels + channel
        self.value = value
        self.time = self.plan.origin + self.clock
        return code

    cdef int blame_rate(self, Py_ssize_t place, const int32_t *outputs) noexcept nogil:
        """Fail on the first rate of a place that is negative or makes their sum not finite."""
        cdef Py_ssize_t j = 0
        cdef double rate = 0, total = 0
        for j in range(self.channels):
            rate = self.state[place, outputs[j]]
            total += rate
            if not (rate >= 0 and total < INFINITY):
                break
        return self.fail(status.BAD_RATE, place, j, rate)
