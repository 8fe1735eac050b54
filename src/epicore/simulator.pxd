# Running epipy's simulators from Cython, without the GIL. docs/cython.md is the manual.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "epicore/version.h":
    # The version of the interface that a module was compiled against.
    enum: API_VERSION "EPICORE_API_VERSION"


cdef extern from *:
    """typedef struct epi_simulator epi_simulator;"""
    # Opaque. A handle belongs to the caller, who uses it from one thread at a time.
    ctypedef struct simulator_t "epi_simulator"


# These three need the GIL.

# Fill the four words of `key` as epipy does for ``rng=rng``.
cdef int make_key(object rng, uint64_t *key) except -1
# Return a new handle for what `epipy.prepare` returned.
cdef simulator_t *create(object prepared) except NULL
# Free a handle and its output. NULL is allowed.
cdef void destroy(simulator_t *simulator) noexcept

# Begin run number `run` of `key`, dropping any run in progress.
cdef void start(simulator_t *simulator, const uint64_t *key, int64_t run) noexcept nogil
# Do the work of about `budget` events. Return PAUSED, DONE or an error of epicore.status.
cdef int advance(simulator_t *simulator, int64_t budget) noexcept nogil

# The output: n_times rows of n_columns counts. It belongs to the handle, and is whole after DONE.
cdef const int64_t *counts(const simulator_t *simulator) noexcept nogil
cdef Py_ssize_t n_times(const simulator_t *simulator) noexcept nogil
cdef Py_ssize_t n_columns(const simulator_t *simulator) noexcept nogil
# The number of events, after DONE.
cdef int64_t n_events(const simulator_t *simulator) noexcept nogil
# The time, or step, of the last pause or error.
cdef double time(const simulator_t *simulator) noexcept nogil
