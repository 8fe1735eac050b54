"""What every simulator of a declared model needs: its programs, and its course in time."""

from libc.stdint cimport int64_t, uint64_t

from epicore cimport random, status
from epicore._compartments cimport bytecode
from epicore._base.kernel cimport MAX_COUNT
from epicore.random cimport rng_t

cpdef enum:
    MOVE_FRACTION
    MOVE_COUNT
    RESET


cdef class Plan:
    """Typed views of the tables of a simulation, which the caller has checked.

    The registers of a place are its compartments, its population, the time, the `parameters`, the
    `pieces`, and then those of the programs. An axis of length 1 serves every run or place.

    Parameters
    ----------
    registers : (registers,)
        Their values at the start, which give the programs their constants.
    setup, rates, bounds : Program
        `setup` is run on entering a segment. Only an exact, `timed` run needs `bounds`.
    timed : bool
        Whether the rates change within a segment.
    need, change : (transitions, compartments + 1)
        What a transition takes, and its net effect; the last column is the population.
    origin : float
        The first time. `times` (the outputs) and `edges` (of the segments) count from it.
    initial : (runs, places, compartments)
    parameters : (scenarios, places, parameters)
    pieces : (segments, places, values)
        Values that hold through a segment.
    first_action, actions, amounts
        Rows ``first_action[k]:first_action[k + 1]`` of `actions` (kind, source, target) and of
        `amounts` (one per place; NaN for none) are the interventions at edge k.
    runs_per_scenario : int
        Run r is run ``r % runs_per_scenario`` of scenario ``r // runs_per_scenario``.
    """

    def __init__(
        self, *, registers, setup, rates, bounds, timed, need, change, origin, times, edges,
        initial, parameters, pieces, first_action, actions, amounts, runs_per_scenario,
    ):
        self.registers = registers
        self.setup, self.rates, self.bounds = setup, rates, bounds
        self.need, self.change = need, change
        self.origin, self.times, self.edges = origin, times, edges
        self.initial, self.parameters, self.pieces = initial, parameters, pieces
        self.first_action, self.actions, self.amounts = first_action, actions, amounts
        self.runs_per_scenario = runs_per_scenario
        self.timed = timed
        self.transitions = self.need.shape[0]
        self.places = self.initial.shape[1]
        self.compartments = self.initial.shape[2]
        self.segments = self.edges.shape[0] - 1

    cdef void seed(self, rng_t *rng, const uint64_t *key, int64_t run) noexcept nogil:
        """Start the stream of a run; the scenarios share their streams."""
        random.seed(rng, key, run % self.runs_per_scenario)

    cdef void load(
        self, int64_t run, Py_ssize_t place, double *registers, Py_ssize_t stride
    ) noexcept nogil:
        """Fill the registers of a place for the start of a run."""
        cdef Py_ssize_t k
        cdef Py_ssize_t start = run % self.runs_per_scenario % self.initial.shape[0]
        cdef Py_ssize_t scenario = run // self.runs_per_scenario
        for k in range(self.registers.shape[0]):
            registers[k * stride] = self.registers[k]
        for k in range(self.compartments):
            registers[k * stride] = self.initial[start, place, k]
        for k in range(self.parameters.shape[2]):
            registers[(self.compartments + 2 + k) * stride] = self.parameters[scenario, place, k]

    cdef int enter(
        self, Py_ssize_t segment, Py_ssize_t place, double *registers, Py_ssize_t stride, rng_t *rng
    ) noexcept nogil:
        """Intervene at the start of a segment, or at the very end, and set the segment up."""
        cdef Py_ssize_t k, first = self.compartments + 2 + self.parameters.shape[2]
        cdef double amount, population = 0
        cdef double *source
        for k in range(self.first_action[segment], self.first_action[segment + 1]):
            amount = self.amounts[k, place]
            source = registers + self.actions[k, 1] * stride
            if amount != amount:
                continue
            if self.actions[k, 0] == RESET:
                source[0] = amount
                continue
            if self.actions[k, 0] == MOVE_FRACTION:
                amount = random.binomial(rng, <int64_t>source[0], amount)
            amount = min(amount, source[0])
            source[0] -= amount
            registers[self.actions[k, 2] * stride] += amount
        for k in range(self.compartments):
            population += registers[k * stride]
        registers[self.compartments * stride] = population
        if segment < self.segments:
            place %= self.pieces.shape[1]
            for k in range(self.pieces.shape[2]):
                registers[(first + k) * stride] = self.pieces[segment, place, k]
            bytecode.run(&self.setup.compiled, registers, stride, 1)
        return status.OVERFLOW if population > MAX_COUNT else status.DONE

    cdef bint stalled(self, pace_t *pace, int64_t steps, double clock) noexcept nogil:
        """Count `steps` more; true if for millions of them the clock has all but stood still."""
        pace.steps += steps
        if pace.steps < 1 << 23:
            return False
        cdef double wait = (clock - pace.clock) / pace.steps
        pace.steps, pace.clock = 0, clock
        return wait < max(clock * 2.0 ** -48, min(self.edges[self.segments], 1.0) * 2.0 ** -60)
