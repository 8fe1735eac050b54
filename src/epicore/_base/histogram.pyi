import numpy as np
from numpy.typing import NDArray

LIMB_BITS: int
LIMBS: int

def n_bins(bits: int) -> int: ...
def tally(counts: NDArray[np.int64], table: NDArray[np.int64], bits: int) -> None: ...
