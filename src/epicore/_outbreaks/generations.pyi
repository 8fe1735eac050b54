import numpy as np
from numpy.typing import NDArray

from epicore._base.duration import Sampler
from epicore._base.kernel import Kernel
from epicore._outbreaks.sellke import SellkeKernel

class RankGenerationsKernel(Kernel):
    def __init__(self, n: int, m: int, rate: float, period: Sampler, last: int) -> None: ...

class TrueGenerationsKernel(SellkeKernel):
    def __init__(
        self,
        n: int,
        m: int,
        rate: float,
        period: Sampler,
        times: NDArray[np.float64],
        room: int,
        last: int,
    ) -> None: ...
