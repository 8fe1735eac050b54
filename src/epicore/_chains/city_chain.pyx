"""The SIS chain over cities. The idle steps before each change are one geometric draw."""

from libc.stdint cimport int32_t, int64_t, uint8_t

from epicore cimport random, status
from epicore._base.kernel cimport Kernel
from epicore._compartments.compiled_model cimport search_route
from epicore._containers.sum_tree cimport tree_find, tree_layout, tree_set, tree_t, tree_total

import numpy as np

cdef enum:
    INFECTION
    RECOVERY
    TRAVEL  # of the susceptible; the next is that of the infected
    KINDS = 4


cdef class CityChainKernel(Kernel):
    """Fills "counts" (steps, S and I, cities) and "incidence" (steps - 1, 2, cities).

    `chances` (cities, KINDS) holds, for a person who is drawn, the probability of each kind of
    change; that of infection is still to be multiplied by the infected share of the city. `routes`
    is a CSR matrix with running sums along its rows.
    """

    cdef const double[:, ::1] chances
    cdef const int64_t[:, ::1] initial
    cdef const int64_t[::1] steps, route_start
    cdef const int32_t[::1] route_to
    cdef const double[::1] route_sum
    cdef int64_t[:, :, :, ::1] counts, incidence

    cdef int64_t[:, ::1] state
    cdef tree_t tree  # a leaf for each kind in each city: the people it would change, on average
    cdef double[::1] tree_memory
    cdef double size
    cdef int64_t due  # the step of the next change
    cdef Py_ssize_t output
    cdef Py_ssize_t last_leaf, last_city  # the latest change, and the city in which it ended

    def __init__(self, chances, routes, initial, steps):
        self.chances, self.initial, self.steps = chances, initial, steps
        self.route_start, self.route_to, self.route_sum = routes
        self.state = np.empty_like(initial)
        self.size = max(initial.sum(), 1)
        self.tree_memory = np.zeros(tree_layout(&self.tree, chances.size, NULL))
        tree_layout(&self.tree, chances.size, &self.tree_memory[0])

    def bind(self, outputs):
        self.counts, self.incidence = outputs["counts"], outputs["incidence"]

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t city
        self.state[:, :] = self.initial
        for city in range(self.state.shape[1]):
            self.refresh(city)
        self.budget -= self.state.shape[1]
        self.due = self.output = 0
        self.wait()
        return status.DONE

    cdef int resume(self) noexcept nogil:
        while self.budget > 0:
            self.budget -= 1
            if self.steps[self.output] >= self.due:
                self.time = self.due
                self.change()
                self.wait()
                continue
            self.record()
            self.output += 1
            if self.output == self.steps.shape[0]:
                return status.DONE
        return status.PAUSED

    cdef void record(self) noexcept nogil:
        self.counts[self.row, self.output, :, :] = self.state
        self.budget -= self.state.shape[1] // 8

    cdef void wait(self) noexcept nogil:
        cdef int64_t idle = random.geometric(&self.rng, tree_total(&self.tree) / self.size)
        self.due += min(idle, self.steps[self.steps.shape[0] - 1] - self.due) + 1

    cdef void change(self) noexcept nogil:
        cdef Py_ssize_t city, kind, first, leaf = tree_find(&self.tree, random.uniform(&self.rng))
        while self.tree.weights[0][leaf] == 0:
            leaf = tree_find(&self.tree, random.uniform(&self.rng))
        city, kind = leaf // KINDS, leaf % KINDS
        self.events += 1
        self.state[kind & 1, city] -= 1
        if kind < TRAVEL:
            self.state[1 - kind, city] += 1
            if self.output:
                self.incidence[self.row, self.output - 1, kind, city] += 1
        else:
            self.refresh(city)
            first = self.route_start[city]
            city = self.route_to[
                search_route(
                    &self.route_sum[0],
                    first,
                    self.route_start[city + 1] - first,
                    random.uniform(&self.rng),
                )
            ]
            self.state[kind & 1, city] += 1
        self.refresh(city)
        self.last_leaf, self.last_city = leaf, city

    cdef void refresh(self, Py_ssize_t city) noexcept nogil:
        cdef Py_ssize_t kind
        cdef double *weights = self.tree.weights[0] + KINDS * city
        cdef double infected = self.state[1, city]
        for kind in range(KINDS):
            weights[kind] = self.chances[city, kind] * self.state[kind & 1, city]
        weights[INFECTION] *= infected / max(self.state[0, city] + infected, 1)
        # Setting one leaf sums its whole node again, and a city's leaves share a node.
        tree_set(&self.tree, KINDS * city, weights[INFECTION])


cdef class CityIndividualsKernel(CityChainKernel):
    """Also fills "infected" and "city" (steps, people).

    People are kept sorted by group: the infected of city c are group 2 c, and its susceptibles
    group 2 c + 1. They are numbered in that order at the start. Given the counts, whoever changes
    is uniform within their group. That choice has a stream of its own, so the counts are those of
    the plain kernel.
    """

    cdef int32_t[::1] people
    cdef int64_t[::1] starts  # where each group begins in `people`, and where the last ends
    cdef uint8_t[:, :, ::1] infected
    cdef int32_t[:, :, ::1] cities
    cdef random.rng_t chooser

    def __init__(self, chances, routes, initial, steps):
        super().__init__(chances, routes, initial, steps)
        self.people = np.empty(initial.sum(), np.int32)
        self.starts = np.zeros(initial.size + 1, np.int64)

    def bind(self, outputs):
        super().bind(outputs)
        self.infected, self.cities = outputs["infected"].view(np.uint8), outputs["city"]

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t group, person
        random.seed(&self.chooser, self.key, (1ULL << 61) + self.first + self.row)
        for group in range(self.starts.shape[0] - 1):
            self.starts[group + 1] = self.starts[group] + self.initial[1 - group % 2, group // 2]
        for person in range(self.people.shape[0]):
            self.people[person] = <int32_t>person
        self.budget -= self.people.shape[0] // 8
        return CityChainKernel.start(self)

    cdef void change(self) noexcept nogil:
        CityChainKernel.change(self)
        cdef Py_ssize_t kind = self.last_leaf % KINDS
        cdef bint was_infected = kind & 1
        cdef bint is_infected = was_infected if kind >= TRAVEL else not was_infected
        cdef Py_ssize_t source = 2 * (self.last_leaf // KINDS) + 1 - was_infected
        self.move_one(source, 2 * self.last_city + 1 - is_infected)

    cdef void move_one(self, Py_ssize_t group, Py_ssize_t target) noexcept nogil:
        """Move a random member of `group` to `target`, across each border between the two."""
        cdef int64_t size = self.starts[group + 1] - self.starts[group]
        cdef int64_t border, place = self.starts[group] + <int64_t>random.below(&self.chooser, size)
        while group != target:
            if group < target:
                group += 1
                self.starts[group] -= 1
                border = self.starts[group]
            else:
                border = self.starts[group]
                self.starts[group] += 1
                group -= 1
            self.people[place], self.people[border] = self.people[border], self.people[place]
            place = border
            self.budget -= 1

    cdef void record(self) noexcept nogil:
        cdef Py_ssize_t group, place
        for group in range(self.starts.shape[0] - 1):
            for place in range(self.starts[group], self.starts[group + 1]):
                self.infected[self.row, self.output, self.people[place]] = group % 2 == 0
                self.cities[self.row, self.output, self.people[place]] = <int32_t>(group // 2)
        self.budget -= self.people.shape[0] // 4
        CityChainKernel.record(self)
