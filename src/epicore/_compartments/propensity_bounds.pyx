"""The state of a run of the rejection-based SSA, with bounds on its propensities.

The channels of each place are cut into blocks, and each block has a weight in a sum tree, a little
above the sum of the ceilings of its rates. After an event, only what the dependency graph says that
it can change is recomputed, and the weight of a block moves only if its sum has left the band below
that weight. True rates and conditions are worked out only where the bounds cannot decide.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t

from epicore cimport status
from epicore._compartments cimport bytecode
from epicore._containers.sum_tree cimport tree_layout, tree_total

import numpy as np

BLOCK_SIZES = range(QUAD, MOST_IN_BLOCK + 1, QUAD)


cdef class PropensityBounds(Kernel):
    """The registers of all places of a `Plan`, and the tables that keep their bounds up to date.

    Parameters
    ----------
    updates : (channels + 3, 5)
        The dependency graph, as `update_t`: a row for each channel, one for a change in the bands
        of the couplings, one for any change at all, and the ends.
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

    def __init__(
        self, tables, *, updates, code, blocks, couplings, floors, ceilings, doubt, in_rates, links
    ):
        cdef Plan plan = Plan(**tables)
        self.plan, self.size = plan, plan.size
        self.memory = np.zeros((plan.places, plan.size))
        self.state = &self.memory[0, 0]
        self.tables = updates, code, blocks, couplings, floors, ceilings
        self.updates, self.code = <update_t *>address(updates), <instruction_t *>address(code)
        self.blocks, self.couplings = <int32_t *>address(blocks), <int32_t *>address(couplings)
        self.floors, self.ceilings = <int32_t *>address(floors), <int32_t *>address(ceilings)
        self.block_size, self.block_bits = ceilings.shape[1], (len(ceilings) - 1).bit_length()
        self.on_bands, self.on_anything = plan.channels, plan.channels + 1
        self.tree_memory = np.zeros(tree_layout(&self.tree, plan.places << self.block_bits, NULL))

        self.coupled, self.in_rates = any(links), in_rates
        if self.coupled:
            self.bands = CouplingBands(plan, self.memory, links)
        self.doubt = doubt
        self.doubtful = np.zeros(plan.places, np.int32)
        self.listed = np.zeros(plan.places, np.uint8)

    cdef void follow_bands(self) noexcept nogil:
        """Refresh the places whose bands have changed, which may change bands further on."""
        if not self.coupled:
            return
        while self.bands.waiting:
            refresh(self, self.bands.next_changed(), self.on_bands)
            self.budget -= 1
        pay_for_bands(self)

    cdef void rebuild(self, bint tight) noexcept nogil:
        """Compute all bounds and weights afresh; if `tight`, with no slack in the bands."""
        cdef Py_ssize_t c, place
        for c in range(self.plan.n_couplings):
            if self.plan.coupling_varies[c]:
                for place in range(self.plan.places):
                    recompute(self, registers_of(self, place), self.updates + self.on_anything)
                self.bands.reset(c, tight)
        self.n_doubtful = 0
        self.listed[:] = False
        for place in range(self.plan.places):
            refresh(self, place, self.on_anything)
        self.budget -= self.plan.places * (1 + self.plan.n_couplings)
        self.follow_bands()

    cdef int true_rates(self, Py_ssize_t place) noexcept nogil:
        """Work out and check the rates of a place."""
        true_couplings(self, place, False)
        bytecode.run(&self.plan.rates, registers_of(self, place), 1, 1)
        self.budget -= self.plan.rates.length >> 4
        return blame(self, place, self.plan.rates.outputs, 0)

    cdef int check_triggers(self) noexcept nogil:
        """Fire the triggers that hold in the doubtful places."""
        cdef Py_ssize_t k, place
        cdef int code
        for k in range(self.n_doubtful if self.plan.n_triggers else 0):
            place = self.doubtful[k]
            if registers_of(self, place)[self.doubt] == 0 or not triggered(self, place):
                continue
            if self.plan.triggers_coupled:
                self.plan.couple(all_places(self))
                code = self.plan.settle(all_places(self), 0, self.plan.places)
                self.rebuild(False)
                return self.fail_in_plan(code)
            code = self.plan.settle(all_places(self), place, 1)
            if code < 0:
                return self.fail_in_plan(code)
            refresh(self, place, self.on_anything)
        self.follow_bands()
        return status.DONE

    cdef int check_rates(self) noexcept nogil:
        """Fail if a rate is negative or not finite, and drop the places no longer in doubt."""
        cdef Py_ssize_t k, place, kept = 0
        if not tree_total(&self.tree) < INFINITY:
            self.rebuild(True)  # A band may hold a pole that the coupling itself is clear of.
            if not tree_total(&self.tree) < INFINITY:
                return blame_ceiling(self)
        for k in range(self.n_doubtful):
            place = self.doubtful[k]
            self.listed[place] = registers_of(self, place)[self.doubt] != 0
            if self.listed[place]:
                self.doubtful[kept] = place
                kept += 1
                if self.true_rates(place) < 0:
                    return status.BAD_RATE
        self.n_doubtful = kept
        return status.DONE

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


cdef inline void pay_for_bands(PropensityBounds self) noexcept nogil:
    self.budget -= self.bands.work >> 5
    self.bands.work = 0
    self.bands.balance()


cdef void true_couplings(
    PropensityBounds self, Py_ssize_t place, bint only_watched
) noexcept nogil:
    cdef double time = self.plan.origin + self.clock
    registers_of(self, place)[self.plan.compartments + 1] = time
    if not self.coupled:
        return
    cdef const uint8_t *wanted = &self.plan.watched[0] if only_watched else &self.in_rates[0]
    self.bands.evaluate_all(wanted, place, time)
    pay_for_bands(self)


cdef bint triggered(PropensityBounds self, Py_ssize_t place) noexcept nogil:
    cdef Py_ssize_t k
    true_couplings(self, place, True)
    bytecode.run(&self.plan.conditions, registers_of(self, place), 1, 1)
    self.budget -= 1
    for k in range(self.plan.n_triggers):
        if registers_of(self, place)[self.plan.conditions.outputs[k]] != 0:
            return True
    return False


cdef int blame(
    PropensityBounds self, Py_ssize_t place, const int32_t *rates, double total
) noexcept nogil:
    """Fail on the first rate of a place that is negative or takes `total` past all bounds."""
    cdef Py_ssize_t channel
    cdef double rate
    for channel in range(self.plan.channels):
        rate = registers_of(self, place)[rates[channel]]
        total += HEADROOM * rate
        if not (rate >= 0 and total < INFINITY):
            return self.fail(status.BAD_RATE, place, channel, rate)
    return status.DONE


cdef int blame_ceiling(PropensityBounds self) noexcept nogil:
    cdef Py_ssize_t leaf, place
    cdef double total = 0
    for place in range(self.plan.places):
        if blame(self, place, self.ceilings, total) < 0:
            return status.BAD_RATE
        for leaf in range(place << self.block_bits, (place + 1) << self.block_bits):
            total += self.tree.weights[0][leaf]
    return self.fail(status.BAD_RATE, 0, 0, INFINITY)
