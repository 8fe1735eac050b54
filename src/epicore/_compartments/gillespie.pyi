from collections.abc import Mapping
from typing import Any

from epicore._base.kernel import Kernel

BLOCK: int

class Gillespie(Kernel):
    def __init__(self, tables: Mapping[str, Any]) -> None: ...

class EventLog(Gillespie): ...
