from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

KINDS: tuple[str, ...]

class Sampler:
    def __init__(
        self,
        kind: str,
        shape: float = 0,
        loc: float = 0,
        scale: float = 1,
        edges: NDArray[np.float64] | None = None,
        pieces: NDArray[np.float64] | None = None,
    ) -> None: ...
    def quantiles(self, levels: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def sample(self, key: Iterable[int], size: int) -> NDArray[np.float64]: ...
