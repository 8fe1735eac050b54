"""The base of every simulator: a batch of runs that pauses and resumes."""

from libc.stdint cimport int64_t, uint64_t

from epicore cimport random, status

import numpy as np

# One unit of work is about one event. A slice then lasts some milliseconds: long enough to hide
# the cost of taking the GIL, short enough for Ctrl-C.
cdef int64_t SLICE = 1 << 18

DONE = status.DONE
PAUSED = status.PAUSED
BAD_RATE = status.BAD_RATE
EMPTY_COMPARTMENT = status.EMPTY_COMPARTMENT
TOO_MANY_EVENTS = status.TOO_MANY_EVENTS
OVERFLOW = status.OVERFLOW
NO_MEMORY = status.NO_MEMORY
STALLED = status.STALLED


def stream_key(rng):
    """Return a key of four words, drawn from whatever `numpy.random.default_rng` takes."""
    if type(rng) is int:  # The same words, for less than half the cost.
        return tuple(np.random.PCG64(rng).random_raw(4).tolist())
    return tuple(np.random.default_rng(rng).integers(2**64, size=4, dtype=np.uint64).tolist())


cdef class Kernel:
    """The workspace of one thread, which simulates batches of runs into arrays it is lent.

    A subclass takes its model in ``__init__``, and defines `bind`, `start` and `resume`. A run
    may depend only on its stream: not on earlier runs, nor on where it was paused.
    """

    def bind(self, outputs):
        """Keep views of the output arrays, which hold zeros and have one row per run."""
        raise NotImplementedError

    cdef int start(self) noexcept nogil:
        """Set up the run of `row`, whose stream is seeded; return DONE or an error."""
        return status.DONE

    cdef int resume(self) noexcept nogil:
        """Go on until the run ends (DONE), fails, or `budget` is spent (PAUSED).

        Each event adds 1 to `events` and takes at least 1 from `budget`; other work takes its
        share of `budget` too.
        """
        return status.DONE

    def load(self, key, int64_t first, outputs, int64_t max_events):
        """Take on runs from `first`, as many as `outputs` has rows."""
        cdef uint64_t[4] words = list(key)
        self.event_counts = outputs["events"]
        self.rows = self.event_counts.shape[0]
        self.max_events = max_events
        self.bind(outputs)
        self.rewind(words, first)

    def advance(self):
        """Do one slice of work without the GIL, and return the status."""
        cdef int code
        with nogil:
            code = self.work(SLICE)
        return code

    cdef void rewind(self, const uint64_t *key, int64_t first) noexcept nogil:
        cdef int i
        for i in range(4):
            self.key[i] = key[i]
        self.first = first
        self.row = 0
        self.started = False

    cdef int work(self, int64_t budget) noexcept nogil:
        """Simulate the rows one after another, for about `budget` units of work."""
        cdef int code
        cdef int64_t granted
        while self.row < self.rows:
            if budget <= 0:
                return status.PAUSED
            if not self.started:
                random.seed(&self.rng, self.key, self.first + self.row)
                self.events = 0
                self.budget = budget - 1
                code = self.start()
                if code < 0:
                    return code
                budget = self.budget
                self.started = True
                continue
            granted = min(budget - 1, self.max_events - self.events) + 1
            self.budget = granted
            code = self.resume()
            budget -= max(granted - self.budget, 1)
            if code < 0:
                return code
            if self.events > self.max_events:
                return status.TOO_MANY_EVENTS
            if code == status.DONE:
                self.event_counts[self.row] = self.events
                self.row += 1
                self.started = False
        return status.DONE
