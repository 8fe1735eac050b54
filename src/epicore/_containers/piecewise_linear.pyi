import numpy as np
from numpy.typing import NDArray

class Lookup:
    def __init__(
        self, knots: NDArray[np.float64], values: NDArray[np.float64], areas: bool = False
    ) -> None: ...
