from collections.abc import Iterable, Mapping

from numpy.typing import NDArray

DONE: int
PAUSED: int
BAD_RATE: int
EMPTY_COMPARTMENT: int
TOO_MANY_EVENTS: int
OVERFLOW: int
NO_MEMORY: int
STALLED: int

def stream_key(rng: object) -> tuple[int, ...]: ...

class Kernel:
    @property
    def row(self) -> int: ...
    @property
    def time(self) -> float: ...
    @property
    def culprit(self) -> int: ...
    @property
    def value(self) -> float: ...
    def bind(self, outputs: Mapping[str, NDArray]) -> None: ...
    def load(
        self, key: Iterable[int], first: int, outputs: Mapping[str, NDArray], max_events: int
    ) -> None: ...
    def advance(self) -> int: ...
