"""Draws from the distribution of a duration."""

from libc.math cimport ceil, exp, pow
from libc.stdint cimport uint64_t

from epicore cimport random
from epicore.random cimport rng_t

import numpy as np


cdef enum:
    CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, WEIBULL, UNIFORM, TABLE, LATTICE

KINDS = ("constant", "exponential", "gamma", "lognormal", "weibull", "uniform", "table", "lattice")


cdef class Sampler:
    """Draws ``loc + scale * X``, where X is of a standard `kind`. Threads may share it.

    A "constant" X is 0. A "table" is a quantile function: between ``edges[i]`` and
    ``edges[i + 1]`` it rises from ``pieces[i, 0]`` to ``pieces[i, 1]``, by a polynomial in the
    share of that interval whose coefficients, from degree 1 up, are ``pieces[i, 2:]``. A "lattice"
    is a table rounded up.
    """

    def __init__(
        self, kind, double shape=0, double loc=0, double scale=1, edges=None, pieces=None
    ):
        self.kind = KINDS.index(kind)
        self.shape, self.loc, self.scale = shape, loc, scale
        self.arguments = (kind, shape, loc, scale, edges, pieces)
        self.exponential_mean = scale if self.kind == EXPONENTIAL and loc == 0 else 0
        if self.kind >= TABLE:
            if not (len(edges) == len(pieces) + 1 > 1 and pieces.shape[1] >= 2):
                raise ValueError("a table needs pieces of two columns or more, and one more edge")
            self.edges, self.pieces = edges, pieces
            self.guide = np.searchsorted(edges[1:len(pieces)], np.linspace(0, 1, len(edges)))

    def __reduce__(self):
        return Sampler, self.arguments

    cdef double draw(self, rng_t *rng) noexcept nogil:
        cdef double x = 0
        if self.kind == EXPONENTIAL:
            x = random.exponential(rng)
        elif self.kind == GAMMA:
            x = random.gamma(rng, self.shape)
        elif self.kind == LOGNORMAL:
            x = exp(self.shape * random.normal(rng))
        elif self.kind == WEIBULL:
            x = pow(random.exponential(rng), 1 / self.shape)
        elif self.kind == UNIFORM:
            x = random.uniform(rng)
        elif self.kind != CONSTANT:
            x = self.invert(random.uniform(rng))
        return self.place(x)

    cdef double place(self, double x) noexcept nogil:
        """Shift and scale a standard value, keeping it finite."""
        return min(max(self.loc + self.scale * x, 0.0), 1e300)

    cdef double invert(self, double u) noexcept nogil:
        """Return the standard quantile of a table, for u in [0, 1]."""
        cdef Py_ssize_t k, size = self.pieces.shape[0], i = self.guide[<Py_ssize_t>(u * size)]
        cdef double share, rise = 0
        while i + 1 < size and self.edges[i + 1] < u:
            i += 1
        if not self.edges[i] < u < self.edges[i + 1]:
            return self.pieces[i, 1]
        share = (u - self.edges[i]) / (self.edges[i + 1] - self.edges[i])
        for k in range(self.pieces.shape[1] - 1, 1, -1):
            rise = (rise + self.pieces[i, k]) * share
        rise = min(self.pieces[i, 0] + max(rise, 0.0), self.pieces[i, 1])
        return ceil(rise) if self.kind == LATTICE else rise

    def quantiles(self, const double[::1] levels):
        """Return the quantiles of a table at `levels`, and NaN outside [0, 1]."""
        if self.kind < TABLE:
            raise ValueError("only a table has quantiles")
        cdef double[::1] values = np.full(levels.shape[0], np.nan)
        cdef Py_ssize_t i
        for i in range(levels.shape[0]):
            if 0 <= levels[i] <= 1:
                values[i] = self.place(self.invert(levels[i]))
        return np.asarray(values)

    def sample(self, key, Py_ssize_t size):
        """Return `size` draws from the first stream of a key of four words."""
        cdef uint64_t[4] words = list(key)
        cdef double[::1] values = np.empty(size)
        cdef rng_t rng
        cdef Py_ssize_t i
        random.seed(&rng, words, 0)
        for i in range(size):
            values[i] = self.draw(&rng)
        return np.asarray(values)
