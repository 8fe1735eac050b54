import numpy as np
from numpy.typing import NDArray

from epicore._compartments.ode_events import EventLocator
from epicore._compartments.ode_function import OdeFunction

_Floats = NDArray[np.float64]

REACHED: int
EVENT: int
STIFF: int
NOT_FINITE: int
STUCK: int
FLOOR: float

class Stepper:
    time: float
    step: float
    written: int
    steps_left: int
    has_sunk: bool
    regrown: int
    sunk: NDArray[np.bool_]
    def __init__(
        self,
        unknowns: _Floats,
        leading: int,
        followed: NDArray[np.bool_],
        locator: EventLocator,
        retakes: bool,
    ) -> None: ...
    def reset(self, relative: float, absolute: float, absolute_of_rest: float) -> None: ...
    def take_over(self, other: Stepper) -> None: ...
    @property
    def failure(self) -> tuple[float, _Floats]: ...
    def run(
        self,
        function: OdeFunction,
        end: float,
        times: _Floats,
        origin: float,
        path: _Floats,
        patience: float = ...,
    ) -> int: ...
