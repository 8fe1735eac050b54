"""Sellke's construction of an outbreak, and the branching process coupled with an outbreak.

Both kernels of the construction draw the periods of the first infectives, and then a threshold and
a period in turn, whatever the rate. So a stream gives the same epidemic in both, and ordered
epidemics at different rates. The ordered thresholds are sums of exponential spacings.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._containers cimport event_heap
from epicore._base.duration cimport Sampler
from epicore._base.kernel cimport Kernel


cdef inline double spacing(random.rng_t *rng, int64_t susceptible) noexcept nogil:
    """Draw how far the least of so many thresholds lies above the one before."""
    return random.exponential(rng) / susceptible if susceptible else INFINITY


cdef class FinalSizeKernel(Kernel):
    """Fills "sizes" and "pressures", with a column for each of the rising `rates` per pair."""

    cdef int64_t n, m
    cdef const double[::1] rates
    cdef Sampler period
    cdef int64_t[:, ::1] sizes
    cdef double[:, ::1] pressures

    cdef int64_t seeded
    cdef double exposure  # the sum of the periods so far
    cdef double threshold  # that of the next susceptible
    cdef Py_ssize_t column

    def __init__(self, int64_t n, int64_t m, rates, Sampler period not None):
        self.n, self.m, self.rates, self.period = n, m, rates, period

    def bind(self, outputs):
        self.sizes, self.pressures = outputs["sizes"], outputs["pressures"]

    cdef int start(self) noexcept nogil:
        self.seeded, self.exposure, self.threshold, self.column = 0, 0, -1, 0
        return status.DONE

    cdef int resume(self) noexcept nogil:
        while self.seeded < self.m:
            if self.budget <= 0:
                return status.PAUSED
            self.exposure += self.period.draw(&self.rng)
            self.seeded += 1
            self.budget -= 1
        if self.threshold < 0:
            self.threshold = spacing(&self.rng, self.n)
        while self.column < self.rates.shape[0]:
            if self.budget <= 0:
                return status.PAUSED
            if self.spread(self.rates[self.column]):
                self.sizes[self.row, self.column] = self.events
                self.pressures[self.row, self.column] = (
                    self.rates[self.column] * self.exposure if self.rates[self.column] else 0
                )
                self.column += 1
                self.budget -= 1
        return status.DONE

    cdef inline bint spread(self, double rate) noexcept nogil:
        """Infect while the budget lasts; return whether the outbreak at `rate` is over."""
        cdef double exposure = self.exposure, threshold = self.threshold
        cdef int64_t size = self.events, pause = size + self.budget
        cdef random.rng_t rng = self.rng
        cdef double mean = self.period.exponential_mean
        if mean:  # The same draws as below, with the stream kept in registers.
            while threshold < rate * exposure and size < pause:
                size += 1
                exposure += mean * random.exponential(&rng)
                threshold += spacing(&rng, self.n - size)
            self.rng = rng
        while threshold < rate * exposure and size < pause:
            size += 1
            exposure += self.period.draw(&self.rng)
            threshold += spacing(&self.rng, self.n - size)
        self.exposure, self.threshold = exposure, threshold
        self.events, self.budget = size, pause - size
        return not threshold < rate * exposure


cdef class Pressure(Kernel):
    """Infectives who wait in a queue for their recovery, and infect as their exposure builds up.

    A subclass says how much exposure (person-time) brings the next infection, and what to record.
    More than `room` infectives at once are an overflow.
    """

    cdef int64_t n, m, room
    cdef double rate
    cdef Sampler period
    cdef const double[::1] times

    cdef event_heap.queue_t queue
    cdef int64_t cases  # the first infectives included
    cdef double elapsed, exposure, needed
    cdef Py_ssize_t column

    def __init__(
        self, int64_t n, int64_t m, double rate, Sampler period not None, times, int64_t room
    ):
        self.room = room
        self.n, self.m, self.rate, self.period, self.times = n, m, rate, period, times

    def __dealloc__(self):
        event_heap.release(&self.queue)

    cdef double gap(self) noexcept nogil:
        """Draw the exposure from the latest infection to the next."""
        return INFINITY

    cdef int infect(self) noexcept nogil:
        return self.enter(0)

    cdef void recover(self, int32_t tag) noexcept nogil:
        pass

    cdef void record(self) noexcept nogil:
        pass

    cdef int enter(self, int32_t tag) noexcept nogil:
        """Add an infective, with a `tag` for `recover`."""
        if self.queue.size >= self.room:
            return status.OVERFLOW
        self.cases += 1
        return event_heap.push(&self.queue, self.elapsed + self.period.draw(&self.rng), 0, tag)

    cdef int start(self) noexcept nogil:
        self.queue.size = self.cases = self.column = 0
        self.elapsed = self.exposure = 0
        self.needed = INFINITY
        self.time = self.times[0]
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef double infection, recovery, moment, gained
        cdef int code = status.DONE
        while self.column < self.times.shape[0]:
            if self.budget <= 0:
                return status.PAUSED
            self.budget -= 2
            if self.cases < self.m:
                code = self.enter(0)
                if self.cases == self.m:
                    self.needed = self.gap()
            else:
                recovery = event_heap.next_time(&self.queue)
                infection = self.elapsed + self.needed / max(self.queue.size, 1)
                moment = min(infection, recovery)
                if self.queue.size == 0 or self.times[0] + moment > self.times[self.column]:
                    self.record()
                    self.column += 1
                    continue
                gained = (moment - self.elapsed) * self.queue.size
                self.exposure += gained
                self.elapsed, self.time = moment, self.times[0] + moment
                self.events += 1
                if infection < recovery:
                    code = self.infect()
                    self.needed = self.gap()
                else:
                    if self.needed < INFINITY:
                        self.needed = max(self.needed - gained, 0.0)
                    self.recover(event_heap.pop(&self.queue).detail)
            if code < 0:
                return code
        return status.DONE


cdef class SellkeKernel(Pressure):
    """Fills "counts" (times, S, I and R) and "pressure" (times). `rate` is that of a pair."""

    cdef int64_t[:, :, ::1] counts
    cdef double[:, ::1] pressure

    def bind(self, outputs):
        self.counts, self.pressure = outputs["counts"], outputs["pressure"]

    cdef double gap(self) noexcept nogil:
        if self.rate == 0:
            return INFINITY
        return spacing(&self.rng, self.n + self.m - self.cases) / self.rate

    cdef void record(self) noexcept nogil:
        cdef int64_t *state = &self.counts[self.row, self.column, 0]
        cdef double since = max(self.times[self.column] - self.times[0] - self.elapsed, 0.0)
        state[0] = self.n + self.m - self.cases
        state[1], state[2] = self.queue.size, self.cases - self.queue.size
        if self.rate:
            self.pressure[self.row, self.column] = (
                self.rate * (self.exposure + since * self.queue.size)
            )


cdef class BranchingKernel(Pressure):
    """Fills "counts" (times, I and R), the same for the "epidemic" within, and "first_ghost".

    `rate` is that at which an individual gives birth. A birth is a ghost if its parent is one, or
    if it picks one of the n people who is already taken.
    """

    cdef int64_t[:, :, ::1] counts, epidemic
    cdef double[::1] first_ghost
    cdef int64_t taken, recovered

    def bind(self, outputs):
        self.counts, self.epidemic = outputs["counts"], outputs["epidemic"]
        self.first_ghost = outputs["first_ghost"]

    cdef int start(self) noexcept nogil:
        self.taken = self.recovered = 0
        self.first_ghost[self.row] = INFINITY
        return Pressure.start(self)

    cdef double gap(self) noexcept nogil:
        return random.exponential(&self.rng) / self.rate if self.rate else INFINITY

    cdef int infect(self) noexcept nogil:
        cdef int64_t infected = self.m + self.taken - self.recovered
        cdef bint ghost = (
            <int64_t>random.below(&self.rng, self.queue.size) >= infected
            or <int64_t>random.below(&self.rng, self.n) >= self.n - self.taken
        )
        if not ghost:
            self.taken += 1
        elif self.cases == self.m + self.taken:
            self.meet_first_ghost()
        return self.enter(ghost)

    cdef void meet_first_ghost(self) noexcept nogil:
        self.first_ghost[self.row] = self.time

    cdef void recover(self, int32_t ghost) noexcept nogil:
        self.recovered += not ghost

    cdef void record(self) noexcept nogil:
        self.counts[self.row, self.column, 0] = self.queue.size
        self.counts[self.row, self.column, 1] = self.cases - self.queue.size
        self.epidemic[self.row, self.column, 0] = self.m + self.taken - self.recovered
        self.epidemic[self.row, self.column, 1] = self.recovered


cdef class FirstGhostKernel(BranchingKernel):
    """Fills "first_ghost" alone, and ends the run there."""

    def bind(self, outputs):
        self.first_ghost = outputs["first_ghost"]

    cdef void meet_first_ghost(self) noexcept nogil:
        BranchingKernel.meet_first_ghost(self)
        self.column = self.times.shape[0]

    cdef void record(self) noexcept nogil:
        pass
