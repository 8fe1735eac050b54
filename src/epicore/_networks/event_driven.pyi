from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epicore._base.duration import Sampler
from epicore._base.kernel import Kernel
from epicore._networks.exposure import Contacts, VaryingRate

_Chosen: TypeAlias = tuple[NDArray[np.int32], int]

class NetworkKernel(Kernel):
    def __init__(
        self,
        rows: tuple[Any, ...],
        rate: float,
        infectious: Sampler,
        latent: Sampler | None,
        reinfection: bool,
        resolution: float,
        immune: _Chosen,
        infected: _Chosen,
        times: NDArray[np.float64],
        make_contacts: Callable[[], Contacts] | None,
        make_schedule: Callable[[], VaryingRate] | None,
    ) -> None: ...
