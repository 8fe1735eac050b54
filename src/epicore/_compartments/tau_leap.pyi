from collections.abc import Mapping
from typing import Any

from epicore._compartments.places import Places

BLOCK: int

class Leap(Places):
    def __init__(
        self, tables: Mapping[str, Any], step: float
    ) -> None: ...
