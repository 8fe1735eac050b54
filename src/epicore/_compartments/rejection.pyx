"""Exact simulation by rejection, for a declared model over places or with many transitions.

The channels of each place are cut into blocks, and each block has a weight a little above the sum
of the ceilings of its rates. One step goes as follows.

1. Wait for an exponential time at the sum of all weights.
2. Choose a block by weight, in a sum tree, and a point uniformly below its weight.
3. Find the channel under whose ceiling the point lies. If there is none, the step is over.
4. Fire it if the point is also below the true rate. That needs working out only if the point is
   above the floor of the rate; but for time and couplings, floor and ceiling are the rate itself.
5. Recompute only what the dependency graph says that the event can change, and move the weight of
   a block only if its sum has left the band below that weight.

Each channel so fires at its true rate, while the tree and the other places seldom change. This is
the rejection-based SSA of Thanh, Priami and Zunino (J. Chem. Phys. 141, 134116, 2014), with the
dependency graph of Gibson and Bruck (J. Phys. Chem. A 104, 1876-1889, 2000).
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t

from epicore cimport random, status
from epicore._base.kernel cimport MAX_COUNT, Kernel
from epicore._compartments cimport bytecode
from epicore._compartments.bytecode cimport instruction_t, program_t
from epicore._compartments.compiled_model cimport Plan, pace_t, search_route
from epicore._compartments.coupling_bands cimport CouplingBands
from epicore._compartments.event_log cimport log_add, log_open, log_t
from epicore._compartments.interventions cimport state_t
from epicore._containers.sum_tree cimport tree_find, tree_layout, tree_set, tree_t, tree_total

import numpy as np

cimport cython

cdef extern from "_compartments/arithmetic.h" nogil:
    void run_arithmetic "epi_run_arithmetic"(const program_t *program, double *registers) noexcept

# A block's new weight is HEADROOM times its sum, and stays until the sum passes it or falls below
# LOWEST_USE of it.
cdef double HEADROOM = 1.04, LOWEST_USE = 0.92

cdef enum:
    QUAD = 4  # Ceilings are added up four at a time, which shortens the chain of additions.
    MOST_IN_BLOCK = 16
    FEWEST_MISSES = 64  # in a row, before the bands are thought too wide for the state

BLOCK_SIZES = range(QUAD, MOST_IN_BLOCK + 1, QUAD)


# A row of the dependency graph: where its part of each table starts. The next row has the ends.
ctypedef struct update_t:
    int64_t need, addition, instruction, block, coupling


ctypedef struct entry_t:
    int64_t register
    double amount


@cython.final
cdef class RejectionSSA(Kernel):
    """Runs of a `Plan`, one event at a time.

    Parameters
    ----------
    updates : (channels + 3, 5)
        The dependency graph, as `update_t`: a row for each channel, one for a change in the bands
        of the couplings, one for any change at all, and the ends.
    needs, additions : arrays of `entry_t`
        The counts that a channel must find, and what it adds to registers.
    code, blocks, couplings
        The instructions to run again, and the blocks and the sources that they can change.
    floors, ceilings : (blocks, channels in each)
        The registers that hold the bounds of the rates.
    doubt : int
        A register that is not 0 where a trigger may hold or a rate may be negative; or -1.
    in_rates : (couplings,)
        Whether the rates name each coupling.
    links
        As `CouplingBands` takes them.
    """

    cdef readonly Plan plan
    cdef double[:, ::1] memory
    cdef double *state  # (places, plan.size)
    cdef Py_ssize_t segment, output
    cdef double clock, end
    cdef pace_t pace
    cdef log_t log
    cdef bint waiting  # the clock is at a candidate, but outputs before it are still to be written

    cdef object tables  # keeps alive what the next pointers point to
    cdef const update_t *updates
    cdef const entry_t *needs
    cdef const entry_t *additions
    cdef const instruction_t *code
    cdef const int32_t *blocks
    cdef const int32_t *couplings
    cdef const int32_t *floors
    cdef const int32_t *ceilings
    cdef Py_ssize_t block_size, on_bands, on_anything

    # Block b of place p is leaf (p << block_bits) + b. The leaf of the next candidate is looked up
    # one candidate ahead, so that the search overlaps with other work. It is looked up again, with
    # the same draw, if the tree has changed since.
    cdef tree_t tree
    cdef double[::1] tree_memory
    cdef int block_bits
    cdef double next_unit
    cdef Py_ssize_t next_leaf
    cdef bint tree_changed

    cdef CouplingBands bands
    cdef bint coupled
    cdef const uint8_t[::1] in_rates
    cdef int64_t misses, patience  # true rates that were below the point, since the last event

    # The places where the `doubt` register is not 0, and perhaps some where it is 0 again.
    cdef Py_ssize_t doubt, n_doubtful
    cdef int32_t[::1] doubtful
    cdef uint8_t[::1] listed

    def __init__(
        self, tables, *, updates, needs, additions, code, blocks, couplings, floors, ceilings,
        doubt, in_rates, links,
    ):
        cdef Plan plan = Plan(**tables)
        self.plan = plan
        self.memory = np.zeros((plan.places, plan.size))
        self.state = &self.memory[0, 0]
        self.tables = updates, needs, additions, code, blocks, couplings, floors, ceilings
        self.updates, self.code = <update_t *>address(updates), <instruction_t *>address(code)
        self.needs, self.additions = <entry_t *>address(needs), <entry_t *>address(additions)
        self.blocks, self.couplings = <int32_t *>address(blocks), <int32_t *>address(couplings)
        self.floors, self.ceilings = <int32_t *>address(floors), <int32_t *>address(ceilings)
        self.block_size, self.block_bits = ceilings.shape[1], (len(ceilings) - 1).bit_length()
        self.on_bands, self.on_anything = plan.channels, plan.channels + 1
        self.tree_memory = np.zeros(tree_layout(&self.tree, plan.places << self.block_bits, NULL))

        self.coupled, self.in_rates = any(links), in_rates
        if self.coupled:
            self.bands = CouplingBands(plan, self.memory, links)
        self.patience = FEWEST_MISSES + plan.places
        self.doubt = doubt
        self.doubtful = np.zeros(plan.places, np.int32)
        self.listed = np.zeros(plan.places, np.uint8)

    def bind(self, outputs):
        self.plan.bind(outputs)
        log_open(&self.log, outputs)

    cdef int start(self) noexcept nogil:
        tree_layout(&self.tree, self.plan.places << self.block_bits, &self.tree_memory[0])
        self.plan.load(self.first + self.row, self.whole())
        self.plan.seed(&self.rng, self.key, self.first + self.row)
        self.clock = self.end = self.plan.edges[0]
        self.segment = self.output = self.misses = 0
        self.pace = pace_t(0, self.clock)
        self.waiting = True
        self.next_unit, self.tree_changed = random.uniform(&self.rng), True
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int code
        cdef Py_ssize_t leaf
        cdef int64_t steps = 0
        cdef double stop = min(self.plan.times[self.output], self.end)
        while self.budget > 0:
            if not self.waiting:
                self.clock += random.exponential(&self.rng) / tree_total(&self.tree)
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
            leaf = tree_find(&self.tree, self.next_unit) if self.tree_changed else self.next_leaf
            self.next_unit, self.tree_changed = random.uniform(&self.rng), False
            self.next_leaf = tree_find(&self.tree, self.next_unit)
            code = self.try_firing(leaf)
            if code < 0:
                return code
        self.time = self.plan.origin + min(self.clock, self.end)
        if self.plan.stalled(&self.pace, steps, min(self.clock, self.end)):
            return self.fail_in_plan(status.STALLED)
        return status.PAUSED

    cdef inline state_t whole(self) noexcept nogil:
        return state_t(self.state, 1, self.plan.size)

    cdef inline double *registers(self, Py_ssize_t place) noexcept nogil:
        return self.state + place * self.plan.size

    cdef void record(self) noexcept nogil:
        self.plan.record(self.row, self.output, self.whole())
        self.output += 1
        self.budget -= self.plan.places * (1 + self.plan.channels // 16)

    cdef int next_segment(self) noexcept nogil:
        """At the end of a segment, go into the next (PAUSED), or finish (DONE)."""
        self.clock = self.end
        cdef int code = self.plan.enter(self.segment, self.whole(), &self.rng)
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

    # One step

    cdef inline int try_firing(self, Py_ssize_t leaf) noexcept nogil:
        cdef Py_ssize_t place = leaf >> self.block_bits, size = self.block_size
        cdef Py_ssize_t k = 0, passed = 0, first = (leaf - (place << self.block_bits)) * size
        cdef double *registers = self.registers(place)
        cdef double[MOST_IN_BLOCK + 1] before
        cdef double point = random.uniform(&self.rng) * self.tree.weights[0][leaf]
        if point == 0:  # By rounding, the search can end on a leaf that has no weight.
            return status.DONE
        before[0] = 0
        while k < size:
            passed += pass_quad(registers, self.ceilings + first + k, before + k, point)
            k += QUAD
        if passed == size:
            return status.DONE
        cdef Py_ssize_t channel = first + passed
        if not point < before[passed] + registers[self.floors[channel]]:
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
        self.follow_bands()
        if self.n_doubtful:
            code = self.check_triggers()
        elif not self.tree_changed:
            return status.DONE
        return code if code < 0 else self.check_rates()

    cdef inline int fire(self, Py_ssize_t place, Py_ssize_t channel) noexcept nogil:
        cdef const update_t *update = self.updates + channel
        cdef double *registers = self.registers(place)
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
            position = place // stride % self.plan.mover_length[mover]
        cdef const int64_t *start = &self.plan.route_start[self.plan.mover_routes[mover] + position]
        cdef Py_ssize_t route = search_route(
            &self.plan.route_sum[0], start[0], start[1] - start[0], random.uniform(&self.rng)
        )
        return place + (self.plan.route_to[route] - position) * stride

    cdef inline int change(self, Py_ssize_t place, Py_ssize_t channel, double sign) noexcept nogil:
        cdef const update_t *update = self.updates + channel
        cdef double *registers = self.registers(place)
        cdef double count
        cdef Py_ssize_t k
        for k in range(update.addition, update[1].addition):
            count = registers[self.additions[k].register] + sign * self.additions[k].amount
            registers[self.additions[k].register] = count
            if count > MAX_COUNT:
                return self.fail(status.OVERFLOW, place, 0, 0)
        self.refresh(place, channel)
        return status.DONE

    cdef int miss(self) noexcept nogil:
        """Take the slack out of the bands if the ceilings are far above the rates."""
        self.misses += 1
        if self.coupled and self.misses == self.patience:
            self.rebuild(True)
        return status.DONE

    # Keeping the bounds up to date

    cdef inline void run(self, Py_ssize_t place, Py_ssize_t cause) noexcept nogil:
        cdef const update_t *update = self.updates + cause
        cdef program_t program
        program.code = self.code + update.instruction
        program.length = update[1].instruction - update.instruction
        run_arithmetic(&program, self.registers(place))
        self.budget -= program.length >> 4

    cdef inline void refresh(self, Py_ssize_t place, Py_ssize_t cause) noexcept nogil:
        """Recompute what a row of the dependency graph can change in a place."""
        cdef const update_t *update = self.updates + cause
        cdef Py_ssize_t k
        self.run(place, cause)
        for k in range(update.block, update[1].block):
            self.weigh(place, self.blocks[k])
        for k in range(update.coupling, update[1].coupling):
            self.bands.spread(self.couplings[k], place)
        if self.doubt >= 0 and self.registers(place)[self.doubt] != 0 and not self.listed[place]:
            self.listed[place] = True
            self.doubtful[self.n_doubtful] = place
            self.n_doubtful += 1

    cdef inline void weigh(self, Py_ssize_t place, Py_ssize_t block) noexcept nogil:
        """Move the weight of a block if it must; to infinity if a ceiling is negative."""
        cdef const double *registers = self.registers(place)
        cdef const int32_t *ceilings = self.ceilings + block * self.block_size
        cdef const int32_t *last = ceilings + self.block_size
        cdef Py_ssize_t leaf = (place << self.block_bits) + block
        cdef double a, b, c, d, least = 0, total = 0, weight = self.tree.weights[0][leaf]
        while ceilings != last:
            a, b = registers[ceilings[0]], registers[ceilings[1]]
            c, d = registers[ceilings[2]], registers[ceilings[3]]
            ceilings += QUAD
            least = min(least, min(min(a, b), min(c, d)))
            total += (a + b) + (c + d)
        if least < 0:
            total = INFINITY
        if not LOWEST_USE * weight <= total <= weight:
            tree_set(&self.tree, leaf, HEADROOM * total)
            self.tree_changed = True

    cdef inline void follow_bands(self) noexcept nogil:
        """Refresh the places whose bands have changed, which may change bands further on."""
        if not self.coupled:
            return
        while self.bands.waiting:
            self.refresh(self.bands.next_changed(), self.on_bands)
            self.budget -= 1
        self.pay_for_bands()

    cdef inline void pay_for_bands(self) noexcept nogil:
        self.budget -= self.bands.work >> 5
        self.bands.work = 0

    cdef void rebuild(self, bint tight) noexcept nogil:
        """Compute all bounds and weights afresh; if `tight`, with no slack in the bands."""
        cdef Py_ssize_t c, place
        for c in range(self.plan.n_couplings):
            if self.plan.coupling_varies[c]:
                for place in range(self.plan.places):
                    self.run(place, self.on_anything)
                self.bands.reset(c, tight)
        self.n_doubtful = 0
        self.listed[:] = False
        for place in range(self.plan.places):
            self.refresh(place, self.on_anything)
        self.budget -= self.plan.places * (1 + self.plan.n_couplings)
        self.follow_bands()

    # True values, where the bounds cannot decide

    cdef void true_couplings(self, Py_ssize_t place, bint only_watched) noexcept nogil:
        cdef Py_ssize_t c
        cdef double time = self.plan.origin + self.clock
        self.registers(place)[self.plan.compartments + 1] = time
        if not self.coupled:
            return
        self.bands.instant += 1
        for c in range(self.plan.n_couplings):
            if self.plan.watched[c] if only_watched else self.in_rates[c]:
                self.bands.evaluate(c, place, time)
        self.pay_for_bands()

    cdef int true_rates(self, Py_ssize_t place) noexcept nogil:
        """Work out and check the rates of a place."""
        self.true_couplings(place, False)
        bytecode.run(&self.plan.rates, self.registers(place), 1, 1)
        self.budget -= self.plan.rates.length >> 4
        return self.blame(place, self.plan.rates.outputs, 0)

    cdef int check_triggers(self) noexcept nogil:
        """Fire the triggers that hold in the doubtful places."""
        cdef Py_ssize_t k, place
        cdef int code
        for k in range(self.n_doubtful if self.plan.n_triggers else 0):
            place = self.doubtful[k]
            if self.registers(place)[self.doubt] == 0 or not self.triggered(place):
                continue
            if self.plan.triggers_coupled:
                self.plan.couple(self.whole())
                code = self.plan.settle(self.whole(), 0, self.plan.places)
                self.rebuild(False)
                return self.fail_in_plan(code)
            code = self.plan.settle(self.whole(), place, 1)
            if code < 0:
                return self.fail_in_plan(code)
            self.refresh(place, self.on_anything)
        self.follow_bands()
        return status.DONE

    cdef bint triggered(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t k
        self.true_couplings(place, True)
        bytecode.run(&self.plan.conditions, self.registers(place), 1, 1)
        self.budget -= 1
        for k in range(self.plan.n_triggers):
            if self.registers(place)[self.plan.conditions.outputs[k]] != 0:
                return True
        return False

    cdef int check_rates(self) noexcept nogil:
        """Fail if a rate is negative or not finite, and drop the places no longer in doubt."""
        cdef Py_ssize_t k, place, kept = 0
        if not tree_total(&self.tree) < INFINITY:
            self.rebuild(True)  # A band may hold a pole that the coupling itself is clear of.
            if not tree_total(&self.tree) < INFINITY:
                return self.blame_ceiling()
        for k in range(self.n_doubtful):
            place = self.doubtful[k]
            self.listed[place] = self.registers(place)[self.doubt] != 0
            if self.listed[place]:
                self.doubtful[kept] = place
                kept += 1
                if self.true_rates(place) < 0:
                    return status.BAD_RATE
        self.n_doubtful = kept
        return status.DONE

    # Failures

    cdef int blame(self, Py_ssize_t place, const int32_t *rates, double total) noexcept nogil:
        """Fail on the first rate of a place that is negative or takes `total` past all bounds."""
        cdef Py_ssize_t channel
        cdef double rate
        for channel in range(self.plan.channels):
            rate = self.registers(place)[rates[channel]]
            total += HEADROOM * rate
            if not (rate >= 0 and total < INFINITY):
                return self.fail(status.BAD_RATE, place, channel, rate)
        return status.DONE

    cdef int blame_ceiling(self) noexcept nogil:
        cdef Py_ssize_t leaf, place
        cdef double total = 0
        for place in range(self.plan.places):
            if self.blame(place, self.ceilings, total) < 0:
                return status.BAD_RATE
            for leaf in range(place << self.block_bits, (place + 1) << self.block_bits):
                total += self.tree.weights[0][leaf]
        return self.fail(status.BAD_RATE, 0, 0, INFINITY)

    cdef int fail(
        self, int code, Py_ssize_t place, Py_ssize_t channel, double value
    ) noexcept nogil:
        self.culprit, self.value = place * self.plan.channels + channel, value
        self.time = self.plan.origin + self.clock
        return code

    cdef int fail_in_plan(self, int code) noexcept nogil:
        self.culprit, self.value = self.plan.culprit, self.plan.value
        self.time = self.plan.origin + min(self.clock, self.end)
        return code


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


cdef size_t address(array) except? 0:
    return array.ctypes.data
