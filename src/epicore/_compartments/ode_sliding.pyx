"""The slope of a solution that slides along thresholds: the mix of their sides that holds it."""

from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from epicore._compartments.ode_function cimport OdeFunction

import numpy as np

cimport cython

cdef enum:
    MOST_ITERATIONS = 50

# The accuracy of the shares.
cdef double TOLERANCE = 1e-9
SHARE_TOLERANCE = TOLERANCE

# A slope this small a share of the flows in and out of a row is rounding, in a row that is held.
cdef double BALANCED = 1e-11


@cython.final
cdef class SlidingFunction(OdeFunction):
    """Finds for each surface the share of time on its positive side at which its *push* is 0.

    Parameters
    ----------
    function : OdeFunction
        Its slope is that of the rows and the firings, then more outputs, then the tangents of all.
    modes, mode_tangents : (cells of all modes, directions or 1)
        The registers of `function` that hold them.
    cells, surface, signs, bases : (cells,)
        A cell's mode is its base, plus the share of its surface or, if its sign is -1, the rest.
    shares : (surfaces,)
        The first guess. It is changed in place.
    pushes, push_signs : (surfaces,)
        Which output is the push of each surface, and its sign.
    block, rank : (surfaces,)
        Surfaces in different blocks do not affect each other. Ranks count them within a block.
    gross : (rows, transitions)
        The sizes of the changes that transitions make.
    places, directions : int

    Attributes
    ----------
    outputs
        Those of `function` at the last point.
    own_responses : (surfaces,)
        The derivative of each push by its own share: the diagonal of the *responses*.
    """

    cdef OdeFunction function
    cdef double[:, ::1] modes, mode_tangents, changes, sides
    cdef const int64_t[::1] cells, surface, pushes, block, rank
    cdef const double[::1] signs, bases, push_signs
    cdef const double[:, ::1] gross
    cdef double[::1] shares, first_shares, last_pushes, written, own
    cdef double[:, :, ::1] responses
    cdef Py_ssize_t places, directions, leading, values
    cdef readonly object outputs, own_responses

    def __init__(
        self, OdeFunction function not None, *, modes, mode_tangents, cells, surface, signs, bases,
        shares, pushes, push_signs, block, rank, gross, Py_ssize_t places, Py_ssize_t directions
    ):
        self.function, self.modes, self.mode_tangents = function, modes, mode_tangents
        self.cells, self.surface, self.signs, self.bases = cells, surface, signs, bases
        self.shares, self.pushes, self.push_signs = shares, pushes, push_signs
        self.block, self.rank, self.gross = block, rank, gross
        self.places, self.directions = places, directions
        self.leading = (self.gross.shape[0] + self.gross.shape[1]) * places
        self.values = function.size // (1 + directions)
        self.size, self.watched = self.leading * (1 + directions), function.watched
        blocks, ranks = block.max() + 1, rank.max() + 1
        self.responses, self.sides = np.empty((blocks, ranks, ranks)), np.empty((blocks, ranks))
        self.first_shares, self.last_pushes = np.empty((2, len(shares)))
        self.own = self.own_responses = np.empty(len(shares))
        self.changes = np.empty((len(shares), max(directions, 1)))
        self.written = self.outputs = np.empty(function.size)

    # For the choice between crossing and sliding

    def respond(self, double t, const double[::1] y not None):
        """Compute the responses at the present shares."""
        self.check(y)
        self.evaluate(t, &y[0])
        self.measure_responses(t, &y[0])

    def balance(self, double t, const double[::1] y not None):
        """Find the shares, and return whether that was possible."""
        self.check(y)
        return self.find_shares(t, &y[0])

    def cancelling(self, pushes):
        """Return the changes of the shares that cancel each column of `pushes`."""
        cdef double[:, ::1] changes = np.array(pushes, dtype=np.float64, order="C")
        if changes.shape[0] != self.shares.shape[0]:
            raise ValueError("there must be a row of pushes for each surface")
        for column in range(changes.shape[1]):
            self.cancel(&changes[0, <Py_ssize_t>column], changes.shape[1])
        return changes.base

    cdef check(self, const double[::1] y):
        if y.shape[0] != self.size:
            raise ValueError("y must hold a double for each unknown")

    # The ODE

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil:
        """Write the slope. Where no mix holds the solution it is NaN, so that the step is cut."""
        cdef Py_ssize_t i
        if not self.find_shares(t, y):
            for i in range(self.size):
                out[i] = NAN
            return False
        if self.directions and not self.follow_shares(t, y):
            out[0] = NAN
            return False
        memcpy(out, &self.written[0], self.leading * sizeof(double))
        if self.directions:
            memcpy(
                out + self.leading,
                &self.written[self.values],
                self.leading * self.directions * sizeof(double),
            )
        self.drop_rounding(out)
        return True

    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil:
        """Write the watched values, with the share of each cell in place of its function."""
        cdef Py_ssize_t i
        cdef bint found = fresh or self.find_shares(t, y)
        self.function.watch(t, y, out, True)
        for i in range(0 if found else self.watched):
            out[i] = NAN
        for i in range(self.cells.shape[0] if found else 0):
            out[self.cells[i]] = self.shares[self.surface[i]]
        return 0

    cdef bint evaluate(self, double t, const double *y) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double share
        for i in range(self.cells.shape[0]):
            share = self.shares[self.surface[i]]
            for j in range(self.modes.shape[1]):
                self.modes[self.cells[i], j] = self.bases[i] + (
                    share if self.signs[i] > 0 else 1 - share
                )
        return self.function.slope(t, y, &self.written[0])

    cdef inline double push(self, Py_ssize_t surface) noexcept nogil:
        return self.written[self.pushes[surface]] * self.push_signs[surface]

    cdef bint find_shares(self, double t, const double *y) except -1 nogil:
        """Use Newton's method, which takes one step unless shares multiply each other."""
        cdef Py_ssize_t k, _iteration, count = self.shares.shape[0]
        cdef double *steps = &self.last_pushes[0]
        cdef bint converged, finite
        memcpy(&self.first_shares[0], &self.shares[0], count * sizeof(double))
        finite = self.evaluate(t, y)
        for _iteration in range(MOST_ITERATIONS):
            if not finite:
                break
            self.measure_responses(t, y)
            self.cancel(steps, 1)
            for k in range(count):
                self.shares[k] += steps[k]
            finite = converged = self.evaluate(t, y)
            for k in range(count):
                steps[k] = self.push(k)
            self.cancel(steps, 1)
            for k in range(count):
                converged &= fabs(steps[k]) < TOLERANCE
            if converged:
                return True
        memcpy(&self.shares[0], &self.first_shares[0], count * sizeof(double))
        return False

    cdef int measure_responses(self, double t, const double *y) except -1 nogil:
        """Keep the last pushes, and find their derivatives. They are linear in each share."""
        cdef Py_ssize_t b, i, j, k, count = self.shares.shape[0], ranks = self.responses.shape[1]
        for k in range(count):
            self.last_pushes[k] = self.push(k)
        for b in range(self.responses.shape[0]):  # Blocks with fewer surfaces are padded.
            for i in range(ranks):
                for j in range(ranks):
                    self.responses[b, i, j] = i == j
        for j in range(ranks):
            for k in range(count):
                self.changes[k, 0] = self.shares[k]
                self.shares[k] += self.rank[k] == j
            self.evaluate(t, y)
            for k in range(count):
                self.shares[k] = self.changes[k, 0]
                self.responses[self.block[k], self.rank[k], j] = self.push(k) - self.last_pushes[k]
        for k in range(count):
            self.own[k] = self.responses[self.block[k], self.rank[k], self.rank[k]]
        for b in range(self.responses.shape[0]):
            factorise(&self.responses[b, 0, 0], ranks)
        return 0

    cdef void cancel(self, double *pushes, Py_ssize_t stride) noexcept nogil:
        """Replace pushes by the changes of the shares that cancel them."""
        cdef Py_ssize_t b, k, ranks = self.sides.shape[1]
        for b in range(self.sides.shape[0]):
            for k in range(ranks):
                self.sides[b, k] = 0
        for k in range(self.shares.shape[0]):
            self.sides[self.block[k], self.rank[k]] = -pushes[k * stride]
        for b in range(self.sides.shape[0]):
            substitute(&self.responses[b, 0, 0], &self.sides[b, 0], ranks)
        for k in range(self.shares.shape[0]):
            pushes[k * stride] = self.sides[self.block[k], self.rank[k]]

    cdef bint follow_shares(self, double t, const double *y) except -1 nogil:
        """Evaluate again, with the tangents of the shares that keep those of the pushes at 0."""
        cdef Py_ssize_t i, j, k, directions = self.directions
        cdef bint finite
        for j in range(directions):
            for k in range(self.shares.shape[0]):
                i = self.values + self.pushes[k] * directions + j
                self.changes[k, j] = self.written[i] * self.push_signs[k]
            self.cancel(&self.changes[0, j], directions)
            for i in range(self.cells.shape[0]):
                self.mode_tangents[self.cells[i], j] = (
                    self.signs[i] * self.changes[self.surface[i], j]
                )
        finite = self.evaluate(t, y)
        for i in range(self.cells.shape[0]):
            for j in range(directions):
                self.mode_tangents[self.cells[i], j] = 0
        return finite

    cdef void drop_rounding(self, double *slope) noexcept nogil:
        """Make the slope of a row that is held exactly 0: at a count of 0, rounding would show."""
        cdef Py_ssize_t j, place, row, rows = self.gross.shape[0]
        cdef const double *rates = slope + rows * self.places
        cdef double flows
        for row in range(rows):
            for place in range(self.places):
                flows = 0
                for j in range(self.gross.shape[1]):
                    flows += self.gross[row, j] * fabs(rates[j * self.places + place])
                if fabs(slope[row * self.places + place]) < BALANCED * flows:
                    slope[row * self.places + place] = 0


cdef void factorise(double *matrix, Py_ssize_t size) noexcept nogil:
    """Make an L U in place. If the mix is unique, no principal minor is 0, so no pivot is."""
    cdef Py_ssize_t i, j, k
    for k in range(size):
        for i in range(k + 1, size):
            matrix[i * size + k] /= matrix[k * size + k]
            for j in range(k + 1, size):
                matrix[i * size + j] -= matrix[i * size + k] * matrix[k * size + j]


cdef void substitute(const double *factors, double *side, Py_ssize_t size) noexcept nogil:
    """Solve L U x = `side` in place."""
    cdef Py_ssize_t i, j
    for i in range(size):
        for j in range(i):
            side[i] -= factors[i * size + j] * side[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            side[i] -= factors[i * size + j] * side[j]
        side[i] /= factors[i * size + i]
