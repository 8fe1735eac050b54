from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicore._course import Course
from epicore._kernel import Kernel

def workspace(population: int, times: int) -> int: ...

class InfectionAgeKernel(Kernel):
    def __init__(
        self,
        course: Callable[[], Course],
        beta: tuple[NDArray[np.float64], NDArray[np.float64]],
        initial: NDArray[np.int64],
        times: NDArray[np.float64],
        gradual: bool,
    ) -> None: ...
