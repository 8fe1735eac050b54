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
from libc.math cimport INFINITY, ceil, fabs
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.kernel cimport prefetch
from epicore._containers cimport calendar_queue
from epicore._networks.node_rates cimport (
    NodeRates,
    accumulate,
    channel_t,
    lookup,
    row_t,
    sum_t,
)

import numpy as np

# The most that a rate times the time may be. Float64 then resolves a thousandth of a mean wait.
cdef double FASTEST = 2.0 ** 42

cdef enum:
    BATCH = 16  # edges whose targets are fetched together, so that their cache misses overlap


cdef void *address(array):
    return NULL if array is None else <void *> <size_t> array.ctypes.data


cdef edges_t edges_of(rows):
    return edges_t(
        <int64_t *> address(rows[0]), <int32_t *> address(rows[1]), <double *> address(rows[2]),
        <int64_t *> address(rows[3]),
    )


cdef inline double weight(const edges_t *edges, int64_t edge) noexcept nogil:
    return edges.weights[edge] if edges.weights else 1.0


cdef inline int64_t pass_over(
    const double *weights, int64_t edge, int64_t stop, double bound, double *threshold
) noexcept nogil:
    """Subtract `bound` times the weight of each edge from `threshold`; return where it runs out."""
    cdef int64_t passed
    if weights:
        while edge < stop and threshold[0] >= bound * weights[edge]:
            threshold[0] -= bound * weights[edge]
            edge += 1
        return edge
    if not threshold[0] < bound * (stop - edge):
        return stop
    passed = <int64_t> (threshold[0] / bound)
    threshold[0] = max(threshold[0] - passed * bound, 0)
    return min(edge + passed, stop)


cdef inline double source_of(
    NodeRates rates, int32_t node, Py_ssize_t row, Py_ssize_t k
) noexcept nogil:
    """Return what a node in a row adds to contact sum k, along an edge of weight 1."""
    return lookup(rates.values, rates.sources[row * (rates.n_contacts + rates.n_totals) + k], node)


cdef inline void enqueue(NodeClocks clocks, int32_t node) noexcept nogil:
    cdef double time = clocks.clocks[node].time
    if time < clocks.closes and calendar_queue.push(&clocks.queue, time, node, 0) < 0:
        clocks.fail(status.NO_MEMORY, node, -1, 0)


@cython.final
cdef class NodeClocks:
    """The clocks of one thread's run. The kernel lends it `rows` and `rng`."""

    def __init__(self, NodeRates rates not None, outgoing, incoming, make_contacts):
        self.rates, self.temporal = rates, make_contacts is not None
        self.contacts = make_contacts() if self.temporal else None
        clocks = np.empty((rates.n, 2))
        sums = np.empty((rates.n, 0 if self.temporal else rates.n_summed, 2))
        self.falls = np.empty(rates.n_summed)
        self.owned = outgoing, incoming, clocks, sums
        self.outgoing, self.incoming = edges_of(outgoing), edges_of(incoming)
        self.clocks, self.sums = <alarm_t *> address(clocks), <sum_t *> address(sums)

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
        for s in range(self.rates.n_summed):
            if not self.temporal:
                self.shift_sums(node, s, left, row)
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
            clock.time = self.load_sums(node)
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
        """Draw the clocks of contact sum k on the edges from a source.

        An edge rings when its cumulative hazard passes an exponential threshold. Upper bounds on
        the hazards up to the horizon are laid end to end, so one draw passes over all the edges
        that surely stay silent, and what is left of it is the threshold of the next.
        """
        cdef const edges_t *edges = &self.outgoing
        cdef const channel_t *channels = self.rates.channels + k * self.rates.n_rows
        cdef int64_t edge = edges.offsets[node], stop = edges.offsets[node + 1]
        cdef double rate, threshold, time, until = self.horizon(node), reach = until - self.now
        cdef int64_t[BATCH] found
        cdef double[BATCH] thresholds
        cdef int size, j
        cdef int32_t target
        if self.temporal:
            reach = ceil(reach / self.contacts.period) if self.contacts.period else 1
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

    cdef void shift_sums(
        self, int32_t node, Py_ssize_t s, Py_ssize_t left, Py_ssize_t row
    ) noexcept nogil:
        """Change the neighbours' kept sum s, for a node that goes to `row` from `left` or -1."""
        cdef const edges_t *edges = &self.outgoing
        cdef Py_ssize_t k = self.rates.summed[s]
        cdef double before = source_of(self.rates, node, left, k) if left >= 0 else 0
        cdef double after = source_of(self.rates, node, row, k)
        cdef int64_t edge
        cdef sum_t *total
        if before == after:
            return
        for edge in range(edges.offsets[node], edges.offsets[node + 1]):
            if edges.neighbours[edge] != node:
                total = &self.sums[edges.neighbours[edge] * self.rates.n_summed + s]
                if before != 0:
                    accumulate(total, -(weight(edges, edge) * before))
                if after != 0:
                    accumulate(total, weight(edges, edge) * after)
        self.work += edges.offsets[node + 1] - edges.offsets[node]

    cdef double load_sums(self, int32_t node) noexcept nogil:
        """Put a node's contact sums in the registers; return when a contact next changes them."""
        cdef Py_ssize_t s, k
        cdef int64_t edge
        cdef double changes = INFINITY
        cdef sum_t total
        for s in range(self.rates.n_summed):
            k, total = self.rates.summed[s], sum_t(0, 0)
            if not self.temporal:
                total = self.sums[node * self.rates.n_summed + s]
            elif self.rates.depends[s, self.rows[node]]:
                for edge in range(self.incoming.offsets[node], self.incoming.offsets[node + 1]):
                    accumulate(&total, self.contribution(node, edge, k, &changes))
            self.rates.contact_sums[k] = total.high
        return changes

    cdef double contribution(
        self, int32_t node, int64_t edge, Py_ssize_t k, double *changes
    ) noexcept nogil:
        """Return what an incoming edge now adds to contact sum k; lower `changes` to its end."""
        cdef int32_t source = self.incoming.neighbours[edge]
        cdef double amount = source_of(self.rates, source, self.rows[source], k)
        self.work += 1
        if amount == 0 or source == node:
            return 0
        if self.temporal:
            return amount * self.contacts.weight_at(self.incoming.pairs[edge], self.now, changes)
        return amount * weight(&self.incoming, edge)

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
            self.load_sums(node)
            threshold = self.add_rates(node, row.ceilings)
        self.rates.time[0] = self.now
        self.add_rates(node, channel.program)
        threshold *= random.uniform(self.rng)
        for j in range(row.exits):
            threshold -= self.rates.registers[self.rates.programs[channel.program].outputs[j]]
            if threshold < 0:
                return self.rates.exits[row.first_exit + j]
        return -1

    cdef int32_t blame(self, int32_t node, int64_t transition, double u, double v) noexcept nogil:
        """Return the neighbour that causes a transition whose rate is not linear, or -1 for none.

        A contact sum is a cause if the rate would fall without it, and no node like this one adds
        to it, which leaves out a degree. Nobody causes the rate that is left without all causes.
        The rest is shared by those falls, and within a sum by contribution, by the
        uniform draws `u` and `v`.
        """
        cdef double *sums = self.rates.contact_sums
        cdef double rate, saved, background, total = 0, unused = INFINITY
        cdef Py_ssize_t s, k, chosen = -1, row = self.rows[node]
        cdef int64_t edge
        self.rates.load_node(node)
        self.rates.time[0] = self.now
        self.load_sums(node)
        rate = self.rate_of(node, transition)
        for s in range(self.rates.n_summed):
            k = self.rates.summed[s]
            saved, sums[k] = sums[k], 0
            self.falls[s] = rate - self.rate_of(node, transition)
            sums[k] = saved
            if self.falls[s] >= 0 and saved > 0 and source_of(self.rates, node, row, k) == 0:
                # Where no one sum makes a difference, as past a threshold, all share by their size.
                self.falls[s] += 1e-30 * rate * saved * self.rates.depends[s, row]
            else:
                self.falls[s] = 0
            total += self.falls[s]
        for s in range(self.rates.n_summed):
            if self.falls[s] > 0:
                sums[self.rates.summed[s]] = 0
        background = self.rate_of(node, transition)
        if not (u * rate >= background and total > 0):
            return -1
        total *= (u * rate - background) / (rate - background)
        for s in range(self.rates.n_summed):
            if total >= 0 and self.falls[s] > 0:
                chosen = self.rates.summed[s]
                total -= self.falls[s]
        if chosen < 0:
            return -1
        self.load_sums(node)
        v *= sums[chosen]
        for edge in range(self.incoming.offsets[node], self.incoming.offsets[node + 1]):
            v -= self.contribution(node, edge, chosen, &unused)
            if v < 0:
                return self.incoming.neighbours[edge]
        return -1

    cdef double rate_of(self, int32_t node, int64_t transition) noexcept nogil:
        """Return the rate of one exit of a node's row, from the registers as they stand."""
        cdef Py_ssize_t j = 0, row = self.rows[node]
        cdef const channel_t *own = self.rates.channels + self.rates.n_contacts * self.rates.n_rows
        while self.rates.exits[self.rates.rows[row].first_exit + j] != transition:
            j += 1
        return self.rates.registers[self.rates.evaluate(own[row].program)[j]]

    cdef void fail(self, int error, int32_t node, int64_t transition, double value) noexcept nogil:
        if not self.error:
            self.error, self.value = error, value
            self.culprit = node + self.rates.n * max(transition, 0)
