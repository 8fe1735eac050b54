from libc.stdint cimport int64_t

from epicore._compartments.bytecode cimport Program, program_t
from epicore._compartments.couplings cimport Couplings
from epicore._compartments.particles cimport Particles
from epicore._simd.backend cimport stepper_t


cdef class Observation:
    cdef Particles particles
    cdef int noise
    cdef double tolerance
    cdef const double[:, ::1] values
    cdef const int64_t[::1] places
    cdef double[:, :, ::1] predicted

    # Particle i of the chunk in hand has register k of place p at registers[k, p * chunk + i].
    cdef double[:, ::1] registers
    cdef const int64_t[:, ::1] from_states, from_firings, from_unknowns
    cdef const double[:, :, ::1] inputs
    cdef Program program, logarithm
    cdef const stepper_t *stepper

    cdef Couplings couplings
    cdef Py_ssize_t n_couplings
    cdef program_t *sources
    cdef list programs  # keeps alive what `sources` points to

    cdef double[:, ::1] scratch  # two rows, each as long as a chunk

    # After a mean and a setting that describe no distribution.
    cdef readonly Py_ssize_t column
    cdef readonly double mean, setting

    cdef bint weigh(self, Py_ssize_t first, Py_ssize_t count, double *log_weights) noexcept nogil
