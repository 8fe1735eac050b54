"""The states of a master equation: a breadth-first search through a hash table."""

from libc.math cimport isnan
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from epicore._base.signals cimport poll
from epicore._compartments.bytecode cimport Program, run

import numpy as np

cimport cython

# What stands in a table of targets in place of a state. Passing limit c gives TRUNCATED - c.
cpdef enum:
    DISABLED = -1
    FROM_EMPTY = -2
    ENDLESS_TRIGGERS = -3
    TRUNCATED = -4

cdef enum:
    MOST_PASSES = 100  # Through the triggers, as in the simulators.

cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15ULL


@cython.final
cdef class StateTable:
    """Distinct vectors of `cells` counts, numbered in order of arrival, in a hash table."""

    cdef readonly Py_ssize_t cells, size
    cdef int64_t[:, ::1] rows
    cdef int32_t[::1] slots  # Twice as many as rows; -1 if free.

    def __init__(self, Py_ssize_t cells):
        self.cells = cells
        self.rows = np.empty((0, cells), dtype=np.int64)
        self.resize(64)

    @property
    def states(self):
        """The states so far, as an array (size, cells)."""
        return np.asarray(self.rows)[:self.size]

    def add(self, const int64_t[:, ::1] states not None):
        """Return the number of each state, adding those that are new."""
        if states.shape[1] != self.cells:
            raise ValueError("the states do not belong to this table")
        cdef int64_t[::1] numbers = np.empty(states.shape[0], dtype=np.int64)
        cdef Py_ssize_t i
        for i in range(states.shape[0]):
            numbers[i] = self.insert(&states[i, 0])
            poll(i)
        return np.asarray(numbers)

    cdef int resize(self, Py_ssize_t capacity) except -1:
        cdef Py_ssize_t i
        rows = np.empty((capacity, self.cells), dtype=np.int64)
        rows[:self.size] = self.states
        self.rows, self.slots = rows, np.full(2 * capacity, -1, dtype=np.int32)
        for i in range(self.size):
            self.slot(&self.rows[i, 0])[0] = <int32_t>i
        return 0

    cdef inline int32_t *slot(self, const int64_t *state) noexcept nogil:
        """Return the slot that holds a state, or the free one where it belongs."""
        cdef uint64_t key = 0, mask = self.slots.shape[0] - 1
        cdef Py_ssize_t c
        for c in range(self.cells):
            key = (key + <uint64_t>state[c]) * GOLDEN_RATIO
            key ^= key >> 32
        while self.slots[key & mask] >= 0 and memcmp(
            &self.rows[self.slots[key & mask], 0], state, 8 * self.cells
        ):
            key += 1
        return &self.slots[key & mask]

    cdef Py_ssize_t insert(self, const int64_t *state) except -1:
        if self.size == self.rows.shape[0]:
            self.resize(2 * self.size)
        cdef int32_t *slot = self.slot(state)
        if slot[0] < 0:
            memcpy(&self.rows[self.size, 0], state, 8 * self.cells)
            slot[0] = <int32_t>self.size
            self.size += 1
        return slot[0]


@cython.final
cdef class Explorer:
    """The transitions and triggers of a chain, and the workspace to follow them.

    Parameters
    ----------
    enabled, conditions : Program
        Whether each transition can fire, and whether each trigger holds in each place.
    registers
        Those of both programs. The first ones take the counts.
    need, change : (transitions, cells)
        What each transition takes, and its net effect.
    resets : (triggers, places, cells)
        The counts that a trigger sets where it holds; NaN leaves one alone.
    """

    cdef Program enabled, conditions
    cdef double[::1] registers
    cdef const int64_t[:, ::1] need, change
    cdef const double[:, :, ::1] resets

    def __init__(self, enabled, conditions, registers, need, change, resets):
        self.enabled, self.conditions = enabled, conditions
        self.registers = np.array(registers, dtype=np.float64)
        self.need, self.change, self.resets = need, change, resets

    def fire_triggers(self, int64_t[:, ::1] states not None):
        """Apply the triggers to each state in place; return False if they fire without end."""
        cdef Py_ssize_t i
        for i in range(states.shape[0]):
            if not self.settle(&states[i, 0]):
                return False
            poll(i)
        return True

    def explore(
        self,
        StateTable table not None,
        const int64_t[:, ::1] sums not None,
        const int64_t[::1] limits not None,
        Py_ssize_t most,
    ):
        """Add to `table`, breadth first, every state that can be reached from those in it.

        No transition may raise ``sums[c] @ state`` above ``limits[c]``. Return the target of each
        transition from each state, or None once there are more than `most` states.
        """
        cdef Py_ssize_t i = 0, j, cells = table.cells, transitions = self.change.shape[0]
        cdef int64_t[:, ::1] rises = np.ascontiguousarray(np.inner(self.change, sums))
        cdef int64_t[::1] state = np.empty(cells, dtype=np.int64)
        cdef int32_t[:, ::1] targets = np.empty((64, transitions), dtype=np.int32)
        cdef int32_t *row
        while i < table.size <= most:
            if i == targets.shape[0]:
                targets = np.concatenate([targets, np.empty_like(targets)])
            row = &targets[i, 0]
            self.evaluate(self.enabled, &table.rows[i, 0])
            for j in range(transitions):
                row[j] = DISABLED if self.answer(self.enabled, j) == 0 else 0
            for j in range(transitions):
                if row[j] != DISABLED:
                    memcpy(&state[0], &table.rows[i, 0], 8 * cells)
                    row[j] = self.fire(
                        j, &state[0], sums, limits, &rises[j, 0] if rises.shape[1] else NULL
                    )
                    if row[j] == 0:
                        row[j] = <int32_t>table.insert(&state[0])
            i += 1
            if i % 256 == 0:
                poll(-1)
        return np.array(targets[:i]) if table.size <= most else None

    cdef int32_t fire(
        self,
        Py_ssize_t j,
        int64_t *state,
        const int64_t[:, ::1] sums,
        const int64_t[::1] limits,
        const int64_t *rises,
    ) noexcept:
        """Apply a transition, and then the triggers. Return 0, or why it leads to no state."""
        cdef Py_ssize_t c, k, cells = self.change.shape[1]
        cdef int64_t total
        for c in range(cells):
            if state[c] < self.need[j, c]:
                return FROM_EMPTY
            state[c] += self.change[j, c]
        for k in range(limits.shape[0]):
            if rises[k] > 0:
                total = 0
                for c in range(cells):
                    total += sums[k, c] * state[c]
                if total > limits[k]:
                    return <int32_t>(TRUNCATED - k)
        return 0 if self.settle(state) else ENDLESS_TRIGGERS

    cdef bint settle(self, int64_t *state) noexcept:
        """Go through the triggers until none fires; return False if that never happens."""
        cdef Py_ssize_t _, k, place, c, places = self.resets.shape[1]
        cdef bint fired
        for _ in range(MOST_PASSES):
            fired = False
            for k in range(self.resets.shape[0]):
                if k == 0 or fired:
                    self.evaluate(self.conditions, state)
                for place in range(places):
                    if self.answer(self.conditions, k * places + place) != 0:
                        fired = True
                        for c in range(self.resets.shape[2]):
                            if not isnan(self.resets[k, place, c]):
                                state[c] = <int64_t>self.resets[k, place, c]
            if not fired:
                return True
        return False

    cdef inline void evaluate(self, Program program, const int64_t *state) noexcept:
        cdef Py_ssize_t c
        for c in range(self.change.shape[1]):
            self.registers[c] = <double>state[c]
        run(&program.compiled, &self.registers[0], 1, 1)

    cdef inline double answer(self, Program program, Py_ssize_t k) noexcept:
        return self.registers[program.compiled.outputs[k]]
