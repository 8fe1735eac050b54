from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicore._base.kernel import Kernel
from epicore._compartments.observation import Observation
from epicore._compartments.particles import Particles

BAD_OBSERVATION: int

class ChunkQueue:
    def __init__(self, particles: Particles, threads: int, longest: int) -> None: ...
    @property
    def extinct(self) -> bool: ...
    @property
    def failed(self) -> bool: ...
    def open(self, stop: int) -> None: ...

class Worker:
    def __init__(
        self,
        queue: ChunkQueue,
        kernel: Kernel,
        *,
        outputs: Mapping[str, NDArray[Any]],
        observations: Sequence[Observation],
        unknowns: Mapping[str, int],
        max_events: int,
    ) -> None: ...
    @property
    def kernel(self) -> Kernel: ...
    @property
    def observations(self) -> tuple[Observation, ...]: ...
    @property
    def failure(self) -> tuple[int, int] | None: ...
    def reset(self) -> None: ...
    def advance(self) -> bool: ...
    def retrace(
        self, lineages: NDArray[np.int64], first_states: NDArray[np.int64]
    ) -> NDArray[np.int64]: ...
