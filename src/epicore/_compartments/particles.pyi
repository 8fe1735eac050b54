from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Particles:
    def __init__(
        self,
        *,
        count: int,
        chunk: int,
        times: int,
        rows: int,
        counted: int,
        places: int,
        draws: int,
        genealogy: bool,
    ) -> None: ...
    @property
    def count(self) -> int: ...
    @property
    def chunk(self) -> int: ...
    @property
    def chunks(self) -> int: ...
    @property
    def times(self) -> int: ...
    @property
    def time(self) -> int: ...
    @property
    def arrays(self) -> dict[str, NDArray[Any]]: ...
    def start(self, key: Iterable[int], stream: int, first_states: NDArray[np.int64]) -> None: ...
    def set_unknowns(self, values: NDArray[np.float64]) -> None: ...
    def lineages(self, chosen: NDArray[np.int64]) -> NDArray[np.int64]: ...
