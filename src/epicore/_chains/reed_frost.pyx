"""Runs of the Reed-Frost chain."""

from libc.math cimport expm1, log1p
from libc.stdint cimport int64_t

from epicore cimport random, status
from epicore._base.kernel cimport Kernel


cdef class ReedFrostKernel(Kernel):
    """Fills "counts" (generations, S, I and R). An event is a generation that has infectives."""

    cdef int64_t n, m
    cdef double log_escape
    cdef const int64_t[::1] generations
    cdef int64_t[:, :, ::1] counts
    cdef int64_t susceptible, infected
    cdef Py_ssize_t column

    def __init__(self, int64_t n, int64_t m, double p, generations):
        self.n, self.m, self.log_escape, self.generations = n, m, log1p(-p), generations

    def bind(self, outputs):
        self.counts = outputs["counts"]

    cdef int start(self) noexcept nogil:
        self.susceptible, self.infected, self.column = self.n, self.m, 0
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int64_t *state
        while self.column < self.generations.shape[0]:
            if self.budget <= 0:
                self.time = self.events
                return status.PAUSED
            self.budget -= 2
            if self.infected and self.events < self.generations[self.column]:
                self.infected = random.binomial(
                    &self.rng, self.susceptible, -expm1(self.infected * self.log_escape)
                )
                self.susceptible -= self.infected
                self.events += 1
            else:
                state = &self.counts[self.row, self.column, 0]
                state[0], state[1] = self.susceptible, self.infected
                state[2] = self.n + self.m - self.susceptible - self.infected
                self.column += 1
        self.time = self.events
        return status.DONE
