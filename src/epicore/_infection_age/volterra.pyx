"""The integral equations of an epidemic with an age of infection, on any grid of times.

People move in flows. Flow 0 is infection, and flow d + 1 is what leaves stage d. Within a cell of
the grid a flow is spread evenly, and its convolution with a kernel is then exact. Infection
depletes cohorts of people with the same susceptibility, by half a step at the force of each end of
the cell. Whoever leaves one group enters another, so nobody is lost. The order is two.
"""

cimport cython
from libc.stdint cimport int64_t

from epicore._containers.piecewise_linear cimport Lookup, area_from, locate, value, value_from

import numpy as np

cdef enum:
    MOST_STAGES = 3

cdef int64_t SLICE = 1 << 21  # terms of the sums between two returns to Python


cdef inline double infected_share(double exposure) noexcept nogil:
    """Return 1 - exp(-exposure) to second order, within [0, 1) however large the exposure."""
    cdef double rise = exposure * (1 + 0.5 * exposure)
    return rise / (1 + rise)


@cython.final
cdef class Grid:
    """Rising `nodes`. Cell n ends at node n; one no wider than `narrow` counts as a point.

    ``even[n]`` is the number of cells just before cell n that are as wide as it is.
    """

    cdef const double[::1] nodes
    cdef const int64_t[::1] even
    cdef double[::1] inverse_widths  # 0 for a point

    def __init__(self, nodes, even, double narrow):
        widths = np.diff(nodes, prepend=0)
        self.nodes, self.even = nodes, even
        self.inverse_widths = np.divide(1, widths, out=np.zeros(len(nodes)), where=widths > narrow)

    cdef inline Py_ssize_t last_new(self, Py_ssize_t oldest, Py_ssize_t n) noexcept nogil:
        """Return the last cell to weigh anew: any later one weighs what its predecessor did."""
        return max(oldest, n - <Py_ssize_t> self.even[n])

    cdef inline double age(self, Py_ssize_t cell, Py_ssize_t n) noexcept nogil:
        """Return the time from the middle of a cell to node n."""
        return self.nodes[n] - 0.5 * (self.nodes[cell - 1] + self.nodes[cell])


@cython.final
cdef class Memory:
    """The convolution of flow number `source` with a `kernel`, plus the known terms `initial`."""

    cdef Py_ssize_t source, oldest
    cdef Lookup kernel
    cdef const double[::1] initial
    cdef double[::1] weights  # by the number of cells back
    cdef double past, own  # at the node in hand, it is past + own * (the flow in its cell)

    def __init__(self, Py_ssize_t source, kernel, initial):
        self.source, self.kernel, self.initial = source, Lookup(*kernel, areas=True), initial
        self.oldest, self.weights = 1, np.empty(len(initial))

    cdef int64_t weigh(self, Grid grid, const double[:, ::1] flows, Py_ssize_t n) noexcept nogil:
        """Set `past` and `own` for node n, and return the number of terms."""
        cdef double now = grid.nodes[n], total = 0, age, area, before
        cdef Py_ssize_t cell
        if self.kernel.values[self.kernel.last, 0] == 0:
            while now - grid.nodes[self.oldest] > self.kernel.knots[self.kernel.last]:
                self.oldest += 1
        age = now - grid.nodes[self.oldest - 1]
        before = area_from(self.kernel, locate(self.kernel, age), age, 0)
        for cell in range(self.oldest, grid.last_new(self.oldest, n) + 1):
            age = now - grid.nodes[cell]
            area = area_from(self.kernel, locate(self.kernel, age), age, 0)
            if grid.inverse_widths[cell]:
                self.weights[n - cell] = (area - before) * grid.inverse_widths[cell]
            else:
                self.weights[n - cell] = value(self.kernel, grid.age(cell, n), 0)
            before = area
        for cell in range(self.oldest, n):
            total += self.weights[n - cell] * flows[self.source, cell]
        self.past, self.own = max(total, 0) + self.initial[n], max(self.weights[0], 0)
        return n + 1 - self.oldest


@cython.final
cdef class Cohorts:
    """Everybody who can be infected, now or later, in groups of the same susceptibility.

    Parameters
    ----------
    naive
        The amount of people who were never infected.
    source, curves, shares
        People in the flow `source` follow the `curves` of susceptibility, in these `shares`.
    rows
        The most cells that a curve spans before it is constant, with the cell in hand.
    seeds
        People of the initial state who are part of the way along curves: the knots and values of
        those, then for each group its column, its age at time 0 and its amount.
    """

    cdef Py_ssize_t source, rows, oldest, ring, used
    cdef Lookup curves, seed_curves
    cdef const double[::1] shares, seed_ages
    cdef const Py_ssize_t[::1] seed_columns
    cdef double[::1] areas
    # The naive; for each curve, those at its end; the seeds; from `ring` on, a row for each cell.
    cdef double[::1] amounts, levels

    def __init__(self, double naive, Py_ssize_t source, curves, shares, Py_ssize_t rows, seeds):
        self.source, self.shares, self.rows, self.oldest = source, shares, rows, 1
        self.curves = Lookup(*curves, areas=True)
        seed_curves, self.seed_columns, self.seed_ages, seed_amounts = seeds
        self.seed_curves = Lookup(*seed_curves)
        self.areas = np.empty(len(shares))
        self.ring = self.used = 1 + len(shares) + len(seed_amounts)
        empty = np.zeros(rows * len(shares))
        self.amounts = np.concatenate([[naive], np.zeros(len(shares)), seed_amounts, empty])
        self.levels = np.concatenate([[1.0], curves[1][self.curves.last], 0 * seed_amounts, empty])

    cdef inline Py_ssize_t row(self, Py_ssize_t cell) noexcept nogil:
        return self.ring + (cell - 1) % self.rows * self.curves.curves

    cdef double deplete(self, double exposure) noexcept nogil:
        """Infect people at their present susceptibility, and return the amount."""
        cdef double total = 0, infected
        cdef Py_ssize_t i
        for i in range(self.used):
            infected = self.amounts[i] * infected_share(exposure * self.levels[i])
            self.amounts[i] -= infected
            total += infected
        return total

    cdef double susceptibility(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.used):
            total += self.amounts[i] * self.levels[i]
        return total

    cdef void grow_older(self, Grid grid, Py_ssize_t n) noexcept nogil:
        """Set the levels of susceptibility for node n, with an empty row for its cell."""
        cdef Py_ssize_t count = self.curves.curves, cell, row, i, k
        cdef double now = grid.nodes[n], age, area
        for k in range(self.seed_ages.shape[0]):
            age = now + self.seed_ages[k]
            self.levels[1 + count + k] = value(self.seed_curves, age, self.seed_columns[k])

        while self.oldest <= n - self.rows:
            row = self.row(self.oldest)
            for k in range(count):
                self.amounts[1 + k] += self.amounts[row + k]
                self.amounts[row + k] = 0
            self.oldest += 1
        self.used = self.ring + min(n, self.rows) * count

        cdef Py_ssize_t last_new = grid.last_new(self.oldest, n), previous, _cell
        row = self.row(n)
        for _cell in range(last_new, n):
            previous = (row if row > self.ring else self.used) - count
            for k in range(count):
                self.levels[row + k] = self.levels[previous + k]
            row = previous

        age = now - grid.nodes[self.oldest - 1]
        i = locate(self.curves, age)
        for k in range(count):
            self.areas[k] = area_from(self.curves, i, age, k)
        row = self.row(self.oldest)
        for cell in range(self.oldest, last_new + 1):
            age = now - grid.nodes[cell]
            i = locate(self.curves, age)
            for k in range(count):
                area = area_from(self.curves, i, age, k)
                self.levels[row + k] = max((area - self.areas[k]) * grid.inverse_widths[cell], 0)
                self.areas[k] = area
            if not grid.inverse_widths[cell]:
                age = grid.age(cell, n)
                i = locate(self.curves, age)
                for k in range(count):
                    self.levels[row + k] = value_from(self.curves, i, age, k)
            row = row + count if row + count < self.used else self.ring

    cdef double admit(self, Py_ssize_t n, double amount, double exposure) noexcept nogil:
        """Fill the row of cell n with those of `amount` who escape; return the share who do not."""
        cdef Py_ssize_t k, row = self.row(n)
        cdef double total = 0, infected
        for k in range(self.curves.curves):
            infected = infected_share(exposure * self.levels[row + k])
            self.amounts[row + k] = amount * self.shares[k] * (1 - infected)
            total += self.shares[k] * infected
        return total


@cython.final
cdef class Volterra:
    """Steps through a grid whose first two nodes are 0: before and after what happens at once.

    `rates` is the contact rate at each node, over the population. `infectivity` and up to three
    `stages` are memories; a stage is fed by infection or by an earlier stage.
    """

    cdef Grid grid
    cdef const double[::1] rates
    cdef Memory infectivity, first, second, third
    cdef Cohorts cohorts
    cdef Py_ssize_t stages, n
    cdef readonly double[:, ::1] flows, occupancies  # in each cell; of each stage at each node
    cdef readonly double[::1] infectiousness, susceptibility, naive

    # In the cell in hand, flow f is fixed[f] + slope[f] * infections.
    cdef double[MOST_STAGES + 1] fixed, slope

    def __init__(self, Grid grid, rates, Memory infectivity, stages, Cohorts cohorts):
        cdef Py_ssize_t d
        self.grid, self.rates, self.infectivity, self.cohorts = grid, rates, infectivity, cohorts
        self.stages, self.n = len(stages), 1
        self.first, self.second, self.third = [*stages, None, None][:MOST_STAGES]
        self.flows = np.zeros((self.stages + 1, len(rates)))
        self.occupancies = np.zeros((self.stages, len(rates)))
        self.infectiousness, self.susceptibility, self.naive = np.zeros((3, len(rates)))
        for d, stage in enumerate(stages):
            self.occupancies[d, 0] = (<Memory?> stage).initial[0]
        self.fixed[0], self.slope[0] = 0, 1

    def advance(self):
        """Do one slice of work without the GIL, and return whether more is left."""
        cdef int64_t terms = 0
        with nogil:
            while terms < SLICE and self.n < self.rates.shape[0]:
                terms += self.step(self.n)
                self.n += 1
        return self.n < self.rates.shape[0]

    cdef int64_t pass_through(self, Memory stage, Py_ssize_t d, Py_ssize_t n) noexcept nogil:
        """Express what leaves stage d in cell n by the infections there."""
        cdef int64_t terms = stage.weigh(self.grid, self.flows, n)
        cdef double leaving = max(1 - stage.own, 0)
        self.fixed[d + 1] = max(self.occupancies[d, n - 1] - stage.past, 0)
        self.fixed[d + 1] += leaving * self.fixed[stage.source]
        self.slope[d + 1] = leaving * self.slope[stage.source]
        return terms

    cdef inline double flow(self, Py_ssize_t f, double infections) noexcept nogil:
        return self.fixed[f] + self.slope[f] * infections

    cdef inline double recall(self, Memory memory, double infections) noexcept nogil:
        return memory.past + memory.own * self.flow(memory.source, infections)

    cdef int64_t step(self, Py_ssize_t n) noexcept nogil:
        cdef int64_t terms = 16 + self.infectivity.weigh(self.grid, self.flows, n)
        terms += self.pass_through(self.first, 0, n)
        if self.stages > 1:
            terms += self.pass_through(self.second, 1, n)
        if self.stages > 2:
            terms += self.pass_through(self.third, 2, n)

        cdef double half = 0.5 * (self.grid.nodes[n] - self.grid.nodes[n - 1]), exposure = 0
        cdef double early = self.cohorts.deplete(
            half * self.rates[n - 1] * self.infectiousness[n - 1]
        )
        self.cohorts.grow_older(self.grid, n)

        # The force at the end of the cell depends on the infections within it.
        cdef double infections = 2 * early, exposed = self.cohorts.susceptibility()
        cdef Py_ssize_t f, _round
        for _round in range(3):
            exposure = half * self.rates[n] * self.recall(self.infectivity, infections)
            infections = early + exposed * infected_share(exposure)

        # Some of those who join the cohorts in this cell are infected again before it ends.
        infections = early + self.cohorts.deplete(exposure)
        cdef double again = self.cohorts.admit(n, 0, exposure)
        f = self.cohorts.source
        infections = (infections + again * self.fixed[f]) / (1 - again * self.slope[f])
        self.cohorts.admit(n, self.flow(f, infections), exposure)

        for f in range(self.stages + 1):
            self.flows[f, n] = self.flow(f, infections)
        self.occupancies[0, n] = self.recall(self.first, infections)
        if self.stages > 1:
            self.occupancies[1, n] = self.recall(self.second, infections)
        if self.stages > 2:
            self.occupancies[2, n] = self.recall(self.third, infections)
        self.infectiousness[n] = self.recall(self.infectivity, infections)
        self.susceptibility[n] = self.cohorts.susceptibility()
        self.naive[n] = self.cohorts.amounts[0]
        return terms + 2 * self.cohorts.used
