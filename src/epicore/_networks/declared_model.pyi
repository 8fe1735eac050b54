from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel

class NetworkModelKernel(Kernel):
    def __init__(
        self,
        *,
        rates: Mapping[str, Any],
        states: Mapping[str, Any],
        actions: Mapping[str, Any],
        network: tuple[Any, ...],
        edges: NDArray[np.float64],
        first_action: NDArray[np.int64],
        action_order: NDArray[np.int64],
        triggers: NDArray[np.int64],
    ) -> None: ...
