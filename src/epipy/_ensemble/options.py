"""The options that every simulator takes, declared once."""

from __future__ import annotations

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypedDict, TypeVar

from epipy._ensemble.streams import Seed
from epipy._utils import validation as check

if TYPE_CHECKING:
    from concurrent.futures import Executor

_P = ParamSpec("_P")
_T = TypeVar("_T")


class DaskClient(Protocol):
    """What is needed of a ``distributed.Client``."""

    def get_executor(self, **options: Any) -> Any:
        """Return a `concurrent.futures.Executor` for the cluster."""


class RunOptions(TypedDict, total=False):
    """The keywords that a simulator passes on to `run_ensemble`."""

    runs: int
    rng: Seed
    workers: int | None
    executor: Executor | DaskClient | None
    progress: bool | None
    max_events: int | None


_PARAMETERS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
    for name, default, annotation in [
        ("runs", 1, "int"),
        ("rng", None, "Seed"),
        ("workers", None, "int | None"),
        ("executor", None, "Executor | Client | None"),
        ("progress", None, "bool | None"),
        ("max_events", None, "int | None"),
    ]
]

#: What to write for the keywords that other simulators use.
_HABITS = {
    **dict.fromkeys(("seed", "random_state"), "the seed is rng="),
    **dict.fromkeys(("n_runs", "nsim", "n"), "the number of runs is runs="),
    **dict.fromkeys(("n_jobs", "n_threads"), "the number of threads is workers="),
}

RUN_OPTIONS = """\
runs : int, optional
    The number of independent runs.
rng : int, numpy.random.Generator or None, optional
    Anything that `numpy.random.default_rng` takes. For one seed, run k is always the same.
workers : int, optional
    The number of threads; by default or with -1, the cores this process may use. With
    `executor`, the number of its workers to plan for.
executor : concurrent.futures.Executor or distributed.Client, optional
    Where to simulate, in place of threads: a process pool or a Dask cluster, for example.
progress : bool, optional
    Whether to show a progress bar; by default, only on long work in a terminal or notebook.
max_events : int, optional
    Raise `SimulationError` if a run has more events than this."""


def fresh_seed() -> int:
    """Return a seed from the system's entropy, small enough for any file format to hold."""
    return int.from_bytes(os.urandom(8)) >> 1


def run_options(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Spell out a function's ``**options: Unpack[RunOptions]`` in its signature and docstring.

    The line ``{run_options}`` of the docstring is replaced, and unknown keywords are refused.
    If no seed is given one is drawn, so that the result can say which it was.
    """
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    known = [parameter.name for parameter in (*own, *_PARAMETERS) if parameter.name != "self"]
    keywords = set(known)

    # Both go on the function itself, since tools that document it look through wrappers.
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *_PARAMETERS])

    @functools.wraps(document_run_options(function))
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        for name in kwargs.keys() - keywords:
            hint = _HABITS.get(name) or check.suggestion(name, known)
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}; {hint}"
            )
        if kwargs.get("rng") is None:
            kwargs["rng"] = fresh_seed()
        result = function(*args, **kwargs)
        if hasattr(result, "_note_origin"):
            result._note_origin(args[0], kwargs["rng"])
        return result

    return checked


def document_run_options(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Replace the line ``{run_options}`` of a docstring by the options of every simulator."""
    if function.__doc__:
        function.__doc__ = re.sub(
            r"^( *)\{run_options\}$",
            lambda line: textwrap.indent(RUN_OPTIONS, line[1]),
            function.__doc__,
            flags=re.MULTILINE,
        )
    return function
