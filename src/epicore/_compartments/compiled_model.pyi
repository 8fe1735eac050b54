from typing import Any

class Plan:
    def __init__(self, **tables: Any) -> None: ...
