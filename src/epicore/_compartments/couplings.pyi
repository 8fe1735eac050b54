from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Couplings:
    def __init__(
        self, shape: Sequence[int], links: Iterable[tuple[int, Sequence[NDArray[Any]] | None]]
    ) -> None: ...
    def __call__(self, index: int, source: NDArray[np.float64]) -> NDArray[np.float64]: ...
