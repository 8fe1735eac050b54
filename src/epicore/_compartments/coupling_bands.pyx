"""Bands that hold the couplings of one exact run, so that few events reach other places.

The ceilings of a place hold for any values of its couplings within their bands. An event only adds
the change in a source to the sums that it is part of. A place has to be told when one of those sums
leaves its band; it is then added up afresh, so that rounding errors cannot build up, and gets a new
band. A source that uses time or other couplings is known only between bounds, and so is its sum:
the weights are not negative. Its true value is worked out when it is needed, which is seldom.
A source with many links has a band of its own, and most events then add nothing to any sum.

Wide bands are seldom renewed, and narrow ones seldom need true values. The best width changes with
the counts, so a run adjusts it until the two cost alike. That depends on its own past alone.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport isnan
from libc.stdint cimport int32_t, int64_t, uint8_t

from epicore._compartments cimport bytecode
from epicore._compartments.compiled_model cimport Plan
from epicore._compartments.couplings cimport coupling_t

import numpy as np

cimport cython

# Slacks change by this factor at a time, up to the widest share, and down to the narrowest scale.
cdef double SCALE_STEP = 1.3, WIDEST_SLACK = 0.3, NARROWEST_SCALE = 0.05

cdef enum:
    PLACE_COST = 40  # of recomputing the rates of a place, in multiplications
    COST_PER_BALANCE = 2000  # for each place, between two adjustments of the slacks


@cython.final
cdef class CouplingBands:
    """The bands of the couplings of a `plan`, whose registers are `state` (places, plan.size).

    `links` has None for each coupling that does not vary, and else a tuple of what `band_t` holds:
    exact, the two slacks, the four registers, the three arrays of the transpose, inputs, position.
    """

    def __init__(self, Plan plan not None, double[:, ::1] state not None, links):
        self.plan, self.state = plan, &state[0, 0]
        self.arrays = [state, links]
        self.queue = np.zeros(plan.places, np.int32)
        self.queued = np.zeros(plan.places, np.uint8)
        self.bands = <band_t *>PyMem_Calloc(plan.n_couplings, sizeof(band_t))
        if self.bands == NULL:
            raise MemoryError
        for c, link in enumerate(links):
            if link is not None:
                describe(self, c, link)
        self.widest_scale = WIDEST_SLACK / max([link[1] for link in links if link is not None])

    def __dealloc__(self):
        PyMem_Free(self.bands)

    cdef void restart(self) noexcept nogil:
        """Forget what an earlier run has found of the best width."""
        self.scale, self.renewal_cost, self.true_cost = 1, 0, 0

    cdef void balance(self) noexcept nogil:
        """Once enough work has been seen, widen or narrow the bands to come."""
        if self.renewal_cost + self.true_cost < COST_PER_BALANCE * self.plan.places:
            return
        if self.renewal_cost > self.true_cost:
            self.scale = min(self.scale * SCALE_STEP, self.widest_scale)
        else:
            self.scale = max(self.scale / SCALE_STEP, NARROWEST_SCALE)
        self.renewal_cost = self.true_cost = 0

    cdef void reset(self, Py_ssize_t c, bint tight) noexcept nogil:
        """Start a coupling afresh from its source's bounds; if `tight`, with no slack at all."""
        cdef band_t *band = &self.bands[c]
        cdef Py_ssize_t place
        if tight:  # That is asked for when the bands were too wide, so they should narrow.
            self.true_cost += COST_PER_BALANCE * self.plan.places
        for place in range(self.plan.places):
            band.lows[place] = registers_of(self, place)[band.source_low]
            band.highs[place] = registers_of(self, place)[band.source_high]
        for place in range(self.plan.places):
            if not band.summed or band.position[place] == 0:
                renew(self, c, place, 0 if tight else self.scale * band.slack)
        while self.waiting:
            self.next_changed()

    cdef void spread(self, Py_ssize_t c, Py_ssize_t place) noexcept nogil:
        """Pass on any change in a source's bounds, and queue the places that get a new band."""
        cdef band_t *band = &self.bands[c]
        cdef const double *registers = registers_of(self, place)
        cdef double slack, low = registers[band.source_low], high = registers[band.source_high]
        if same(low, band.lows[place]) and same(high, band.highs[place]):
            return
        if band.source_slack:
            if band.lows[place] <= low and high <= band.highs[place]:
                return
            slack = self.scale * band.source_slack
            low, high = below(low, slack), above(high, slack)
        cdef double low_change = low - band.lows[place], high_change = high - band.highs[place]
        band.lows[place], band.highs[place] = low, high

        cdef Py_ssize_t link, position = band.position[place]
        cdef Py_ssize_t line = place - position * self.plan.couplings.couplings[c].after
        cdef Py_ssize_t first = band.start[position], last = band.start[position + 1]
        cdef const int32_t *offset = band.offset
        cdef const double *weight = band.weight
        cdef cell_t *cells = band.cells + line
        cdef cell_t *cell
        self.work += last - first
        for link in range(first, last):
            cell = cells + offset[link]
            low = cell.low + weight[link] * low_change
            high = cell.high + weight[link] * high_change
            cell.low, cell.high = low, high
            if not (cell.band_low <= low and high <= cell.band_high):
                renew(self, c, line + offset[link], self.scale * band.slack)

    cdef Py_ssize_t next_changed(self) noexcept nogil:
        """Take a place off the queue, in which some must be `waiting`."""
        cdef Py_ssize_t place = self.queue[self.head]
        self.head = self.head + 1 if self.head + 1 < self.plan.places else 0
        self.waiting -= 1
        self.queued[place] = False
        return place

    cdef void evaluate_all(
        self, const uint8_t *wanted, Py_ssize_t place, double time
    ) noexcept nogil:
        """Put the true values of the `wanted` couplings of a place in their registers."""
        cdef Py_ssize_t c
        cdef int64_t work_before = self.work
        self.instant += 1
        for c in range(self.plan.n_couplings):
            if wanted[c]:
                self.evaluate(c, place, time)
        self.true_cost += PLACE_COST + self.work - work_before

    cdef void evaluate(self, Py_ssize_t c, Py_ssize_t place, double time) noexcept nogil:
        """Put the true value of a coupling in its register. Values are kept for one `instant`."""
        if not self.plan.coupling_varies[c]:
            return
        cdef band_t *band = &self.bands[c]
        cdef Py_ssize_t register = self.plan.first_coupling + c, owner = place
        if band.summed:
            owner -= band.position[place] * self.plan.couplings.couplings[c].after
        if band.exact and not band.source_slack:
            registers_of(self, place)[register] = band.cells[owner].low
            return
        if band.computed_at[owner] != self.instant:
            band.computed_at[owner] = self.instant
            registers_of(self, owner)[register] = add_up_sources(self, c, owner, time)
        registers_of(self, place)[register] = registers_of(self, owner)[register]


cdef describe(CouplingBands self, Py_ssize_t c, link):
    cdef band_t *band = &self.bands[c]
    cdef const int64_t[::1] start, inputs
    cdef const int32_t[::1] offset, position
    cdef const double[::1] weight
    cdef double[:, ::1] cells = np.zeros((self.plan.places, 4))
    cdef double[:, ::1] sources = np.zeros((3, self.plan.places))
    cdef int64_t[::1] computed_at = np.zeros(self.plan.places, np.int64)
    self.arrays += [cells, sources, computed_at]
    band.exact, band.slack, band.source_slack = link[:3]
    band.source_low, band.source_high, band.band_low, band.band_high = link[3:7]
    start, offset, weight, inputs, position = link[7:]
    band.summed = self.plan.couplings.couplings[c].matrix.rows < start.shape[0] - 1
    band.start, band.position, band.n_inputs = &start[0], &position[0], inputs.shape[0]
    if weight.shape[0]:
        band.offset, band.weight = &offset[0], &weight[0]
    if band.n_inputs:
        band.inputs = &inputs[0]
    band.cells, band.computed_at = <cell_t *>&cells[0, 0], &computed_at[0]
    band.lows, band.highs, band.sources = &sources[0, 0], &sources[1, 0], &sources[2, 0]


cdef inline double *registers_of(CouplingBands self, Py_ssize_t place) noexcept nogil:
    return self.state + place * self.plan.size


cdef inline bint same(double a, double b) noexcept nogil:
    return a == b or (isnan(a) and isnan(b))


cdef inline double below(double value, double share) noexcept nogil:
    return value * (1 - share if value > 0 else 1 + share)


cdef inline double above(double value, double share) noexcept nogil:
    return value * (1 + share if value > 0 else 1 - share)


cdef void renew(CouplingBands self, Py_ssize_t c, Py_ssize_t owner, double slack) noexcept nogil:
    """Add up a cell afresh, put a band around it, and queue the places that it serves."""
    cdef band_t *band = &self.bands[c]
    cdef const coupling_t *coupling = &self.plan.couplings.couplings[c]
    cdef cell_t *cell = &band.cells[owner]
    cdef Py_ssize_t k, place, tail, row = band.position[owner]
    cell.low = self.plan.couplings.at(c, owner, band.lows, 1)
    cell.high = cell.low
    if band.source_slack or not band.exact:
        cell.high = self.plan.couplings.at(c, owner, band.highs, 1)
    cell.band_low, cell.band_high = below(cell.low, slack), above(cell.high, slack)
    cdef int64_t links = coupling.matrix.start[row + 1] - coupling.matrix.start[row]
    self.work += links
    self.renewal_cost += 3 * links  # Two sums, and passing the change on.
    for k in range(coupling.size if band.summed else 1):
        self.renewal_cost += PLACE_COST
        place = owner + k * coupling.after
        registers_of(self, place)[band.band_low] = cell.band_low
        registers_of(self, place)[band.band_high] = cell.band_high
        if not self.queued[place]:
            self.queued[place] = True
            tail = self.head + self.waiting
            self.queue[tail if tail < self.plan.places else tail - self.plan.places] = place
            self.waiting += 1


cdef double add_up_sources(
    CouplingBands self, Py_ssize_t c, Py_ssize_t owner, double time
) noexcept nogil:
    """Return a coupling in one place, from the true values of its source where that place looks."""
    cdef band_t *band = &self.bands[c]
    cdef const coupling_t *coupling = &self.plan.couplings.couplings[c]
    cdef Py_ssize_t entry, k, place, row = band.position[owner]
    cdef double *registers
    if band.exact:
        self.work += coupling.matrix.start[row + 1] - coupling.matrix.start[row]
        return self.plan.couplings.at(c, owner, self.state + band.source_low, self.plan.size)
    for entry in range(coupling.matrix.start[row], coupling.matrix.start[row + 1]):
        place = owner + (coupling.matrix.column[entry] - row) * coupling.after
        for k in range(band.n_inputs):
            self.evaluate(band.inputs[k], place, time)
        registers = registers_of(self, place)
        registers[self.plan.compartments + 1] = time
        bytecode.run(&self.plan.sources[c], registers, 1, 1)
        band.sources[place] = registers[self.plan.sources[c].outputs[0]]
        self.work += 4 + 2 * self.plan.sources[c].length
    return self.plan.couplings.at(c, owner, band.sources, 1)
