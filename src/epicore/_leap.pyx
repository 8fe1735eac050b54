"""Approximate simulation of a declared model in fixed steps, over which the rates are held.

Each person leaves a compartment during a step with probability 1 - exp(-step * rate per person),
by one of the competing exits. Transitions that do not take exactly one person fire a Poisson
number of times, cut to what the exits have left. So no count can go negative.
"""

from libc.math cimport INFINITY, ceil, expm1
from libc.stdint cimport int32_t, int64_t

from epicore cimport _program, random, status
from epicore._kernel cimport MAX_COUNT, UNLIMITED
from epicore._places cimport Places, search_route

import numpy as np

cimport cython


cdef inline double chance(double x) noexcept nogil:
    """Return 1 - exp(-x), by its series where that is exact in double precision."""
    if x > 0.0625:
        return -expm1(-x)
    cdef double x2 = x * x, x4 = x2 * x2
    return x * (
        (1 - x * 0.5) + x2 * (1.0 / 6 - x * (1.0 / 24))
        + x4 * (
            (1.0 / 120 - x * (1.0 / 720))
            + x2 * (1.0 / 5040 - x * (1.0 / 40320)) + x4 * (1.0 / 362880)
        )
    )


@cython.final
cdef class Leap(Places):
    """Runs of a `Plan`. Between stops (outputs and edges) it takes equal steps of at most `step`."""

    cdef double step, stop, length
    cdef int64_t steps_left
    cdef double[:, ::1] arrivals  # (places, compartments): added when every place has drawn
    cdef double[::1] later  # for each exit, the rate of itself and of those after it

    # The channels sorted by the compartment that they empty; those with none come last.
    cdef const int64_t[::1] exits, first_exit

    def __init__(self, tables, links, double step):
        Places.__init__(self, tables, links)
        cdef Py_ssize_t n = self.plan.compartments
        taken = np.maximum(-np.asarray(self.plan.change)[:, :n], 0)
        source = np.append(np.where(taken.sum(axis=1) == 1, taken.argmax(axis=1), n), self.movers)
        self.exits = np.argsort(source, kind="stable").astype(np.int64)
        self.first_exit = np.searchsorted(np.sort(source), np.arange(n + 2)).astype(np.int64)
        self.arrivals = np.zeros((self.plan.places, n))
        self.later = np.zeros(self.channels + 1)
        self.step = step

    cdef int start(self) noexcept nogil:
        self.arrivals[:, :] = 0
        self.steps_left = 0
        return Places.start(self)

    cdef int resume(self) noexcept nogil:
        cdef int code
        while self.budget > 0 and self.events <= self.max_events:
            if self.steps_left:
                code = self.leap()
                if code < 0:
                    return code
            elif self.clock == self.end:
                code = self.enter()
                if code != status.PAUSED:
                    return code
            elif self.plan.times[self.output] <= self.clock:
                self.record()
            else:
                self.stop = min(self.plan.times[self.output], self.end)
                # The tolerance keeps 0.3 / 0.1 from becoming four steps.
                self.steps_left = <int64_t>max(ceil((self.stop - self.clock) / self.step - 1e-6), 1)
                self.length = (self.stop - self.clock) / self.steps_left
        self.time = self.plan.origin + self.clock
        return status.PAUSED

    cdef inline int leap(self) noexcept nogil:
        cdef Py_ssize_t place, k, n = self.plan.compartments
        cdef double population
        cdef bint alive = self.plan.timed
        cdef int code
        if self.mixed.shape[0]:
            self.mix()
        for place in range(self.plan.places):
            code = self.leap_place(place)
            if code < 0:
                return code
            alive |= code
        for place in range(self.plan.places):
            population = 0
            for k in range(n):
                self.state[place, k] += self.arrivals[place, k]
                self.arrivals[place, k] = 0
                population += self.state[place, k]
            self.state[place, n] = population
            if population > MAX_COUNT:
                return self.fail(status.OVERFLOW, place, 0, 0)
        self.budget -= self.plan.places * self.channels + self.route_to.shape[0]
        self.steps_left = self.steps_left - 1 if alive else 0
        self.clock = self.stop - self.steps_left * self.length
        return status.DONE

    cdef inline int leap_place(self, Py_ssize_t place) noexcept nogil:
        """Draw what happens in a place; return an error, or whether any of its rates is positive."""
        cdef double *registers = &self.state[place, 0]
        cdef const int32_t *outputs = self.plan.rates.compiled.outputs
        cdef Py_ssize_t k, c, first, last, n = self.plan.compartments
        cdef double rate, total = 0, least = 0
        cdef int64_t leaving, count
        registers[n + 1] = self.plan.origin + self.clock + 0.5 * self.length
        _program.run(&self.plan.rates.compiled, registers, 1, 1)
        # A rate may be a compartment's own register, which the draws below change.
        for k in range(self.channels):
            self.later[k] = rate = registers[outputs[self.exits[k]]]
            total += rate
            least = min(least, rate)
        if not (least >= 0 and total < INFINITY):
            return self.blame_rate(place, outputs)
        if total == 0:
            return False
        if self.find_missing(place) < 0:
            return status.EMPTY_COMPARTMENT

        for c in range(n):
            first, last = self.first_exit[c], self.first_exit[c + 1]
            if first == last or registers[c] == 0:
                continue
            for k in range(last - 2, first - 1, -1):
                self.later[k] += self.later[k + 1]
            leaving = random.binomial(
                &self.rng,
                <int64_t>registers[c],
                chance(self.later[first] * self.length / registers[c]),
            )
            for k in range(first, last - 1):
                count = random.binomial(
                    &self.rng, leaving, (self.later[k] - self.later[k + 1]) / self.later[k]
                )
                self.fire(place, self.exits[k], count)
                leaving -= count
            self.fire(place, self.exits[last - 1], leaving)

        for k in range(self.first_exit[n], self.channels):
            count = random.poisson(&self.rng, self.later[k] * self.length)
            for c in range(n):
                if self.plan.change[self.exits[k], c] < 0:
                    count = min(count, <int64_t>(registers[c] / -self.plan.change[self.exits[k], c]))
            if count > MAX_COUNT:
                return self.fail(status.OVERFLOW, place, 0, 0)
            self.fire(place, self.exits[k], count)
        return True

    cdef inline int find_missing(self, Py_ssize_t place) noexcept nogil:
        """Fail if a transition fires that lacks its people; otherwise it sits this step out."""
        cdef Py_ssize_t k, c, channel
        for k in range(self.channels):
            channel = self.exits[k]
            if channel >= self.plan.transitions:
                continue
            for c in range(self.plan.compartments):
                if self.state[place, c] < self.plan.need[channel, c]:
                    if random.poisson(&self.rng, self.later[k] * self.length):
                        return self.fail(status.EMPTY_COMPARTMENT, place, channel, c)
                    self.later[k] = 0
        return status.DONE

    cdef inline void fire(self, Py_ssize_t place, Py_ssize_t channel, int64_t count) noexcept nogil:
        """Take people away now, and note where they will arrive."""
        cdef Py_ssize_t c
        cdef double change
        self.events = min(self.events + count, UNLIMITED)
        if channel >= self.plan.transitions:
            self.scatter(place, channel - self.plan.transitions, count)
            return
        self.state[place, self.fired + channel] += count
        for c in range(self.plan.compartments):
            change = self.plan.change[channel, c]
            if change < 0:
                self.state[place, c] += change * count
            elif change > 0:
                self.arrivals[place, c] += change * count

    cdef void scatter(self, Py_ssize_t place, Py_ssize_t mover, int64_t count) noexcept nogil:
        """Share travellers among the routes: by binomials while they are many, then one by one."""
        cdef Py_ssize_t row = mover * self.plan.places + place, compartment = self.movers[mover]
        cdef Py_ssize_t first = self.route_start[row], last = self.route_start[row + 1] - 1
        cdef int64_t taking
        self.state[place, compartment] -= count
        while last > first and count > last - first:
            taking = random.binomial(
                &self.rng,
                count,
                (self.route_sum[last] - self.route_sum[last - 1]) / self.route_sum[last],
            )
            self.arrivals[self.route_to[last], compartment] += taking
            count -= taking
            last -= 1
        if last == first:
            self.arrivals[self.route_to[first], compartment] += count
            return
        for _ in range(count):
            row = search_route(&self.route_sum[0], first, last - first + 1, random.uniform(&self.rng))
            self.arrivals[self.route_to[row], compartment] += 1
