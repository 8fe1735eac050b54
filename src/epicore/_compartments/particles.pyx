"""The particles of a bootstrap filter, their weights and their systematic resampling.

The particles are cut into chunks. Any thread may weigh a chunk, and the chunks are then combined in
their order, so that no sum depends on the number of threads.
"""

from libc.math cimport INFINITY, exp, log, nextafter
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from epicore cimport random
from epicore._compartments.bytecode cimport Program
from epicore._simd.backend cimport choose_stepper

import numpy as np

cimport cython

from epicore._compartments.bytecode import OPERATIONS

# A weight below exp() of this, relative to the largest, counts as 0. It is the vector exp's range.
cdef double LEAST_LOG_WEIGHT = -699


@cython.final
cdef class Particles:
    """The state of a filter, which its threads share.

    Parameters
    ----------
    count, chunk : int
        The number of particles, and of those that are weighed side by side.
    times, rows, counted, places : int
        The number of times, of rows of a state, of transitions whose firings count, and of places.
    draws : int
        How many particles to keep at each time. If 0, the means are not kept either.
    genealogy : bool
        Whether to keep the ancestors of every time.

    Attributes
    ----------
    arrays : dict
        "states" (2, count, rows, places) has the particles of time k, before resampling, at k % 2,
        and "firings" (count, counted, places) their firings since the time before. "ancestors" says
        which of them resampling chose, and "ancestry" keeps that for each time. "terms" are the log
        mean weights, and "effective_sizes" the effective sample sizes. "means" (times, cells) and
        "draws" (draws, times, cells) hold a filtered state followed by its firings.
    """

    def __init__(self, *, count, chunk, times, rows, counted, places, draws, genealogy):
        cells = (rows + counted) * places
        self.count, self.chunk, self.times = count, chunk, times
        self.chunks = (count + chunk - 1) // chunk
        self.stepper = choose_stepper()
        self.exp = Program([OPERATIONS.index("exp"), 0, 0, 0, 0], [0])
        self.keys, self.offsets = np.empty((times, 4), np.uint64), np.empty(times)
        self.shifts, self.running_sums = np.empty(times, np.int64), np.empty(count)
        self.drawn, self.first_draw = np.empty(draws, np.int64), np.zeros(self.chunks + 1, np.int64)
        self.chunk_weights = np.empty((self.chunks, sizeof(chunk_weights_t) // sizeof(double)))
        self.chunk_totals = np.empty((self.chunks, cells if draws else 0))

        arrays = self.arrays = {}
        self.states = arrays["states"] = np.empty((2, count, rows, places), np.int64)
        self.firings = arrays["firings"] = np.empty((count, counted, places), np.int64)
        self.ancestors = arrays["ancestors"] = np.empty(count, np.int64)
        self.ancestry = arrays["ancestry"] = np.empty((times if genealogy else 0, count), np.int32)
        self.terms = arrays["terms"] = np.empty(times)
        self.effective_sizes = arrays["effective_sizes"] = np.empty(times)
        self.means = arrays["means"] = np.zeros((times, cells if draws else 0))
        self.draws = arrays["draws"] = np.zeros((draws, times, cells), np.int64)

    def start(self, key, uint64_t stream, first_states):
        """Go back to before the first time, with one state for all or one for each particle."""
        cdef uint64_t[4] words = list(key)
        cdef random.rng_t rng
        cdef Py_ssize_t time, word
        random.seed(&rng, words, stream)
        for time in range(self.times):
            for word in range(4):
                self.keys[time, word] = random.bits(&rng)
            self.offsets[time] = random.uniform(&rng)
            self.shifts[time] = random.below(&rng, self.count)
        self.time = 0
        if self.draws.shape[0]:
            choose_draws(self, random.below(&rng, self.count))
        self.arrays["states"][1, : len(first_states)] = first_states
        self.arrays["ancestors"][:] = np.arange(self.count) if len(first_states) > 1 else 0
        self.arrays["firings"][:] = 0

    def set_unknowns(self, const double[:, ::1] values):
        """Take the values of the unknowns: one row for all particles, or one for each."""
        if values.shape[0] not in (1, self.count):
            raise ValueError("there must be one row of values, or one for each particle")
        self.unknowns = values

    def lineages(self, const int64_t[::1] chosen):
        """Return the particles, (times, chosen), that some of the last resampled ones come from."""
        cdef int64_t[:, ::1] lineages = np.empty((self.times, chosen.shape[0]), np.int64)
        cdef Py_ssize_t path, time, particle
        for path in range(chosen.shape[0]):
            particle = chosen[path]
            for time in range(self.times - 1, -1, -1):
                particle = self.ancestry[time, particle]
                lineages[time, path] = particle
        return lineages.base

    cdef const double *unknowns_of(self, Py_ssize_t particle) noexcept nogil:
        return &self.unknowns[particle if self.unknowns.shape[0] > 1 else 0, 0]

    cdef void take_weights(self, Py_ssize_t chunk, double *log_weights) noexcept nogil:
        """Add up a chunk's weights. This overwrites `log_weights`, padded to whole vectors."""
        cdef Py_ssize_t i, first = chunk * self.chunk, count = min(self.chunk, self.count - first)
        cdef double *weights = log_weights
        cdef double *running_sums = &self.running_sums[first]
        cdef double weight, largest = -INFINITY, total = 0, squares = 0
        cdef double least_weight = exp(LEAST_LOG_WEIGHT + 1e-6)
        for i in range(count):
            largest = max(largest, log_weights[i])
        cdef double shift = largest if largest > -INFINITY else 0
        for i in range(count):
            log_weights[i] = max(log_weights[i] - shift, LEAST_LOG_WEIGHT)
        self.stepper.run(&self.exp.compiled, weights, 0, padded(count))
        for i in range(count):
            weights[i] = weights[i] if weights[i] > least_weight else 0
        for i in range(count):
            weight = weights[i]
            total += weight
            weight = max(weight, 1e-100)  # A square that underflows takes a hundred cycles.
            squares += weight * weight
            running_sums[i] = total
        weights_of(self, chunk)[0] = chunk_weights_t(largest, total, squares)
        if self.draws.shape[0]:
            add_up_states(self, chunk, weights, count)

    cdef bint resample(self) noexcept nogil:
        """Combine the chunks, and choose the ancestors; if no weight is positive, keep them all."""
        cdef Py_ssize_t chunk, i
        cdef double scale, largest = -INFINITY, total = 0, squares = 0
        for chunk in range(self.chunks):
            largest = max(largest, weights_of(self, chunk).log_largest)
        if largest == -INFINITY:
            self.terms[self.time], self.effective_sizes[self.time] = -INFINITY, 0
            for i in range(self.count):
                self.ancestors[i] = i
            return False
        for chunk in range(self.chunks):
            scale = scale_of(self, chunk, largest)
            total += scale * weights_of(self, chunk).sum
            squares += scale * scale * weights_of(self, chunk).sum_of_squares
        self.terms[self.time] = largest + log(total / self.count)
        self.effective_sizes[self.time] = total * total / squares
        choose_ancestors(self, largest, total)
        if self.draws.shape[0]:
            keep_filtered(self, largest, total)
        if self.ancestry.shape[0]:
            for i in range(self.count):
                self.ancestry[self.time, i] = <int32_t>self.ancestors[i]
        return True

    cdef void copy_out(self, Py_ssize_t particle, int64_t *target) noexcept nogil:
        """Write the state of a particle, and after it its firings."""
        cdef Py_ssize_t cell, places = self.states.shape[3], cells = self.states.shape[2] * places
        cdef const int64_t *state = &self.states[self.time % 2, particle, 0, 0]
        cdef const int64_t *firings = &self.firings[particle, 0, 0]
        for cell in range(cells):
            target[cell] = state[cell]
        for cell in range(self.firings.shape[1] * places):
            target[cells + cell] = firings[cell]


cdef inline chunk_weights_t *weights_of(Particles self, Py_ssize_t chunk) noexcept nogil:
    return <chunk_weights_t *>&self.chunk_weights[chunk, 0]


cdef inline double scale_of(Particles self, Py_ssize_t chunk, double log_largest) noexcept nogil:
    """Return the factor that makes a chunk's weights relative to the largest of all."""
    return exp(weights_of(self, chunk).log_largest - log_largest)


cdef void choose_ancestors(Particles self, double log_largest, double total) noexcept nogil:
    """Resample systematically, without a branch on any weight.

    1. The particles up to i get floor(offset + count * their share of the weight) offspring.
    2. Each particle marks where its offspring start. If it has none, the next one overwrites that.
    3. Every other position goes to the last mark before it.
    """
    cdef int64_t *ancestors = &self.ancestors[0]
    cdef const double *running_sums = &self.running_sums[0]
    cdef Py_ssize_t chunk, i, first, count = self.count
    cdef int64_t start = 0, ancestor = 0
    cdef double scale, before = 0, offset = self.offsets[self.time]
    cdef double density = nextafter(count / total, INFINITY)  # Rounding must leave none unfilled.
    memset(ancestors, 0, count * sizeof(int64_t))
    for chunk in range(self.chunks):
        scale, first = scale_of(self, chunk, log_largest), chunk * self.chunk
        for i in range(first, min(first + self.chunk, count)):
            if start >= count:
                break
            ancestors[start] = i
            start = <int64_t>((before + scale * running_sums[i]) * density + offset)
        before += scale * weights_of(self, chunk).sum
    for i in range(count):
        ancestor = max(ancestor, ancestors[i])
        ancestors[i] = ancestor


cdef void add_up_states(
    Particles self, Py_ssize_t chunk, const double *weights, Py_ssize_t count
) noexcept nogil:
    """Add up the states of a chunk, and their firings, each times its weight."""
    cdef Py_ssize_t first = chunk * self.chunk, places = self.states.shape[3]
    cdef Py_ssize_t cells = self.states.shape[2] * places
    cdef double *totals = &self.chunk_totals[chunk, 0]
    weighted_sums(totals, &self.states[self.time % 2, first, 0, 0], cells, weights, count)
    weighted_sums(
        totals + cells, &self.firings[first, 0, 0], self.firings.shape[1] * places, weights, count
    )


cdef inline void weighted_sums(
    double *sums, const int64_t *table, Py_ssize_t columns, const double *weights, Py_ssize_t rows
) noexcept nogil:
    cdef Py_ssize_t row, column
    cdef double even, odd  # Two chains of additions overlap.
    for column in range(columns):
        even, odd = weights[rows - 1] * table[(rows - 1) * columns + column] * (rows % 2), 0
        for row in range(0, rows - 1, 2):
            even += weights[row] * table[row * columns + column]
            odd += weights[row + 1] * table[(row + 1) * columns + column]
        sums[column] = even + odd


cdef void keep_filtered(Particles self, double log_largest, double total) noexcept nogil:
    """Keep the weighted mean, and evenly spaced ones of the resampled particles."""
    cdef Py_ssize_t chunk, cell, draw, cells = self.means.shape[1]
    cdef double *means = &self.means[self.time, 0]
    cdef double share
    memset(means, 0, cells * sizeof(double))
    for chunk in range(self.chunks):
        share = scale_of(self, chunk, log_largest) / total
        for cell in range(cells):
            means[cell] += share * self.chunk_totals[chunk, cell]
    choose_draws(self, self.shifts[self.time])
    for draw in range(self.draws.shape[0]):
        self.copy_out(self.ancestors[self.drawn[draw]], &self.draws[draw, self.time, 0])


cdef void choose_draws(Particles self, int64_t shift) noexcept nogil:
    """Make draw d particle ``(d * count + shift) // draws``, without a division for each."""
    cdef int64_t draw, chunk, draws = self.drawn.shape[0]
    cdef int64_t particle = shift // draws, remainder = shift % draws
    cdef int64_t spacing = self.count // draws, excess = self.count % draws
    cdef bint carry
    for draw in range(draws):
        self.drawn[draw] = particle
        remainder += excess
        carry = remainder >= draws
        particle += spacing + carry
        remainder -= draws * carry
    draw = 0
    for chunk in range(self.chunks + 1):
        while draw < draws and self.drawn[draw] < chunk * self.chunk:
            draw += 1
        self.first_draw[chunk] = draw
