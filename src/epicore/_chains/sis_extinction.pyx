"""Times to extinction of the SIS chain, drawn count by count instead of step by step.

A path that ends at 0 falls from k once for each rise to k, and once more if it starts at k or
above. Before each fall from k come geometric numbers of rises, and before each move geometric
numbers of idle steps, all independent. So the totals at k are negative binomial, given those below.
"""

from libc.math cimport INFINITY, rint, sqrt
from libc.stdint cimport int64_t

from epicore cimport random, status
from epicore._base.kernel cimport Kernel

# Beyond this mean, the error of a normal distribution is that of rounding to a double.
cdef double NORMAL = 2.0 ** 50


cdef double failures(random.rng_t *rng, double successes, double odds) noexcept nogil:
    """Draw the failures before so many successes, as a Poisson count with a gamma mean."""
    cdef double mean
    if odds <= 0:
        return 0
    if successes < NORMAL:
        mean = odds * random.gamma(rng, successes)
    else:
        mean = odds * successes * (1 + random.normal(rng) / sqrt(successes))
    if mean < NORMAL:
        return <double>random.poisson(rng, mean)
    return rint(mean * (1 + random.normal(rng) / sqrt(mean)))


cdef class SISExtinctionKernel(Kernel):
    """Fills "steps", a double for each run. An event is a count that the run reaches."""

    cdef int64_t size, initial
    cdef double p, q
    cdef double[::1] steps
    cdef double rises, total

    def __init__(self, int64_t size, double p, double q, int64_t initial):
        self.size, self.p, self.q, self.initial = size, p, q, initial

    def bind(self, outputs):
        self.steps = outputs["steps"]

    cdef int start(self) noexcept nogil:
        self.rises = 0
        self.total = INFINITY if self.initial and self.p == 0 else 0
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int64_t k
        cdef double falls, moves, infection, move
        while self.budget > 0:
            k = self.events + 1
            falls = self.rises + (k <= self.initial)
            if falls == 0 or self.total == INFINITY:
                self.steps[self.row] = self.total
                return status.DONE
            infection = self.q * (self.size - k) / self.size
            move = (self.p + infection) * k / self.size
            self.rises = failures(&self.rng, falls, infection / self.p)
            moves = falls + self.rises
            self.total += moves + failures(&self.rng, moves, 1 / move - 1)
            self.events += 1
            self.budget -= 8
        return status.PAUSED
