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


cdef inline int64_t nodes_of_degree(const histogram_t *histogram, int64_t degree) noexcept nogil:
    return histogram.sums[2 * (histogram.width + degree) + NODES]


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
    """Runs among `size` nodes, where `stopping[k]` is the chance of degree k given at least k.

    A node of degree k starts in I or R with probability `by_degree[I or R, k]`. Of the others,
    `at_random[I or R]` more are then chosen; if there are too few, the status is EMPTY_COMPARTMENT.
    If `histograms` is not None, it is the state at the start, and nothing is drawn.
    """

    cdef const double[::1] stopping, times
    cdef const double[:, ::1] by_degree
    cdef const int64_t[:, ::1] histograms
    cdef int64_t[3] at_random
    cdef double rate, gamma
    cdef int64_t size

    cdef int64_t[:, :, ::1] counts, edges
    cdef int64_t[:, :, :, ::1] measures
    cdef bint keeps_measures

    cdef int64_t[:, ::1] storage
    cdef histogram_t[3] state
    cdef Py_ssize_t recorded
    cdef bint waiting  # whether `time` is that of an event still to happen

    # The nodes that have yet to be moved from S at the start: by degree, and then at random.
    cdef int64_t[:, ::1] drawn
    cdef Py_ssize_t degrees_left
    cdef int64_t[3] unplaced

    def __init__(
        self, stopping, double rate, double gamma, int64_t size, by_degree, at_random, histograms,
        times,
    ):
        self.stopping, self.rate, self.gamma, self.size = stopping, rate, gamma, size
        self.by_degree, self.histograms, self.times = by_degree, histograms, times
        self.at_random = list(at_random)
        degrees = len(stopping) if histograms is None else histograms.shape[1]
        self.drawn = np.empty((3, degrees), np.int64)
        self.storage = np.empty((3, 8 * degrees), np.int64)

    def bind(self, outputs):
        self.counts, self.edges = outputs["counts"], outputs["edges"]
        self.measures = outputs.get("measures")
        self.keeps_measures = self.measures is not None

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t c, k
        self.unplaced = self.at_random
        self.recorded = self.waiting = self.degrees_left = 0
        self.time = self.times[0]
        if self.histograms is None:
            self.draw_degrees()
            return self.choose_by_degree()
        self.empty_histograms(self.histograms.shape[1])
        for c in range(3):
            for k in range(self.histograms.shape[1]):
                if self.histograms[c, k]:
                    add(&self.state[c], k, self.histograms[c, k])
        return status.DONE

    cdef void empty_histograms(self, Py_ssize_t degrees) noexcept nogil:
        cdef Py_ssize_t c, width = 1
        while width < degrees:
            width *= 2
        for c in range(3):
            self.state[c].sums, self.state[c].width = &self.storage[c, 0], width
            memset(self.state[c].sums, 0, 4 * width * sizeof(int64_t))
        self.budget -= degrees

    cdef void draw_degrees(self) noexcept nogil:
        """Fill S with a multinomial sample of degrees, less one half-edge if their sum is odd."""
        cdef int64_t left = self.size
        cdef Py_ssize_t k, degrees = 0
        while left:
            self.drawn[S, degrees] = random.binomial(&self.rng, left, self.stopping[degrees])
            left -= self.drawn[S, degrees]
            degrees += 1
        self.empty_histograms(degrees)
        for k in range(degrees):
            if self.drawn[S, k]:
                add(&self.state[S], k, self.drawn[S, k])
        if total(&self.state[S], ENDS) % 2:
            cut(&self.state[S], self.pick(S, ENDS))
        if self.by_degree is not None:
            self.degrees_left = degrees

    cdef int choose_by_degree(self) noexcept nogil:
        """Draw how many nodes of each degree start in R and in I."""
        cdef int64_t nodes, left = self.size
        cdef double infected, immune
        cdef Py_ssize_t k
        for k in range(self.degrees_left):
            nodes = nodes_of_degree(&self.state[S], k)
            infected, immune = self.by_degree[I, k], self.by_degree[R, k]
            self.drawn[R, k] = random.binomial(&self.rng, nodes, immune)
            self.drawn[I, k] = random.binomial(
                &self.rng, nodes - self.drawn[R, k], min(infected / (1 - immune), 1)
            ) if immune < 1 else 0
            left -= self.drawn[R, k] + self.drawn[I, k]
        self.value = left
        if left < self.unplaced[I] + self.unplaced[R]:
            return status.EMPTY_COMPARTMENT
        return status.DONE

    cdef void place_by_degree(self) noexcept nogil:
        """Move one chosen node of the highest degree left from S, or go on to the next degree."""
        cdef Py_ssize_t degree = self.degrees_left - 1
        cdef int compartment = R if self.drawn[R, degree] else I
        if not self.drawn[compartment, degree]:
            self.degrees_left -= 1
            return
        self.drawn[compartment, degree] -= 1
        add(&self.state[S], degree, -1)
        self.reveal(degree, compartment)

    cdef void place_at_random(self) noexcept nogil:
        cdef int compartment = R if self.unplaced[R] else I
        self.unplaced[compartment] -= 1
        self.reveal(take(&self.state[S], NODES, self.pick(S, NODES)), compartment)

    cdef int resume(self) noexcept nogil:
        cdef double infection, recovery
        while self.budget > 0:
            self.budget -= 1
            infection = self.rate * total(&self.state[I], ENDS)
            recovery = self.gamma * total(&self.state[I], NODES)
            if self.degrees_left:
                self.place_by_degree()
            elif self.unplaced[I] or self.unplaced[R]:
                self.place_at_random()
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
                    self.reveal(take(&self.state[S], ENDS, self.pick(S, ENDS)) - 1, I)
                else:
                    add(&self.state[R], take(&self.state[I], NODES, self.pick(I, NODES)), 1)
                self.events += 1
                self.waiting = False
        return status.PAUSED

    cdef inline int64_t pick(self, int compartment, int measure) noexcept nogil:
        return <int64_t> random.below(&self.rng, total(&self.state[compartment], measure))

    cdef void reveal(self, int64_t unknown, int compartment) noexcept nogil:
        """Find the partners of the `unknown` half-edges of a node that goes from S to I or R."""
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
        add(&self.state[compartment], free, 1)

    cdef void record(self) noexcept nogil:
        cdef Py_ssize_t c, k, width = self.state[S].width
        cdef int64_t nodes
        for c in range(3):
            self.counts[self.row, self.recorded, c] = total(&self.state[c], NODES)
            self.edges[self.row, self.recorded, c] = total(&self.state[c], ENDS)
            if self.keeps_measures:
                for k in range(min(width, self.measures.shape[3])):
                    nodes = nodes_of_degree(&self.state[c], k)
                    self.measures[self.row, self.recorded, c, k] = nodes
                self.budget -= width >> 3
        self.recorded += 1
