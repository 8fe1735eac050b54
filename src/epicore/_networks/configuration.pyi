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
        infected: int,
        times: NDArray[np.float64],
    ) -> None: ...
