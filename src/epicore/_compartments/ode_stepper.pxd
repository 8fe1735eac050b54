from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t

from epicore._compartments.ode_events cimport EventLocator, Interpolant
from epicore._compartments.ode_function cimport OdeFunction


cpdef enum:
    REACHED  # the end that was asked for
    EVENT  # a watched value is outside its bounds
    STIFF  # stability holds the steps back, and many are left
    NOT_FINITE  # the slope at `failure` is not finite
    STUCK  # the steps are too short or too many


cdef class Stepper(Interpolant):
    cdef public double time, step
    cdef public Py_ssize_t written
    cdef public int64_t steps_left
    cdef readonly bint has_sunk
    cdef readonly Py_ssize_t regrown
    cdef readonly object sunk
    cdef OdeFunction function
    cdef EventLocator locator
    cdef double[::1] unknowns
    cdef double[:, ::1] points
    cdef const uint8_t[::1] followed
    cdef uint8_t[::1] sunk_view, is_filling
    cdef Py_ssize_t size, leading
    cdef double relative, absolute, absolute_of_rest, absolute_of_followed
    cdef double lenience  # if not 0, the least absolute tolerance in this step
    cdef double taken  # the length of the step that is being tried
    cdef double failure_time
    cdef bint retakes, failed
    cdef double *trial  # the argument of the latest evaluation
    cdef double *new  # the unknowns at the end of the step
    cdef double *slope  # at its start
    cdef double *new_slope  # at its end

    # What a method defines
    cdef void restart(self) noexcept nogil
    cdef double attempt(self) except -1 nogil
    cdef double step_factor(self, double error) noexcept nogil
    cdef bint is_stiff(self) noexcept nogil

    # What it may use
    cdef bint evaluate(self, double t, const double *y, double *slope) except -1 nogil
    cdef bint evaluate_end(self) except -1 nogil
    cdef double norm(self, const double *errors) noexcept nogil
    cdef double largest(self) noexcept nogil

    cdef inline double allowed(self, Py_ssize_t i) noexcept nogil:
        """Return the error that one unknown may have."""
        cdef double old = self.unknowns[i], new = fabs(self.new[i])
        cdef double absolute = self.absolute if i < self.leading else self.absolute_of_rest
        if i < self.followed.shape[0] and self.followed[i] and not self.is_filling[i]:
            absolute = self.absolute_of_followed
        return max(absolute, self.lenience) + self.relative * max(fabs(old), new)

    cdef int advance(
        self, double end, double patience, const double[::1] times, double origin,
        double[:, ::1] path
    ) except -1 nogil
    cdef int write_path(
        self, double until, const double[::1] times, double origin, double[:, ::1] path
    ) except -1 nogil
    cdef void mark_filling(self) noexcept nogil
    cdef bint starts_filling(self) noexcept nogil
    cdef double first_step(self) noexcept nogil
    cdef int take_step(self, double stop) except -1 nogil
    cdef void move_on(self, double reached, double slow_filling) noexcept nogil
