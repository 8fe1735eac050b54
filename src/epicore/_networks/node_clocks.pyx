"""When each node of a declared model next moves: a next reaction method with two kinds of clock.

If the rates of a row are linear in the contact sums, each edge from a source to a node in that row
has an exponential clock, drawn when the later of the two enters its row. Only the few that ring
before the source leaves are queued. If they are not linear, each node keeps its contact sums, and
has one clock of its own that is drawn again whenever they change. Either way a move costs about
the degree of the node.

A node remembers only its earliest clock. The others are known to be later and have no memory, so
if the earliest comes to nothing, all are drawn again from its time.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.kernel cimport prefetch
from epicore._containers cimport calendar_queue
from epicore._networks.contact_sums cimport ContactSums
from epicore._networks.edges cimport address, edges_t, pass_over, weight
from epicore._networks.node_rates cimport channel_t, lookup, row_t, source_of

import numpy as np

# The most that a rate times the time may be. Float64 then resolves a thousandth of a mean wait.
cdef double FASTEST = 2.0 ** 42

cdef enum:
    BATCH = 16  # edges whose targets are fetched together, so that their cache misses overlap


cdef inline void enqueue(NodeClocks clocks, int32_t node) noexcept nogil:
    cdef double time = clocks.clocks[node].time
    if time < clocks.closes and calendar_queue.push(&clocks.queue, time, node, 0) < 0:
        clocks.fail(status.NO_MEMORY, node, -1, 0)


@cython.final
cdef class NodeClocks:
    """The clocks of one thread's run. The kernel lends it `rng`."""

    def __init__(self, ContactSums sums not None):
        self.sums, self.rates = sums, sums.rates
        self.contacts, self.temporal = sums.contacts, sums.temporal
        self.outgoing, self.incoming, self.rows = sums.outgoing, sums.incoming, sums.rows
        self.owned = np.empty((self.rates.n, 2))
        self.clocks = <alarm_t *> address(self.owned)

    def __dealloc__(self):
        calendar_queue.release(&self.queue)

    cdef void wind(self, int32_t first, int32_t stop) noexcept nogil:
        """Draw the own clocks of some nodes, and forget those on their edges."""
        cdef const channel_t *own = self.rates.channels + self.rates.n_contacts * self.rates.n_rows
        cdef int32_t node
        for node in range(first, stop):
            if own[self.rows[node]].program < 0:
                self.clocks[node] = alarm_t(INFINITY, SPONTANEOUS, 0)
            else:
                self.draw_own(node)

    cdef void requeue(self) noexcept nogil:
        """Rid the queue of the clocks that have been replaced."""
        cdef int32_t node
        calendar_queue.clear(&self.queue)
        for node in range(self.rates.n):
            enqueue(self, node)
        self.work += self.rates.n

    cdef void enter(self, int32_t node, Py_ssize_t left) noexcept nogil:
        """Bring the clocks up to date, after a node has moved from the row `left`."""
        cdef const edges_t *edges = &self.outgoing
        cdef Py_ssize_t s, k, row = self.rows[node]
        cdef int64_t edge
        cdef int32_t target
        if self.rates.rows[left].emits and not self.rates.rows[left].certain:
            for edge in range(edges.offsets[node], edges.offsets[node + 1]):
                if self.clocks[edges.neighbours[edge]].source == node:
                    self.clocks[edges.neighbours[edge]].source = EXPIRED
            self.work += edges.offsets[node + 1] - edges.offsets[node]
        if self.sums.kept:
            self.sums.shift(node, left)
        for s in range(self.rates.n_summed):
            k = self.rates.summed[s]
            if source_of(self.rates, node, left, k) == source_of(self.rates, node, row, k):
                continue
            for edge in range(edges.offsets[node], edges.offsets[node + 1]):
                target = edges.neighbours[edge]
                if self.rates.depends[s, self.rows[target]]:
                    self.draw_own(target)
            self.work += edges.offsets[node + 1] - edges.offsets[node]
        self.redraw(node)
        if self.rates.rows[row].emits:
            self.spread(node)

    cdef void redraw(self, int32_t node) noexcept nogil:
        """Draw all the clocks of a node: its own, and those of the edges from its sources."""
        cdef const edges_t *edges = &self.incoming
        cdef Py_ssize_t k, row = self.rows[node]
        cdef int64_t edge
        cdef int32_t source
        cdef double susceptibility, rate, hazard, time
        self.draw_own(node)
        if not self.rates.rows[row].receives:
            return
        for k in range(self.rates.n_contacts):
            susceptibility = lookup(
                self.rates.values, self.rates.channels[k * self.rates.n_rows + row].ceiling, node
            )
            if susceptibility == 0:
                continue
            for edge in range(edges.offsets[node], edges.offsets[node + 1]):
                source = edges.neighbours[edge]
                rate = susceptibility * source_of(self.rates, source, self.rows[source], k)
                if rate > 0 and source != node:
                    hazard = random.exponential(self.rng)
                    time = self.ring(edges, edge, rate, hazard, self.horizon(source))
                    self.offer(node, source, k, time)
            self.work += edges.offsets[node + 1] - edges.offsets[node]

    cdef void draw_own(self, int32_t node) noexcept nogil:
        cdef Py_ssize_t row = self.rows[node], own = self.rates.n_contacts
        cdef alarm_t clock = alarm_t(INFINITY, EXPIRED, <int32_t> own)
        cdef double rate, time
        if self.rates.rows[row].ceilings < 0:
            rate = lookup(
                self.rates.values, self.rates.channels[own * self.rates.n_rows + row].ceiling, node
            )
        else:
            clock.time = self.sums.load(node, self.now)
            rate = self.add_rates(node, self.rates.rows[row].ceilings)
        if rate > 0:
            time = self.now + random.exponential(self.rng) / rate
            if time < clock.time:
                clock.time, clock.source = time, SPONTANEOUS
            if rate * fabs(self.now) > FASTEST:
                self.fail(status.STALLED, node, -1, rate)
        self.clocks[node] = clock
        enqueue(self, node)

    cdef void spread(self, int32_t node) noexcept nogil:
        """Draw the clocks of the edges from a source."""
        cdef double infectivity
        cdef Py_ssize_t k
        for k in range(self.rates.n_contacts):
            infectivity = source_of(self.rates, node, self.rows[node], k)
            if infectivity * self.rates.largest[k] > 0:
                self.spread_by(node, k, infectivity)

    cdef inline void spread_by(self, int32_t node, Py_ssize_t k, double infectivity) noexcept nogil:
        """Draw the clocks of contact sum k on those edges from a source that may ring in time."""
        cdef const edges_t *edges = &self.outgoing
        cdef const channel_t *channels = self.rates.channels + k * self.rates.n_rows
        cdef int64_t edge = edges.offsets[node], stop = edges.offsets[node + 1]
        cdef double rate, threshold, time, until = self.horizon(node), reach = until - self.now
        cdef int64_t[BATCH] found
        cdef double[BATCH] thresholds
        cdef int size, j
        cdef int32_t target
        if self.temporal:
            reach = self.contacts.repeats_within(reach)
        # For each unit of weight. It is kept finite, so that an edge of weight 0 has a bound of 0.
        cdef double bound = min(reach * infectivity * self.rates.largest[k], 1e300)
        self.work += stop - edge
        while edge < stop and bound > 0:
            size = 0
            while size < BATCH:
                threshold = random.exponential(self.rng)
                edge = pass_over(edges.weights, edge, stop, bound, &threshold)
                if edge == stop:
                    break
                prefetch(&self.rows[edges.neighbours[edge]])
                prefetch(&self.clocks[edges.neighbours[edge]])
                found[size], thresholds[size] = edge, threshold
                size += 1
                edge += 1
            for j in range(size):
                target = edges.neighbours[found[j]]
                rate = lookup(self.rates.values, channels[self.rows[target]].ceiling, target)
                if rate > 0 and target != node:
                    time = self.ring(edges, found[j], infectivity * rate, thresholds[j], until)
                    self.offer(target, node, k, time)

    cdef inline double horizon(self, int32_t node) noexcept nogil:
        """Return the time up to which the edges from a source need clocks."""
        if self.rates.rows[self.rows[node]].certain:
            return min(self.clocks[node].time, self.closes)
        return self.closes

    cdef inline double ring(
        self, const edges_t *edges, int64_t edge, double rate, double hazard, double until
    ) noexcept nogil:
        """Return when the cumulative hazard of an edge reaches `hazard`; infinity after `until`."""
        cdef double time
        if self.temporal:
            time = self.contacts.passage(edges.pairs[edge], self.now, until, hazard / rate)
            if time < until:
                rate *= self.contacts.weights[self.contacts.contact]
        else:
            rate *= weight(edges, edge)
            time = self.now + hazard / rate
        if not time < until:
            return INFINITY
        if not rate * fabs(time) <= FASTEST:
            self.fail(status.STALLED, edges.neighbours[edge], -1, rate)
        return time

    cdef inline void offer(
        self, int32_t target, int32_t source, Py_ssize_t channel, double time
    ) noexcept nogil:
        """Keep the clock of an edge, if it is the earliest of its target."""
        if time < self.clocks[target].time:
            self.clocks[target] = alarm_t(time, source, <int32_t> channel)
            enqueue(self, target)

    cdef double add_rates(self, int32_t node, Py_ssize_t program) noexcept nogil:
        """Run a program with an answer for each exit of a node's row; check them and add them."""
        cdef const row_t *row = &self.rates.rows[self.rows[node]]
        cdef double rate, total = 0
        cdef Py_ssize_t j
        self.rates.load_node(node)
        cdef const int32_t *answers = self.rates.evaluate(program)
        self.work += self.rates.programs[program].length + 1
        for j in range(row.exits):
            rate = self.rates.registers[answers[j]]
            total += rate
            if not (rate >= 0 and total < INFINITY):
                self.fail(status.BAD_RATE, node, self.rates.exits[row.first_exit + j], rate)
                return 0
        return total

    cdef int64_t choose(self, int32_t node) noexcept nogil:
        """Return the transition of a node whose clock rings, or -1 if thinning rejects it."""
        cdef const row_t *row = &self.rates.rows[self.rows[node]]
        cdef const channel_t *channel = (
            self.rates.channels + self.clocks[node].channel * self.rates.n_rows + self.rows[node]
        )
        cdef double threshold = lookup(self.rates.values, channel.ceiling, node)
        cdef Py_ssize_t j
        if row.ceilings >= 0:
            self.sums.load(node, self.now)
            threshold = self.add_rates(node, row.ceilings)
        self.rates.time[0] = self.now
        self.add_rates(node, channel.program)
        threshold *= random.uniform(self.rng)
        for j in range(row.exits):
            threshold -= self.rates.registers[self.rates.programs[channel.program].outputs[j]]
            if threshold < 0:
                return self.rates.exits[row.first_exit + j]
        return -1

    cdef void fail(self, int error, int32_t node, int64_t transition, double value) noexcept nogil:
        if not self.error:
            self.error, self.value = error, value
            self.culprit = node + self.rates.n * max(transition, 0)
