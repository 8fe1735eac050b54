"""Exact simulation by rejection, for a declared model over places or with many transitions.

1. Wait for an exponential time at the sum of the weights of all blocks of `PropensityBounds`.
2. Choose a point uniformly below that sum, and find the block on which it falls.
3. Find the channel under whose ceiling the point lies. If there is none, the step is over.
4. Fire it if the point is also below the true rate. That needs working out only if the point is
   above the floor of the rate; but for time and couplings, floor and ceiling are the rate itself.
5. Bring the bounds up to date.

Each channel so fires at its true rate, while the tree and the other places seldom change. This is
the rejection-based SSA of Thanh, Priami and Zunino (J. Chem. Phys. 141, 134116, 2014), with the
dependency graph of Gibson and Bruck (J. Phys. Chem. A 104, 1876-1889, 2000).
"""

from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.kernel cimport MAX_COUNT, prefetch
from epicore._compartments.compiled_model cimport pace_t, search_route
from epicore._compartments.couplings cimport position_on_axis
from epicore._compartments.event_log cimport log_add, log_open, log_t
from epicore._compartments.propensity_bounds cimport (
    MOST_IN_BLOCK,
    QUAD,
    PropensityBounds,
    address,
    all_places,
    refresh,
    registers_of,
    update_t,
)
from epicore._containers.sum_tree cimport tree_layout, tree_locate, tree_total

cimport cython

cdef enum:
    CACHED_LEVELS = 2  # The places of a tree no deeper than this stay in the processor's cache.
    FEWEST_MISSES = 64  # in a row, before the bands are thought too wide for the state


ctypedef struct entry_t:
    int64_t register
    double amount


@cython.final
cdef class RejectionSSA(PropensityBounds):
    """Runs of a `Plan`, one event at a time.

    `needs` and `additions` are arrays of `entry_t`: the counts that each channel must find, and
    what it adds to registers. The other arguments are those of `PropensityBounds`.
    """

    cdef Py_ssize_t segment, output
    cdef pace_t pace
    cdef log_t log
    cdef bint waiting  # the clock is at a candidate, but outputs before it are still to be written

    cdef object entries  # keeps alive what the next pointers point to
    cdef const entry_t *needs
    cdef const entry_t *additions

    # The next candidate is looked up one candidate ahead, so that the search and the loading of its
    # place overlap with other work. It is looked up again, with the same draw, if the tree changes.
    cdef double next_unit, next_point, mean_wait
    cdef Py_ssize_t next_leaf

    cdef bint has_floors  # whether any rate can be below its ceiling
    cdef int64_t misses, patience  # true rates that were below the point, since the last event

    def __init__(self, tables, *, needs, additions, **graph):
        PropensityBounds.__init__(self, tables, **graph)
        self.entries = needs, additions
        self.needs, self.additions = <entry_t *>address(needs), <entry_t *>address(additions)
        self.has_floors = (graph["floors"] != graph["ceilings"]).any()
        self.patience = FEWEST_MISSES + self.plan.places

    def bind(self, outputs):
        self.plan.bind(outputs)
        log_open(&self.log, outputs)

    cdef int start(self) noexcept nogil:
        tree_layout(&self.tree, self.plan.places << self.block_bits, &self.tree_memory[0])
        self.plan.load(self.first + self.row, all_places(self))
        self.plan.seed(&self.rng, self.key, self.first + self.row)
        self.clock = self.end = self.plan.edges[0]
        self.segment = self.output = self.misses = 0
        self.pace = pace_t(0, self.clock)
        if self.coupled:
            self.bands.restart()
        self.waiting = True
        self.next_unit, self.tree_changed = random.uniform(&self.rng), True
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int code
        cdef Py_ssize_t leaf
        cdef int64_t steps = 0
        cdef double point, stop = min(self.plan.times[self.output], self.end)
        while self.budget > 0:
            if self.tree_changed:
                self.next_leaf = tree_locate(&self.tree, self.next_unit, &self.next_point)
                self.mean_wait, self.tree_changed = 1 / tree_total(&self.tree), False
            if not self.waiting:
                self.clock += random.exponential(&self.rng) * self.mean_wait
            self.waiting = False
            if not self.clock < stop:
                if self.plan.times[self.output] < min(self.clock, self.end):
                    self.record()
                    self.waiting = True
                elif not self.clock < self.end:
                    code = self.next_segment()
                    if code != status.PAUSED:
                        return code
                    stop = min(self.plan.times[self.output], self.end)
                    continue
                stop = min(self.plan.times[self.output], self.end)
                if self.waiting:
                    continue
            self.budget -= 1
            steps += 1
            leaf, point = self.next_leaf, self.next_point
            self.look_ahead()
            code = self.try_firing(leaf, point)
            if code < 0:
                return code
        self.time = self.plan.origin + min(self.clock, self.end)
        if self.plan.stalled(&self.pace, steps, min(self.clock, self.end)):
            return self.fail_in_plan(status.STALLED)
        return status.PAUSED

    cdef void record(self) noexcept nogil:
        self.plan.record(self.row, self.output, all_places(self))
        self.output += 1
        self.budget -= self.plan.places * (1 + self.plan.channels // 16)

    cdef int next_segment(self) noexcept nogil:
        """At the end of a segment, go into the next (PAUSED), or finish (DONE)."""
        self.clock = self.end
        cdef int code = self.plan.enter(self.segment, all_places(self), &self.rng)
        if code < 0:
            return self.fail_in_plan(code)
        if self.segment == self.plan.segments:
            while self.output < self.plan.times.shape[0]:
                self.record()
            return status.DONE
        self.segment += 1
        self.end = self.plan.edges[self.segment]
        self.rebuild(False)
        code = self.check_rates()
        return code if code < 0 else status.PAUSED

    cdef inline void look_ahead(self) noexcept nogil:
        cdef const double *registers
        self.next_unit = random.uniform(&self.rng)
        self.next_leaf = tree_locate(&self.tree, self.next_unit, &self.next_point)
        if self.tree.levels > CACHED_LEVELS:
            registers = registers_of(self, self.next_leaf >> self.block_bits)
            prefetch(registers)
            prefetch(registers + self.size // 2)
            prefetch(registers + self.size - 1)

    cdef inline int try_firing(self, Py_ssize_t leaf, double point) noexcept nogil:
        cdef Py_ssize_t place = leaf >> self.block_bits, size = self.block_size
        cdef Py_ssize_t k = 0, passed = 0, first = (leaf - (place << self.block_bits)) * size
        cdef double *registers = registers_of(self, place)
        cdef double[MOST_IN_BLOCK + 1] before
        if not point < self.tree.weights[0][leaf]:  # Only by rounding.
            return status.DONE
        before[0] = 0
        while True:
            passed += pass_quad(registers, self.ceilings + first + k, before + k, point)
            k += QUAD
            if k == size:
                break
        if passed == size:
            return status.DONE
        cdef Py_ssize_t channel = first + passed
        if self.has_floors and not point < before[passed] + registers[self.floors[channel]]:
            if self.true_rates(place) < 0:
                return status.BAD_RATE
            if not point < before[passed] + registers[self.plan.rates.outputs[channel]]:
                return self.miss()
        self.events += 1
        self.misses = 0
        log_add(&self.log, self.plan.origin + self.clock, channel)
        cdef int code = self.fire(place, channel)
        if code < 0:
            return code
        if self.coupled:
            self.follow_bands()
        if self.n_doubtful:
            code = self.check_triggers()
        elif not self.tree_changed:
            return status.DONE
        return code if code < 0 else self.check_rates()

    cdef inline int fire(self, Py_ssize_t place, Py_ssize_t channel) noexcept nogil:
        cdef const update_t *update = self.updates + channel
        cdef double *registers = registers_of(self, place)
        cdef Py_ssize_t k
        for k in range(update.need, update[1].need):
            if registers[self.needs[k].register] < self.needs[k].amount:
                return self.fail(status.EMPTY_COMPARTMENT, place, channel, self.needs[k].register)
        if channel < self.plan.transitions:
            registers[self.plan.fired + channel] += 1
            return self.change(place, channel, 1)
        cdef Py_ssize_t destination = self.choose_route(place, channel - self.plan.transitions)
        self.change(place, channel, 1)
        return self.change(destination, channel, -1)  # An arrival undoes a departure.

    cdef inline Py_ssize_t choose_route(self, Py_ssize_t place, Py_ssize_t mover) noexcept nogil:
        cdef Py_ssize_t stride = self.plan.mover_stride[mover], position = place
        if self.plan.mover_length[mover] < self.plan.places:
            position = position_on_axis(place, stride, self.plan.mover_length[mover])
        cdef const int64_t *start = &self.plan.route_start[self.plan.mover_routes[mover] + position]
        cdef Py_ssize_t route = search_route(
            &self.plan.route_sum[0], start[0], start[1] - start[0], random.uniform(&self.rng)
        )
        return place + (self.plan.route_to[route] - position) * stride

    cdef inline int change(self, Py_ssize_t place, Py_ssize_t channel, double sign) noexcept nogil:
        cdef const update_t *update = self.updates + channel
        cdef double *registers = registers_of(self, place)
        cdef double count
        cdef Py_ssize_t k
        for k in range(update.addition, update[1].addition):
            count = registers[self.additions[k].register] + sign * self.additions[k].amount
            registers[self.additions[k].register] = count
            if count > MAX_COUNT:
                return self.fail(status.OVERFLOW, place, 0, 0)
        refresh(self, place, channel)
        return status.DONE

    cdef int miss(self) noexcept nogil:
        """Take the slack out of the bands if the ceilings are far above the rates."""
        self.misses += 1
        if self.coupled and self.misses == self.patience:
            self.rebuild(True)
            return self.check_rates()
        return status.DONE


cdef inline Py_ssize_t pass_quad(
    const double *registers, const int32_t *ceilings, double *sums, double point
) noexcept nogil:
    """Carry running sums on from ``sums[0]`` by four ceilings; return how many the point passes."""
    cdef double a = registers[ceilings[0]], b = registers[ceilings[1]]
    cdef double c = registers[ceilings[2]], d = registers[ceilings[3]]
    sums[1], sums[2] = sums[0] + a, sums[0] + (a + b)
    sums[3], sums[4] = sums[0] + ((a + b) + c), sums[0] + ((a + b) + (c + d))
    return (
        (<Py_ssize_t>(sums[1] <= point) + <Py_ssize_t>(sums[2] <= point))
        + (<Py_ssize_t>(sums[3] <= point) + <Py_ssize_t>(sums[4] <= point))
    )
