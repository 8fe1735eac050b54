import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel

class SISChainKernel(Kernel):
    def __init__(
        self, size: int, p: float, q: float, initial: int, steps: NDArray[np.int64]
    ) -> None: ...

class IndividualsKernel(SISChainKernel):
    def __init__(
        self,
        size: int,
        p: float,
        q: float,
        initial: int,
        steps: NDArray[np.int64],
        order: NDArray[np.int32],
        shuffled: bool,
    ) -> None: ...
