"""One Euler-multinomial step of many cells, a cell being one place in one run.

1. The propensities are computed from the state at the start, and held through the step.
2. Each person leaves a compartment with probability 1 - exp(-step * rate per person), by one of the
   competing exits. That is a multinomial, drawn as a binomial for each exit.
3. A transition that does not take exactly one person fires a Poisson number of times, cut to the
   people who are left. So no count can become negative.
4. People arrive. Nobody moves twice in a step.

Each cell draws from a stream of its own, so batches of them go through the vectors together.
"""

from libc.math cimport INFINITY, floor
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from epicore cimport random, status
from epicore._base.kernel cimport MAX_COUNT
from epicore._compartments.bytecode cimport program_t
from epicore._compartments.compiled_model cimport Plan, search_route
from epicore._simd.backend cimport choose_stepper
from epicore._simd.leaper cimport BATCH, GROUP, get_stream, leaper_of, set_stream, streams_t
from epicore.random cimport rng_t

import numpy as np

cimport cython

BATCH_CELLS = BATCH

cdef enum:
    STREAM_WORDS = 4


@cython.final
cdef class EulerMultinomial:
    """The registers and streams of up to `runs` runs of a `Plan`, and the step that moves them.

    Parameters
    ----------
    exits, first_exit
        The channels ``exits[first_exit[k]:first_exit[k + 1]]`` take one person from row k. The
        rest of `exits` are those that take nobody, or several people.
    needs, losses, gains : (terms, 3)
        Triples (channel, row, amount), in the order of the channels: the people that must be
        there, and the changes, in two parts. Only `losses` limit the Poisson channels.
    can_overflow : bool
        Whether a step can take a count past the limit.
    """

    def __init__(
        self, Plan plan, Py_ssize_t runs, *, exits, first_exit, needs, losses, gains, can_overflow
    ):
        self.plan = plan
        self.stepper = choose_stepper()
        self.leaper = leaper_of(self.stepper)
        self.exits, self.first_exit = exits, first_exit
        self.needs, self.losses, self.gains = needs, losses, gains
        self.can_overflow = can_overflow

        # An odd number of cache lines keeps the rows from evicting each other.
        self.stride = ((runs * plan.places + GROUP - 1) // GROUP | 1) * GROUP
        cdef Py_ssize_t movers = plan.n_movers, rows = plan.size + 1 + movers + STREAM_WORDS
        cdef double[::1] memory = np.zeros(
            rows * self.stride + (3 * plan.channels + 1) * BATCH + GROUP
        )
        self.memory = memory
        self.registers = &memory[-(<size_t>&memory[0] // sizeof(double)) % GROUP]  # aligned
        self.firings = self.registers + plan.size * self.stride
        self.arrivals = self.firings + self.stride
        self.streams = <streams_t *>(self.arrivals + movers * self.stride)
        self.propensities = self.registers + rows * self.stride
        self.later_exits = self.propensities + plan.channels * BATCH
        self.draws = self.later_exits + plan.channels * BATCH
        self.totals = self.draws + plan.channels * BATCH

    cdef void start(self, Py_ssize_t runs) noexcept nogil:
        """Lay out `runs` runs, whose registers and streams the caller then fills."""
        self.runs, self.cells = runs, runs * self.plan.places
        memset(self.firings, 0, (1 + self.plan.n_movers) * self.stride * sizeof(double))

    cdef double *row(self, Py_ssize_t index) noexcept nogil:
        return self.registers + index * self.stride

    cdef void run(self, const program_t *program) noexcept nogil:
        """Run a program in all cells, a batch at a time so that it works within the cache."""
        cdef Py_ssize_t first = 0
        while first < self.cells:
            self.stepper.run(program, self.registers + first, self.stride, batch_at(self, first))
            first += BATCH

    cdef int count_populations(self) noexcept nogil:
        """Add up the population of each cell; return OVERFLOW if one is too large."""
        cdef Py_ssize_t row, count = (self.cells + GROUP - 1) & -GROUP
        cdef double *population = self.row(self.plan.compartments)
        memset(population, 0, count * sizeof(double))
        for row in range(self.plan.compartments):
            if self.plan.in_population[row]:
                self.leaper.add(population, population, 1, self.row(row), count)
        return status.OVERFLOW if find_overflow(self) else status.DONE

    cdef int step(self, double length) noexcept nogil:
        """Take a step; return an error, or else whether any propensity was positive."""
        cdef Py_ssize_t first = 0
        cdef int code, count
        cdef bint active = False
        while first < self.cells:
            count = batch_at(self, first)
            code = compute_propensities(self, first, count)
            if code > 0:
                active = True
                code = check_needs(self, first, count, length)
                if code == status.DONE:
                    draw(self, first, count, length)
                    code = fire(self, first, count)
            if code < 0:
                return code
            first += BATCH
        if not active:
            return False
        land_travellers(self)
        if self.can_overflow and find_overflow(self):
            return status.OVERFLOW
        return True


cdef inline int batch_at(EulerMultinomial self, Py_ssize_t first) noexcept nogil:
    """Return the size of the batch that starts at cell `first`, padded to whole vectors."""
    cdef Py_ssize_t padded = (self.cells + self.stepper.width - 1) & -self.stepper.width
    return <int>min(padded - first, <Py_ssize_t>BATCH)


cdef inline const term_t *term(const int64_t[:, ::1] terms, Py_ssize_t index) noexcept nogil:
    return <const term_t *>&terms[index, 0]


cdef int fail(
    EulerMultinomial self, int code, Py_ssize_t cell, Py_ssize_t channel, double value
) noexcept nogil:
    self.cell, self.channel, self.value = cell, channel, value
    return code


cdef int compute_propensities(EulerMultinomial self, Py_ssize_t first, int count) noexcept nogil:
    """Fill `propensities` for a batch; return an error, or else whether any is positive."""
    cdef const int32_t *outputs = self.plan.rates.outputs
    cdef Py_ssize_t channel, i
    cdef double *copies
    self.stepper.run(&self.plan.rates, self.registers + first, self.stride, count)
    memset(self.totals, 0, count * sizeof(double))
    for channel in range(self.plan.channels):
        copies = self.propensities + channel * BATCH
        self.leaper.collect(copies, self.totals, self.row(outputs[channel]) + first, count)
        for i in range(self.cells - first, count):  # Nothing happens in the padding.
            copies[i] = self.totals[i] = 0
    cdef double largest = self.leaper.largest(self.totals, count)
    return largest > 0 if largest < INFINITY else blame_propensity(self, first, count)


cdef int blame_propensity(EulerMultinomial self, Py_ssize_t first, int count) noexcept nogil:
    """Fail on the first propensity that is negative, or makes the sum in its cell not finite."""
    cdef Py_ssize_t channel, i
    cdef double propensity, total
    for i in range(count):
        total = 0
        for channel in range(self.plan.channels):
            propensity = self.propensities[channel * BATCH + i]
            total += propensity
            if not (propensity >= 0 and total < INFINITY):
                return fail(self, status.BAD_RATE, first + i, channel, propensity)
    return fail(self, status.BAD_RATE, first, 0, INFINITY)


cdef int check_needs(
    EulerMultinomial self, Py_ssize_t first, int count, double length
) noexcept nogil:
    """A transition that lacks its people fails if it fires, and otherwise sits this step out."""
    cdef Py_ssize_t k, i
    cdef const term_t *need
    cdef const double *people
    cdef double *propensities
    cdef rng_t rng
    for k in range(self.needs.shape[0]):
        need = term(self.needs, k)
        people, propensities = self.row(need.row) + first, self.propensities + need.channel * BATCH
        for i in range(count):
            if people[i] < need.amount and propensities[i] > 0:
                get_stream(self.streams, first + i, &rng)
                if random.exponential(&rng) < propensities[i] * length:
                    return fail(self, status.EMPTY_COMPARTMENT, first + i, need.channel, need.row)
                set_stream(self.streams, first + i, &rng)
                propensities[i] = 0
    return status.DONE


cdef void draw(EulerMultinomial self, Py_ssize_t first, int count, double length) noexcept nogil:
    """Fill `draws` with how often each channel fires in a batch."""
    cdef streams_t *streams = self.streams + first // GROUP
    cdef Py_ssize_t row, k, at, start, last, rows = self.plan.compartments
    cdef const double *total
    cdef double *leaving
    for row in range(rows):
        start, last = self.first_exit[row], self.first_exit[row + 1] - 1
        if last < start:
            continue
        total = self.propensities + self.exits[last] * BATCH
        for k in range(last - 1, start - 1, -1):
            at = self.exits[k] * BATCH
            memcpy(self.later_exits + at, total, count * sizeof(double))
            self.leaper.add(self.totals, total, 1, self.propensities + at, count)
            total = self.totals

        # The last exit gets those who leave, less those whom each of the others takes in turn.
        leaving = self.draws + self.exits[last] * BATCH
        self.leaper.leaving(streams, self.row(row) + first, total, length, leaving, count)
        for k in range(start, last):
            at = self.exits[k] * BATCH
            self.leaper.choosing(
                streams, leaving, self.propensities + at, self.later_exits + at, self.draws + at,
                count,
            )
            self.leaper.add(leaving, leaving, -1, self.draws + at, count)
    for k in range(self.first_exit[rows], self.plan.channels):
        at = self.exits[k] * BATCH
        self.leaper.poisson(streams, self.propensities + at, length, self.draws + at, count)


cdef int fire(EulerMultinomial self, Py_ssize_t first, int count) noexcept nogil:
    """Apply the draws of a batch. Travellers leave, but do not yet arrive."""
    cdef Py_ssize_t row, k, channel, next_loss = 0, rows = self.plan.compartments
    cdef const term_t *gain
    cdef int code
    for row in range(rows):
        for k in range(self.first_exit[row], self.first_exit[row + 1]):
            add_draws(self, self.row(row) + first, -1, self.exits[k], count)
    for k in range(self.first_exit[rows], self.plan.channels):
        code = take_people(self, self.exits[k], &next_loss, first, count)
        if code < 0:
            return code
    for k in range(self.gains.shape[0]):
        gain = term(self.gains, k)
        add_draws(self, self.row(gain.row) + first, gain.amount, gain.channel, count)
    for channel in range(self.plan.channels):
        add_draws(self, self.firings + first, 1, channel, count)
        if channel < self.plan.transitions:
            add_draws(self, self.row(self.plan.fired + channel) + first, 1, channel, count)
        else:
            send_travellers(self, channel, first, count)
    return status.DONE


cdef inline void add_draws(
    EulerMultinomial self, double *sums, double factor, Py_ssize_t channel, int count
) noexcept nogil:
    self.leaper.add(sums, sums, factor, self.draws + channel * BATCH, count)


cdef int take_people(
    EulerMultinomial self, Py_ssize_t channel, Py_ssize_t *next_loss, Py_ssize_t first, int count
) noexcept nogil:
    """Cut the draws of a Poisson channel to the people who are left, and take those away."""
    cdef double *draws = self.draws + channel * BATCH
    cdef const double *people
    cdef const term_t *loss
    cdef Py_ssize_t i, k, start = next_loss[0], stop = next_loss[0]
    while stop < self.losses.shape[0] and term(self.losses, stop).channel == channel:
        loss = term(self.losses, stop)
        people = self.row(loss.row) + first
        for i in range(count):
            if draws[i] * -loss.amount > people[i]:
                draws[i] = floor(people[i] / -loss.amount)
        stop += 1
    next_loss[0] = stop
    if self.leaper.largest(draws, count) > MAX_COUNT:
        return fail(self, status.OVERFLOW, first + first_above_limit(draws, count), 0, 0)
    for k in range(start, stop):
        loss = term(self.losses, k)
        add_draws(self, self.row(loss.row) + first, loss.amount, channel, count)
    return status.DONE


cdef void send_travellers(
    EulerMultinomial self, Py_ssize_t channel, Py_ssize_t first, int count
) noexcept nogil:
    cdef const double *draws = self.draws + channel * BATCH
    cdef Py_ssize_t i
    cdef rng_t rng
    for i in range(count):
        if draws[i]:
            get_stream(self.streams, first + i, &rng)
            choose_routes(self, channel - self.plan.transitions, first + i, <int64_t>draws[i], &rng)
            set_stream(self.streams, first + i, &rng)


cdef void choose_routes(
    EulerMultinomial self, Py_ssize_t mover, Py_ssize_t cell, int64_t count, rng_t *rng
) noexcept nogil:
    """Share travellers among the routes: by binomials while they are many, then one by one."""
    cdef Py_ssize_t spacing = self.plan.mover_stride[mover] * self.runs
    cdef Py_ssize_t route, position = cell // spacing % self.plan.mover_length[mover]
    cdef const int64_t *routes = &self.plan.route_start[self.plan.mover_routes[mover] + position]
    cdef Py_ssize_t first = routes[0], last = routes[1] - 1
    cdef double *arrivals = self.arrivals + mover * self.stride + cell - position * spacing
    cdef const double *sums = &self.plan.route_sum[0]
    cdef const int32_t *to = &self.plan.route_to[0]
    cdef int64_t taking
    while last > first and count > last - first:
        taking = random.binomial(rng, count, (sums[last] - sums[last - 1]) / sums[last])
        arrivals[to[last] * spacing] += taking
        count -= taking
        last -= 1
    if last == first:
        arrivals[to[first] * spacing] += count
        return
    for _ in range(count):
        route = search_route(sums, first, last - first + 1, random.uniform(rng))
        arrivals[to[route] * spacing] += 1


cdef void land_travellers(EulerMultinomial self) noexcept nogil:
    cdef Py_ssize_t mover, row, count = (self.cells + GROUP - 1) & -GROUP
    cdef double *population = self.row(self.plan.compartments)
    cdef double *arrivals
    for mover in range(self.plan.n_movers):
        row, arrivals = self.plan.movers[mover], self.arrivals + mover * self.stride
        self.leaper.add(self.row(row), self.row(row), 1, arrivals, count)
        if self.plan.in_population[row]:
            self.leaper.add(population, population, 1, arrivals, count)
        memset(arrivals, 0, count * sizeof(double))


cdef bint find_overflow(EulerMultinomial self) noexcept nogil:
    """Return whether a count or a population is past the limit, and note in which `cell`."""
    cdef Py_ssize_t row, count = (self.cells + GROUP - 1) & -GROUP
    for row in range(self.plan.compartments + 1):
        if self.leaper.largest(self.row(row), count) > MAX_COUNT:
            fail(self, status.OVERFLOW, first_above_limit(self.row(row), self.cells), 0, 0)
            if self.cell < self.cells:  # Otherwise it is padding.
                return True
    return False


cdef Py_ssize_t first_above_limit(const double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i < count and values[i] <= MAX_COUNT:
        i += 1
    return i
