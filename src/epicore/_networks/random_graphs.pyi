from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

def configuration(
    key: Iterable[int], degrees: NDArray[np.int64], total: int
) -> NDArray[np.int32]: ...
def erdos_renyi(key: Iterable[int], n: int, p: float) -> NDArray[np.int32]: ...
def small_world(key: Iterable[int], n: int, reach: int, rewiring: float) -> NDArray[np.int32]: ...
