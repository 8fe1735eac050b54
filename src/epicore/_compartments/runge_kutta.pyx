"""Dormand and Prince's explicit Runge-Kutta method of order 8, with dense output and events.

References
----------
E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd edition,
Springer, 1993, sections II.4 to II.6 and II.10.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from epicore._compartments.ode_events cimport EventLocator, Interpolant
from epicore._compartments.ode_function cimport OdeFunction

import numpy as np

cimport cython

include "dop853.pxi"

cpdef enum:
    REACHED  # the end that was asked for
    EVENT  # a watched value is outside its bounds
    STIFF  # stability holds the steps back, and many are left
    NOT_FINITE  # the slope at `failure` is not finite
    STUCK  # the steps are too short or too many

cdef enum:
    STAGES = 12  # Stage 12 is the slope at the end, and three more serve the dense output.
    ALL_STAGES = 16
    DEGREE = 7
    TILE = 256  # Unknowns that are summed together, within the cache.
    SHORT = 12  # Loops over fewer unknowns do not pay for their start.

# A step is this share of the longest that the last error would allow, within these factors.
cdef double SAFETY = 0.9, MOST_SHRINKING = 0.2, MOST_GROWTH = 6

# Within a step the error can be 100 times that at its end, which is all that the method estimates.
# It is found to be about half this share of the highest coefficient of the dense output.
cdef double DENSE_ERROR = 0.002

# A step is unstable from about 6 times the fastest time scale. One above 2.5 counts as a sign of
# stiffness, and one above 1, which may just follow a decay, as a faint sign. It takes 15 signs.
cdef double STIFF_RATIO = 2.5, SUSPECT_RATIO = 1, FAINT_SIGN = 0.01, ENOUGH_SIGNS = 15

# An unknown that grows by more than this factor in a step is being filled from nothing, and no
# step is short enough to give it a small relative error.
cdef double FILLING = 100

# A followed unknown is set to 0 when it decays below this, before it loses digits to underflow.
cdef double SMALLEST = 1e-290
FLOOR = SMALLEST

# An event this early in a step has no room for a pulse before it.
cdef double EARLY = 1e-6


@cython.final
cdef class DormandPrince(Interpolant):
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
    failure
        The time and the unknowns at which the slope was last not finite.
    """

    cdef public double time, step
    cdef public Py_ssize_t written
    cdef public int64_t steps_left
    cdef public bint has_sunk
    cdef readonly object sunk
    cdef OdeFunction function
    cdef EventLocator locator
    cdef double[::1] unknowns
    cdef double[:, ::1] storage
    cdef const uint8_t[::1] followed
    cdef uint8_t[::1] sunk_view
    cdef Py_ssize_t size, leading
    cdef double relative, absolute, absolute_of_rest, taken, sign, failure_time
    cdef bint retakes, failed
    cdef double *slopes[ALL_STAGES]
    cdef double *trial  # the argument of the latest stage
    cdef double *new  # the unknowns at the end of the step

    def __init__(
        self,
        double[::1] unknowns not None,
        Py_ssize_t leading,
        followed,
        EventLocator locator not None,
        bint retakes,
    ):
        cdef Py_ssize_t stage
        self.unknowns, self.size, self.leading = unknowns, unknowns.shape[0], leading
        self.followed, self.locator, self.retakes = followed, locator, retakes
        if not self.followed.shape[0] <= leading <= self.size:
            raise ValueError("there are too few unknowns")
        self.sunk_view = self.sunk = np.zeros(self.followed.shape[0], bool)
        self.storage = np.empty((STAGES + 2, self.size))
        self.trial, self.new = &self.storage[STAGES, 0], &self.storage[STAGES + 1, 0]
        # Stages 1 to 4 are not used once the step is made, so the last four take their place.
        for stage in range(ALL_STAGES):
            self.slopes[stage] = &self.storage[stage if stage < STAGES else stage - STAGES + 1, 0]

    def reset(self, double relative, double absolute, double absolute_of_rest):
        """Forget the solution so far, and set the tolerances."""
        self.relative, self.absolute, self.absolute_of_rest = relative, absolute, absolute_of_rest
        self.step, self.has_sunk = 0, False
        self.sunk_view[:] = 0

    @property
    def failure(self):
        return self.failure_time, np.array(self.storage[STAGES])

    def run(
        self,
        OdeFunction function not None,
        double end,
        double patience,
        const double[::1] times not None,
        double origin,
        double[:, ::1] path not None,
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

    cdef int advance(
        self, double end, double patience, const double[::1] times, double origin,
        double[:, ::1] path
    ) except -1 nogil:
        cdef double *y = &self.unknowns[0]
        cdef double event, reached, stop = end, signs = 0
        cdef bint is_retaking = False
        cdef int status
        memcpy(self.trial, y, self.size * sizeof(double))
        if not self.evaluate(self.time, self.trial, 0):
            return NOT_FINITE
        if self.locator.begin(self.time, y):
            return EVENT
        if self.step == 0:
            self.step = self.first_step()
        while self.time < stop:
            status = self.take_step(stop)
            if status != REACHED:
                return status
            reached = stop if self.taken == stop - self.time else self.time + self.taken
            signs = max(signs + self.sign, 0)

            event = self.locator.first_exit(self.time, reached)
            if event < reached and self.retakes and not is_retaking:
                if event - self.time > EARLY * self.taken:
                    stop, is_retaking = event, True
                    continue

            while self.written < times.shape[0]:
                if not times[self.written] - origin < min(event, reached):
                    break
                self.interpolate(times[self.written] - origin, &path[self.written, 0])
                self.written += 1
            if event < INFINITY:
                self.interpolate(event, self.trial)
                memcpy(y, self.trial, self.size * sizeof(double))
                self.time = event
                return EVENT
            self.move_on(reached)
            if signs >= ENOUGH_SIGNS and stop - self.time > patience * self.step:
                return STIFF
        return EVENT if is_retaking else REACHED

    cdef bint evaluate(self, double t, const double *y, Py_ssize_t stage) except -1 nogil:
        """Compute the slope of a stage, and return whether it is finite."""
        self.failed = not self.function.slope(t, y, self.slopes[stage])
        self.failure_time = t
        return not self.failed

    cdef double first_step(self) noexcept nogil:
        """Return a small share of the time in which some unknown would double or vanish."""
        cdef Py_ssize_t i
        cdef double largest = 0, fastest = 0, shortest = INFINITY
        for i in range(self.leading):
            largest = max(largest, fabs(self.unknowns[i]))
            fastest = max(fastest, fabs(self.slopes[0][i]))
            if self.unknowns[i] > 0 and self.slopes[0][i] != 0:
                shortest = min(shortest, self.unknowns[i] / fabs(self.slopes[0][i]))
        if shortest == INFINITY:
            return 1e-6  # There is no time scale to go by.
        return 0.1 * max(shortest, 1e-9 * largest / fastest)

    cdef int take_step(self, double stop) except -1 nogil:
        """Try ever shorter steps until one is accurate, and choose the length of the next."""
        cdef double error, factor, most_growth = MOST_GROWTH
        cdef double shortest = max(8 * DBL_EPSILON * self.time, 1e-300)
        while True:
            self.steps_left -= 1
            if self.steps_left < 0:
                return STUCK
            self.step = max(self.step, shortest)
            self.taken = min(self.step, stop - self.time)
            error = INFINITY
            if self.compute_stages():
                error = self.error_norm(self.absolute, True)
                if not error <= 1 and self.taken <= shortest:
                    # No step resolves a jump such as 0/0, so let the largest unknown set the scale.
                    error = self.error_norm(self.relative * self.largest(), False)
            if error <= 1:
                if not self.complete_step():
                    error = INFINITY
                elif self.taken > shortest:
                    error = max(error, self.dense_error())
            factor = SAFETY * pow(error, -1.0 / 8) if error < INFINITY else 0
            factor = min(max(factor, MOST_SHRINKING), most_growth)
            if error <= 1:
                # A step that was cut short by `stop` says nothing against a longer one.
                if self.taken == self.step or factor < 1:
                    self.step = self.taken * factor
                return REACHED
            if self.taken <= shortest:
                return NOT_FINITE if self.failed else STUCK
            self.step, most_growth = self.taken * factor, 1

    cdef bint compute_stages(self) except -1 nogil:
        """Compute the stages and the end of the step, and return whether they are finite."""
        cdef Py_ssize_t stage
        for stage in range(1, STAGES):
            self.combine(MATRIX[stage], stage, self.trial)
            if not self.evaluate(self.time + NODES[stage] * self.taken, self.trial, stage):
                return False
        self.combine(MATRIX[STAGES], STAGES, self.new)
        return True

    cdef bint complete_step(self) except -1 nogil:
        """Compute the slope at the end, and the stages of the dense output, if they are finite."""
        cdef Py_ssize_t stage
        if not self.evaluate(self.time + self.taken, self.new, STAGES):
            memcpy(self.trial, self.new, self.size * sizeof(double))
            return False
        self.locator.see_end(self.time + self.taken, self.new)
        self.sign = self.sign_of_stiffness()
        for stage in range(STAGES + 1, ALL_STAGES):
            self.combine(MATRIX[stage], stage, self.trial)
            if not self.evaluate(self.time + NODES[stage] * self.taken, self.trial, stage):
                return False
        return True

    cdef void combine(self, const double *weights, Py_ssize_t stages, double *out) noexcept nogil:
        """Write the unknowns, plus the step times a weighted sum of the slopes."""
        cdef double[TILE] total
        cdef Py_ssize_t i, count, first = 0
        cdef const double *y = &self.unknowns[0]
        while first < self.size:
            count = min(TILE, self.size - first)
            self.weigh(weights, stages, first, count, total)
            for i in range(count):
                out[first + i] = y[first + i] + self.taken * total[i]
            first += count

    cdef inline void weigh(
        self, const double *weights, Py_ssize_t stages, Py_ssize_t first, Py_ssize_t count,
        double *total
    ) noexcept nogil:
        cdef Py_ssize_t i, stage
        cdef const double *slope = self.slopes[0] + first
        cdef double one, weight = weights[0]
        if count < SHORT:  # Both ways add in the same order.
            for i in range(count):
                one = weight * slope[i]
                for stage in range(1, stages):
                    if weights[stage] != 0:
                        one += weights[stage] * self.slopes[stage][first + i]
                total[i] = one
            return
        for i in range(count):
            total[i] = weight * slope[i]
        for stage in range(1, stages):
            weight, slope = weights[stage], self.slopes[stage] + first
            if weight != 0:
                for i in range(count):
                    total[i] += weight * slope[i]

    cdef double largest(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double found = 0
        for i in range(self.leading):
            found = max(found, fabs(self.unknowns[i]))
        return found

    cdef double error_norm(self, double absolute, bint follows) noexcept nogil:
        """Return the error of the step as a multiple of the tolerance; NaN if it overflows."""
        cdef double of_rest = max(absolute, self.absolute_of_rest)
        cdef double leading = self.block_error(0, self.leading, absolute, follows)
        cdef double rest = self.block_error(self.leading, self.size, of_rest, False)
        return leading if leading > rest or leading != leading else rest

    cdef double block_error(
        self, Py_ssize_t first, Py_ssize_t last, double absolute, bint follows
    ) noexcept nogil:
        """Return the root mean square of the estimate that joins the orders 5 and 3."""
        cdef double[TILE] fifth, third
        cdef double allowed, fifth_squared = 0, third_squared = 0
        cdef Py_ssize_t i, count, size = last - first
        while first < last:
            count = min(TILE, last - first)
            self.weigh(FIFTH_ORDER_ERROR, STAGES, first, count, fifth)
            self.weigh(THIRD_ORDER_ERROR, STAGES, first, count, third)
            for i in range(count):
                allowed = self.allowed(first + i, absolute, follows)
                fifth_squared += (self.taken * fifth[i] / allowed) ** 2
                third_squared += (self.taken * third[i] / allowed) ** 2
            first += count
        if fifth_squared == 0:
            return 0
        return fifth_squared / sqrt(size * (fifth_squared + 0.01 * third_squared))

    cdef double dense_error(self) noexcept nogil:
        """Return the error of the dense output, in the same way, from its highest term."""
        cdef double[TILE] term
        cdef double[2] squares = [0, 0]
        cdef double absolute
        cdef Py_ssize_t i, count, first = 0
        cdef bint is_rest
        while first < self.size:
            count = min(TILE, self.size - first)
            self.weigh(DENSE_OUTPUT[DEGREE - 1], ALL_STAGES, first, count, term)
            for i in range(count):
                is_rest = first + i >= self.leading
                absolute = self.absolute_of_rest if is_rest else self.absolute
                term[i] = self.taken * term[i] / self.allowed(first + i, absolute, True)
                squares[is_rest] += term[i] ** 2
            first += count
        squares[1] /= max(self.size - self.leading, 1)
        return DENSE_ERROR * sqrt(max(squares[0] / self.leading, squares[1]))

    cdef inline double allowed(self, Py_ssize_t i, double absolute, bint follows) noexcept nogil:
        """Return the error that one unknown may have."""
        cdef double old = self.unknowns[i], new = fabs(self.new[i])
        if follows and i < self.followed.shape[0] and self.followed[i] and new < FILLING * old:
            absolute = self.relative * SMALLEST
        return absolute + self.relative * max(fabs(old), new)

    cdef double sign_of_stiffness(self) noexcept nogil:
        """Estimate the fastest rate from the last stage and the end, which have the same time."""
        cdef Py_ssize_t i
        cdef double absolute, weight, slopes = 0, points = 0
        for i in range(self.size):
            absolute = self.absolute if i < self.leading else self.absolute_of_rest
            weight = 1 / self.allowed(i, absolute, True)
            slopes += (weight * (self.slopes[STAGES][i] - self.slopes[STAGES - 1][i])) ** 2
            points += (weight * (self.new[i] - self.trial[i])) ** 2
        if self.taken * sqrt(slopes) > STIFF_RATIO * sqrt(points):
            return 1
        return FAINT_SIGN if self.taken * sqrt(slopes) > SUSPECT_RATIO * sqrt(points) else -1

    cdef int interpolate(self, double t, double *y) except -1 nogil:
        """Write the unknowns at a time within the step, to order 7."""
        cdef double[ALL_STAGES] weights
        cdef double weight, share = (t - self.time) / self.taken
        cdef Py_ssize_t stage, power
        if share == 0:
            memcpy(y, &self.unknowns[0], self.size * sizeof(double))
            return 0
        for stage in range(ALL_STAGES):
            weight = 0
            for power in range(DEGREE - 1, -1, -1):
                weight = (weight + DENSE_OUTPUT[power][stage]) * (1 - share if power % 2 else share)
            weights[stage] = weight
        self.combine(weights, ALL_STAGES, y)
        return 0

    cdef void move_on(self, double reached) noexcept nogil:
        """Make the end of the step the start of the next."""
        cdef Py_ssize_t i
        for i in range(self.followed.shape[0]):
            if 0 <= self.new[i] < SMALLEST and self.new[i] < self.unknowns[i] < 1e10 * SMALLEST:
                if self.followed[i]:
                    self.sunk_view[i] |= self.unknowns[i] >= SMALLEST
                    self.has_sunk |= self.sunk_view[i]
                self.new[i] = self.slopes[STAGES][i] = 0
        memcpy(&self.unknowns[0], self.new, self.size * sizeof(double))
        self.slopes[0], self.slopes[STAGES] = self.slopes[STAGES], self.slopes[0]
        self.slopes[1] = self.slopes[STAGES]
        self.time = reached
