"""One random stream seen from Python, so that the C samplers can be tested."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from epicore cimport random

import numpy as np


cdef class Stream:
    """Stream `run` of a key of four words."""

    cdef random.rng_t rng

    def __init__(self, key, uint64_t run=0):
        cdef uint64_t[4] words = list(key)
        random.seed(&self.rng, words, run)

    @property
    def state(self):
        """The generator's four words."""
        cdef uint64_t[4] words
        memcpy(words, &self.rng, sizeof(words))
        return list(words)

    @state.setter
    def state(self, state):
        cdef uint64_t[4] words = list(state)
        memcpy(&self.rng, words, sizeof(words))

    def bits(self, Py_ssize_t size):
        return np.array([random.bits(&self.rng) for _ in range(size)], dtype=np.uint64)

    def below(self, Py_ssize_t size, uint64_t n):
        return np.array([random.below(&self.rng, n) for _ in range(size)], dtype=np.uint64)

    def uniform(self, Py_ssize_t size):
        return np.array([random.uniform(&self.rng) for _ in range(size)])

    def exponential(self, Py_ssize_t size):
        return np.array([random.exponential(&self.rng) for _ in range(size)])

    def normal(self, Py_ssize_t size):
        return np.array([random.normal(&self.rng) for _ in range(size)])

    def gamma(self, Py_ssize_t size, double shape):
        return np.array([random.gamma(&self.rng, shape) for _ in range(size)])

    def binomial(self, Py_ssize_t size, int64_t n, double p):
        return np.array([random.binomial(&self.rng, n, p) for _ in range(size)])

    def poisson(self, Py_ssize_t size, double mean):
        return np.array([random.poisson(&self.rng, mean) for _ in range(size)])

    def geometric(self, Py_ssize_t size, double p):
        return np.array([random.geometric(&self.rng, p) for _ in range(size)])
