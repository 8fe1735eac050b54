import numpy as np
from numpy.typing import NDArray

class UniformisedChain:
    def __init__(
        self, targets: NDArray[np.int32], rates: NDArray[np.float64], sinks: int
    ) -> None: ...
    fastest: float
    def mix_powers(
        self, start: NDArray[np.float64], weights: NDArray[np.float64], floor: float
    ) -> NDArray[np.float64]: ...
    def transient(self, probabilities: NDArray[np.float64]) -> float: ...

def poisson_weights(mean: float, accuracy: float) -> NDArray[np.float64]: ...
