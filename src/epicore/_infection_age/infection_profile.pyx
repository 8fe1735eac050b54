"""The infectivity and the susceptibility that an infection draws."""

cimport cython
from libc.stdint cimport int32_t

from epicore cimport random
from epicore._containers.piecewise_linear cimport Lookup
from epicore.random cimport rng_t

import numpy as np


@cython.final
cdef class InfectionProfile:
    """Curves of infectivity and susceptibility, and how a case draws and places them.

    Parameters
    ----------
    infectivity, susceptibility
        Knots and values, with a column for each curve. No susceptibility means immunity for life.
    begins, ends
        Where on each curve of infectivity the infectious period lies.
    samples
        The range of curves to draw from, for each entry. The curves are then functions of the age
        of infection, and a person of the initial state starts at the age where their stage does.
    samplers
        Without `samples`, the one curve of infectivity is stretched over the infectious period,
        and that of susceptibility follows the immune period. These draw the amplitude; the latent,
        infectious and immune periods; and the same three for those who start in them.
    """

    def __init__(self, infectivity, susceptibility, begins, ends, samples=None, samplers=None):
        heights = infectivity[1]
        self.infectivity = Lookup(*infectivity)
        self.begins, self.ends, self.peaks = begins, ends, heights.max(axis=0)
        self.flat = (heights == heights[0]).all()
        self.find_bounds()

        self.lifelong = susceptibility is None
        if not self.lifelong:
            knots, values = susceptibility
            self.susceptibility = Lookup(knots, values)
            self.rises = knots[np.maximum(np.argmax(values > 0, axis=0) - 1, 0)]
            changing = np.logical_or.accumulate((values != values[len(knots) - 1])[::-1])
            self.settles = knots[changing.sum(axis=0)]

        self.sampled = samples is not None
        if self.sampled:
            self.first_curve = [sample.start for sample in samples]
            self.curve_count = [len(sample) for sample in samples]
        else:
            self.amplitude, self.latent, self.infectious, self.immune = samplers[:4]
            self.initial_latent, self.initial_infectious, self.initial_immune = samplers[4:]

    cdef void find_bounds(self):
        cdef Lookup table = self.infectivity
        cdef Py_ssize_t i, k, b, bands = min(table.last, 256)
        cdef double left, right
        self.bands, self.bands_per_unit = bands - 1, bands / table.knots[table.last]
        self.bounds = np.full((table.curves, bands, 2), [np.inf, 0])
        for k in range(table.curves):
            for i in range(table.last):
                left, right = table.values[i, k], table.values[i + 1, k]
                for b in range(band(self, table.knots[i]), band(self, table.knots[i + 1]) + 1):
                    self.bounds[k, b, 0] = min(self.bounds[k, b, 0], left, right)
                    self.bounds[k, b, 1] = max(self.bounds[k, b, 1], left, right)

    cdef void draw(self, rng_t *rng, int entry, double time, case_t *case) noexcept nogil:
        """Draw the profile of a case that begins at `time`, from its stage `entry` on."""
        cdef Py_ssize_t curve
        if self.sampled:
            curve = self.first_curve[entry] + random.below(rng, self.curve_count[entry])
            if entry == INFECTIOUS:
                time -= self.begins[curve]
            elif entry == RECOVERED:
                time -= self.ends[curve]
            case.curve = <int32_t> curve
            case.origin = case.waning = time
            case.stretch = case.amplitude = 1
            case.onset, case.recovery = time + self.begins[curve], time + self.ends[curve]
            return

        case.curve = 0
        if entry == BY_INFECTION:
            time += self.latent.draw(rng)
        elif entry == LATENT:
            time += self.initial_latent.draw(rng)
        case.origin = case.onset = case.recovery = time
        if entry == RECOVERED:
            case.waning = time + self.initial_immune.draw(rng)
            return
        if entry == INFECTIOUS:
            case.stretch = self.initial_infectious.draw(rng)
        else:
            case.stretch = self.infectious.draw(rng)
        case.amplitude = self.amplitude.draw(rng)
        case.recovery = time + case.stretch
        if not self.lifelong:
            case.waning = case.recovery + self.immune.draw(rng)
