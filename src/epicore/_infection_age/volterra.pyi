from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]

class Grid:
    def __init__(self, nodes: _Floats, even: NDArray[np.int64], narrow: float) -> None: ...

class Memory:
    def __init__(self, source: int, kernel: tuple[_Floats, _Floats], initial: _Floats) -> None: ...

class Cohorts:
    def __init__(
        self,
        naive: float,
        source: int,
        curves: tuple[_Floats, _Floats],
        shares: _Floats,
        rows: int,
        seeds: tuple[Any, NDArray[np.intp], _Floats, _Floats],
    ) -> None: ...

class Volterra:
    def __init__(
        self,
        grid: Grid,
        rates: _Floats,
        infectivity: Memory,
        stages: Sequence[Memory],
        cohorts: Cohorts,
    ) -> None: ...
    def advance(self) -> bool: ...
    @property
    def flows(self) -> ArrayLike: ...
    @property
    def occupancies(self) -> ArrayLike: ...
    @property
    def infectiousness(self) -> ArrayLike: ...
    @property
    def susceptibility(self) -> ArrayLike: ...
    @property
    def naive(self) -> ArrayLike: ...
