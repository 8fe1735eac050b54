from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from epicore._base.duration import Sampler
from epicore._base.kernel import Kernel

_Chosen: TypeAlias = tuple[NDArray[np.int32], int]

class NetworkKernel(Kernel):
    def __init__(
        self,
        rows: tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64] | None],
        rate: float,
        infectious: Sampler,
        latent: Sampler | None,
        reinfection: bool,
        resolution: float,
        immune: _Chosen,
        infected: _Chosen,
        times: NDArray[np.float64],
    ) -> None: ...
