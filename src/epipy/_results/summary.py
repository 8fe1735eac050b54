"""Statistics of ensembles that are too big to keep."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.histogram import LIMB_BITS, LIMBS, n_bins, tally
from epicore._base.kernel import DONE, PAUSED
from epipy._ensemble import (
    Job,
    Output,
    Seed,
    Streams,
    document_run_options,
    fresh_seed,
    job_of,
    run_ensemble,
)
from epipy._results import selection
from epipy._results.container import split
from epipy._results.result import Result
from epipy._results.statistics import quantile_levels
from epipy._utils import Floats, Ints, Stored
from epipy._utils import validation as check

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd

#: The bits after the first that the bins of a series, and of final sizes, tell apart.
_BITS, _FINAL_BITS = 7, 14

#: The bytes of runs that a thread holds before it adds them to its histograms.
_BATCH_BYTES = 4e6


def _bin_values(bits: int) -> Floats:
    """Return the middle of the counts that each bin holds."""
    index = np.arange(n_bins(bits))
    shift = np.maximum((index >> bits) - 1, 0)
    return (index - (shift << bits) + 0.5) * 2.0**shift - 0.5


def _derived(job: Job, outputs: dict[str, np.ndarray]) -> Mapping[str, Mapping[str, np.ndarray]]:
    return {} if job.derive is None else job.derive(outputs)


class _Summarizer:
    """Stands in for a kernel: it has the job's own simulate small batches, and tallies each."""

    def __init__(self, job: Job, batch: int) -> None:
        self._job, self._batch, self._kernel = job, batch, job.kernel()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kernel, name)

    @property
    def row(self) -> int:
        return self._done + self._kernel.row

    def load(
        self, key: Iterable[int], first: int, outputs: Mapping[str, np.ndarray], max_events: int
    ) -> None:
        self._key, self._first, self._outputs, self._max_events = key, first, outputs, max_events
        self._done = 0
        self._load_batch()

    def _load_batch(self) -> None:
        self._runs = self._job.allocate(min(self._batch, len(self._outputs["events"]) - self._done))
        self._kernel.load(self._key, self._first + self._done, self._runs, self._max_events)

    def advance(self) -> int:
        if (status := self._kernel.advance()) != DONE:
            return status
        counts = self._runs["counts"]
        last = counts[:, -1].reshape(len(counts), counts.shape[2], -1).sum(axis=2)
        derived = _derived(self._job, self._runs).values()
        arrays = [counts, *(array for group in derived for array in group.values())]
        cells = np.concatenate([array.reshape(len(counts), -1) for array in arrays], axis=1)
        tally(np.ascontiguousarray(cells), self._outputs["series"], _BITS)
        tally(last, self._outputs["final"], _FINAL_BITS)
        self._done += len(counts)
        if self._done == len(self._outputs["events"]):
            return DONE
        self._load_batch()
        return PAUSED


class Summary(Stored):
    """Statistics of counts and incidence over runs that were not kept; see `summarize`.

    Attributes
    ----------
    runs : int
        The size of the ensemble.
    times : ndarray
    compartments : tuple of str
    """

    def __init__(
        self,
        example: Result,
        runs: int,
        series: Ints,
        final: Ints,
        derived: Sequence[tuple[str, str]] = (),
    ) -> None:
        # `series` has a histogram for each of the counts, and then for each value of the `derived`
        # series, which are named by their field in a result and their own name.
        self.runs, self.times, self.compartments = runs, example.times, example.compartments
        self._example, self._series, self._final, self._derived = example, series, final, derived

    def _fields(self) -> dict[str, Any]:
        histograms = {"series": self._series, "final": self._final, "derived": self._derived}
        return {"example": self._example, "runs": self.runs, **histograms}

    def __repr__(self) -> str:
        return f"<Summary of {', '.join(self.compartments)} over {self.runs:,} runs>"

    def _result(
        self, cells: np.ndarray, levels: np.ndarray | None = None, additive: bool = False
    ) -> Result:
        """Return a statistic of each histogram, in the last axis of `cells`, as a result."""
        example, lead = self._example.mean()._fields(), cells.shape[:-1]
        cells = cells.astype(np.float64)
        times, *places = example["compartments"][self.compartments[0]].shape
        start = times * len(self.compartments) * math.prod(places)
        counts = cells[..., :start].reshape(*lead, times, len(self.compartments), *places)
        fields: dict[str, Any] = example | {key: {} for key in (*selection.SERIES, "details")}
        fields["compartments"] = split(self.compartments, counts, axis=cells.ndim)
        for key, name in self._derived:
            like = example[key][name]
            fields[key][name] = cells[..., start : start + like.size].reshape(*lead, *like.shape)
            start += like.size
        if not additive:
            people = self.mean()._people()
            fields["sizes"] = {"N": np.broadcast_to(people, (*lead, *people.shape))}
        if lead:
            fields |= {"leading": ("quantile",), "labels": fields["labels"] | {"quantile": levels}}
        return Result._from_fields(fields | {"additive": additive})

    def _sum(self, power: int) -> np.ndarray:
        """Return the sum of the counts, or of their squares, in Python's unbounded integers."""
        exact = np.arange(2 << _BITS)
        small = self._series[:, LIMBS : LIMBS + len(exact)] @ exact**power
        limbs = self._series[:, :2] if power == 1 else self._series[:, 2:LIMBS]
        return small + sum(limb.astype(object) << LIMB_BITS * k for k, limb in enumerate(limbs.T))

    def mean(self) -> Result:
        """Return the mean over the runs, which is exact.

        Returns
        -------
        Result
        """
        return self._result(self._sum(1) / self.runs, additive=True)

    def variance(self) -> Result:
        """Return the variance over the runs, which is exact and divides by `runs`, as NumPy does.

        Returns
        -------
        Result
        """
        return self._result((self.runs * self._sum(2) - self._sum(1) ** 2) / self.runs**2)

    def quantile(self, q: ArrayLike) -> Result:
        """Return the least counts that a share `q` of the runs do not exceed.

        They are exact below 256, and within 0.4% above.

        Parameters
        ----------
        q : float or sequence of float
            Probabilities between 0 and 1.

        Returns
        -------
        Result
            For a sequence, with a first axis of quantiles.
        """
        levels = quantile_levels(q)
        ranks = np.maximum(np.ceil(levels * self.runs * (1 - 1e-15)), 1)
        bins = [np.searchsorted(np.cumsum(row[LIMBS:]), ranks) for row in self._series]
        values = _bin_values(_BITS)[np.transpose(bins)]
        return self._result(values, levels)

    def final_sizes(self, compartment: str = "R") -> pd.Series:
        """Return how many runs ended with each number in a compartment, over all places.

        Sizes are exact below 32,768, and within 0.004% above.

        Parameters
        ----------
        compartment : str, optional

        Returns
        -------
        pandas.Series
            The number of runs, indexed by the sizes that occurred.
        """
        import pandas as pd

        name = check.choice("compartment", compartment, self.compartments)
        runs = self._final[self.compartments.index(name), LIMBS:]
        sizes = np.ceil(_bin_values(_FINAL_BITS)[runs > 0]).astype(np.int64)
        return pd.Series(runs[runs > 0], pd.Index(sizes, name=name), name="runs")


@document_run_options
def summarize(
    model: Any,
    /,
    *arguments: Any,
    runs: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    max_events: int | None = None,
    **options: Any,
) -> Summary:
    """Simulate as ``model.simulate`` does, but keep only statistics of the runs.

    Memory does not grow with `runs`: each thread takes 50 kB for every compartment and transition,
    time and place. For one seed these are the runs that ``simulate`` gives, wherever they are run.

    Parameters
    ----------
    model
        Any model that has ``simulate``.
    *arguments, **options
        What its ``simulate`` takes. An earlier result cannot be continued.
    {run_options}

    Returns
    -------
    Summary

    Examples
    --------
    >>> summary = ep.summarize(ep.sir(2, 1), {"S": 99, "I": 1}, [0, 50], runs=100_000, rng=1)
    >>> round(float(summary.final_sizes("R")[1] / summary.runs), 1)
    0.3
    """
    if any(isinstance(value, Result) for value in (*arguments, *options.values())):
        raise TypeError("summarize cannot continue an earlier result; use simulate")
    seed = fresh_seed() if rng is None else rng
    job, streams = job_of(model, *arguments, **options), Streams.from_seed(seed)
    runs, shape = check.count("runs", runs, low=1, high=10**10), job.outputs["counts"].shape
    example = model.simulate(
        *arguments, rng=streams, progress=False, max_events=max_events, **options
    )
    if len(example[example.compartments[0]]) > 1:
        raise TypeError("summarize takes one first state for all runs; use simulate")
    example._note_origin(model, seed)
    derived = {
        (key, name): array.size
        for key, group in _derived(job, job.allocate(1)).items()
        for name, array in group.items()
    }
    batch = max(int(_BATCH_BYTES / job.size(1)), job.block)
    tallies = dataclasses.replace(
        job,
        kernel=functools.partial(_Summarizer, job, batch),  # type: ignore[arg-type]
        outputs={
            "series": Output(
                (math.prod(shape) + sum(derived.values()), LIMBS + n_bins(_BITS)), summed=True
            ),
            "final": Output((shape[1], LIMBS + n_bins(_FINAL_BITS)), summed=True),
            "events": Output((0,)),
        },
        workspace=job.workspace + job.size(batch),
    )
    out = run_ensemble(
        tallies,
        runs=runs,
        rng=streams,
        workers=workers,
        executor=executor,
        progress=progress,
        max_events=max_events,
    )
    return Summary(example, runs, out["series"], out["final"], list(derived))
