"""Changes made to the state at set times, for runs and for the ODE alike."""

from libc.math cimport floor, isnan
from libc.stdint cimport int64_t

from epicore cimport random
from epicore.random cimport rng_t

import numpy as np

cimport cython

cpdef enum:
    MOVE_FRACTION
    MOVE_COUNT
    RESET
    CAMPAIGN


cdef inline double *cell(state_t state, Py_ssize_t row, Py_ssize_t place) noexcept nogil:
    return state.counts + row * state.row_stride + place * state.place_stride


@cython.final
cdef class Interventions:
    """The actions of a model, and the workspace of one thread to apply them.

    Parameters
    ----------
    kinds, counters, doses : (actions,)
        What each action does; the row that counts whom it moves; and a campaign's supply.
    first_row, sources, targets
        Action a moves people from each of ``sources[first_row[a]:first_row[a + 1]]`` to the
        matching target. A reset fills the first of its sources and empties the others.
    amounts : (actions, places)
        The fraction, count, new value or coverage. NaN leaves a place alone.
    links : (actions, places)
        For a move, the place where people arrive. For a campaign, the priority, from 0.
    population
        The rows that a coverage is a share of.
    """

    def __init__(
        self, *, kinds, counters, doses, first_row, sources, targets, amounts, links, population
    ):
        self.kinds, self.counters, self.doses = kinds, counters, doses
        self.first_row, self.sources, self.targets = first_row, sources, targets
        self.amounts, self.links, self.population = amounts, links, population
        self.places = self.amounts.shape[1]
        rows = np.diff(first_row).max(initial=0)
        self.pool, self.chosen, self.drawn = np.zeros((3, max(rows, self.places if rows else 0)))
        self.moving = np.zeros((rows + 1) * self.places if rows else 0)

    def apply_mean(self, Py_ssize_t action, double[:, :] state not None):
        """Change a deterministic state of shape (rows, places) in place."""
        if not 0 <= action < self.kinds.shape[0] or state.shape[1] != self.places:
            raise ValueError("the action or the state does not belong to these interventions")
        cdef state_t view = state_t(&state[0, 0], state.strides[0] // 8, state.strides[1] // 8)
        self.apply(action, view, NULL)

    cdef void apply(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil:
        """Apply an action in all places of one run; with no `rng`, move the expected amounts."""
        if self.kinds[action] == RESET:
            self.reset(action, state)
        elif self.kinds[action] == CAMPAIGN:
            self.vaccinate(action, state, rng)
        else:
            self.move(action, state, rng)

    cdef void reset(self, Py_ssize_t action, state_t state) noexcept nogil:
        cdef Py_ssize_t place, k, first = self.first_row[action]
        for place in range(self.places):
            if not isnan(self.amounts[action, place]):
                for k in range(first, self.first_row[action + 1]):
                    cell(state, self.sources[k], place)[0] = 0
                cell(state, self.sources[first], place)[0] = self.amounts[action, place]

    cdef void move(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil:
        """Everyone leaves before anyone arrives, so that a cohort ages by one group only."""
        cdef Py_ssize_t place
        for place in range(self.places):
            if not isnan(self.amounts[action, place]):
                self.take(action, place, self.amounts[action, place], state, rng)
        for place in range(self.places):
            if not isnan(self.amounts[action, place]):
                self.arrive(action, place, self.links[action, place], state)

    cdef void vaccinate(self, Py_ssize_t action, state_t state, rng_t *rng) noexcept nogil:
        """Give a day's doses by priority; places of one priority share them at random."""
        cdef Py_ssize_t place, rank, ranks = 0
        cdef double left = self.doses[action]
        cdef double *given = &self.moving[self.moving.shape[0] - self.places]
        for place in range(self.places):
            ranks = max(ranks, self.links[action, place] + 1)
        for rank in range(ranks):
            if left <= 0:
                break
            for place in range(self.places):
                self.pool[place] = 0
                if self.links[action, place] == rank:
                    self.pool[place] = self.eligible(action, place, state, rng != NULL)
            self.choose(self.places, left, rng)
            for place in range(self.places):
                given[place] = self.chosen[place]
                left -= given[place]
            for place in range(self.places):
                if given[place] > 0:
                    self.take(action, place, given[place], state, rng)
                    self.arrive(action, place, place, state)

    cdef double eligible(
        self, Py_ssize_t action, Py_ssize_t place, state_t state, bint whole
    ) noexcept nogil:
        """Return how many more doses a place can use."""
        cdef Py_ssize_t k
        cdef double present = 0, most = 0
        for k in range(self.first_row[action], self.first_row[action + 1]):
            present += cell(state, self.sources[k], place)[0]
        if isnan(self.amounts[action, place]):
            return present
        for k in range(self.population.shape[0]):
            most += cell(state, self.population[k], place)[0]
        most *= self.amounts[action, place]
        if whole:
            most = floor(most * (1 + 1e-15))  # 0.29 * 100 is 28.999999999999996.
        return max(min(present, most - cell(state, self.counters[action], place)[0]), 0)

    cdef void take(
        self, Py_ssize_t action, Py_ssize_t place, double amount, state_t state, rng_t *rng
    ) noexcept nogil:
        """Take a fraction or a count out of the sources in a place, and hold them in `moving`."""
        cdef Py_ssize_t k, first = self.first_row[action]
        cdef Py_ssize_t rows = self.first_row[action + 1] - first
        for k in range(rows):
            self.pool[k] = max(cell(state, self.sources[first + k], place)[0], 0)
        if self.kinds[action] != MOVE_FRACTION:
            self.choose(rows, amount, rng)
        elif rng == NULL:
            for k in range(rows):
                self.chosen[k] = amount * self.pool[k]
        else:
            for k in range(rows):
                self.chosen[k] = random.binomial(rng, <int64_t>self.pool[k], amount)
        for k in range(rows):
            cell(state, self.sources[first + k], place)[0] -= self.chosen[k]
            cell(state, self.counters[action], place)[0] += self.chosen[k]
            self.moving[place * rows + k] = self.chosen[k]

    cdef void arrive(
        self, Py_ssize_t action, Py_ssize_t place, Py_ssize_t destination, state_t state
    ) noexcept nogil:
        cdef Py_ssize_t k, first = self.first_row[action]
        cdef Py_ssize_t rows = self.first_row[action + 1] - first
        for k in range(rows):
            cell(state, self.targets[first + k], destination)[0] += self.moving[place * rows + k]

    cdef void choose(self, Py_ssize_t groups, double count, rng_t *rng) noexcept nogil:
        """Fill `chosen` with a multivariate hypergeometric draw of `count` from `pool`, or all.

        Each round picks everyone in the pool with the probability that would give `count` on
        average. Too few are kept, and the rest are sought among the others; too many become the
        new pool. Everyone is treated alike, so the sample is uniform. `pool` is overwritten.
        """
        cdef Py_ssize_t k, occupied = 0
        cdef double picked, size = 0
        for k in range(groups):
            size += self.pool[k]
            occupied += self.pool[k] > 0
        if count >= size or occupied == 1:
            for k in range(groups):
                self.chosen[k] = min(self.pool[k], count)
            return
        for k in range(groups):
            self.chosen[k] = self.pool[k] * (count / size) if rng == NULL else 0
        while rng != NULL and count > 0:
            picked = 0
            for k in range(groups):
                self.drawn[k] = random.binomial(rng, <int64_t>self.pool[k], count / size)
                picked += self.drawn[k]
            if picked > count:
                for k in range(groups):
                    self.pool[k] = self.drawn[k]
                size = picked
            else:
                for k in range(groups):
                    self.chosen[k] += self.drawn[k]
                    self.pool[k] -= self.drawn[k]
                size -= picked
                count -= picked
