import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel

class ReedFrostKernel(Kernel):
    def __init__(self, n: int, m: int, p: float, generations: NDArray[np.int64]) -> None: ...
