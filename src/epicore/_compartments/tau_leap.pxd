from libc.stdint cimport int64_t

from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport Plan
from epicore._compartments.euler_multinomial cimport EulerMultinomial


cdef class Leap(Kernel):
    cdef readonly Plan plan
    cdef EulerMultinomial cells  # of the runs in hand, from `row` on
    cdef Py_ssize_t block  # the most runs in hand at once
    cdef double longest_step

    # Where they all are in time. The steps to the next `stop`, an output or an edge, are equal.
    cdef Py_ssize_t segment, output
    cdef double clock, stop, step, segment_end
    cdef int64_t steps_left
