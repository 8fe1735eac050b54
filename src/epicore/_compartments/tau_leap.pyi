from collections.abc import Mapping
from typing import Any

from epicore._base.kernel import Kernel

class Leap(Kernel):
    def __init__(
        self, tables: Mapping[str, Any], scheme: Mapping[str, Any], step: float, block: int
    ) -> None: ...
