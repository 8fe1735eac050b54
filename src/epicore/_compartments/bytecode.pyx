"""Register programs, and their evaluation on arrays."""

import numpy as np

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
    """A program with its registers, one column for each place or case."""

    cdef Program program
    cdef readonly object registers
    cdef double[:, ::1] view

    def __init__(self, Program program not None, registers):
        self.program = program
        self.view = self.registers = registers

    def evaluate(self):
        """Run on the registers as they stand, and return a row for each answer."""
        run(&self.program.compiled, &self.view[0, 0], self.view.shape[1], self.view.shape[1])
        return self.registers[self.program.outputs]
