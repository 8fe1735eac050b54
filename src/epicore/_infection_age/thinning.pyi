from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel
from epicore._infection_age.infection_profile import InfectionProfile

def workspace(population: int, times: int) -> int: ...

class InfectionAgeKernel(Kernel):
    def __init__(
        self,
        profile: Callable[[], InfectionProfile],
        beta: tuple[NDArray[np.float64], NDArray[np.float64]],
        initial: NDArray[np.int64],
        times: NDArray[np.float64],
        gradual: bool,
        chosen: NDArray[np.int64] | None = None,
    ) -> None: ...
