"""Sellke's construction of an outbreak (Journal of Applied Probability 20, 1983).

The kernels of the construction draw the periods of the first infectives, and then a threshold and
a period in turn, whatever the rate. So a stream gives the same epidemic in all, and ordered
epidemics at different rates. The ordered thresholds are sums of exponential spacings.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.duration cimport Sampler
from epicore._base.kernel cimport Kernel
from epicore._containers cimport event_heap

import numpy as np


cdef inline int admit(Pressure kernel, double period, int32_t tag) noexcept nogil:
    """Add an infective who recovers after `period`."""
    if kernel.queue.size >= kernel.room:
        return status.OVERFLOW
    kernel.cases += 1
    return event_heap.push(&kernel.queue, kernel.elapsed + period, 0, tag)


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

    def __init__(
        self, int64_t n, int64_t m, double rate, Sampler period not None, times, int64_t room
    ):
        self.room, self.tie = room, 1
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
        return admit(self, self.period.draw(&self.rng), tag)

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
                if infection < recovery * self.tie:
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


cdef class ReplayKernel(SellkeKernel):
    """Takes the thresholds and periods from arrays, and also fills "infection_time" (people).

    People are in the order of their thresholds, after the first m.
    """

    cdef double[::1] spacings, periods  # from each threshold to the next; of each person
    cdef double[:, ::1] infection_times

    def bind(self, outputs):
        super().bind(outputs)
        self.infection_times = outputs["infection_time"]
        self.infection_times[:, :] = NAN

    cdef double gap(self) noexcept nogil:
        if self.rate == 0 or self.cases == self.n + self.m:
            return INFINITY
        return self.spacings[self.cases - self.m] / self.rate

    cdef int enter(self, int32_t tag) noexcept nogil:
        self.infection_times[self.row, self.cases] = self.time
        return admit(self, self.periods[self.cases], tag)


cdef class GivenKernel(ReplayKernel):
    """Replays a user's numbers, in which a threshold may well equal the final pressure."""

    def __init__(self, n, m, rate, period, times, room, spacings, periods):
        super().__init__(n, m, rate, period, times, room)
        self.spacings, self.periods = spacings.copy(), periods.copy()
        self.tie = 1 + 1e-12  # Such a threshold is reached, however the sums are rounded.


cdef class IndividualsKernel(ReplayKernel):
    """Draws as `SellkeKernel` does, but for everybody at first; fills "threshold" and "period"."""

    cdef double[:, ::1] all_thresholds, all_periods
    cdef int64_t drawn
    cdef double threshold

    def __init__(self, n, m, rate, period, times, room):
        super().__init__(n, m, rate, period, times, room)
        self.spacings, self.periods = np.empty(n), np.empty(n + m)

    def bind(self, outputs):
        super().bind(outputs)
        self.all_thresholds, self.all_periods = outputs["threshold"], outputs["period"]

    cdef int start(self) noexcept nogil:
        self.drawn, self.threshold = 0, 0
        return Pressure.start(self)

    cdef int resume(self) noexcept nogil:
        cdef int64_t k
        while self.drawn < self.n + self.m:
            if self.budget <= 0:
                return status.PAUSED
            self.budget -= 1
            k = self.drawn - self.m
            if k >= 0:
                self.spacings[k] = spacing(&self.rng, self.n - k)
                self.threshold += self.spacings[k]
                self.all_thresholds[self.row, k] = self.threshold
            self.periods[self.drawn] = self.period.draw(&self.rng)
            self.all_periods[self.row, self.drawn] = self.periods[self.drawn]
            self.drawn += 1
        return Pressure.resume(self)
