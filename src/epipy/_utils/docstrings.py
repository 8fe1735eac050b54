"""Parts of docstrings that many functions share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable)

RUN_OPTIONS = """\
runs : int, optional
    The number of independent runs.
rng : int, numpy.random.Generator or None, optional
    Anything that `numpy.random.default_rng` takes. For one seed, run k is always the same.
workers : int, optional
    The number of threads; by default, the cores this process may use. With `executor`, the
    number of its workers to plan for.
executor : concurrent.futures.Executor, optional
    Where to simulate, in place of threads: a process pool or a Dask cluster, for example.
progress : bool, optional
    Whether to show a progress bar; by default, only on long work in a terminal or notebook.
max_events : int, optional
    Raise `SimulationError` if a run has more events than this."""


def run_options(function: _Function) -> _Function:
    """Replace the line ``{run_options}`` of a docstring by the options of every simulator."""
    if function.__doc__:
        function.__doc__ = re.sub(
            r"^( *)\{run_options\}$",
            lambda line: textwrap.indent(RUN_OPTIONS, line[1]),
            function.__doc__,
            flags=re.MULTILINE,
        )
    return function
