"""The public Cython interface to the kernels; simulator.pxd declares it."""

from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from epicore cimport status
from epicore._base.kernel cimport UNLIMITED, Kernel

import numpy as np

from epicore._base.kernel import stream_key


cdef class _Handle:
    """A kernel, loaded with the outputs of one run."""

    cdef Kernel kernel
    cdef object outputs
    cdef const size_t[:, ::1] buffers  # the address and size of each output
    cdef const int64_t[:, ::1] counts
    cdef int code

    def __init__(self, prepared):
        self.kernel, self.outputs = prepared.kernel(), prepared.allocate(1)
        self.kernel.load([0] * 4, 0, self.outputs, UNLIMITED)
        buffers = [(array.ctypes.data, array.nbytes) for array in self.outputs.values()]
        self.buffers = np.array(buffers, np.uintp)
        self.counts = self.outputs["counts"].reshape(self.outputs["counts"].shape[1], -1)
        self.code = status.DONE

    cdef void start(self, const uint64_t *key, int64_t run) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.buffers.shape[0]):
            memset(<void *>self.buffers[k, 0], 0, self.buffers[k, 1])
        self.kernel.rewind(key, max(min(run, UNLIMITED - 1), 0))
        self.code = status.PAUSED

    cdef int advance(self, int64_t budget) noexcept nogil:
        if self.code == status.PAUSED and budget > 0:
            self.code = self.kernel.work(min(budget, UNLIMITED >> 8))
        return self.code


cdef int make_key(object rng, uint64_t *key) except -1:
    cdef Py_ssize_t k
    for k, word in enumerate(stream_key(rng)):
        key[k] = word
    return 0


cdef simulator_t *create(object prepared) except NULL:
    if not hasattr(prepared, "allocate"):
        raise TypeError(f"expected what epipy.prepare returns, not a {type(prepared).__name__}")
    handle = _Handle(prepared)
    Py_INCREF(handle)
    return <simulator_t *><void *>handle


cdef void destroy(simulator_t *simulator) noexcept:
    if simulator:
        Py_DECREF(<object><void *>simulator)


cdef void start(simulator_t *simulator, const uint64_t *key, int64_t run) noexcept nogil:
    (<_Handle><void *>simulator).start(key, run)


cdef int advance(simulator_t *simulator, int64_t budget) noexcept nogil:
    return (<_Handle><void *>simulator).advance(budget)


cdef const int64_t *counts(const simulator_t *simulator) noexcept nogil:
    return &(<_Handle><void *>simulator).counts[0, 0]


cdef Py_ssize_t n_times(const simulator_t *simulator) noexcept nogil:
    return (<_Handle><void *>simulator).counts.shape[0]


cdef Py_ssize_t n_columns(const simulator_t *simulator) noexcept nogil:
    return (<_Handle><void *>simulator).counts.shape[1]


cdef int64_t n_events(const simulator_t *simulator) noexcept nogil:
    return (<_Handle><void *>simulator).kernel.event_counts[0]


cdef double time(const simulator_t *simulator) noexcept nogil:
    return (<_Handle><void *>simulator).kernel.time
