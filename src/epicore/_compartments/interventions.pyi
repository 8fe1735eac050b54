import numpy as np

MOVE_FRACTION: int
MOVE_COUNT: int
RESET: int
CAMPAIGN: int

class Interventions:
    def __init__(
        self,
        *,
        kinds: np.ndarray,
        counters: np.ndarray,
        doses: np.ndarray,
        first_row: np.ndarray,
        sources: np.ndarray,
        targets: np.ndarray,
        amounts: np.ndarray,
        links: np.ndarray,
        population: np.ndarray,
    ) -> None: ...
    def apply_mean(self, action: int, state: np.ndarray) -> None: ...
