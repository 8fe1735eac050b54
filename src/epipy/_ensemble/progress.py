"""The progress bar."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

from epipy._utils import validation as check

#: Seconds of work before a bar that was not asked for appears.
PATIENCE = 2.0


def _watched() -> bool:
    """Whether a person is likely to see standard error: a terminal or a notebook."""
    if "ipykernel" in sys.modules and type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """A count of finished runs, drawn if `show` is True, or if it is None and the work is long."""

    def __init__(self, runs: int, show: bool | None, *, unit: str = "runs") -> None:
        self._show = show if show is None else check.flag("progress", show)
        self._due = time.monotonic() + (PATIENCE if show is None else 0)
        self._runs, self._unit = runs, unit
        self._done = 0.0
        self._bar: Any = None
        self._lock = threading.Lock()

    def add(self, runs: float) -> None:
        """Count `runs` more; any thread may call this."""
        with self._lock:
            self._done = min(max(self._done + runs, 0), self._runs)

    def draw(self) -> None:
        """Bring the bar up to date, from the calling thread."""
        if self._bar is None:
            if self._show is False or time.monotonic() < self._due:
                return
            self._show = self._show or _watched()
            if not self._show:
                return
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {n:,.0f}/{total:,} {unit} [{elapsed}<{remaining}]"
            self._bar = tqdm(
                total=self._runs, unit=self._unit, initial=self._done, bar_format=layout, miniters=0
            )
        self._bar.update(self._done - self._bar.n)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.n = self._done
            self._bar.close()
