from collections.abc import Mapping
from typing import Any

from epicore._kernel import Kernel

class Places(Kernel):
    def __init__(self, tables: Mapping[str, Any], links: Mapping[str, Any]) -> None: ...
