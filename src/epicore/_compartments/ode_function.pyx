"""The right-hand side of an ODE, with the functions of its state that are watched for events."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_FORMAT,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, strcmp

from epicore._compartments.bytecode cimport Program, program_t, run
from epicore._compartments.couplings cimport Couplings

import numpy as np

cimport cython

cdef object empty = np.empty

cdef enum:
    TILE = 512  # Columns evaluated together, so that intermediate results stay in the cache.
    WORK_BETWEEN_SIGNALS = 1 << 22  # In operations on one column.


cdef class OdeFunction:
    """What a solver needs: the slope, and the values that are watched for events."""

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil:
        """Write the slope, and return whether it is finite."""
        return 0

    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil:
        """Write the watched values. If `fresh`, the last call was to `slope` at the same point."""
        return 0

    cdef Py_ssize_t inputs(self) noexcept:
        """Return how many entries of y are read."""
        return self.size

    def slope_at(self, double t, y):
        """Return the slope, finite or not."""
        return call(self, t, y, False)

    def watched_at(self, double t, y):
        """Return the watched values."""
        return call(self, t, y, True)


cdef object call(OdeFunction function, double t, y, bint watching):
    # A typed memoryview of either array would cost more than a small program takes to run.
    cdef Py_buffer given, written
    answers = empty(function.watched if watching else function.size)
    PyObject_GetBuffer(y, &given, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    PyObject_GetBuffer(answers, &written, PyBUF_WRITABLE)
    try:
        if strcmp(given.format, "d") or given.len < 8 * function.inputs():
            raise ValueError("y must hold a double for each unknown")
        if watching:
            function.watch(t, <const double *>given.buf, <double *>written.buf, False)
        else:
            function.slope(t, <const double *>given.buf, <double *>written.buf)
    finally:
        PyBuffer_Release(&given)
        PyBuffer_Release(&written)
    return answers


@cython.final
cdef class Bytecode:
    """The programs of a `CompiledFunction`, which threads can share.

    Register 0 holds the time. Three blocks of `rows` registers follow: the state raised to 0, the
    state as it is, and its tangents. Only those marked in `used` are filled. The programs run in
    order: one for the source of each coupling, whose result goes to the register in `targets`, then
    one for the slope, and then one for the watched values.
    """

    cdef list kept  # what `programs` points into
    cdef program_t *programs
    cdef const int32_t[::1] targets
    cdef const uint8_t[::1] used
    cdef Py_ssize_t rows, stages, answers, watched, length

    def __init__(self, programs, targets, Py_ssize_t rows, used):
        cdef Program program
        cdef uint8_t[::1] table = np.empty(len(programs) * sizeof(program_t), np.uint8)
        self.kept = [table, *programs]
        self.programs = <program_t *>&table[0]
        for k, program in enumerate(programs):
            self.programs[<Py_ssize_t>k] = program.compiled
            self.length += program.compiled.length
        self.targets, self.used = np.array(targets, np.int32), np.array(used, np.uint8)
        self.rows, self.stages = rows, len(targets)
        self.answers = len(programs[self.stages].outputs)
        self.watched = len(programs[self.stages + 1].outputs)


@cython.final
cdef class CompiledFunction(OdeFunction):
    """`Bytecode` with the registers of one thread, shaped (registers, places, directions or 1).

    The unknowns are an array (`unknown_rows`, places) that starts with the state, and then their
    tangents (`unknown_rows`, places, directions). The slope has the same form: with directions,
    the second half of the program's outputs are tangents. Time is counted from `origin`.
    """

    cdef Bytecode code
    cdef Couplings couplings
    cdef readonly object registers
    cdef double[:, :, ::1] view
    cdef Py_ssize_t places, directions, columns, unknown_rows, values
    cdef int64_t work, cost
    cdef public double origin

    def __init__(
        self,
        Bytecode code not None,
        Couplings couplings,
        registers,
        Py_ssize_t unknown_rows,
        Py_ssize_t directions,
    ):
        cdef Py_ssize_t k
        self.code, self.couplings = code, couplings
        self.view = self.registers = registers
        self.places, self.directions = self.view.shape[1], directions
        self.columns = self.places * self.view.shape[2]
        self.unknown_rows = unknown_rows
        self.values = code.answers // 2 if directions else code.answers
        self.size = self.values * self.places * (1 + directions)
        self.watched = code.watched * self.places
        self.cost = (code.length + code.answers + 16) * self.columns
        for k in range(code.stages):
            self.cost += couplings.cost(k) * self.view.shape[2]

    cdef Py_ssize_t inputs(self) noexcept:
        if self.directions:
            return self.unknown_rows * self.places + self.code.rows * self.columns
        return self.code.rows * self.places

    cdef int slope(self, double t, const double *y, double *out) except -1 nogil:
        cdef Py_ssize_t k
        cdef const int32_t *outputs = self.code.programs[self.code.stages].outputs
        self.evaluate(t, y)
        self.gather(outputs, self.values, out)
        for k in range(self.values if self.directions else 0):
            memcpy(
                out + self.values * self.places + k * self.columns,
                self.register(outputs[self.values + k]),
                self.columns * sizeof(double),
            )
        return all_finite(out, self.size)

    cdef int watch(self, double t, const double *y, double *out, bint fresh) except -1 nogil:
        cdef const program_t *program = &self.code.programs[self.code.stages + 1]
        if not fresh:
            self.evaluate(t, y)
        self.execute(program)
        self.gather(program.outputs, self.code.watched, out)
        return 0

    cdef int evaluate(self, double t, const double *y) except -1 nogil:
        """Run all programs up to that of the slope."""
        cdef Py_ssize_t k
        self.work += self.cost
        if self.work > WORK_BETWEEN_SIGNALS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        self.load(t, y)
        for k in range(self.code.stages):
            self.execute(&self.code.programs[k])
            self.couplings.apply_runs(
                k,
                self.register(self.code.programs[k].outputs[0]),
                self.register(self.code.targets[k]),
                self.view.shape[2],
            )
        self.execute(&self.code.programs[self.code.stages])
        return 0

    cdef inline double *register(self, Py_ssize_t index) noexcept nogil:
        return &self.view[0, 0, 0] + index * self.columns

    cdef void execute(self, const program_t *program) noexcept nogil:
        cdef Py_ssize_t first = 0
        if self.columns == 1:  # With constant arguments, the compiler drops the loops over columns.
            run(program, self.register(0), 1, 1)
            return
        while first < self.columns:
            run(program, self.register(0) + first, self.columns, min(TILE, self.columns - first))
            first += TILE

    cdef void load(self, double t, const double *y) noexcept nogil:
        cdef Py_ssize_t i, k, rows = self.code.rows
        cdef double *target = self.register(0)
        if self.code.used[0]:
            for i in range(self.columns):
                target[i] = self.origin + t
        for k in range(rows):
            if self.code.used[1 + k]:
                target = self.register(1 + k)
                self.spread(y + k * self.places, target)
                for i in range(self.columns):
                    target[i] = 0 if target[i] < 0 else target[i]
            if self.code.used[1 + rows + k]:
                self.spread(y + k * self.places, self.register(1 + rows + k))
            if self.code.used[1 + 2 * rows + k]:
                memcpy(
                    self.register(1 + 2 * rows + k),
                    y + self.unknown_rows * self.places + k * self.columns,
                    self.columns * sizeof(double),
                )

    cdef inline void spread(self, const double *row, double *target) noexcept nogil:
        """Copy the value in each place to all of its directions."""
        cdef Py_ssize_t i, j
        if self.columns == 1:
            target[0] = row[0]
        elif self.columns == self.places:
            memcpy(target, row, self.places * sizeof(double))
        else:
            for i in range(self.places):
                for j in range(self.directions):
                    target[i * self.directions + j] = row[i]

    cdef inline void gather(
        self, const int32_t *outputs, Py_ssize_t count, double *out
    ) noexcept nogil:
        """Copy out the value in each place, which is the same in all directions."""
        cdef Py_ssize_t i, k, stride = self.view.shape[2]
        cdef const double *source
        for k in range(count):
            source = self.register(outputs[k])
            if self.places == 1:
                out[k] = source[0]
            elif stride == 1:
                memcpy(out + k * self.places, source, self.places * sizeof(double))
            else:
                for i in range(self.places):
                    out[k * self.places + i] = source[i * stride]
