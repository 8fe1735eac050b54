"""Refusal of requests that cannot fit in memory."""

from __future__ import annotations

import functools
import os
import sys

from epipy._utils.cgroups import memory_quota


@functools.cache
def memory_limit() -> int:
    """Return the bytes of memory of this machine, or of the container or job if that is less."""
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX is eight 64-bit words: its own size comes first, the total second.
        words = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(words)
        return words[1]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(min(installed, memory_quota()))


def require_memory(size: float, what: str, mend: str) -> None:
    """Raise a MemoryError that says what to do instead, if `size` bytes cannot fit."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} would take {min(size, 1e300) / 1e9:,.4g} GB, and there are only "
            f"{memory_limit() / 1e9:,.3g} GB of memory; {mend}"
        )
