from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Solver = Callable[[NDArray[np.complex128]], NDArray[np.inexact]]

class Jacobian: ...

class DifferenceJacobian(Jacobian):
    def __init__(self, size: int, shifts: int) -> None: ...

class PythonJacobian(Jacobian):
    def __init__(
        self,
        size: int,
        shifts: int,
        linearise: Callable[[float, NDArray[np.float64]], Callable[[complex], _Solver]],
    ) -> None: ...
