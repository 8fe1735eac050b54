import numpy as np
from numpy.typing import NDArray

def cumulative_by_pair(
    pairs: NDArray[np.int64], values: NDArray[np.float64]
) -> NDArray[np.float64]: ...

class Contacts:
    def __init__(
        self,
        first: NDArray[np.int64],
        starts: NDArray[np.float64],
        ends: NDArray[np.float64],
        weights: NDArray[np.float64],
        cumulative: NDArray[np.float64],
        origin: float,
        period: float,
    ) -> None: ...

class VaryingRate:
    def __init__(
        self, knots: NDArray[np.float64], left: NDArray[np.float64], right: NDArray[np.float64]
    ) -> None: ...
