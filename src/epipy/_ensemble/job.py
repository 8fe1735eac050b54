"""What a family hands to the runner, and how one thread works through it."""

from __future__ import annotations

import functools
import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from epicore._base import kernel as _kernel
from epipy._ensemble.streams import Streams
from epipy._utils import Clock, SimulationError

Arrays: TypeAlias = dict[str, np.ndarray]


class Output(NamedTuple):
    """An array that a kernel fills: `shape` for each run, or once for all runs if `summed`.

    A summed output must hold integers, so that the order of the runs cannot change it.
    """

    shape: tuple[int, ...] = ()
    dtype: DTypeLike = np.int64
    summed: bool = False


class Failure(NamedTuple):
    """A kernel's account of an error; the meaning of `culprit` and `value` is its own."""

    status: int
    run: int
    time: float
    culprit: int
    value: float


_CAUSES = {
    _kernel.BAD_RATE: "a rate is negative or not finite",
    _kernel.EMPTY_COMPARTMENT: "a transition fired from an empty compartment",
    _kernel.TOO_MANY_EVENTS: "there are more than max_events events; raise it, or stop earlier",
    _kernel.OVERFLOW: "a count passed the limit of 2**52; stop earlier",
    _kernel.NO_MEMORY: "there is no memory left; simulate a smaller model",
    _kernel.STALLED: "events come too fast for the clock to advance; lower the rates",
}


@dataclass(frozen=True)
class Job:
    """A simulation whose input has been checked. It is picklable, to be sent to executors.

    Attributes
    ----------
    kernel
        Makes the workspace of one thread, as a `functools.partial` of a kernel class does.
    outputs
        The arrays to fill. By convention "counts" has shape (times, compartments[, places]).
        The runner adds "events", the number of events in each run.
    span
        The kernel's first and last time, for progress within a run.
    workspace
        The bytes that one kernel needs.
    block
        How many runs the kernel does best side by side.
    explain
        Says what a failure means for this model, or gives None for the general wording.
    derive
        From the outputs of some runs, gives the integer series besides "counts" that `summarize`
        should keep: arrays by name, under the keys "incidence", "series" and "moved".
    locate
        Says where and when a run failed, in place of its number and time.
    clock
        Turns the kernel's time into a date in messages, if the user gave dates.
    """

    kernel: Callable[[], _kernel.Kernel]
    outputs: Mapping[str, Output]
    span: tuple[float, float] = (0.0, 0.0)
    workspace: int = 0
    block: int = 1
    explain: Callable[[Failure], str | None] | None = None
    derive: Callable[[Arrays], Mapping[str, Mapping[str, np.ndarray]]] | None = None
    locate: Callable[[Failure], str] | None = None
    clock: Clock = field(default_factory=Clock)

    @functools.cached_property
    def pickled(self) -> bytes:
        """The fields, pickled once however many tasks carry them."""
        # In one piece: Dask would rebuild separate arrays in place, at unaligned addresses.
        return pickle.dumps({f.name: getattr(self, f.name) for f in fields(self)}, protocol=4)

    def __reduce__(self) -> tuple[Callable[[bytes], Job], tuple[bytes]]:
        return _load, (self.pickled,)

    def size(self, runs: int) -> int:
        """Return the bytes of the outputs of `runs` runs."""
        return sum(
            math.prod(shape) * np.dtype(dtype).itemsize for _, shape, dtype in self.layout(runs)
        )

    def allocate(self, runs: int) -> Arrays:
        """Return zeroed outputs for `runs` runs."""
        return {name: np.zeros(shape, dtype) for name, shape, dtype in self.layout(runs)}

    def layout(self, runs: int) -> Iterator[tuple[str, tuple[int, ...], DTypeLike]]:
        """Yield the name, the full shape and the type of every output of `runs` runs."""
        if "events" not in self.outputs:
            yield "events", (runs,), np.int64
        for name, (shape, dtype, summed) in self.outputs.items():
            yield name, shape if summed else (runs, *shape), dtype

    def slices(
        self, kernel: _kernel.Kernel, streams: Streams, outputs: Arrays, max_events: int
    ) -> Iterator[float]:
        """Fill `outputs`, yielding the number of runs done every few milliseconds."""
        kernel.load(streams.key, streams.first, outputs, max_events)
        runs = len(outputs["events"])
        start, end = self.span
        while (status := kernel.advance()) == _kernel.PAUSED:
            share = min(max((kernel.time - start) / (end - start), 0), 1) if end > start else 0
            yield kernel.row + share * min(self.block, runs - kernel.row)
        if status != _kernel.DONE:
            run = streams.first + kernel.row
            raise self.error(Failure(status, run, kernel.time, kernel.culprit, kernel.value))
        yield runs

    def error(self, failure: Failure) -> Exception:
        """Return the exception that tells the user of a kernel's failure."""
        cause = (self.explain and self.explain(failure)) or _CAUSES[failure.status]
        kind = MemoryError if failure.status == _kernel.NO_MEMORY else SimulationError
        return kind(f"{(self.locate or self._locate)(failure)}, {cause}")

    def _locate(self, failure: Failure) -> str:
        word = "time " if self.clock.origin is None else ""
        return f"in run {failure.run} at {word}{self.clock.show(failure.time)}"


def _load(pickled: bytes) -> Job:
    return Job(**pickle.loads(pickled))
