"""The value of each ``contact(x)`` at a node, for the rates that are not linear in them.

On a static network every node keeps its sums, and a move updates those of its neighbours. On a
temporal one, they are added up anew from the contacts of the moment.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memset

from epicore._networks.edges cimport address, edges_of, edges_t, weight
from epicore._networks.node_rates cimport NodeRates, accumulate, channel_t, source_of, sum_t

import numpy as np


@cython.final
cdef class ContactSums:
    """The sums of one thread's run, on the network and with the `rows` that it is lent."""

    def __init__(self, NodeRates rates not None, rows, outgoing, incoming, make_contacts):
        self.rates, self.temporal = rates, make_contacts is not None
        self.contacts = make_contacts() if self.temporal else None
        self.kept = 0 if self.temporal else rates.n_summed
        sums, rows = np.empty((rates.n, self.kept, 2)), np.asarray(rows)
        self.falls = np.empty(rates.n_summed)
        self.owned = rows, outgoing, incoming, sums
        self.outgoing, self.incoming = edges_of(outgoing), edges_of(incoming)
        self.rows, self.sums = <uint16_t *> address(rows), <sum_t *> address(sums)

    cdef void clear(self, int32_t first, int32_t stop) noexcept nogil:
        """Empty the kept sums of some nodes."""
        memset(self.sums + first * self.kept, 0, (stop - first) * self.kept * sizeof(sum_t))

    cdef void shift(self, int32_t node, Py_ssize_t left) noexcept nogil:
        """Change the neighbours' kept sums, for a node that comes from the row `left`, or -1."""
        cdef const edges_t *edges = &self.outgoing
        cdef Py_ssize_t s, k
        cdef double before, after
        cdef int64_t edge
        cdef sum_t *total
        for s in range(self.kept):
            k = self.rates.summed[s]
            before = source_of(self.rates, node, left, k) if left >= 0 else 0
            after = source_of(self.rates, node, self.rows[node], k)
            if before == after:
                continue
            for edge in range(edges.offsets[node], edges.offsets[node + 1]):
                if edges.neighbours[edge] != node:
                    total = &self.sums[edges.neighbours[edge] * self.kept + s]
                    if before != 0:
                        accumulate(total, -(weight(edges, edge) * before))
                    if after != 0:
                        accumulate(total, weight(edges, edge) * after)
            self.work += edges.offsets[node + 1] - edges.offsets[node]

    cdef double load(self, int32_t node, double now) noexcept nogil:
        """Put a node's contact sums in the registers; return when a contact next changes them."""
        cdef Py_ssize_t s, k
        cdef int64_t edge
        cdef double changes = INFINITY
        cdef sum_t total
        for s in range(self.rates.n_summed):
            k, total = self.rates.summed[s], sum_t(0, 0)
            if not self.temporal:
                total = self.sums[node * self.kept + s]
            elif self.rates.depends[s, self.rows[node]]:
                for edge in range(self.incoming.offsets[node], self.incoming.offsets[node + 1]):
                    accumulate(&total, self.contribution(node, edge, k, now, &changes))
            self.rates.contact_sums[k] = total.high
        return changes

    cdef double contribution(
        self, int32_t node, int64_t edge, Py_ssize_t k, double now, double *changes
    ) noexcept nogil:
        """Return what an incoming edge now adds to contact sum k; lower `changes` to its end."""
        cdef int32_t source = self.incoming.neighbours[edge]
        cdef double amount = source_of(self.rates, source, self.rows[source], k)
        self.work += 1
        if amount == 0 or source == node:
            return 0
        if self.temporal:
            return amount * self.contacts.weight_at(self.incoming.pairs[edge], now, changes)
        return amount * weight(&self.incoming, edge)

    cdef int32_t infector(
        self, int32_t node, int64_t transition, double now, double u, double v
    ) noexcept nogil:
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
        self.rates.time[0] = now
        self.load(node, now)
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
        self.load(node, now)
        v *= sums[chosen]
        for edge in range(self.incoming.offsets[node], self.incoming.offsets[node + 1]):
            v -= self.contribution(node, edge, chosen, now, &unused)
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
