"""SIR on a configuration graph that is revealed as the epidemic spreads, and never stored.

The state is three histograms: of the degrees of the susceptibles, and of the edges to susceptibles
of the infected and of the recovered. Given the past, all pairings that fit them are equally likely.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memset

from epicore cimport random, status
from epicore._base.kernel cimport Kernel

import numpy as np


cdef enum:
    S, I, R

cdef enum:
    NODES, ENDS  # what a histogram sums: its nodes, and their half-edges


# A binary tree of sums. Cell 1 is the root, and cell `width` + k holds the nodes of degree k.
ctypedef struct histogram_t:
    int64_t *sums  # NODES and ENDS of each cell in turn
    Py_ssize_t width


cdef inline int64_t total(const histogram_t *histogram, int measure) noexcept nogil:
    return histogram.sums[2 + measure]


cdef inline void add(histogram_t *histogram, int64_t degree, int64_t nodes) noexcept nogil:
    cdef int64_t *sums = histogram.sums
    cdef Py_ssize_t cell = histogram.width + degree
    while cell:
        sums[2 * cell + NODES] += nodes
        sums[2 * cell + ENDS] += nodes * degree
        cell >>= 1


cdef inline int64_t take(histogram_t *histogram, int measure, int64_t rank) noexcept nogil:
    """Remove the node of that rank, or the owner of that half-edge; return its degree."""
    cdef Py_ssize_t cell = 1
    cdef int64_t left, right
    while cell < histogram.width:
        left = histogram.sums[4 * cell + measure]
        right = rank >= left
        rank -= left * right
        cell = 2 * cell + right
    add(histogram, cell - histogram.width, -1)
    return cell - histogram.width


cdef inline void cut(histogram_t *histogram, int64_t rank) noexcept nogil:
    """Take the half-edge of that rank from its owner."""
    add(histogram, take(histogram, ENDS, rank) - 1, 1)


@cython.final
cdef class ConfigurationKernel(Kernel):
    """Runs among `size` nodes, where `stopping[k]` is the chance of degree k given at least k."""

    cdef const double[::1] stopping, times
    cdef double rate, gamma
    cdef int64_t size, infected

    cdef int64_t[:, :, ::1] counts, edges
    cdef int64_t[:, :, :, ::1] measures
    cdef bint keeps_measures

    cdef int64_t[::1] drawn
    cdef int64_t[:, ::1] storage
    cdef histogram_t[3] state
    cdef int64_t seeded
    cdef Py_ssize_t recorded
    cdef bint waiting  # whether `time` is that of an event still to happen

    def __init__(self, stopping, double rate, double gamma, int64_t size, int64_t infected, times):
        self.stopping, self.rate, self.gamma = stopping, rate, gamma
        self.size, self.infected, self.times = size, infected, times
        self.drawn = np.empty(len(stopping), np.int64)
        self.storage = np.empty((3, 8 * len(stopping)), np.int64)

    def bind(self, outputs):
        self.counts, self.edges = outputs["counts"], outputs["edges"]
        self.measures = outputs.get("measures")
        self.keeps_measures = self.measures is not None

    cdef int start(self) noexcept nogil:
        cdef int64_t left = self.size
        cdef Py_ssize_t k, degrees = 0, width = 1
        while left:
            self.drawn[degrees] = random.binomial(&self.rng, left, self.stopping[degrees])
            left -= self.drawn[degrees]
            degrees += 1
        while width < degrees:
            width *= 2
        for k in range(3):
            self.state[k].sums, self.state[k].width = &self.storage[k, 0], width
            memset(self.state[k].sums, 0, 4 * width * sizeof(int64_t))
        for k in range(degrees):
            if self.drawn[k]:
                add(&self.state[S], k, self.drawn[k])
        if total(&self.state[S], ENDS) % 2:
            cut(&self.state[S], self.pick(S, ENDS))
        self.budget -= degrees
        self.seeded = self.recorded = self.waiting = 0
        self.time = self.times[0]
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef double infection, recovery
        while self.budget > 0:
            self.budget -= 1
            infection = self.rate * total(&self.state[I], ENDS)
            recovery = self.gamma * total(&self.state[I], NODES)
            if self.seeded < self.infected:
                self.reveal(take(&self.state[S], NODES, self.pick(S, NODES)))
                self.seeded += 1
            elif not self.waiting:
                if infection + recovery > 0:
                    self.time += random.exponential(&self.rng) / (infection + recovery)
                else:
                    self.time = INFINITY
                self.waiting = True
            elif self.recorded == 0 or self.times[self.recorded] < self.time:
                self.record()
                if self.recorded == self.times.shape[0]:
                    return status.DONE
            else:
                if random.uniform(&self.rng) * (infection + recovery) < infection or not recovery:
                    cut(&self.state[I], self.pick(I, ENDS))
                    self.reveal(take(&self.state[S], ENDS, self.pick(S, ENDS)) - 1)
                else:
                    add(&self.state[R], take(&self.state[I], NODES, self.pick(I, NODES)), 1)
                self.events += 1
                self.waiting = False
        return status.PAUSED

    cdef inline int64_t pick(self, int compartment, int measure) noexcept nogil:
        return <int64_t> random.below(&self.rng, total(&self.state[compartment], measure))

    cdef void reveal(self, int64_t unknown) noexcept nogil:
        """Find the partners of the `unknown` half-edges of a node that has left S; add it to I."""
        cdef int64_t rank, infected, recovered, free = 0, pool = total(&self.state[S], ENDS)
        self.budget -= unknown
        while unknown:
            # The edges from I and R end at a uniform choice of the unrevealed half-edges. One
            # that is not chosen is as likely to pair with any other, even another of this node.
            infected, recovered = total(&self.state[I], ENDS), total(&self.state[R], ENDS)
            rank = <int64_t> random.below(&self.rng, pool - free + unknown)
            unknown -= 1
            if rank < infected:
                cut(&self.state[I], rank)
            elif rank < infected + recovered:
                cut(&self.state[R], rank - infected)
            elif unknown and <int64_t> random.below(&self.rng, pool - free + unknown) < unknown:
                unknown -= 1
            else:
                free += 1
        add(&self.state[I], free, 1)

    cdef void record(self) noexcept nogil:
        cdef Py_ssize_t c, k, width = self.state[S].width
        for c in range(3):
            self.counts[self.row, self.recorded, c] = total(&self.state[c], NODES)
            self.edges[self.row, self.recorded, c] = total(&self.state[c], ENDS)
            if self.keeps_measures:
                for k in range(min(width, self.measures.shape[3])):
                    self.measures[self.row, self.recorded, c, k] = (
                        self.state[c].sums[2 * (width + k) + NODES]
                    )
                self.budget -= width >> 3
        self.recorded += 1
