from typing import Any

MOVE_FRACTION: int
MOVE_COUNT: int
RESET: int

class Plan:
    def __init__(self, **tables: Any) -> None: ...
