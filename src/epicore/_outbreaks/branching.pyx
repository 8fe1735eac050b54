"""The branching process that approximates an outbreak, coupled with the outbreak itself."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport random
from epicore._outbreaks.sellke cimport Pressure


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
