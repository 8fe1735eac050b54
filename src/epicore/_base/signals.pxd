# Ctrl-C for long loops that run without the GIL and are not simulations.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t


cdef inline int _look() except -1 with gil:
    return PyErr_CheckSignals()


cdef inline int poll(int64_t step) except -1 nogil:
    """Raise a pending KeyboardInterrupt, looking once in 2**19 steps."""
    return _look() if (step & 0x7FFFF) == 0x7FFFF else 0
