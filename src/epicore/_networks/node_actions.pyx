"""Moves and campaigns on a network, which choose nodes where elsewhere they change counts."""

cimport cython
from libc.math cimport floor, isnan
from libc.stdint cimport int32_t, int64_t

from epicore cimport random
from epicore._networks.node_states cimport NodeStates, move
from epicore.random cimport rng_t


cdef enum:
    NODE, RANK  # the two rows of an order


@cython.final
cdef class NodeActions:
    """The actions of a model.

    Parameters
    ----------
    destinations : (actions, rows)
        Where a chosen node goes, or -1 for a row that the action does not take from.
    counters : (actions,)
        The auxiliary row that counts those moved.
    counts, coverages : (actions,)
        How many to move, and the share of the rows `population` that the counter may reach, or
        NaN. If the count is NaN, each node moves with a probability instead.
    fractions, fraction_table, fractions_by_node
        That probability, unless `fraction_table` gives a row of `fractions_by_node`.
    order_table, orders
        For a count, -1 or an index in `orders`: the nodes by priority, above their ranks. Nodes of
        rank -1 come last and are not served.
    """

    def __init__(
        self, *, destinations, counters, counts, coverages, population, fractions, fraction_table,
        fractions_by_node, order_table, orders,
    ):
        self.destinations, self.counters, self.counts = destinations, counters, counts
        self.coverages, self.population = coverages, population
        self.fractions, self.fraction_table = fractions, fraction_table
        self.fractions_by_node = fractions_by_node
        self.order_table, self.orders = order_table, orders

    cdef void apply(
        self, Py_ssize_t action, NodeStates states, double time, rng_t *rng
    ) noexcept nogil:
        cdef Py_ssize_t first = 0, stop, order = self.order_table[action]
        cdef Py_ssize_t table = self.fraction_table[action]
        cdef int32_t node
        cdef int64_t supply
        cdef double chance = self.fractions[action]
        if isnan(self.counts[action]):
            for node in range(states.n):
                if table >= 0:
                    chance = self.fractions_by_node[table, node]
                if self.destinations[action, states.rows[node]] >= 0:
                    if random.uniform(rng) < chance:
                        self.take(action, states, node, time)
            return
        supply = self.supply(action, states)
        if order < 0:
            self.serve(action, states, 0, states.n, supply, time, rng)
            return
        while supply > 0 and first < states.n and self.orders[order, RANK, first] >= 0:
            stop = first + 1
            while stop < states.n:
                if self.orders[order, RANK, stop] != self.orders[order, RANK, first]:
                    break
                stop += 1
            supply = self.serve(action, states, first, stop, supply, time, rng)
            first = stop

    cdef int64_t supply(self, Py_ssize_t action, NodeStates states) noexcept nogil:
        """Return the most nodes that an action may move now."""
        cdef double people = 0, most = min(self.counts[action], <double> states.n)
        cdef Py_ssize_t k
        if not isnan(self.coverages[action]):
            for k in range(self.population.shape[0]):
                people += states.counts[self.population[k]]
            people = floor(people * self.coverages[action] * (1 + 1e-15))  # 0.29 * 100 < 29
            most = min(most, people - states.counts[self.counters[action]])
        return <int64_t> most

    cdef int64_t serve(
        self, Py_ssize_t action, NodeStates states, Py_ssize_t first, Py_ssize_t stop,
        int64_t supply, double time, rng_t *rng,
    ) noexcept nogil:
        """Move a uniform sample of the nodes in part of the order; return the supply that is left.

        This is selection sampling: Knuth's algorithm S.
        """
        cdef Py_ssize_t k, order = self.order_table[action]
        cdef int64_t eligible = 0
        cdef int32_t node
        for k in range(first, stop):
            node = <int32_t> k if order < 0 else self.orders[order, NODE, k]
            eligible += self.destinations[action, states.rows[node]] >= 0
        for k in range(first, stop):
            if supply <= 0:
                break
            node = <int32_t> k if order < 0 else self.orders[order, NODE, k]
            if self.destinations[action, states.rows[node]] >= 0:
                if <int64_t> random.below(rng, eligible) < supply:
                    self.take(action, states, node, time)
                    supply -= 1
                eligible -= 1
        return supply

    cdef void take(
        self, Py_ssize_t action, NodeStates states, int32_t node, double time
    ) noexcept nogil:
        move(states, node, self.destinations[action, states.rows[node]], -1 - action, -1, time)
        states.counts[self.counters[action]] += 1
