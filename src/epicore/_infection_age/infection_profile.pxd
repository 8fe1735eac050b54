cimport cython
from libc.stdint cimport int32_t

from epicore._base.duration cimport Sampler
from epicore._containers.piecewise_linear cimport Lookup, value
from epicore.random cimport rng_t

# How a case begins: by infection, or in a compartment of the initial state.
cdef enum:
    BY_INFECTION, LATENT, INFECTIOUS, RECOVERED


ctypedef struct case_t:
    # Infectivity at time t is amplitude * curve((t - origin) / stretch), from onset to recovery.
    double onset, recovery
    double origin, stretch, amplitude
    double waning  # susceptibility at time t is curve(t - waning), and 0 before
    int32_t curve


@cython.final
cdef class InfectionProfile:
    cdef Lookup infectivity, susceptibility
    cdef bint flat, lifelong, sampled

    # For each curve: where infectivity begins and ends, and its highest value;
    # where susceptibility leaves 0, and where it stops changing.
    cdef const double[::1] begins, ends, peaks, rises, settles

    # The least and most infectivity of each curve in each of a few equal bands. They decide most
    # thinning without a search of the table.
    cdef double[:, :, ::1] bounds
    cdef double bands, bands_per_unit

    cdef Py_ssize_t[4] first_curve, curve_count  # by entry
    cdef Sampler latent, infectious, immune, amplitude
    cdef Sampler initial_latent, initial_infectious, initial_immune

    cdef void find_bounds(self)
    cdef void draw(self, rng_t *rng, int entry, double time, case_t *case) noexcept nogil


cdef inline Py_ssize_t band(InfectionProfile profile, double x) noexcept nogil:
    return <Py_ssize_t> min(x * profile.bands_per_unit, profile.bands)


cdef inline bint exceeds(
    InfectionProfile profile, Py_ssize_t curve, double x, double factor, double bar
) noexcept nogil:
    """Return whether `factor` times a curve of infectivity at x is more than `bar`."""
    cdef const double *bounds = &profile.bounds[curve, band(profile, x), 0]
    if bar >= factor * bounds[1]:
        return False
    return bar < factor * bounds[0] or bar < factor * value(profile.infectivity, x, curve)
