"""Drawing random numbers and running simulators, all without the GIL."""

from libc.stdint cimport int64_t, uint64_t

from epicore cimport random, simulator, status

import numpy as np

import epicore

if epicore.API_VERSION < simulator.API_VERSION:
    raise ImportError("this module was compiled against a later epipy; upgrade epipy")


def draws(rng, Py_ssize_t size):
    """Return exponential draws from the first stream of a seed."""
    cdef uint64_t[4] key
    cdef random.rng_t stream
    cdef double[::1] values = np.empty(size)
    cdef Py_ssize_t k
    simulator.make_key(rng, key)
    with nogil:
        random.seed(&stream, key, 0)
        for k in range(size):
            values[k] = random.exponential(&stream)
    return np.asarray(values)


def peaks(prepared, Py_ssize_t column, Py_ssize_t runs, rng):
    """Return the largest count in one column of the output, for each run."""
    cdef uint64_t[4] key
    cdef int64_t[::1] highest = np.zeros(runs, np.int64)
    cdef Py_ssize_t run, k, columns
    cdef int code = status.DONE
    simulator.make_key(rng, key)
    cdef simulator.simulator_t *handle = simulator.create(prepared)
    try:
        columns = simulator.n_columns(handle)
        if not 0 <= column < columns:
            raise IndexError(f"there are {columns} columns")
        with nogil:
            for run in range(runs):
                simulator.start(handle, key, run)
                code = status.PAUSED
                while code == status.PAUSED:
                    code = simulator.advance(handle, 100)
                if code != status.DONE:
                    break
                for k in range(simulator.n_times(handle)):
                    highest[run] = max(highest[run], simulator.counts(handle)[k * columns + column])
        if code != status.DONE:
            raise RuntimeError(f"status {code} at time {simulator.time(handle)}")
    finally:
        simulator.destroy(handle)
    return np.asarray(highest)
