import numpy as np
from numpy.typing import NDArray

from epicore._base.duration import Sampler
from epicore._base.kernel import Kernel

class FinalSizeKernel(Kernel):
    def __init__(self, n: int, m: int, rates: NDArray[np.float64], period: Sampler) -> None: ...

class Pressure(Kernel):
    def __init__(
        self, n: int, m: int, rate: float, period: Sampler, times: NDArray[np.float64], room: int
    ) -> None: ...

class SellkeKernel(Pressure): ...
class IndividualsKernel(SellkeKernel): ...

class GivenKernel(SellkeKernel):
    def __init__(
        self,
        n: int,
        m: int,
        rate: float,
        period: Sampler,
        times: NDArray[np.float64],
        room: int,
        spacings: NDArray[np.float64],
        periods: NDArray[np.float64],
    ) -> None: ...
