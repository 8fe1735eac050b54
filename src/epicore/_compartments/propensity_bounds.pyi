from collections.abc import Mapping
from typing import Any

from epicore._base.kernel import Kernel
from epicore._compartments.compiled_model import Plan

BLOCK_SIZES: range

class PropensityBounds(Kernel):
    plan: Plan
    def __init__(self, tables: Mapping[str, Any], **graph: Any) -> None: ...
