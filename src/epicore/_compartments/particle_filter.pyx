"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), on any kernel of a `Plan`.

For each time in turn:

1. Threads take batches of chunks of particles from a queue. A thread simulates each particle from
   its ancestor's state up to that time, and weighs it by the density of the data there.
2. The thread that finishes the last chunk resamples, and fills the queue for the next time.

The stream of a particle depends only on the time and on its position. So the results do not depend
on the threads, and the path that led to a particle can be simulated again instead of being stored.
"""

from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t
from libc.string cimport memset

from epicore cimport status
from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport Plan
from epicore._compartments.observation cimport Observation
from epicore._compartments.particles cimport Particles, padded

import numpy as np

cimport cython


cdef extern from "pythread.h" nogil:
    enum: PY_LOCK_ACQUIRED
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int signals)


cdef enum:
    # A worker returns to Python, which notices Ctrl-C, after a slice of the kernel's work, after so
    # many batches that each took less, or after waiting so many microseconds for one.
    SLICE = 1 << 18
    BATCHES_PER_SLICE = 4
    PATIENCE = 20_000

    # A thread tries the gate so often, for 0.1 to 0.2 ms, before it sleeps. That outlasts the last
    # chunk and the resampling of a small model, and waking from sleep can take as long again.
    TRIES = 4000

    INVALID = -100  # beside the errors of epicore.status

#: The status of a mean and a setting that describe no distribution.
BAD_OBSERVATION = INVALID


# Consecutive chunks, which a kernel simulates in one go.
ctypedef struct batch_t:
    Py_ssize_t first, chunks


@cython.final
cdef class ChunkQueue:
    """Hands out the chunks of `particles`, time after time, to so many `threads`.

    Long batches keep a kernel's vector lanes full, and short ones let the threads finish together.
    So batches shrink from `longest` chunks to one.

    Attributes
    ----------
    failed
        Whether a worker has met an error.
    extinct
        Whether the queue stopped after a time at which no particle had a positive weight.
    """

    cdef Particles particles
    cdef Py_ssize_t threads, longest, stop
    cdef readonly bint extinct

    # The gate guards the next two. It stays shut while the last chunks of a time are being done.
    cdef PyThread_type_lock gate
    cdef Py_ssize_t next_chunk
    cdef bint finished

    # This guards the next two.
    cdef PyThread_type_lock tally
    cdef Py_ssize_t chunks_done
    cdef readonly bint failed

    def __cinit__(self, Particles particles not None, Py_ssize_t threads, Py_ssize_t longest):
        self.particles, self.threads, self.longest = particles, threads, longest
        self.gate, self.tally = PyThread_allocate_lock(), PyThread_allocate_lock()
        if self.gate == NULL or self.tally == NULL:
            raise MemoryError
        self.finished = True

    def __dealloc__(self):
        if self.gate:
            open_lock(self.gate)
            PyThread_free_lock(self.gate)
        if self.tally:
            PyThread_free_lock(self.tally)

    def open(self, Py_ssize_t stop):
        """Offer the chunks of the times before `stop`. No worker may be at work."""
        self.stop = min(stop, self.particles.times)
        self.finished = self.particles.time >= self.stop
        self.failed = self.extinct = False
        self.next_chunk = self.chunks_done = 0
        open_lock(self.gate)

    cdef int take(self, batch_t *batch) noexcept nogil:
        """Wait a while for a batch, and leave it alone if none comes; DONE if none ever will."""
        if not wait_for(self.gate):
            return status.PAUSED
        if self.finished:
            PyThread_release_lock(self.gate)
            return status.DONE
        cdef Py_ssize_t left = self.particles.chunks - self.next_chunk
        batch.first = self.next_chunk
        batch.chunks = min(max(left // (2 * self.threads - 1), 1), self.longest)
        self.next_chunk += batch.chunks
        if batch.chunks < left:
            PyThread_release_lock(self.gate)
        return status.PAUSED

    cdef bint has_failed(self) noexcept nogil:
        PyThread_acquire_lock(self.tally, WAIT_LOCK)
        cdef bint failed = self.failed
        PyThread_release_lock(self.tally)
        return failed

    cdef void hand_in(self, Py_ssize_t chunks, bint failed) noexcept nogil:
        """Count chunks as done. After the last one, resample and go on to the next time."""
        PyThread_acquire_lock(self.tally, WAIT_LOCK)
        self.failed |= failed
        self.chunks_done += chunks
        cdef bint were_last = self.chunks_done == self.particles.chunks
        PyThread_release_lock(self.tally)
        if not were_last:
            return
        if self.failed:
            self.finished = True
        else:
            self.extinct = not self.particles.resample()
            self.particles.time += 1
            self.finished = self.extinct or self.particles.time == self.stop
        self.next_chunk = self.chunks_done = 0
        PyThread_release_lock(self.gate)


cdef bint wait_for(PyThread_type_lock lock) noexcept nogil:
    """Acquire a lock, and return False if that takes too long."""
    for _ in range(TRIES):
        if PyThread_acquire_lock(lock, NOWAIT_LOCK):
            return True
    return PyThread_acquire_lock_timed(lock, PATIENCE, 0) == PY_LOCK_ACQUIRED


cdef void open_lock(PyThread_type_lock lock) noexcept nogil:
    """Release a lock, which an interrupted filter may or may not have left held."""
    PyThread_acquire_lock(lock, NOWAIT_LOCK)
    PyThread_release_lock(lock)


@cython.final
cdef class Worker:
    """The workspace of one thread.

    Parameters
    ----------
    kernel
        A kernel with a `plan`, all of whose times are edges. The worker takes it over.
    outputs
        The kernel's arrays for the longest batch of runs with two times, "final" among them.
    observations : sequence of Observation
    unknowns : mapping
        The position among the particles' unknowns of each parameter that is one, by its name.
    max_events : int
        For one particle, from one time to the next.

    Attributes
    ----------
    failure : tuple or None
        The status of an error, and the particle or else the index of the observation at fault.
    """

    cdef ChunkQueue queue
    cdef Particles particles
    cdef readonly Kernel kernel
    cdef Plan plan
    cdef readonly tuple observations
    cdef Py_ssize_t n_observations
    cdef size_t[::1] addresses  # of the observations, for use without the GIL

    cdef const int64_t[:, ::1] columns  # pairs of a parameter, and the unknown that it copies
    cdef double[:, :, ::1] parameters  # (longest batch, places or 1, parameters)
    cdef const int64_t[::1] parameters_of
    cdef double[::1] log_weights

    cdef batch_t batch  # in hand
    cdef Py_ssize_t culprit
    cdef int code

    def __init__(
        self, ChunkQueue queue not None, Kernel kernel not None, *, outputs, observations, unknowns,
        max_events,
    ):
        self.queue, self.particles = queue, queue.particles
        self.kernel, self.plan = kernel, kernel.plan
        self.observations, self.n_observations = tuple(observations), len(observations)
        self.addresses = np.array(
            [<size_t><PyObject *><Observation?>x for x in self.observations], np.uintp
        )
        self.log_weights = np.zeros(padded(self.particles.chunk))
        kernel.load([0] * 4, 0, outputs, max_events)

        self.plan.state_of = &self.particles.ancestors[0]
        names = self.plan.tables["parameters"]
        columns = [(k, unknowns[name]) for k, name in enumerate(names) if name in unknowns]
        self.columns = np.array(columns, np.int64).reshape(-1, 2)
        if columns:
            longest = queue.longest * self.particles.chunk
            self.parameters = np.repeat(self.plan.parameters, longest, axis=0)
            self.parameters_of = np.arange(self.particles.count) % longest
            self.plan.parameters, self.plan.parameters_of = self.parameters, &self.parameters_of[0]
        self.reset()

    def reset(self):
        """Drop any batch that an interruption left in hand, and forget any failure."""
        self.batch.chunks, self.code = 0, status.DONE

    @property
    def failure(self):
        return None if self.code == status.DONE else (self.code, self.culprit)

    def advance(self):
        """Work for some milliseconds without the GIL; return whether the queue may have more."""
        cdef int code
        with nogil:
            code = self.work()
        return code == status.PAUSED

    def retrace(self, const int64_t[:, ::1] lineages, first_states):
        """Simulate `lineages` (times, paths) again; return their states, as `Particles` its draws.

        The filter must have reached its end from the same `first_states`. Its particles are lost.
        """
        cdef Particles particles = self.particles
        cdef Py_ssize_t time, path, particle, paths = lineages.shape[1]
        cdef int64_t[:, :, ::1] states = np.empty(
            (paths, particles.times, particles.draws.shape[2]), np.int64
        )
        cdef bint shared = len(first_states) == 1
        particles.arrays["states"][1, : len(first_states)] = first_states
        particles.arrays["firings"][:] = 0
        for time in range(particles.times):
            particles.time = time
            for path in range(paths):
                particle = lineages[time, path]
                if path == 0 or particle != lineages[time, path - 1]:  # Else they have merged.
                    first_ancestor = 0 if shared else particle
                    particles.ancestors[particle] = (
                        lineages[time - 1, path] if time else first_ancestor
                    )
                    self.repeat(particle)
                particles.copy_out(particle, &states[path, time, 0])
        return states.base

    cdef int repeat(self, Py_ssize_t particle) except -1:
        """Simulate one particle, as it was simulated before."""
        cdef int code = status.PAUSED
        self.begin(particle, 1)
        while code == status.PAUSED:
            with nogil:
                code = self.kernel.work(SLICE)
            PyErr_CheckSignals()
        if code != status.DONE:
            raise RuntimeError("a particle could not be simulated again")
        return 0

    cdef int work(self) noexcept nogil:
        cdef Py_ssize_t first, chunk = self.particles.chunk
        cdef int code
        for _ in range(BATCHES_PER_SLICE):
            if not self.batch.chunks:
                code = self.queue.take(&self.batch)
                if not self.batch.chunks:
                    return code
                if self.code == status.DONE:  # Else the kernel holds the account of an error.
                    first = self.batch.first * chunk
                    self.begin(first, min(self.batch.chunks * chunk, self.particles.count - first))
            if not self.queue.has_failed():
                code = self.advance_batch()
                if code == status.PAUSED:
                    break
                self.code = code
            self.queue.hand_in(self.batch.chunks, self.code != status.DONE)
            self.batch.chunks = 0
        return status.PAUSED

    cdef void begin(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Set the kernel to take `count` particles from `first` to the next time."""
        cdef Py_ssize_t k, particle, place, row, time = self.particles.time
        cdef double value
        for k in range(self.columns.shape[0]):
            for particle in range(first, first + count):
                value = self.particles.unknowns_of(particle)[self.columns[k, 1]]
                row = self.parameters_of[particle]
                for place in range(self.parameters.shape[1]):
                    self.parameters[row, place, self.columns[k, 0]] = value

        # On the way to the first time no time passes, but interventions may happen.
        self.plan.focus(max(time - 1, 0), time)
        self.plan.resumed = time > 0
        self.plan.initial = self.particles.states[1 - time % 2]
        self.plan.outputs.times = self.plan.times.shape[0]
        self.plan.outputs.final = &self.particles.states[time % 2, first, 0, 0]
        self.plan.outputs.incidence = &self.particles.firings[first, 0, 0]
        self.kernel.rows = count
        self.kernel.rewind(&self.particles.keys[time, 0], first)

    cdef int advance_batch(self) noexcept nogil:
        """Go on simulating the batch in hand, and weigh it when it has arrived."""
        cdef Py_ssize_t chunk
        cdef int code = self.kernel.work(SLICE)
        if code != status.DONE:
            self.culprit = self.kernel.first + self.kernel.row
            return code
        for chunk in range(self.batch.first, self.batch.first + self.batch.chunks):
            if not self.weigh(chunk):
                return INVALID
        return status.DONE

    cdef bint weigh(self, Py_ssize_t chunk) noexcept nogil:
        cdef Py_ssize_t k, first = chunk * self.particles.chunk
        cdef Py_ssize_t count = min(self.particles.chunk, self.particles.count - first)
        cdef double *log_weights = &self.log_weights[0]
        memset(log_weights, 0, self.log_weights.shape[0] * sizeof(double))
        for k in range(self.n_observations):
            if not (<Observation><PyObject *>self.addresses[k]).weigh(first, count, log_weights):
                self.culprit = k
                return False
        self.particles.take_weights(chunk, log_weights)
        return True
