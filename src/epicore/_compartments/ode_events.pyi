import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class EventLocator:
    def __init__(
        self, lower: _Floats, upper: _Floats, scanned: int, size: int, watched: int
    ) -> None: ...
