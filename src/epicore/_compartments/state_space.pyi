import numpy as np
from numpy.typing import ArrayLike, NDArray

from epicore._compartments.bytecode import Program

DISABLED: int
FROM_EMPTY: int
ENDLESS_TRIGGERS: int
TRUNCATED: int

class StateTable:
    cells: int
    size: int
    def __init__(self, cells: int) -> None: ...
    @property
    def states(self) -> NDArray[np.int64]: ...
    def add(self, states: NDArray[np.int64]) -> NDArray[np.int64]: ...

class Explorer:
    def __init__(
        self,
        enabled: Program,
        conditions: Program,
        registers: ArrayLike,
        need: NDArray[np.int64],
        change: NDArray[np.int64],
        resets: NDArray[np.float64],
    ) -> None: ...
    def fire_triggers(self, states: NDArray[np.int64]) -> bool: ...
    def explore(
        self, table: StateTable, sums: NDArray[np.int64], limits: NDArray[np.int64], most: int
    ) -> NDArray[np.int32] | None: ...
