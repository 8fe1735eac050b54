"""Uniformisation: Poisson mixtures of the steps of a finite Markov chain."""

from libc.math cimport log, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from epicore._base.signals cimport poll

import numpy as np

cimport cython

cdef enum:
    LONGEST_RUN = 64
    MOST_STEPS_AT_ONCE = 32
    CACHE_BYTES = 400_000  # What a sweep may keep at hand: it fits a level 2 cache.
    WORK_BETWEEN_POLLS = 1 << 22


def poisson_weights(double mean, double accuracy):
    """Return the Poisson probabilities from 0 on, less two tails that hold under `accuracy`."""
    cdef double depth = -log(accuracy), total = 1
    cdef Py_ssize_t most = <Py_ssize_t>(mean + sqrt(2 * mean * depth) + depth) + 2  # By Bernstein.
    cdef Py_ssize_t k, low = <Py_ssize_t>mean, high = low
    cdef double least = accuracy / most
    array = np.zeros(most + 1)
    cdef double[::1] weights = array
    # Go both ways from the mode, and normalise after.
    weights[low] = 1
    while high < most and weights[high] > least:
        high += 1
        weights[high] = weights[high - 1] * (mean / high)
        total += weights[high]
    while low > 0 and weights[low] > least:
        weights[low - 1] = weights[low] * (low / mean)
        low -= 1
        total += weights[low]
    for k in range(low, high + 1):
        weights[k] /= total
    return array[:high + 1]


ctypedef struct series_t:
    const double *weights
    double *buffers  # The distributions after an even number of steps, and after an odd number.
    double *total
    double *sunk  # What each step brings to each sink.
    int32_t *reached  # The last step that brought anything to each block of LONGEST_RUN states.
    double floor


cdef inline void reach(series_t *series, size_t state, Py_ssize_t step) noexcept nogil:
    cdef int32_t *last = &series.reached[state // LONGEST_RUN]
    last[0] = max(last[0], <int32_t>step)


cdef inline void add_products(
    double *sums, const double *a, const double *b, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(length):
        sums[i] += a[i] * b[i]


@cython.final
cdef class UniformisedChain:
    """The discrete chain whose steps, at the rate `fastest`, make a continuous one.

    State i goes to ``targets[i, j]`` at ``rates[j, i]``. The first targets beyond the states are
    `sinks`, and what goes to any later one is dropped.

    States are grouped in *runs*, along which every target rises by 1 from each state to the next,
    so that a step is a few vector operations. A step moves probability by at most `bandwidth`
    states; so several steps follow each other through the states, and memory is read once for all.
    """

    cdef readonly double fastest
    cdef Py_ssize_t states, sinks, transitions, runs, bandwidth
    cdef int32_t[:, ::1] offsets  # From each state of a run to its target.
    cdef double[:, ::1] chances  # Of each transition, and last of staying.
    cdef int32_t[::1] run_starts

    def __init__(
        self, const int32_t[:, ::1] targets not None, const double[:, ::1] rates not None, sinks
    ):
        cdef Py_ssize_t i, j
        self.sinks = sinks
        self.transitions, self.states = rates.shape[0], rates.shape[1]
        if targets.shape[0] != self.states or targets.shape[1] != self.transitions:
            raise ValueError("there must be a target for each rate")
        self.chances = np.zeros((self.transitions + 1, self.states))
        self.run_starts = np.empty(self.states + 1, dtype=np.int32)
        self.offsets = np.empty_like(targets)
        cdef double *exits = &self.chances[self.transitions, 0]
        with nogil:
            for j in range(self.transitions):
                for i in range(self.states):
                    exits[i] += rates[j, i]
            for i in range(self.states):
                self.fastest = max(self.fastest, exits[i])
            if self.fastest > 0:
                for j in range(self.transitions):
                    for i in range(self.states):
                        if targets[i, j] < self.states + self.sinks:
                            self.chances[j, i] = rates[j, i] / self.fastest
                for i in range(self.states):
                    exits[i] = (self.fastest - exits[i]) / self.fastest
            self.find_runs(targets)

    cdef void find_runs(self, const int32_t[:, ::1] targets) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.states):
            if i == 0 or not self.extends_run(targets, i):
                self.run_starts[self.runs] = <int32_t>i
                self.runs += 1
                for j in range(self.transitions):
                    self.offsets[self.runs - 1, j] = 0
            for j in range(self.transitions):
                if self.chances[j, i] > 0:
                    self.offsets[self.runs - 1, j] = <int32_t>(targets[i, j] - i)
                    if targets[i, j] < self.states:
                        self.bandwidth = max(self.bandwidth, targets[i, j] - i, i - targets[i, j])
        self.run_starts[self.runs] = <int32_t>self.states

    cdef bint extends_run(self, const int32_t[:, ::1] targets, Py_ssize_t i) noexcept nogil:
        """Whether state i fits the last run. A transition that has no chance fits any offset."""
        cdef Py_ssize_t j, offset, first = self.run_starts[self.runs - 1]
        for j in range(self.transitions):
            offset = self.offsets[self.runs - 1, j]
            if self.chances[j, i] > 0 and offset != targets[i, j] - i:
                if self.is_used(j, first, i):
                    return False
                offset = targets[i, j] - i
            if first + offset < 0 or i + offset >= self.states:
                return False
        return i - first < LONGEST_RUN

    cdef bint is_used(self, Py_ssize_t j, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(first, end):
            if self.chances[j, i] > 0:
                return True
        return False

    def transient(self, const double[::1] probabilities not None):
        """Return the probability of the states that can be left."""
        chances = np.asarray(self.chances)
        can_leave = chances[:self.transitions].any(axis=0) | (chances[self.transitions] < 1)
        return np.asarray(probabilities)[:self.states] @ can_leave

    def mix_powers(
        self, const double[::1] start not None, const double[::1] weights not None, double floor
    ):
        """Return the sum over k of ``weights[k]`` times the distribution after k steps.

        Probabilities up to `floor` are dropped, which confines the work to the likely states.
        """
        if start.shape[0] != self.states + self.sinks:
            raise ValueError("start must have a probability for each state and sink")
        cdef Py_ssize_t k, c, first = 0, steps = weights.shape[0], work = 0
        cdef Py_ssize_t lag = self.bandwidth + LONGEST_RUN
        cdef Py_ssize_t at_once = CACHE_BYTES // (8 * (self.transitions + 4) * lag)
        cdef double[::1] total = np.zeros(start.shape[0])
        cdef double[:, ::1] buffers = np.zeros((2, start.shape[0]))
        cdef double[:, ::1] sunk = np.zeros((steps + 1, self.sinks + 1))
        cdef int32_t[::1] reached = np.zeros(self.states // LONGEST_RUN + 1, dtype=np.int32)
        cdef series_t series = series_t(
            &weights[0], &buffers[0, 0], &total[0], &sunk[0, 0], &reached[0], floor
        )
        buffers[0, :] = start
        at_once = max(1, min(at_once, MOST_STEPS_AT_ONCE))
        with nogil:
            while first < steps:
                self.sweep(&series, first, min(at_once, steps - first), lag, &work)
                first += at_once
            for c in range(self.sinks):
                sunk[0, c] = start[self.states + c]
                for k in range(steps):
                    total[self.states + c] += weights[k] * sunk[k, c]
                    sunk[k + 1, c] += sunk[k, c]
        return np.asarray(total)

    cdef int sweep(
        self, series_t *series, Py_ssize_t first, Py_ssize_t steps, Py_ssize_t lag, Py_ssize_t *work
    ) except -1 nogil:
        """Take `steps` steps from number `first` on, each `lag` states behind the one before."""
        cdef Py_ssize_t next_run[MOST_STEPS_AT_ONCE]
        cdef Py_ssize_t s, run, end, front = 0
        memset(next_run, 0, sizeof(next_run))
        while next_run[steps - 1] < self.runs:
            front += lag
            for s in range(steps):
                run, end = next_run[s], front - s * lag
                while run < self.runs and self.run_starts[run + 1] <= end:
                    self.move(series, run, first + s)
                    run += 1
                next_run[s] = run
            work[0] += steps * min(lag, self.states) * (self.transitions + 1)
            if work[0] > WORK_BETWEEN_POLLS:
                work[0] = poll(-1)
        return 0

    cdef inline void move(self, series_t *series, Py_ssize_t run, Py_ssize_t k) noexcept nogil:
        """Add a run's term k to the total, and move its probability one step on."""
        cdef size_t first = self.run_starts[run], end = self.run_starts[run + 1]
        if max(series.reached[first // LONGEST_RUN], series.reached[(end - 1) // LONGEST_RUN]) < k:
            return
        cdef double *old = series.buffers + (k & 1) * (self.states + self.sinks)
        cdef double *new = series.buffers + (~k & 1) * (self.states + self.sinks)
        cdef double mass[LONGEST_RUN]
        cdef double floor = series.floor, weight = series.weights[k]
        cdef double *total = series.total
        while first < end and old[first] <= floor:
            old[first] = 0
            first += 1
        if first == end:
            return
        cdef Py_ssize_t i, j, target, length = end - first
        for i in range(length):
            mass[i] = old[first + i] if old[first + i] > floor else 0
            old[first + i] = 0
        if weight > 0:
            for i in range(length):
                total[first + i] += weight * mass[i]
        for j in range(self.transitions + 1):
            target = first + (self.offsets[run, j] if j < self.transitions else 0)
            if target >= self.states:
                target += (k + 1) * (self.sinks + 1) - self.states
                add_products(&series.sunk[target], &self.chances[j, first], mass, length)
            else:
                add_products(&new[target], &self.chances[j, first], mass, length)
                reach(series, target, k + 1)
                reach(series, target + length - 1, k + 1)
