from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epicore._base.duration import Sampler

_Floats = NDArray[np.float64]

class InfectionProfile:
    def __init__(
        self,
        infectivity: tuple[_Floats, _Floats],
        susceptibility: tuple[_Floats, _Floats] | None,
        begins: _Floats,
        ends: _Floats,
        samples: Sequence[range] | None = None,
        samplers: Sequence[Sampler] | None = None,
    ) -> None: ...
