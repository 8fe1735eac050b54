"""Approximate simulation of a declared model in fixed steps, over which the rates are held.

Each person leaves a compartment during a step with probability 1 - exp(-step * rate per person),
by one of the competing exits. Transitions that do not take exactly one person fire a Poisson
number of times, cut to what the exits have left. So no count can go negative.

All runs take the same steps, so the cells of several runs go through the vectors together. Each
cell draws from a stream of its own, which its run's stream seeds.
"""

from libc.math cimport INFINITY, ceil
from libc.stdint cimport int32_t, int64_t, uint64_t

from epicore cimport random, status
from epicore._base.kernel cimport MAX_COUNT, UNLIMITED
from epicore._compartments.compiled_model cimport search_route
from epicore._compartments.places cimport Places
from epicore._simd.backend cimport MOST_DRAWS, choose_stepper, stepper_t
from epicore.random cimport rng_t

import numpy as np

cimport cython

BLOCK = MOST_DRAWS

ctypedef double[MOST_DRAWS] batch_t


@cython.final
cdef class Leap(Places):
    """Runs of a `Plan`. Between stops (outputs and edges), steps are equal and at most `step`."""

    cdef const stepper_t *stepper
    cdef double step, stop, length
    cdef int64_t steps_left
    cdef Py_ssize_t group  # the most runs in hand at once
    cdef uint64_t[:, ::1] streams  # (cells, 4)
    cdef double[::1] firings  # in each cell so far
    cdef double[:, ::1] arrivals  # (compartments, cells): added when every cell has drawn

    # The channels sorted by the compartment that they empty, those with none last, and their rates
    # in the batch of cells in hand.
    cdef const int64_t[::1] exits, first_exit
    cdef double[:, ::1] rates

    def __init__(self, tables, double step):
        places = tables["initial"].shape[2]
        self.group = max(MOST_DRAWS // places, 1)
        cells = (self.group * places + 15) // 8 * 8  # Padded, and not a stride that caches hate.
        Places.__init__(self, tables, cells)
        cdef Py_ssize_t n = self.plan.compartments
        taken = np.maximum(-np.asarray(self.plan.change)[:, :n], 0)
        source = np.append(np.where(taken.sum(axis=1) == 1, taken.argmax(axis=1), n), self.movers)
        self.exits = np.argsort(source, kind="stable").astype(np.int64)
        self.first_exit = np.searchsorted(np.sort(source), np.arange(n + 2)).astype(np.int64)
        self.rates = np.zeros((self.channels, MOST_DRAWS))
        self.streams = np.zeros((cells, 4), np.uint64)
        self.firings = np.zeros(cells)
        self.arrivals = np.zeros((n, cells))
        self.stepper = choose_stepper()
        self.step = step

    cdef rng_t *stream(self, Py_ssize_t cell) noexcept nogil:
        return <rng_t *>&self.streams[cell, 0]

    cdef int work(self, int64_t budget) noexcept nogil:
        cdef int code
        self.budget = budget
        while self.row < self.rows:
            if not self.started:
                self.start()
                self.started = True
            code = self.resume()
            if code != status.DONE:
                return code
            self.count_events()
            self.row += self.cells // self.plan.places
            self.started = False
        return status.DONE

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t cell, k, places = self.plan.places
        self.cells = min(self.group, self.rows - self.row) * places
        for cell in range(self.cells):
            if cell % places == 0:
                self.plan.seed(&self.rng, self.key, self.first + self.row + cell // places)
            for k in range(4):
                self.streams[cell, k] = random.bits(&self.rng)
            random.seed(self.stream(cell), &self.streams[cell, 0], 0)
        self.arrivals[:, :] = 0
        self.firings[:] = 0
        self.steps_left = 0
        return Places.start(self)

    cdef int resume(self) noexcept nogil:
        cdef int code
        while self.budget > 0:
            if self.steps_left:
                code = self.leap()
                if code == status.DONE and self.max_events < UNLIMITED:
                    code = self.count_events()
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

    cdef int count_events(self) noexcept nogil:
        cdef Py_ssize_t run, cell, places = self.plan.places
        cdef double events
        for run in range(self.cells // places):
            events = 0
            for cell in range(run * places, (run + 1) * places):
                events += self.firings[cell]
            self.event_counts[self.row + run] = <int64_t>min(events, <double>UNLIMITED)
            if self.event_counts[self.row + run] > self.max_events:
                return self.fail(status.TOO_MANY_EVENTS, run * places, 0, 0)
        return status.DONE

    cdef int leap(self) noexcept nogil:
        cdef Py_ssize_t cell, c, cells = self.cells, n = self.plan.compartments
        cdef double *population = &self.state[0, n]
        cdef double *counts
        cdef double *arrivals
        cdef bint alive = self.plan.timed
        cdef int code
        if self.plan.timed:
            self.state[:, n + 1] = self.plan.origin + self.clock + 0.5 * self.length
        for c in range((cells + MOST_DRAWS - 1) // MOST_DRAWS):
            cell = c * MOST_DRAWS
            code = self.read_rates(cell, <int>min(cells - cell, MOST_DRAWS))
            if code > 0:
                alive = True
                code = self.draw(cell, <int>min(cells - cell, MOST_DRAWS))
            if code < 0:
                return code
        for cell in range(cells):
            population[cell] = 0
        for c in range(n):
            counts, arrivals = &self.state[0, c], &self.arrivals[c, 0]
            for cell in range(cells):
                counts[cell] += arrivals[cell]
                population[cell] += counts[cell]
                arrivals[cell] = 0
        for cell in range(cells):
            if population[cell] > MAX_COUNT:
                return self.fail(status.OVERFLOW, cell, 0, 0)
        self.budget -= cells * self.channels + self.route_to.shape[0]
        self.steps_left = self.steps_left - 1 if alive else 0
        self.clock = self.stop - self.steps_left * self.length
        return status.DONE

    cdef int read_rates(self, Py_ssize_t first, int count) noexcept nogil:
        """Fill `rates` for a batch of cells; return an error, or whether any rate is positive."""
        cdef const int32_t *outputs = self.plan.rates.outputs
        cdef Py_ssize_t i, k, c, channel
        cdef const double *values
        cdef double *rates
        cdef double need
        cdef bint alive = False
        cdef batch_t total
        self.stepper.run(
            &self.plan.rates, &self.state[first, 0], self.state.shape[0], count
        )
        for i in range(count):
            total[i] = 0
        for k in range(self.channels):
            values, rates = &self.state[first, outputs[self.exits[k]]], &self.rates[k, 0]
            for i in range(count):
                rates[i] = values[i]
                total[i] += values[i] if values[i] >= 0 else INFINITY
        for i in range(count):
            if not total[i] < INFINITY:
                return self.blame_rate(first + i, outputs)
            alive |= total[i] > 0

        # A transition that lacks its people fails if it fires, and otherwise sits this step out.
        for k in range(self.channels):
            channel, rates = self.exits[k], &self.rates[k, 0]
            for c in range(self.plan.compartments if channel < self.plan.transitions else 0):
                need, values = self.plan.need[channel, c], &self.state[first, c]
                for i in range(count if need else 0):
                    if values[i] < need and rates[i] > 0:
                        if random.poisson(self.stream(first + i), rates[i] * self.length):
                            return self.fail(status.EMPTY_COMPARTMENT, first + i, channel, c)
                        rates[i] = 0
        return alive

    cdef int draw(self, Py_ssize_t first, int count) noexcept nogil:
        """Draw and fire what happens in a batch of cells."""
        cdef Py_ssize_t i, k, c, start, last, n = self.plan.compartments
        cdef rng_t *streams = self.stream(first)
        cdef batch_t chance, leaving, taking
        cdef double change
        for c in range(n):
            start, last = self.first_exit[c], self.first_exit[c + 1] - 1
            if last < start:
                continue
            for k in range(last - 1, start - 1, -1):  # Each exit, with those after it.
                for i in range(count):
                    self.rates[k, i] += self.rates[k + 1, i]
            for i in range((count + 7) // 8 * 8):
                chance[i] = self.rates[start, i]
            self.stepper.chances(chance, &self.state[first, c], self.length, count)
            self.stepper.binomials(streams, &self.state[first, c], chance, leaving, count)
            for k in range(start, last):
                for i in range(count):
                    chance[i] = (self.rates[k, i] - self.rates[k + 1, i]) / self.rates[k, i]
                self.stepper.binomials(streams, leaving, chance, taking, count)
                self.fire(self.exits[k], first, count, taking)
                for i in range(count):
                    leaving[i] -= taking[i]
            self.fire(self.exits[last], first, count, leaving)

        for k in range(self.first_exit[n], self.channels):
            for i in range(count):
                taking[i] = random.poisson(streams + i, self.rates[k, i] * self.length)
                for c in range(n):
                    change = self.plan.change[self.exits[k], c]
                    if change < 0:
                        taking[i] = min(taking[i], <int64_t>(self.state[first + i, c] / -change))
                if taking[i] > MAX_COUNT:
                    return self.fail(status.OVERFLOW, first + i, 0, 0)
            self.fire(self.exits[k], first, count, taking)
        return status.DONE

    cdef void fire(
        self, Py_ssize_t channel, Py_ssize_t first, int count, const double *times
    ) noexcept nogil:
        """Take people away now, and note where they will arrive."""
        cdef Py_ssize_t c, i
        cdef double change
        add(&self.firings[first], 1, times, count)
        if channel >= self.plan.transitions:
            for i in range(count):
                if times[i]:
                    self.scatter(first + i, channel - self.plan.transitions, <int64_t>times[i])
            return
        add(&self.state[first, self.fired + channel], 1, times, count)
        for c in range(self.plan.compartments):
            change = self.plan.change[channel, c]
            if change < 0:
                add(&self.state[first, c], change, times, count)
            elif change > 0:
                add(&self.arrivals[c, first], change, times, count)

    cdef void scatter(self, Py_ssize_t cell, Py_ssize_t mover, int64_t count) noexcept nogil:
        """Share travellers among the routes: by binomials while they are many, then one by one."""
        cdef Py_ssize_t place = cell % self.plan.places, row = self.plan.mover_routes[mover] + place
        cdef Py_ssize_t first = self.route_start[row], last = self.route_start[row + 1] - 1
        cdef double *arrivals = &self.arrivals[self.movers[mover], cell - place]
        cdef const double *sums = &self.route_sum[0]
        cdef rng_t *rng = self.stream(cell)
        cdef int64_t taking
        self.state[cell, self.movers[mover]] -= count
        while last > first and count > last - first:
            taking = random.binomial(rng, count, (sums[last] - sums[last - 1]) / sums[last])
            arrivals[self.route_to[last]] += taking
            count -= taking
            last -= 1
        if last == first:
            arrivals[self.route_to[first]] += count
            return
        for _ in range(count):
            row = search_route(sums, first, last - first + 1, random.uniform(rng))
            arrivals[self.route_to[row]] += 1


cdef inline void add(double *totals, double factor, const double *values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        totals[i] += factor * values[i]
