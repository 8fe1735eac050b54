from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicore._compartments.ode_function import OdeFunction

_Floats = NDArray[np.float64]

class EventLocator:
    def __init__(
        self, lower: _Floats, upper: _Floats, scanned: int, size: int, watched: int
    ) -> None: ...
    def locate(
        self,
        function: OdeFunction,
        solution: Callable[[_Floats], _Floats],
        start: float,
        end: float,
    ) -> float: ...
