"""Exact simulation of a declared model over places.

Each place has a ceiling a little above its total rate, and candidates are drawn at the sum of the
ceilings. A candidate fires with the probability that the true rates give it, so the process is
exact, while the tree of ceilings changes only when a total leaves its band.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._compartments cimport bytecode
from epicore._base.kernel cimport MAX_COUNT
from epicore._compartments.places cimport Places, search_route
from epicore._compartments.compiled_model cimport pace_t
from epicore._compartments.bytecode cimport program_t
from epicore._containers.sum_tree cimport tree_find, tree_layout, tree_set, tree_t, tree_total

import numpy as np

cimport cython

cdef double HEADROOM = 1.04, LOWEST_USE = 0.92

# A sum of contacts is adjusted in place until its roundings could reach this many of its own ulps.
cdef double ROUNDINGS = 1024


cdef inline double evaluate(const program_t *rates, double *registers, Py_ssize_t n) noexcept nogil:
    """Run a program of n rates; return their sum, or infinity if one is negative."""
    cdef Py_ssize_t j
    cdef double total = 0
    bytecode.run(rates, registers, 1, 1)
    for j in range(n):
        if registers[rates.outputs[j]] < 0:
            return INFINITY
        total += registers[rates.outputs[j]]
    return total


@cython.final
cdef class Metapopulation(Places):
    """Runs of a `Plan` with several places, one event at a time."""

    cdef tree_t tree
    cdef double[::1] tree_memory
    cdef const program_t *ceilings
    cdef pace_t pace
    cdef bint waiting  # the clock is at a candidate, but outputs before it are still to be written

    # The place of the next candidate is looked up one candidate ahead, so that the search overlaps
    # with other work. It is looked up again, with the same draw, if the tree has changed since.
    cdef double next_unit
    cdef Py_ssize_t next_place
    cdef bint tree_changed

    # The transpose of the contacts, and the rounding that each sum of contacts has gathered.
    cdef const int64_t[::1] met_start
    cdef const int32_t[::1] met_by
    cdef const double[::1] met_rate
    cdef double[:, ::1] rounding

    def __init__(self, tables, links):
        Places.__init__(self, tables, links, tables["initial"].shape[1], "C")
        self.met_start, self.met_by, self.met_rate = links["contacted"]
        self.rounding = np.zeros_like(self.shares)
        self.tree_memory = np.zeros(tree_layout(&self.tree, self.plan.places, NULL))
        if self.plan.timed:
            self.ceilings = &self.plan.bounds.compiled
        else:
            self.ceilings = &self.plan.rates.compiled

    cdef int start(self) noexcept nogil:
        tree_layout(&self.tree, self.plan.places, &self.tree_memory[0])
        self.pace = pace_t(0, 0)
        self.waiting = True
        self.plan.seed(&self.rng, self.key, self.first + self.row)
        self.next_unit, self.tree_changed = random.uniform(&self.rng), True
        return Places.start(self)

    cdef int resume(self) noexcept nogil:
        cdef int code
        cdef Py_ssize_t place
        cdef int64_t steps = 0
        cdef double stop = min(self.plan.times[self.output], self.end)
        while self.budget > 0:
            if not self.waiting:
                self.clock += random.exponential(&self.rng) / tree_total(&self.tree)
            self.waiting = False
            if not self.clock < stop:
                if self.plan.times[self.output] < min(self.clock, self.end):
                    self.record()
                    self.waiting = True
                elif not self.clock < self.end:
                    code = self.next_segment()
                    if code != status.PAUSED:
                        return code
                    stop = min(self.plan.times[self.output], self.end)
                    continue
                stop = min(self.plan.times[self.output], self.end)
                if self.waiting:
                    continue
            self.budget -= 1
            steps += 1
            place = self.next_place
            if self.tree_changed:
                place = tree_find(&self.tree, self.next_unit)
            self.next_unit, self.tree_changed = random.uniform(&self.rng), False
            self.next_place = tree_find(&self.tree, self.next_unit)
            code = self.try_firing(place)
            if code < 0:
                return code
        self.time = self.plan.origin + min(self.clock, self.end)
        if self.plan.stalled(&self.pace, steps, min(self.clock, self.end)):
            return status.STALLED
        return status.PAUSED

    cdef int next_segment(self) noexcept nogil:
        cdef Py_ssize_t place
        cdef int code = self.enter()
        if code == status.PAUSED:
            self.mix()
            self.rounding[:, :] = 0
            for place in range(self.plan.places):
                if self.refresh(place) < 0:
                    return status.BAD_RATE
        return code

    cdef inline int refresh(self, Py_ssize_t place) noexcept nogil:
        """Recompute the rates of a place, and move its ceiling if they have left its band."""
        cdef double total = evaluate(self.ceilings, &self.state[place, 0], self.channels)
        cdef double ceiling = self.tree.weights[0][place]
        if LOWEST_USE * ceiling <= total <= ceiling:
            return status.DONE
        tree_set(&self.tree, place, HEADROOM * total)
        self.tree_changed = True
        if tree_total(&self.tree) < INFINITY:
            return status.DONE
        return self.blame_rate(place, self.ceilings.outputs)

    cdef inline int try_firing(self, Py_ssize_t place) noexcept nogil:
        cdef double *registers = &self.state[place, 0]
        cdef const int32_t *outputs = self.plan.rates.compiled.outputs
        cdef Py_ssize_t k, channel = 0, population = self.plan.compartments
        cdef double total = 0, target = random.uniform(&self.rng) * self.tree.weights[0][place]
        if self.plan.timed:
            registers[population + 1] = self.plan.origin + self.clock
            if not evaluate(&self.plan.rates.compiled, registers, self.channels) < INFINITY:
                return self.blame_rate(place, outputs)
        for k in range(self.channels):
            total += registers[outputs[k]]
            channel += total <= target
        if channel == self.channels:
            return status.DONE
        self.events += 1
        if channel >= self.plan.transitions:
            return self.travel(place, channel - self.plan.transitions)
        cdef const double *need = &self.plan.need[channel, 0]
        cdef const double *change = &self.plan.change[channel, 0]
        for k in range(population + 1):
            if registers[k] < need[k]:
                return self.fail(status.EMPTY_COMPARTMENT, place, channel, k)
            registers[k] += change[k]
        registers[self.fired + channel] += 1
        return self.changed(place)

    cdef inline int travel(self, Py_ssize_t place, Py_ssize_t mover) noexcept nogil:
        cdef Py_ssize_t row = mover * self.plan.places + place, first = self.route_start[row]
        cdef Py_ssize_t compartment = self.movers[mover], population = self.plan.compartments
        cdef Py_ssize_t destination = self.route_to[
            search_route(
                &self.route_sum[0],
                first,
                self.route_start[row + 1] - first,
                random.uniform(&self.rng),
            )
        ]
        self.state[place, compartment] -= 1
        self.state[place, population] -= 1
        self.state[destination, compartment] += 1
        self.state[destination, population] += 1
        cdef int code = self.changed(place)
        return code if code < 0 else self.changed(destination)

    cdef inline int changed(self, Py_ssize_t place) noexcept nogil:
        """Recompute the rates that the counts of a place touch."""
        if self.state[place, self.plan.compartments] > MAX_COUNT:
            return self.fail(status.OVERFLOW, place, 0, 0)
        if self.mixed.shape[0] and self.spread(place) < 0:
            return status.BAD_RATE
        return self.refresh(place)

    cdef int spread(self, Py_ssize_t place) noexcept nogil:
        """Pass a change in the shares of a place on to the places that meet it."""
        cdef Py_ssize_t k, link, other
        cdef Py_ssize_t first = self.met_start[place], last = self.met_start[place + 1]
        cdef double share, change
        cdef double *contacts
        cdef bint any_change = False
        for k in range(self.mixed.shape[0]):
            share = self.share(k, place)
            change = share - self.shares[k, place]
            if change == 0:
                continue
            any_change = True
            self.shares[k, place] = share
            for link in range(first, last):
                other = self.met_by[link]
                contacts = &self.state[other, self.mixed_register[k]]
                self.rounding[k, other] += contacts[0]
                contacts[0] += self.met_rate[link] * change
                if self.rounding[k, other] >= ROUNDINGS * contacts[0]:
                    contacts[0] = self.contacts(k, other)
                    self.rounding[k, other] = 0
        if any_change:
            self.budget -= last - first
            for link in range(first, last):
                if self.refresh(self.met_by[link]) < 0:
                    return status.BAD_RATE
        return status.DONE
