from epicore._base.kernel import Kernel

class SISExtinctionKernel(Kernel):
    def __init__(self, size: int, p: float, q: float, initial: int) -> None: ...
