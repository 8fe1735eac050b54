from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicore._compartments.ode_function import OdeFunction

_Floats = NDArray[np.float64]

class LinearNoiseFunction(OdeFunction):
    def __init__(
        self,
        function: OdeFunction,
        counts: int,
        matrices: int,
        diffusion: tuple[NDArray[np.int64], NDArray[np.int64], _Floats],
        project: Callable[[float, _Floats], _Floats] | None,
    ) -> None: ...
