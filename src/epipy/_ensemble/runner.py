"""Running a job on threads or on an executor."""

from __future__ import annotations

import math
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._ensemble.job import Arrays, Job
from epipy._ensemble.options import DaskClient
from epipy._ensemble.progress import Progress
from epipy._ensemble.streams import Seed, Streams
from epipy._ensemble.workers import as_executor, count_workers, send_ahead, usable_cores
from epipy._utils import memory_limit, require_memory
from epipy._utils import validation as check

if TYPE_CHECKING:
    from concurrent.futures import Executor

#: Seconds between two looks of the waiting thread at progress and at Ctrl-C.
_POLL = 0.05

#: Tasks for each worker of an executor. Each may carry the model, so they are few.
_TASKS_PER_WORKER = 4


def run_ensemble(
    job: Job,
    *,
    runs: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
    max_events: int | None = None,
) -> Arrays:
    """Check the options that every ``simulate`` takes, and return the filled outputs of `job`."""
    runs = check.count("runs", runs, low=1)
    executor = as_executor(executor)
    is_lone = runs == 1 and workers is None and executor is None
    workers = 1 if is_lone else count_workers(workers, executor)
    limit = 2**62 if max_events is None else check.count("max_events", max_events, high=2**62)

    size = job.size(runs)
    require_memory(job.workspace, "one run", "simulate a smaller model")
    require_memory(
        size + job.workspace,
        f"the output of {runs:,} runs",
        "ask for fewer runs or output times, or keep only statistics with epipy.summarize",
    )
    with Progress(runs, progress) as bar:
        ensemble = _Ensemble(job, runs, Streams.from_seed(rng), limit, bar)
        if executor is None:
            batches = _shrinking_batches(runs, workers, job.block)
            if workers > 1:  # Each thread has a workspace, and summed outputs, of its own.
                room = (memory_limit() - size) // max(job.workspace + job.size(0), 1)
                workers = min(workers, room)
            ensemble.run_here(batches, workers)
        else:
            ensemble.run_on(executor, workers)
        bar.draw()
    return ensemble.outputs


def _shrinking_batches(runs: int, workers: int, block: int) -> list[range]:
    """Split the runs into ever smaller batches, so that the threads finish together."""
    if workers == 1:
        return [range(runs)]
    block = min(block, math.ceil(runs / workers))
    batches, start = [], 0
    while start < runs:
        size = block * math.ceil((runs - start) / (2 * workers * block))
        batches.append(range(start, min(start + size, runs)))
        start += size
    return batches


class _Stop:
    """A request to stop. It reaches threads; another process gets one that is never made."""

    requested = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stop, ()


def _run_task(job: Job, streams: Streams, runs: int, max_events: int, stop: _Stop) -> Arrays:
    """Simulate one batch on a worker of an executor."""
    outputs = job.allocate(runs)
    for _ in job.slices(job.kernel(), streams, outputs, max_events):
        if stop.requested:
            break
    return outputs


class _Ensemble:
    """The outputs of a job, while batches of runs fill them."""

    def __init__(
        self, job: Job, runs: int, streams: Streams, max_events: int, bar: Progress
    ) -> None:
        self.job, self.runs, self.streams, self.max_events = job, runs, streams, max_events
        self.bar = bar
        self.outputs = job.allocate(runs)
        self.summed = [name for name, output in job.outputs.items() if output.summed]
        self.stop = _Stop()

    def run_here(self, batches: Iterable[range], workers: int) -> None:
        """Simulate `batches` in this process, straight into the outputs."""
        queue = deque(batches)
        workers = min(workers, len(queue), 1024)
        if workers <= 1:
            self._add_sums(self._drain(queue, self.bar.draw))
            return
        from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

        with ThreadPoolExecutor(workers, thread_name_prefix="epipy") as pool:
            try:
                futures = [pool.submit(self._drain, queue, lambda: None) for _ in range(workers)]
                while True:
                    done, pending = wait(futures, _POLL, FIRST_EXCEPTION)
                    if not pending or any(future.exception() for future in done):
                        break
                    self.bar.draw()
            finally:
                self.stop.requested = True
        for future in futures:
            self._add_sums(future.result())

    def _drain(self, queue: deque[range], between_slices: Callable[[], None]) -> Arrays:
        """Take batches until none is left; return this thread's share of the summed outputs."""
        kernel = self.job.kernel()
        sums = {name: np.zeros_like(self.outputs[name]) for name in self.summed}
        while True:
            try:
                batch = queue.popleft()
            except IndexError:
                return sums
            rows = self.outputs
            if len(batch) < self.runs:
                rows = {name: array[batch.start : batch.stop] for name, array in rows.items()}
            streams, counted = self.streams.skip(batch.start), 0.0
            for done in self.job.slices(kernel, streams, rows | sums, self.max_events):
                if self.stop.requested:
                    return sums
                self.bar.add(done - counted)
                counted = done
                between_slices()

    def _add_sums(self, part: Arrays) -> None:
        for name in self.summed:
            self.outputs[name] += part[name]

    def run_on(self, executor: Executor, workers: int) -> None:
        """Simulate on `executor`, and finish here whatever a broken one leaves undone."""
        from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait

        size = math.ceil(self.runs / (_TASKS_PER_WORKER * workers))
        size = max(size, min(self.job.block, math.ceil(self.runs / workers)))
        undone = {k: range(k, min(k + size, self.runs)) for k in range(0, self.runs, size)}
        job, futures = send_ahead(self.job, executor), {}
        try:
            for start, batch in undone.items():
                task = (job, self.streams.skip(start), len(batch), self.max_events, self.stop)
                futures[executor.submit(_run_task, *task)] = start
            while futures:
                for future in wait(futures, _POLL, FIRST_COMPLETED).done:
                    if future.cancelled() and job is not self.job:
                        raise BrokenExecutor("the cluster lost its copies of the model")
                    self._store(future.result(), undone.pop(futures.pop(future)))
                self.bar.draw()
        except BrokenExecutor as error:
            warnings.warn(
                f"the executor broke ({error}); the remaining runs are simulated in this process",
                RuntimeWarning,
                stacklevel=4,
            )
        except BaseException:
            self.stop.requested = True
            for future in futures:
                future.cancel()
            raise
        if undone:
            self.run_here(undone.values(), min(workers, usable_cores()))

    def _store(self, part: Arrays, batch: range) -> None:
        self._add_sums(part)
        for name in part.keys() - self.summed:
            self.outputs[name][batch.start : batch.stop] = part[name]
        self.bar.add(len(batch))
