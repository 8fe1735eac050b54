from collections.abc import Mapping
from typing import Any

import numpy as np

from epicore._base.kernel import Kernel
from epicore._compartments.bytecode import Program
from epicore._compartments.compiled_model import Plan

BLOCK: int

def terms(matrix: np.ndarray) -> bytes: ...

class Gillespie(Kernel):
    plan: Plan
    def __init__(
        self, tables: Mapping[str, Any], *, ceilings: Program, needs: bytes, changes: bytes
    ) -> None: ...
