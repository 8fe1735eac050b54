"""The rates of a declared model for one node, as `epipy.networks` compiles them.

A row is a compartment, or one stage of it. A *source* is what a node in some row adds to a contact
sum or a total. A *ceiling* bounds a rate over a segment of time, for as long as every total stays
in a band around its value; it is the rate itself if that depends on neither.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from epicore._compartments.bytecode cimport Program, program_t, run

import numpy as np

# A band reaches this share of its total to either side. A wider one needs new ceilings less often,
# and rejects more events.
cdef double BAND = 0.25


cdef void *address(dict tables, str name):
    return <void *> <size_t> tables[name].ctypes.data


@cython.final
cdef class NodeRates:
    """The programs of a model, and the registers and tables of one thread."""

    def __init__(self, tables):
        cdef Program program
        cdef Py_ssize_t k
        self.n, self.n_rows = tables["nodes"], len(tables["rows"])
        self.n_contacts, self.n_totals = len(tables["channels"]) - 1, len(tables["margins"])
        self.n_summed = len(tables["summed"])
        self.tables = tables = tables | {
            "registers": tables["registers"].copy(),
            "values": np.zeros(tables["values"]),
            "compiled": np.zeros((len(tables["programs"]), sizeof(program_t) // 8), np.int64),
            "largest": np.zeros(self.n_contacts),
            "running_totals": np.zeros((self.n_totals, 2)),
        }
        self.registers = <double *> address(tables, "registers")
        self.values = <double *> address(tables, "values")
        self.programs = <program_t *> address(tables, "compiled")
        self.running_totals = <sum_t *> address(tables, "running_totals")
        self.largest = <double *> address(tables, "largest")
        self.rows = <const row_t *> address(tables, "rows")
        self.channels = <const channel_t *> address(tables, "channels")
        self.sources = <const slot_t *> address(tables, "sources")
        for k, program in enumerate(tables["programs"]):
            self.programs[k] = program.compiled
        self.layout, self.margins = tables["layout"], tables["margins"]
        self.exits, self.destinations = tables["exits"], tables["destinations"]
        self.summed, self.depends = tables["summed"], tables["depends"]
        self.shared_inputs, self.node_inputs = tables["shared_inputs"], tables["node_inputs"]
        self.data = tables["data"]
        # The registers begin with the count in each row, and the auxiliary rows.
        self.time = self.registers + <Py_ssize_t> tables["time_register"]
        self.contact_sums = self.time + 1
        self.totals = self.contact_sums + self.n_contacts
        self.bands = self.totals + self.n_totals

    cdef const int32_t *evaluate(self, Py_ssize_t program) noexcept nogil:
        """Run a program, and return the registers of its answers."""
        run(&self.programs[program], self.registers, 1, 1)
        return self.programs[program].outputs

    cdef void load_segment(self, Py_ssize_t segment) noexcept nogil:
        """Take the parameters that all nodes share in a segment of time, and empty the totals."""
        cdef Py_ssize_t k
        cdef const int64_t *place
        self.segment = segment
        for k in range(self.shared_inputs.shape[0]):
            place = &self.shared_inputs[k, 0]
            self.registers[place[0]] = self.data[place[1] + segment * place[2]]
        for k in range(self.n_totals):
            self.running_totals[k] = sum_t(0, 0)
            self.totals[k] = 0

    cdef void load_node(self, int32_t node) noexcept nogil:
        cdef Py_ssize_t k
        cdef const int64_t *place
        for k in range(self.node_inputs.shape[0]):
            place = &self.node_inputs[k, 0]
            self.registers[place[0]] = self.data[place[1] + self.segment * place[2] + node]

    cdef bint tabulate(self, Py_ssize_t program, int32_t node) noexcept nogil:
        """Fill in the slots of a node, or the shared ones for -1; return whether all are finite."""
        cdef Py_ssize_t k, stride = 1 if node < 0 else self.n
        cdef double *slots = self.values + self.layout[program, 0] + max(node, 0)
        cdef bint finite = True
        if node >= 0:
            self.load_node(node)
        cdef const int32_t *answers = self.evaluate(program)
        for k in range(self.layout[program, 1]):
            slots[k * stride] = self.registers[answers[k]]
            finite &= fabs(slots[k * stride]) < INFINITY
        return finite

    cdef void find_largest(self) noexcept nogil:
        cdef Py_ssize_t k, row, node
        cdef slot_t slot
        for k in range(self.n_contacts):
            self.largest[k] = 0
            for row in range(self.n_rows):
                slot = self.channels[k * self.n_rows + row].ceiling
                for node in range(self.n if slot.mask else 1):
                    self.largest[k] = max(self.largest[k], self.values[slot.offset + node])

    cdef void add_to_totals(self, int32_t node, Py_ssize_t row, double sign) noexcept nogil:
        cdef const slot_t *sources = self.sources + row * (self.n_contacts + self.n_totals)
        cdef Py_ssize_t k
        cdef double source
        for k in range(self.n_totals):
            source = lookup(self.values, sources[self.n_contacts + k], node)
            accumulate(&self.running_totals[k], sign * source)
            self.totals[k] = self.running_totals[k].high

    cdef void set_bands(self, bint narrow) noexcept nogil:
        """Centre the bands on the totals. A total with an infinite margin needs none."""
        cdef Py_ssize_t k
        cdef double reach
        for k in range(self.n_totals):
            reach = 0 if narrow else BAND * fabs(self.totals[k])
            self.bands[2 * k] = self.totals[k] - reach
            self.bands[2 * k + 1] = self.totals[k] + reach + (0 if narrow else self.margins[k])
            if self.margins[k] == INFINITY:
                self.bands[2 * k], self.bands[2 * k + 1] = -INFINITY, INFINITY

    cdef bint within_bands(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_totals):
            if not self.bands[2 * k] <= self.totals[k] <= self.bands[2 * k + 1]:
                return False
        return True

    cdef Py_ssize_t trigger_due(self, double time) noexcept nogil:
        """Return the first trigger whose condition holds, or -1."""
        cdef Py_ssize_t k
        self.time[0] = time
        cdef const int32_t *answers = self.evaluate(CONDITIONS)
        for k in range(self.layout[CONDITIONS, 1]):
            if self.registers[answers[k]] != 0:
                return k
        return -1
