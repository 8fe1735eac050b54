"""Register programs, and their evaluation on arrays."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_FORMAT,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.string cimport strcmp

import numpy as np

cdef object empty = np.empty

#: "mul3" is a * (b * c). In the order of the enum in program.h.
OPERATIONS = (
    "mul", "mul3", "add", "sub", "div", "pow", "min", "max",
    "lt", "le", "eq", "exp", "log", "sqrt", "sin", "cos",
    "abs", "floor", "tanh",
)


cdef class Program:
    """Rows of (operation, result, a, b, c), and the registers that hold the answers."""

    def __init__(self, code, outputs):
        self.code = np.array(code, dtype=np.int32).reshape(-1, 5)
        self.outputs = np.array(outputs, dtype=np.int32)
        self.compiled.code = <const instruction_t *><size_t>self.code.ctypes.data
        self.compiled.length = len(self.code)
        self.compiled.outputs = <const int32_t *><size_t>self.outputs.ctypes.data

    def __reduce__(self):
        return Program, (self.code, self.outputs)


cdef class Evaluator:
    """A program with its registers, one column for each place or case.

    Called as ``f(t, y)``, it is the right-hand side of an ODE: ``origin + t`` goes to register 0
    and the start of `y` to the next `variables` registers, the first `clipped` of them raised to 0.
    """

    cdef Program program
    cdef readonly object registers
    cdef double[:, ::1] view
    cdef Py_ssize_t variables, clipped, answers
    cdef size_t calls
    cdef public double origin

    def __init__(self, Program program not None, registers, variables=0, clipped=0):
        self.program = program
        self.view = self.registers = registers
        self.variables = variables
        self.clipped = clipped
        self.answers = len(program.outputs)

    def evaluate(self):
        """Run on the registers as they stand, and return a row for each answer."""
        run(&self.program.compiled, &self.view[0, 0], self.view.shape[1], self.view.shape[1])
        return self.registers[self.program.outputs]

    def __call__(self, double t, y):
        """Return the answers end to end; raise FloatingPointError if one is not finite."""
        # A typed memoryview of either array would cost more than a small program takes to run.
        cdef Py_buffer buffer
        cdef bint finite
        # A compiled solver runs no Python, which would notice Ctrl-C and give other threads a turn.
        PyErr_CheckSignals()
        self.calls += 1
        if self.calls % 16384 == 0:
            with nogil:
                pass
        PyObject_GetBuffer(y, &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        try:
            if strcmp(buffer.format, "d") or buffer.len < 8 * self.variables * self.view.shape[1]:
                raise ValueError("the state must hold a double for each variable")
            self.load(t, <const double *>buffer.buf)
        finally:
            PyBuffer_Release(&buffer)
        run(&self.program.compiled, &self.view[0, 0], self.view.shape[1], self.view.shape[1])
        answers = empty(self.answers * self.view.shape[1])
        PyObject_GetBuffer(answers, &buffer, PyBUF_WRITABLE)
        finite = self.store(<double *>buffer.buf)
        PyBuffer_Release(&buffer)
        if not finite:
            raise FloatingPointError("an answer is not finite")
        return answers

    cdef void load(self, double t, const double *y) noexcept:
        cdef Py_ssize_t i, k, width = self.view.shape[1]
        cdef double value
        for i in range(width):
            self.view[0, i] = self.origin + t
        for k in range(self.variables):
            for i in range(width):
                value = y[k * width + i]
                self.view[k + 1, i] = 0 if k < self.clipped and value < 0 else value

    cdef bint store(self, double *answers) noexcept:
        """Copy the answers out, and return whether all are finite."""
        cdef Py_ssize_t i, k, width = self.view.shape[1]
        cdef bint finite = True
        for k in range(self.answers):
            for i in range(width):
                answers[k * width + i] = self.view[self.program.compiled.outputs[k], i]
                finite &= isfinite(answers[k * width + i]) != 0
        return finite
