from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epicore._compartments.bytecode import Program
from epicore._compartments.couplings import Couplings

_Floats = NDArray[np.float64]

class OdeFunction:
    size: int
    watched: int
    def slope_at(self, t: float, y: _Floats) -> _Floats: ...
    def watched_at(self, t: float, y: _Floats) -> _Floats: ...

class Bytecode:
    def __init__(
        self, programs: Sequence[Program], targets: Sequence[int], rows: int, used: Sequence[bool]
    ) -> None: ...

class CompiledFunction(OdeFunction):
    registers: _Floats
    origin: float
    def __init__(
        self,
        code: Bytecode,
        couplings: Couplings | None,
        registers: _Floats,
        unknown_rows: int,
        directions: int,
    ) -> None: ...
