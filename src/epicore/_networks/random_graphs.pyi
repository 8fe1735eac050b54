from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

def configuration(
    key: Iterable[int], degrees: NDArray[np.int64], total: int
) -> NDArray[np.int32]: ...
def stochastic_block(
    key: Iterable[int],
    bounds: NDArray[np.int64],
    probabilities: NDArray[np.float64],
    expected_edges: float,
) -> NDArray[np.int32]: ...
def barabasi_albert(key: Iterable[int], n: int, m: int) -> NDArray[np.int32]: ...
def small_world(key: Iterable[int], n: int, reach: int, rewiring: float) -> NDArray[np.int32]: ...
