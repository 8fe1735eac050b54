"""What the methods for an ODE share: the control of the step, the output times and the events."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.string cimport memcpy

from epicore._compartments.ode_events cimport EventLocator, Interpolant
from epicore._compartments.ode_function cimport OdeFunction

import numpy as np

# The length of a step changes by no more than these factors.
cdef double MOST_SHRINKING = 0.2, MOST_GROWTH = 6

# An unknown is set to 0 when it decays below this, before it loses digits to underflow.
cdef double SMALLEST = 1e-290
FLOOR = SMALLEST

# One that has sunk and then steps into this range grows from what was left near the floor, and has
# lost its accuracy. One that is seeded anew leaps over it.
cdef double REGROWN_FROM = 1e-270, REGROWN_TO = 1e-260

# An unknown that is *filled* from 0 through others starts as a high power of time, and no step is
# short enough to give it a small relative error. It is followed once a step multiplies it by less
# than FILLING, or by less than this power of time could.
cdef double FILLING = 10, FOLLOWED_POWER = 3.5

# A step that was chosen before such filling began knows nothing of it, and is cut to this share.
cdef double FILLING_STEP = 1e-4

# An event this early in a step has no room for a pulse before it.
cdef double EARLY = 1e-6

# Below this share of the span, a step may be held back by a count that `underflows`.
cdef double BRIEF = 1e-9


cdef class Stepper(Interpolant):
    """Advances `unknowns` in place. One for each thread; `reset` it before use.

    Parameters
    ----------
    unknowns : (size,)
    leading : int
        The error of this many unknowns is measured apart from that of the rest, their tangents.
    followed : bool array
        Which of the first unknowns have no absolute tolerance, so that troughs are accurate.
    locator : EventLocator
    retakes : bool
        Whether a step that holds an event is taken again, to end there. Its error estimate then
        sees any pulse that has its peak at the event.

    Attributes
    ----------
    time, step
        The present time, and the length of the next step.
    written
        The number of output times that are done.
    steps_left
        How many more steps may be tried.
    sunk
        Marks the followed unknowns that decayed below `FLOOR`; `has_sunk` tells if there are any.
    regrown
        The last of those to grow back from near the floor, or -1.
    failure
        The time and the unknowns at which the slope was last not finite.
    """

    def __init__(
        self,
        double[::1] unknowns not None,
        Py_ssize_t leading,
        followed,
        EventLocator locator not None,
        bint retakes,
    ):
        self.unknowns, self.size, self.leading = unknowns, unknowns.shape[0], leading
        self.followed, self.locator, self.retakes = followed, locator, retakes
        if not self.followed.shape[0] <= leading <= self.size:
            raise ValueError("there are too few unknowns")
        self.sunk_view = self.sunk = np.zeros(self.followed.shape[0], bool)
        self.is_filling = np.zeros(self.followed.shape[0], bool)
        self.points = np.empty((4, self.size))
        self.trial, self.new = &self.points[0, 0], &self.points[1, 0]
        self.slope, self.new_slope = &self.points[2, 0], &self.points[3, 0]

    def reset(self, double relative, double absolute, double absolute_of_rest):
        """Forget the solution so far, and set the tolerances."""
        self.relative, self.absolute, self.absolute_of_rest = relative, absolute, absolute_of_rest
        self.absolute_of_followed = relative * SMALLEST
        self.step, self.has_sunk, self.regrown = 0, False, -1
        self.sunk_view[:] = 0
        self.is_filling[:] = 0

    def take_over(self, Stepper other not None):
        """Go on from where another method has left the same unknowns. `step` is left as it is."""
        self.relative, self.absolute = other.relative, other.absolute
        self.absolute_of_rest = other.absolute_of_rest
        self.absolute_of_followed = other.absolute_of_followed
        self.time, self.written, self.steps_left = other.time, other.written, other.steps_left
        self.has_sunk, self.regrown = other.has_sunk, other.regrown
        self.sunk_view[:] = other.sunk_view
        self.is_filling[:] = 0

    @property
    def failure(self):
        return self.failure_time, np.array(self.points[0])

    def run(
        self,
        OdeFunction function not None,
        double end,
        const double[::1] times not None,
        double origin,
        double[:, ::1] path not None,
        double patience=INFINITY,
    ):
        """Step toward `end`, and return why that stopped.

        Row k of `path` gets the unknowns at ``times[k] - origin``, once the solution is past that.
        Stiffness is reported only while more than `patience` steps seem to be left.
        """
        cdef int status
        if function.size != self.size or path.shape[1] != self.size or len(path) < len(times):
            raise ValueError("the function or the path does not match the unknowns")
        self.function = function
        self.locator.attach(function, self)
        try:
            with nogil:
                status = self.advance(end, patience, times, origin, path)
        finally:
            self.locator.solution = None
        return status

    # What a method defines, besides `interpolate`

    cdef void restart(self) noexcept nogil:
        """Forget the steps so far: the unknowns or the function may have jumped."""

    cdef double attempt(self) except -1 nogil:
        """Try a step of length `taken`; return its error as a multiple of the tolerance.

        If that is at most 1, `new` is set, `evaluate_end` has been called, and the step is kept.
        """
        return INFINITY

    cdef double step_factor(self, double error) noexcept nogil:
        """Return by what to multiply the length of a step that had this error."""
        return 1

    cdef bint is_stiff(self) noexcept nogil:
        """Whether stability, and not accuracy, has held the last steps back."""
        return False

    # What it may use

    cdef bint evaluate(self, double t, const double *y, double *slope) except -1 nogil:
        """Compute a slope, and return whether it is finite."""
        self.failed = not self.function.slope(t, y, slope)
        if self.failed:
            self.failure_time = t
            if y != self.trial:
                memcpy(self.trial, y, self.size * sizeof(double))
        return not self.failed

    cdef bint evaluate_end(self) except -1 nogil:
        """Compute `new_slope` and the watched values there, and return whether it is finite."""
        if not self.evaluate(self.time + self.taken, self.new, self.new_slope):
            return False
        self.locator.see_end(self.time + self.taken, self.new)
        return True

    cdef double norm(self, const double *errors) noexcept nogil:
        """Return the root mean square of `errors` as multiples of the tolerance, or infinity."""
        cdef double leading = 0, rest = 0
        cdef Py_ssize_t i
        for i in range(self.leading):
            leading += (errors[i] / self.allowed(i)) ** 2
        for i in range(self.leading, self.size):
            rest += (errors[i] / self.allowed(i)) ** 2
        if not leading + rest < INFINITY:
            return INFINITY
        return sqrt(max(leading / self.leading, rest / max(self.size - self.leading, 1)))

    cdef double largest(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double found = 0
        for i in range(self.leading):
            found = max(found, fabs(self.unknowns[i]))
        return found

    # The steps

    cdef int advance(
        self, double end, double patience, const double[::1] times, double origin,
        double[:, ::1] path
    ) except -1 nogil:
        cdef double *y = &self.unknowns[0]
        cdef double event, reached, stop = end, last_taken = INFINITY
        cdef bint is_retaking = False, is_step_inherited = self.step > 0
        cdef int status
        if not self.evaluate(self.time, y, self.slope):
            return NOT_FINITE
        if self.locator.begin(self.time, y):
            return EVENT
        if self.step == 0:
            self.step = self.first_step()
        self.mark_filling()
        self.restart()
        while self.time < stop:
            status = self.take_step(stop)
            if status != REACHED:
                return status
            if is_step_inherited and self.starts_filling():
                self.step, is_step_inherited = FILLING_STEP * self.taken, False
                continue
            reached = stop if self.taken == stop - self.time else self.time + self.taken

            event = self.locator.first_exit(self.time, reached)
            if event < reached and self.retakes and not is_retaking:
                if event - self.time > EARLY * self.taken:
                    stop, is_retaking = event, True
                    continue

            self.write_path(min(event, reached), times, origin, path)
            if event < INFINITY:
                self.interpolate(event, self.trial)
                memcpy(y, self.trial, self.size * sizeof(double))
                self.time = event
                return EVENT
            self.move_on(reached, pow(1 + self.taken / last_taken, FOLLOWED_POWER))
            last_taken, is_step_inherited = self.taken, False
            if self.is_stiff() and stop - self.time > patience * self.step:
                return STIFF
        return EVENT if is_retaking else REACHED

    cdef int write_path(
        self, double until, const double[::1] times, double origin, double[:, ::1] path
    ) except -1 nogil:
        """Write the rows of the output times before `until`, which lies within the step."""
        while self.written < times.shape[0] and times[self.written] - origin < until:
            self.interpolate(times[self.written] - origin, &path[self.written, 0])
            self.written += 1
        return 0

    cdef void mark_filling(self) noexcept nogil:
        """Bring `is_filling` up to date after a possible jump."""
        cdef Py_ssize_t i
        for i in range(self.followed.shape[0]):
            if self.unknowns[i] == 0:
                self.is_filling[i] = self.slope[i] <= 0
            elif self.unknowns[i] != self.new[i] or not self.is_filling[i]:
                self.is_filling[i] = self.unknowns[i] < -self.absolute_of_followed

    cdef bint starts_filling(self) noexcept nogil:
        """Whether the step takes an unknown from 0 without following it."""
        cdef Py_ssize_t i
        for i in range(self.followed.shape[0]):
            if self.followed[i] and self.is_filling[i] and self.unknowns[i] == 0 != self.new[i]:
                return True
        return False

    cdef double first_step(self) noexcept nogil:
        """Return a small share of the time in which some unknown would double or vanish."""
        cdef Py_ssize_t i
        cdef double fastest = 0, shortest = INFINITY
        for i in range(self.leading):
            fastest = max(fastest, fabs(self.slope[i]))
            if self.unknowns[i] > 0 and self.slope[i] != 0:
                shortest = min(shortest, self.unknowns[i] / fabs(self.slope[i]))
        if shortest == INFINITY:
            return 1e-6  # There is no time scale to go by.
        return 0.1 * max(shortest, 1e-9 * self.largest() / fastest)

    cdef int take_step(self, double stop) except -1 nogil:
        """Try ever shorter steps until one is accurate, and choose the length of the next."""
        cdef double error, factor, most_growth = MOST_GROWTH
        cdef bint at_jump
        cdef double shortest = max(8 * DBL_EPSILON * self.time, 1e-300)
        while True:
            self.steps_left -= 1
            if self.steps_left < 0:
                return STUCK
            self.step = max(self.step, shortest)
            self.taken = min(self.step, stop - self.time)
            # No step resolves a jump such as 0/0, so in the end the largest unknown sets the scale.
            at_jump = self.taken <= shortest or (self.taken < BRIEF * stop and underflows(self))
            self.lenience = self.relative * self.largest() if at_jump else 0
            error = self.attempt()
            factor = self.step_factor(error) if error < INFINITY else 0
            factor = min(max(factor, MOST_SHRINKING), most_growth)
            if error <= 1:
                # A step that was cut short by `stop` says nothing against a longer one.
                if self.taken == self.step or factor < 1:
                    self.step = self.taken * factor
                return REACHED
            if self.taken <= shortest:
                return NOT_FINITE if self.failed else STUCK
            self.step, most_growth = self.taken * factor, 1

    cdef void move_on(self, double reached, double slow_filling) noexcept nogil:
        """Make the end of the step the start of the next; follow what grew by `slow_filling`."""
        cdef Py_ssize_t i
        cdef double old
        for i in range(self.followed.shape[0]):
            old = self.unknowns[i]
            if self.new[i] < SMALLEST and self.new[i] < old and 0 < old < 1e10 * SMALLEST:
                self.new[i] = self.new_slope[i] = 0
                if self.followed[i]:
                    self.sunk_view[i] |= old >= SMALLEST
                    self.has_sunk |= self.sunk_view[i]
                    # Others may refill it at once. Each such jump would stop an implicit method.
                    self.absolute_of_followed = 100 * SMALLEST
            if self.sunk_view[i] and 0 < old < REGROWN_FROM <= self.new[i] < REGROWN_TO:
                self.regrown = i
            self.is_filling[i] &= self.new[i] >= max(FILLING, slow_filling) * old
            self.is_filling[i] |= self.new[i] < -self.absolute_of_followed
        memcpy(&self.unknowns[0], self.new, self.size * sizeof(double))
        self.slope, self.new_slope = self.new_slope, self.slope
        self.time = reached


cdef bint underflows(Stepper self) noexcept nogil:
    """Whether a count is rising from 0, but the step is too short to take it to `SMALLEST`.

    As an empty place fills, ``I / N`` jumps. Steps in which the gain rounds to 0 avoid that jump,
    and would be the only accurate ones for ever.
    """
    cdef Py_ssize_t i
    for i in range(self.followed.shape[0]):
        if self.unknowns[i] == 0 and self.slope[i] > 0 and self.taken * self.slope[i] < SMALLEST:
            return True
    return False
