import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel

class ConfigurationKernel(Kernel):
    def __init__(
        self,
        stopping: NDArray[np.float64],
        rate: float,
        gamma: float,
        size: int,
        by_degree: NDArray[np.float64] | None,
        at_random: tuple[int, int, int],
        histograms: NDArray[np.int64] | None,
        times: NDArray[np.float64],
    ) -> None: ...
