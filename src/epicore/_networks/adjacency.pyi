from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Offsets: TypeAlias = NDArray[np.int64]
_Nodes: TypeAlias = NDArray[np.int32]
_Weights: TypeAlias = NDArray[np.float64] | None

def from_pairs(
    n: int, ends: _Nodes, weights: _Weights, both_ways: bool
) -> tuple[_Offsets, _Nodes, _Weights]: ...
def transpose(
    offsets: _Offsets, targets: _Nodes, weights: _Weights
) -> tuple[_Offsets, _Nodes, _Weights]: ...
def merge_repeats(
    offsets: _Offsets, targets: _Nodes, weights: _Weights, both_ways: bool
) -> int: ...
