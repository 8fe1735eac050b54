import numpy as np
from numpy.typing import NDArray

def by_events(
    infect: NDArray[np.float64], recover: NDArray[np.float64], m: int, floor: float
) -> NDArray[np.float64]: ...
def binomial_mixture(
    n: int, hazards: NDArray[np.float64], weights: NDArray[np.float64], floor: float
) -> NDArray[np.float64]: ...
def by_infectives(offspring: NDArray[np.float64], m: int, floor: float) -> NDArray[np.float64]: ...
