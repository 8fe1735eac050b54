"""The bootstrap particle filter, compiled once and run many times."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore._compartments.observation import Observation
from epicore._compartments.particle_filter import BAD_OBSERVATION, ChunkQueue, Worker
from epicore._compartments.particles import Particles
from epipy._ensemble import Failure, Job, Progress, Streams, count_workers
from epipy._utils import Floats, Ints, SimulationError, memory_limit, require_memory
from epipy._utils import validation as check
from epipy.compartments import timing_parameters
from epipy.compartments._stochastic import fixed_step, make_job
from epipy.inference._filtering.weighting import extinction, observation_tables
from epipy.inference._input import generator_from
from epipy.inference._problem import Problem

if TYPE_CHECKING:
    from concurrent.futures import Executor

#: Ancestors are kept as 32-bit integers.
_MOST_PARTICLES = 2**31 - 1

#: The fewest and the most places in a chunk, over all its particles. Between them a chunk has as
#: many particles as the widest vector has doubles. Sums are taken chunk by chunk.
_FEWEST_CELLS, _MOST_CELLS, _VECTOR = 256, 8192, 8

#: The most chunks that a thread takes at once.
_LONGEST_BATCH = 8


class BootstrapFilter:
    """A problem with its particles. It has workspaces, so threads cannot share one.

    Parameters
    ----------
    draws : int
        How many filtered states, and how many `predicted` means, to keep at each time.
    genealogy : bool
        Whether to keep what `paths` needs.

    Attributes
    ----------
    arrays : dict
        Those of `epicore`'s ``Particles``. Each run overwrites them.
    predicted : list of ndarray
        For each series, means that the particles gave before they were weighed: (draws, times,
        columns).
    """

    def __init__(
        self,
        problem: Problem,
        *,
        particles: Any,
        method: Any = "exact",
        step: Any = None,
        workers: Any = 1,
        max_events: Any = None,
        draws: int = 0,
        genealogy: bool = False,
    ) -> None:
        self.problem, system, times = problem, problem.system, len(problem.times)
        self.count = check.count("particles", particles, low=1, high=_MOST_PARTICLES)
        self._step = fixed_step(method, ("exact", "leap"), step, problem.times)
        self._max_events = 2**62
        if max_events is not None:
            self._max_events = check.count("max_events", max_events, high=2**62)
        workers = count_workers(workers)

        variables = problem.unknowns.variables
        timing = timing_parameters(system) if variables else ()
        self._timing = [k for name, k in variables.items() if name in timing]
        self._job = self._make_job(problem.unknowns.first)
        self._job_key = self._key(problem.unknowns.first)
        self._tables = [observation_tables(x, problem) for x in problem.measurements]

        cells = min(max(_VECTOR * system.width, _FEWEST_CELLS), _MOST_CELLS)
        blocks = max(cells // (self._job.block * system.width), 1)
        chunk = min(blocks * self._job.block, self.count)
        room = self._check_memory(chunk, draws, genealogy)
        self._particles = Particles(
            count=self.count,
            chunk=chunk,
            times=times,
            rows=len(system.compartments),
            counted=len(system.counted),
            places=system.width,
            draws=draws,
            genealogy=genealogy,
        )
        self.arrays = self._particles.arrays
        self.predicted = [np.zeros((draws, *x.values.shape)) for x in problem.measurements]
        threads = min(workers, self._particles.chunks, room, 1024)
        self._queue = ChunkQueue(self._particles, threads, _LONGEST_BATCH)
        self._workers = [self._make_worker() for _ in range(threads)]

    def _check_memory(self, chunk: int, draws: int, genealogy: bool) -> int:
        """Refuse a filter that cannot fit; return how many workers there is room for."""
        system, times = self.problem.system, len(self.problem.times)
        cells = (len(system.compartments) + len(system.counted)) * system.width
        columns = sum(len(x.places) for x in self.problem.measurements)
        registers = sum(tables["registers"].size for tables in self._tables)
        worker = self._job.workspace + 8 * chunk * (registers + 4 * _LONGEST_BATCH * cells)
        shared = 8 * self.count * (3 * cells + 4)
        require_memory(shared + worker, f"{self.count:,} particles", "use fewer")
        shared += 4 * self.count * times * genealogy
        require_memory(shared + worker, "the genealogy of the particles", "use paths=0")
        shared += 24 * draws * times * (cells + columns)
        require_memory(shared + worker, f"{draws:,} draws at each time", "use fewer draws")
        return int((memory_limit() - shared) // worker)

    def _key(self, values: Floats) -> tuple[list[float], list[bool]]:
        """Return what a job assumes of the unknowns: those that time its segments, and zeros."""
        return values[self._timing].tolist(), (values == 0).tolist()

    def _make_job(self, values: Floats) -> Job:
        problem = self.problem
        scenario = {name: np.array([x]) for name, x in problem.unknowns.parameters(values).items()}
        job = make_job(
            problem.system,
            problem.setup.states[:1],
            problem.times,
            step=self._step,
            scenarios=scenario,
            resumable=True,
        )
        return dataclasses.replace(job, locate=functools.partial(_locate, problem))

    def _make_worker(self) -> Worker:
        problem, particles = self.problem, self._particles
        runs = min(_LONGEST_BATCH * particles.chunk, self.count)
        outputs = {"events": np.zeros(runs, np.int64)}
        for name, output in self._job.outputs.items():
            ends = {"final": output.shape[0], "incidence": 1}.get(name, 2)  # of one interval
            outputs[name] = np.zeros((runs, ends, *output.shape[1:]), np.int64)
        observations = [
            Observation(particles, predicted=predicted, **tables)
            for tables, predicted in zip(self._tables, self.predicted, strict=True)
        ]
        return Worker(
            self._queue,
            self._job.kernel(),
            outputs=outputs,
            observations=observations,
            unknowns=problem.unknowns.variables,
            max_events=self._max_events,
        )

    def _set_unknowns(self, values: Floats) -> None:
        """Take one row of values, or one for each particle."""
        if (key := self._key(values[0])) != self._job_key:
            self._job = self._make_job(values[0])
            self._workers = [self._make_worker() for _ in self._workers]
            self._job_key = key
        self._particles.set_unknowns(np.ascontiguousarray(values, np.float64))

    def _start(self, states: Ints, streams: Streams) -> None:
        """Spread the particles evenly over some first states."""
        if len(states) not in (1, self.count):
            shift = generator_from(streams).integers(len(states))
            states = states[(np.arange(self.count) * len(states) + shift) // self.count]
        self._first_states = states
        self._particles.start(streams.key, streams.first, states)

    def run(self, values: Floats, streams: Streams, bar: Progress | None = None) -> int:
        """Filter the data; return the number of times that some particle survived."""
        states = self.problem.unknowns.states(values)
        if self.problem.unknowns.directions and states.min() < 0:
            return 0
        self._set_unknowns(values[None])
        self._start(states, streams)
        with self._threads() as pool:
            self._advance(self._particles.times, pool, bar)
        return self._particles.time - self._queue.extinct

    def log_likelihood(self, values: Floats, streams: Streams) -> float:
        """Return the logarithm of an unbiased estimate of the likelihood, which may be 0."""
        survived = self.run(values, streams) == self._particles.times
        return float(self.arrays["terms"].sum()) if survived else -np.inf

    def final_states(self, values: Floats, streams: Streams) -> Ints:
        """Return equally weighted states at the last time: (particles, rows, places)."""
        if self.run(values, streams) < self._particles.times:
            raise self.failure(values)
        return self._latest_states()[self.arrays["ancestors"]]

    def _latest_states(self) -> Ints:
        return self.arrays["states"][(self._particles.time - 1) % 2]

    def failure(self, values: Floats) -> SimulationError:
        """Return the error that says why no particle survived the last run, with these values."""
        if self.problem.unknowns.states(values).min() < 0:
            return SimulationError("the first counts take more people than the population has")
        time = self._particles.time - 1
        return extinction(self.problem, values, time, self._latest_states(), self.arrays["firings"])

    def paths(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw paths from the last run, whose particles are then lost: (count, times, cells)."""
        chosen = np.sort(rng.integers(self.count, size=count))  # Relatives are then neighbours.
        lineages = self._particles.lineages(chosen.astype(np.int64))
        return rng.permutation(self._workers[0].retrace(lineages, self._first_states))

    def iterate(
        self, swarm: Floats, sd: Floats, to_values: Callable[[Floats], Floats], streams: Streams
    ) -> tuple[Floats, float]:
        """Make one pass of iterated filtering (IF2); return the swarm and the log-likelihood.

        `swarm` is (particles, unknowns), on an unbounded scale that `to_values` undoes. It takes a
        step of size `sd` at the first time. All but the first counts then walk as far again, in a
        step before each interval. Where every particle fails, all go on.
        """
        unknowns, times = self.problem.unknowns, self._particles.times
        for k in self._timing:
            if sd[k] > 0 or np.ptp(swarm[:, k]) > 0:
                raise ValueError(
                    f"{unknowns.names[k]!r} shapes a function of time, which all particles share, "
                    "so it cannot differ between them"
                )
        rng = generator_from(streams)
        swarm = swarm + sd * rng.standard_normal(swarm.shape)
        states = unknowns.states(to_values(swarm))
        possible = np.flatnonzero(states.min(axis=(1, 2)) >= 0)
        if not len(possible):
            return swarm, -np.inf
        log_share = math.log(len(possible) / len(states))
        if len(possible) < len(states):
            chosen = rng.choice(possible, self.count)
            swarm, states = swarm[chosen], states[chosen]

        walk = sd / math.sqrt(max(times - 1, 1))
        walk[list(unknowns.directions)] = 0
        self._start(states, streams)
        with self._threads() as pool:
            for time in range(times):
                if time:
                    swarm += walk * rng.standard_normal(swarm.shape)
                self._set_unknowns(to_values(swarm))
                self._advance(time + 1, pool)
                swarm = swarm.take(self.arrays["ancestors"], axis=0)
        return swarm, log_share + float(self.arrays["terms"].sum())

    @contextlib.contextmanager
    def _threads(self) -> Iterator[Executor | None]:
        """Provide threads for all workers but the first, which works in the calling thread."""
        if len(self._workers) == 1:
            yield None
            return
        from concurrent.futures import ThreadPoolExecutor

        self._stop = threading.Event()
        with ThreadPoolExecutor(len(self._workers) - 1, thread_name_prefix="epipy") as pool:
            try:
                yield pool
            finally:
                self._stop.set()

    def _advance(self, stop: int, pool: Executor | None, bar: Progress | None = None) -> None:
        """Filter the times before index `stop`, or until every particle fails."""
        for worker in self._workers:
            worker.reset()
        self._queue.open(stop)
        own, *others = self._workers
        helpers = [pool.submit(self._help, worker) for worker in others] if pool else []
        time, more = self._particles.time, True
        while more:
            more = own.advance()
            if bar is not None:
                time, before = self._particles.time, time
                bar.add(time - before)
                bar.draw()
        for helper in helpers:
            helper.result()
        if self._queue.failed:
            raise self._error()

    def _help(self, worker: Worker) -> None:
        while worker.advance() and not self._stop.is_set():
            pass

    def _error(self) -> Exception:
        failures = {x.failure: x for x in self._workers if x.failure is not None}
        status, culprit = first = min(failures)
        if status != BAD_OBSERVATION:
            kernel = failures[first].kernel
            failure = Failure(status, culprit, kernel.time, kernel.culprit, kernel.value)
            return self._job.error(failure)
        bad, time = failures[first].observations[culprit], self.problem.times[self._particles.time]
        series = self.problem.measurements[culprit]
        return series.invalid(self.problem.system, time, bad.column, bad.mean, bad.setting)


def _locate(problem: Problem, failure: Failure) -> str:
    clock = problem.system.clock
    word = "time " if clock.origin is None else ""
    return f"in particle {failure.run} at {word}{clock.show(failure.time)}"
