import numpy as np
from numpy.typing import NDArray

from epicore._compartments.ode_function import OdeFunction

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

SHARE_TOLERANCE: float

class SlidingFunction(OdeFunction):
    outputs: _Floats
    own_responses: _Floats
    def __init__(
        self,
        function: OdeFunction,
        *,
        modes: _Floats,
        mode_tangents: _Floats,
        cells: _Ints,
        surface: _Ints,
        signs: _Floats,
        bases: _Floats,
        shares: _Floats,
        pushes: _Ints,
        push_signs: _Floats,
        block: _Ints,
        rank: _Ints,
        gross: _Floats,
        places: int,
        directions: int,
    ) -> None: ...
    def respond(self, t: float, y: _Floats) -> None: ...
    def balance(self, t: float, y: _Floats) -> bool: ...
    def cancelling(self, pushes: _Floats) -> _Floats: ...
