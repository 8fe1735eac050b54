"""The log-density of an observed series, for a chunk of particles side by side."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, M_PI, NAN, fabs, isnan, log, log1p
from libc.stdint cimport int64_t

from epicore._compartments.bytecode cimport Program, program_t
from epicore._compartments.couplings cimport Couplings
from epicore._compartments.particles cimport Particles, padded
from epicore._simd.backend cimport choose_stepper

import numpy as np

cimport cython

from epicore._compartments.bytecode import OPERATIONS

NOISES = ("poisson", "negative_binomial", "binomial", "normal", "exact")

cdef enum:
    POISSON, NEGATIVE_BINOMIAL, BINOMIAL, NORMAL, EXACT

cdef double HALF_LOG_2PI = 0.5 * log(2 * M_PI)
cdef double POISSON_SIZE = 1e30  # At this size no count can be told from a Poisson one.
cdef double STIRLING_FROM = 16  # From here on, five terms of the series give every digit.


# One value, with the mean and the setting that each of `count` particles gives it.
ctypedef struct datum_t:
    double value
    const double *means
    const double *settings
    Py_ssize_t count


@cython.final
cdef class Observation:
    """One series, whose tables the caller has checked. One for each thread.

    Parameters
    ----------
    noise : one of NOISES
    tolerance : float
        The relative error that counts as rounding, in an exact value or a number of trials.
    values : (times, columns)
        NaN where there is none. Column c has the mean and the setting of place ``places[c]``.
    predicted : (draws, times, columns)
        Gets the means that evenly spaced particles give.
    registers : (registers, places or 1)
        Their constant values. The `inputs` come first, and then the couplings.
    inputs : (times, inputs, places or 1)
    from_states, from_firings, from_unknowns : (pairs, 2)
        A register, and the row of the particles' array of that name that it is a copy of.
    couplings, sources
        The arguments of `Couplings`, and a program for the source of each.
    program
        Gives the mean and the setting.
    """

    def __init__(
        self, Particles particles not None, *, noise, tolerance, values, places, predicted,
        registers, inputs, from_states, from_firings, from_unknowns, couplings, sources,
        Program program not None,
    ):
        cdef Py_ssize_t c, width = particles.states.shape[3], cells = width * particles.chunk
        self.particles, self.noise, self.tolerance = particles, NOISES.index(noise), tolerance
        self.values, self.places, self.predicted, self.inputs = values, places, predicted, inputs
        self.from_states, self.from_firings = from_states, from_firings
        self.from_unknowns = from_unknowns
        self.program, self.stepper = program, choose_stepper()
        self.logarithm = Program([OPERATIONS.index("log"), 0, 0, 0, 0], [0])
        self.scratch = np.ones((2, padded(particles.chunk)))
        self.registers = spread = np.ones((len(registers), padded(cells)))
        spread[:, :cells] = np.repeat(registers, cells // registers.shape[1], axis=1)

        self.programs, self.n_couplings = list(sources), len(sources)
        if self.n_couplings:
            self.couplings = Couplings(*couplings)
            self.sources = <program_t *>PyMem_Calloc(self.n_couplings, sizeof(program_t))
            if self.sources == NULL:
                raise MemoryError
        for c in range(self.n_couplings):
            self.sources[c] = (<Program?>sources[c]).compiled

    def __dealloc__(self):
        PyMem_Free(self.sources)

    cdef bint weigh(self, Py_ssize_t first, Py_ssize_t count, double *log_weights) noexcept nogil:
        """Add the log-densities of this time's values; return False for a bad mean or setting."""
        cdef Py_ssize_t column, cell
        cdef datum_t datum
        if not (has_values(self) or self.predicted.shape[0]):
            return True
        load(self, first, count)
        evaluate(self)
        for column in range(self.values.shape[1]):
            cell = self.places[column] * self.particles.chunk
            datum = datum_t(
                self.values[self.particles.time, column],
                &self.registers[self.program.compiled.outputs[0], cell],
                &self.registers[self.program.compiled.outputs[1], cell],
                count,
            )
            keep_predicted(self, column, datum, first)
            if isnan(datum.value):
                continue
            if not all_valid(self, datum):
                self.column = column
                return False
            if self.noise == POISSON:
                add_poisson(self, datum, log_weights)
            elif self.noise == NEGATIVE_BINOMIAL:
                add_negative_binomial(self, datum, log_weights)
            elif self.noise == BINOMIAL:
                add_binomial(self, datum, log_weights)
            elif self.noise == NORMAL:
                add_normal(self, datum, log_weights)
            else:
                add_exact(self, datum, log_weights)
        return True


cdef bint has_values(Observation self) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(self.values.shape[1]):
        if not isnan(self.values[self.particles.time, column]):
            return True
    return False


cdef void load(Observation self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Fill the registers that depend on the particle or on the time."""
    cdef Py_ssize_t k, place, i, time = self.particles.time
    cdef Py_ssize_t places = self.particles.states.shape[3], chunk = self.particles.chunk
    cdef double *cells
    cdef double value
    copy_rows(
        self, self.from_states, &self.particles.states[time % 2, first, 0, 0],
        self.particles.states.shape[2], count,
    )
    copy_rows(
        self, self.from_firings, &self.particles.firings[first, 0, 0],
        self.particles.firings.shape[1], count,
    )
    for k in range(self.from_unknowns.shape[0]):
        cells = &self.registers[self.from_unknowns[k, 0], 0]
        for i in range(count):
            value = self.particles.unknowns_of(first + i)[self.from_unknowns[k, 1]]
            for place in range(places):
                cells[place * chunk + i] = value
    for k in range(self.inputs.shape[1]):
        for place in range(places):
            cells = &self.registers[k, place * chunk]
            value = self.inputs[time, k, place if self.inputs.shape[2] > 1 else 0]
            for i in range(count):
                cells[i] = value


cdef inline void copy_rows(
    Observation self,
    const int64_t[:, ::1] pairs,
    const int64_t *counts,
    Py_ssize_t rows,
    Py_ssize_t count,
) noexcept nogil:
    """Copy rows of `counts`, which is shaped (count, rows, places), into registers."""
    cdef Py_ssize_t k, place, i, places = self.particles.states.shape[3]
    cdef const int64_t *source
    cdef double *cells
    for k in range(pairs.shape[0]):
        for place in range(places):
            cells = &self.registers[pairs[k, 0], place * self.particles.chunk]
            source = counts + pairs[k, 1] * places + place
            for i in range(count):
                cells[i] = source[i * rows * places]


cdef void evaluate(Observation self) noexcept nogil:
    """Compute the couplings in order, and then the mean and the setting."""
    cdef Py_ssize_t c, cells = self.registers.shape[1]
    for c in range(self.n_couplings):
        self.stepper.run(&self.sources[c], &self.registers[0, 0], cells, cells)
        self.couplings.apply_runs(
            c,
            &self.registers[self.sources[c].outputs[0], 0],
            &self.registers[self.inputs.shape[1] + c, 0],
            self.particles.chunk,
        )
    self.stepper.run(&self.program.compiled, &self.registers[0, 0], cells, cells)


cdef inline void keep_predicted(
    Observation self, Py_ssize_t column, datum_t datum, Py_ssize_t first
) noexcept nogil:
    """Keep the means of the draws in the chunk that starts at particle `first`."""
    cdef Py_ssize_t draw, time = self.particles.time, chunk = first // self.particles.chunk
    for draw in range(self.particles.first_draw[chunk], self.particles.first_draw[chunk + 1]):
        self.predicted[draw, time, column] = datum.means[self.particles.drawn[draw] - first]


cdef bint all_valid(Observation self, datum_t datum) noexcept nogil:
    """Return whether every mean and setting describes a distribution; note the first that fails."""
    cdef Py_ssize_t i
    cdef double mean, setting
    cdef bint valid
    for i in range(datum.count):
        mean, setting = datum.means[i], datum.settings[i]
        if self.noise == POISSON:
            valid = 0 <= mean < INFINITY
        elif self.noise == NEGATIVE_BINOMIAL:
            valid = 0 <= mean < INFINITY and setting > 0
        elif self.noise == BINOMIAL:
            valid = 0 <= mean <= setting * (1 + self.tolerance) < INFINITY
        elif self.noise == NORMAL:
            valid = fabs(mean) < INFINITY and 0 < setting < INFINITY
        else:
            valid = fabs(mean) < INFINITY
        if not valid:
            self.mean, self.setting = mean, setting
            return False
    return True


cdef void add_poisson(Observation self, datum_t datum, double *log_weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double log_factorial = log_gamma(datum.value + 1) if datum.value else 0
    for i in range(datum.count):
        log_weights[i] -= datum.means[i] + log_factorial
    add_log_powers(self, datum.means, datum.value, log_weights, datum.count)


cdef void add_negative_binomial(
    Observation self, datum_t datum, double *log_weights
) noexcept nogil:
    """Add log of C(value + size - 1, value) p^value (1 + mean / size)^-size."""
    cdef Py_ssize_t i
    cdef double *ratios = &self.scratch[0, 0]
    cdef double *logs = &self.scratch[1, 0]
    cdef double size, last_size = NAN, log_coefficient = 0
    for i in range(datum.count):
        ratios[i] = min(datum.means[i] / min(datum.settings[i], POISSON_SIZE), DBL_MAX)
    logs_of_one_plus(self, ratios, logs, datum.count)
    for i in range(datum.count):
        size = min(datum.settings[i], POISSON_SIZE)
        if size != last_size and datum.value:
            log_coefficient = -log_beta(datum.value + 1, size) - log(datum.value + size)
            last_size = size
        log_weights[i] += log_coefficient - size * logs[i]
    if datum.value:
        for i in range(datum.count):
            ratios[i] /= 1 + ratios[i]  # This is p, or mean / (mean + size).
        add_log_powers(self, ratios, datum.value, log_weights, datum.count)


cdef void add_binomial(Observation self, datum_t datum, double *log_weights) noexcept nogil:
    """Add log of C(trials, value) p^value (1 - p)^(trials - value), where p = mean / trials."""
    cdef Py_ssize_t i
    cdef double *chances = &self.scratch[0, 0]
    cdef double *logs = &self.scratch[1, 0]
    cdef double trials, failures, last_trials = NAN, log_coefficient = 0
    for i in range(datum.count):
        chances[i] = -min(datum.means[i] / max(datum.settings[i], DBL_MIN), 1)
    logs_of_one_plus(self, chances, logs, datum.count)
    for i in range(datum.count):
        trials, chances[i] = datum.settings[i], -chances[i]
        failures = max(trials - datum.value, 0)
        if datum.value > trials * (1 + self.tolerance) or (failures and chances[i] == 1):
            log_weights[i] = -INFINITY
            continue
        if trials != last_trials and datum.value:
            log_coefficient = -log_beta(datum.value + 1, failures + 1) - log1p(trials)
            last_trials = trials
        log_weights[i] += log_coefficient + (failures * logs[i] if failures else 0)
    add_log_powers(self, chances, datum.value, log_weights, datum.count)


cdef void add_normal(Observation self, datum_t datum, double *log_weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double score
    for i in range(datum.count):
        score = (datum.value - datum.means[i]) / datum.settings[i]
        log_weights[i] -= 0.5 * score * score + HALF_LOG_2PI
    add_log_powers(self, datum.settings, -1, log_weights, datum.count)


cdef void add_exact(Observation self, datum_t datum, double *log_weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double allowed = self.tolerance * min(fabs(datum.value), 1e6)  # Never a whole count.
    for i in range(datum.count):
        log_weights[i] += 0 if fabs(datum.value - datum.means[i]) <= allowed else -INFINITY


cdef void add_log_powers(
    Observation self, const double *bases, double power, double *sums, Py_ssize_t count
) noexcept nogil:
    """Add log(base ** power), where 0 ** 0 is 1. This overwrites the second row of `scratch`."""
    cdef Py_ssize_t i
    cdef double *logs = &self.scratch[1, 0]
    if power == 0:
        return
    for i in range(count):
        logs[i] = bases[i] + (bases[i] == 0)  # A zero would leave the vector code.
    take_logs(self, logs, count)
    for i in range(count):
        sums[i] += power * logs[i] + (0 if bases[i] > 0 else -INFINITY)


cdef void logs_of_one_plus(
    Observation self, const double *values, double *logs, Py_ssize_t count
) noexcept nogil:
    """Compute log1p: the logarithm of the rounded sum, plus the first-order effect of rounding."""
    cdef Py_ssize_t i
    cdef double rounded
    for i in range(count):
        logs[i] = 1 + values[i]
    take_logs(self, logs, count)
    for i in range(count):
        rounded = 1 + values[i]
        logs[i] += (values[i] - (rounded - 1)) / max(rounded, DBL_MIN)


cdef inline void take_logs(Observation self, double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count, padded(count)):
        values[i] = 1
    self.stepper.run(&self.logarithm.compiled, values, 0, padded(count))


cdef double log_gamma(double x) noexcept nogil:
    """Return log Γ(x) for x > 0. The C library's writes to a global variable."""
    cdef double product = 1
    while x < STIRLING_FROM:
        product *= x
        x += 1
    return (x - 0.5) * log(x) - x + HALF_LOG_2PI + stirling_series(x) - log(product)


cdef double log_beta(double a, double b) noexcept nogil:
    """Return log B(a, b), without the cancellation of log Γ(a) - log Γ(a + b) for a large a."""
    cdef double small = min(a, b), large = max(a, b), total = a + b
    if large < STIRLING_FROM:
        return log_gamma(a) + log_gamma(b) - log_gamma(total)
    cdef double log_ratio = (large - 0.5) * log1p(small / large) + small * (log(total) - 1)
    return log_gamma(small) - log_ratio + stirling_series(large) - stirling_series(total)


cdef inline double stirling_series(double x) noexcept nogil:
    """Return log Γ(x) less Stirling's approximation (x - 1/2) log x - x + log √(2π)."""
    cdef double r = 1 / (x * x)
    return (1 / 12.0 - r * (1 / 360.0 - r * (1 / 1260.0 - r * (1 / 1680.0 - r / 1188)))) / x
