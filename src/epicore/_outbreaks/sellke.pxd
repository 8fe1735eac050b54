from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from epicore cimport random
from epicore._base.duration cimport Sampler
from epicore._base.kernel cimport Kernel
from epicore._containers cimport event_heap


cdef inline double spacing(random.rng_t *rng, int64_t susceptible) noexcept nogil:
    """Draw how far the least of so many thresholds lies above the one before."""
    return random.exponential(rng) / susceptible if susceptible else INFINITY


cdef class Pressure(Kernel):
    cdef int64_t n, m, room
    cdef double rate
    cdef double tie  # An infection precedes a recovery if its time is less than this multiple.
    cdef Sampler period
    cdef const double[::1] times

    cdef event_heap.queue_t queue
    cdef int64_t cases  # the first infectives included
    cdef double elapsed, exposure, needed
    cdef Py_ssize_t column

    cdef double gap(self) noexcept nogil
    cdef int infect(self) noexcept nogil
    cdef void recover(self, int32_t tag) noexcept nogil
    cdef void record(self) noexcept nogil
    cdef int enter(self, int32_t tag) noexcept nogil


cdef class SellkeKernel(Pressure):
    cdef int64_t[:, :, ::1] counts
    cdef double[:, ::1] pressure
