"""The kernel for tau-leaping."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from epicore._base.kernel import Kernel
from epicore._compartments import tau_leap
from epipy.compartments._system import System


def leap_kernel(
    system: System, tables: Mapping[str, Any], step: float
) -> tuple[Callable[[], Kernel], int, int]:
    """Return what makes the kernel, the runs that it takes at once, and the bytes that it needs."""
    if system.couplings or system.triggers or len(system.shape) > 1:
        raise NotImplementedError
    block = max(tau_leap.BLOCK // system.width, 1)
    rows = len(tables["model"]["registers"]) + 2 * len(system.transitions)
    return functools.partial(tau_leap.Leap, tables, step), block, 8 * rows * block * system.width
