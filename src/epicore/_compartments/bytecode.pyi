import numpy as np
from numpy.typing import ArrayLike, NDArray

OPERATIONS: tuple[str, ...]

class Program:
    code: NDArray[np.int32]
    outputs: NDArray[np.int32]
    def __init__(self, code: ArrayLike, outputs: ArrayLike) -> None: ...

class Evaluator:
    registers: NDArray[np.float64]
    def __init__(self, program: Program, registers: NDArray[np.float64]) -> None: ...
    def evaluate(self) -> NDArray[np.float64]: ...
