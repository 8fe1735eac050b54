"""The sizes of the generations of an outbreak, from the draws of Sellke's construction."""

from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.duration cimport Sampler
from epicore._base.kernel cimport Kernel
from epicore._outbreaks.sellke cimport Pressure, SellkeKernel, spacing


cdef class RankGenerationsKernel(Kernel):
    """Fills "sizes" of generations by rank, as far as it has columns, and the "depth" reached.

    A generation is those whose thresholds are passed once the pressure of all earlier generations
    has acted in full. The run stops after generation `last`.
    """

    cdef int64_t n, m, last
    cdef double rate
    cdef Sampler period
    cdef int64_t[:, ::1] sizes
    cdef int64_t[::1] depth

    cdef int64_t cases, generation, earlier_cases
    cdef double exposure, earlier_exposure  # sums of periods: so far, and before this generation
    cdef double threshold

    def __init__(self, int64_t n, int64_t m, double rate, Sampler period not None, int64_t last):
        self.n, self.m, self.rate, self.period, self.last = n, m, rate, period, last

    def bind(self, outputs):
        self.sizes, self.depth = outputs["sizes"], outputs["depth"]

    cdef int start(self) noexcept nogil:
        self.cases = self.generation = self.earlier_cases = 0
        self.exposure = self.earlier_exposure = self.threshold = 0
        return status.DONE

    cdef int resume(self) noexcept nogil:
        while self.budget > 0:
            self.budget -= 1
            if self.cases < self.m or self.threshold < self.rate * self.earlier_exposure:
                self.events += self.cases >= self.m
                self.cases += 1
                self.exposure += self.period.draw(&self.rng)
                if self.cases >= self.m:
                    self.threshold += spacing(&self.rng, self.n + self.m - self.cases)
                continue
            if self.cases == self.earlier_cases:
                return status.DONE
            if self.generation < self.sizes.shape[1]:
                self.sizes[self.row, self.generation] = self.cases - self.earlier_cases
            self.depth[self.row] = self.generation
            if self.generation == self.last:
                return status.DONE
            self.generation += 1
            self.earlier_cases, self.earlier_exposure = self.cases, self.exposure
        return status.PAUSED


cdef class TrueGenerationsKernel(SellkeKernel):
    """Fills the same for generations by infector, who is any of the infectives at the time.

    That choice has a stream of its own, so the epidemic is that of `SellkeKernel`.
    """

    cdef int64_t last
    cdef int64_t parents  # the infectives of generations before `last`
    cdef int64_t[:, ::1] sizes
    cdef int64_t[::1] depth
    cdef random.rng_t chooser

    def __init__(self, n, m, rate, period, times, room, int64_t last):
        super().__init__(n, m, rate, period, times, room)
        self.last = last

    def bind(self, outputs):
        self.sizes, self.depth = outputs["sizes"], outputs["depth"]

    cdef int start(self) noexcept nogil:
        random.seed(&self.chooser, self.key, (1ULL << 61) + self.first + self.row)
        self.sizes[self.row, 0] = self.m
        self.parents = self.m
        return Pressure.start(self)

    cdef int infect(self) noexcept nogil:
        cdef Py_ssize_t infector = random.below(&self.chooser, self.queue.size)
        cdef int32_t generation = self.queue.events[infector].detail + 1
        if generation < self.sizes.shape[1]:
            self.sizes[self.row, generation] += 1
        self.depth[self.row] = max(self.depth[self.row], generation)
        self.parents += generation < self.last
        return self.enter(generation)

    cdef void recover(self, int32_t generation) noexcept nogil:
        self.parents -= generation < self.last
        if self.parents == 0 or self.last == 0:  # The generations that are wanted are complete.
            self.column = self.times.shape[0]

    cdef void record(self) noexcept nogil:
        pass
