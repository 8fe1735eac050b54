"""From expressions to the register programs that epicore runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epicore._compartments.bytecode import OPERATIONS, Evaluator, Program
from epipy._utils import Floats
from epipy.compartments._language.expression import TIME, Expr, fold


class Assembler:
    """Programs that share registers: the `inputs` first, then one for each constant and result.

    A program reuses what the earlier ones have computed, if that was to be kept.
    """

    def __init__(self, inputs: Sequence[str]) -> None:
        self.inputs = {name: k for k, name in enumerate(inputs)}
        self.registers = [0.0] * len(inputs)
        self._kept: dict[Expr, int] = {}

    def assemble(self, outputs: Sequence[Expr], *, keep: bool = False) -> Program:
        """Return a program that computes `outputs`."""
        code: list[list[int]] = []

        def operands(node: Expr) -> Sequence[Expr]:
            if node.op == "mul" and node.args[1].op == "mul" and node.args[1] not in self._kept:
                return (node.args[0], *node.args[1].args)
            return node.args

        def emit(node: Expr, args: list[int]) -> int:
            if node.op == "variable":
                return self.inputs[node.value]
            self.registers.append(node.value or 0.0)
            if args:
                operation = OPERATIONS.index("mul3" if len(args) == 3 else node.op)
                code.append([operation, len(self.registers) - 1, *args, 0, 0][:5])
            return len(self.registers) - 1

        done = dict(self._kept)
        results = fold(outputs, emit, done, operands)
        if keep:
            self._kept = done
        return Program(code, results)


class Formulas:
    """Expressions compiled for `width` places or cases at once.

    Time is in register 0 of `evaluator`, and `variables` follow. `assign` sets any by name.
    """

    def __init__(
        self,
        outputs: Sequence[Expr],
        variables: Sequence[str] = (),
        width: int = 1,
    ) -> None:
        names = frozenset().union(*(output.names for output in outputs))
        assembler = Assembler([TIME, *variables, *sorted(names - {TIME, *variables})])
        program = assembler.assemble(outputs)
        registers = np.repeat(np.array(assembler.registers)[:, None], width, axis=1)
        self._rows = assembler.inputs
        self.evaluator = Evaluator(program, registers)

    def assign(self, values: Mapping[str, ArrayLike]) -> None:
        """Set variables to a number, or to one for each column; unused ones are passed over."""
        for name, value in values.items():
            if name in self._rows:
                self.evaluator.registers[self._rows[name]] = value

    def __call__(self, values: Mapping[str, ArrayLike]) -> Floats:
        """Assign `values`, and return the expressions as an array (outputs, width)."""
        self.assign(values)
        return self.evaluator.evaluate()
