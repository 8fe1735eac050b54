from collections.abc import Sequence

from numpy.typing import NDArray

from epicore._base.kernel import Kernel

class CityChainKernel(Kernel):
    def __init__(
        self, chances: NDArray, routes: Sequence[NDArray], initial: NDArray, steps: NDArray
    ) -> None: ...

class CityIndividualsKernel(CityChainKernel): ...
