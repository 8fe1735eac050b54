from libc.stdint cimport int32_t, int64_t, uint64_t

from epicore._compartments.bytecode cimport Program
from epicore._simd.backend cimport stepper_t


cdef enum:
    VECTOR = 8  # the doubles in the widest vector


# The weights of a chunk, relative to the largest among them.
ctypedef struct chunk_weights_t:
    double log_largest, sum, sum_of_squares


cdef class Particles:
    cdef readonly Py_ssize_t count, chunk, chunks, times
    cdef readonly Py_ssize_t time  # the index of the time that the particles are on their way to

    # Particle j goes from states[1 - time % 2, ancestors[j]] to states[time % 2, j].
    cdef int64_t[:, :, :, ::1] states
    cdef int64_t[:, :, ::1] firings
    cdef int64_t[::1] ancestors
    cdef const double[:, ::1] unknowns

    cdef uint64_t[:, ::1] keys  # of the particles' streams, for each time
    cdef double[::1] offsets  # the one uniform draw of systematic resampling, for each time
    cdef int64_t[::1] shifts  # of the evenly spaced draws, for each time
    cdef int64_t[::1] drawn  # the particles that are the draws, in order
    cdef int64_t[::1] first_draw  # of each chunk, and then the number of draws
    cdef double[::1] running_sums  # of the weights, within each chunk
    cdef double[:, ::1] chunk_weights  # rows of chunk_weights_t
    cdef double[:, ::1] chunk_totals  # the weighted sums of the states and firings
    cdef const stepper_t *stepper
    cdef Program exp

    cdef double[::1] terms, effective_sizes
    cdef double[:, ::1] means
    cdef int64_t[:, :, ::1] draws
    cdef int32_t[:, ::1] ancestry
    cdef readonly dict arrays

    cdef const double *unknowns_of(self, Py_ssize_t particle) noexcept nogil
    cdef void take_weights(self, Py_ssize_t chunk, double *log_weights) noexcept nogil
    cdef bint resample(self) noexcept nogil
    cdef void copy_out(self, Py_ssize_t particle, int64_t *target) noexcept nogil


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + VECTOR - 1) // VECTOR * VECTOR
