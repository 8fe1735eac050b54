"""The arrays of a result: their axes and labels, their look-up by name, and their pickling."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from epipy._ensemble import Streams
from epipy._results.export import version as current_version
from epipy._utils import Ints, Stored
from epipy._utils import validation as check


class Detail(NamedTuple):
    """An array of a result that is not a time series, with the names of its axes."""

    dims: tuple[str, ...]
    values: np.ndarray


class Reported(NamedTuple):
    """How an observed series of a forecast differs from the series of the model.

    Attributes
    ----------
    summed
        The axes of places that it is a total over. They have length 1 in the stored array.
    label
        None if it has a value for each time. Otherwise each value is that of an interval, and
        stands at its "start" or at its "end"; the time that is left over has NaN.
    counts
        Whether the values of consecutive intervals add up to that of the longer interval.
    """

    summed: tuple[str, ...] = ()
    label: str | None = None
    counts: bool = False

    @property
    def intervals(self) -> slice:
        """The times at which the values of the intervals stand."""
        return slice(None, -1) if self.label == "start" else slice(1, None)


def split(names: Sequence[str], array: np.ndarray, axis: int = 2) -> dict[str, np.ndarray]:
    """Return a view for each name along `axis`: of the compartments in "counts", by default."""
    if array.shape[axis] != len(names):
        raise ValueError(f"{len(names)} names cannot label an axis of {array.shape[axis]}")
    before: Any = (slice(None),) * (axis % array.ndim)
    return {name: array[(*before, k)] for k, name in enumerate(names)}


def _as_tuples(entries: Mapping[str, tuple]) -> dict[str, Any]:
    return {name: tuple(entry) for name, entry in entries.items()}


class Container(Stored):
    """What a `Result` holds, which documents the public attributes."""

    def __init__(
        self,
        times: np.ndarray,
        compartments: Mapping[str, np.ndarray],
        *,
        leading: tuple[str, ...] = (),
        series: Mapping[str, np.ndarray] | None = None,
        incidence: Mapping[str, np.ndarray] | None = None,
        details: Mapping[str, Detail] | None = None,
        labels: Mapping[str, Any] | None = None,
        n_events: Ints | None = None,
        clock: str = "time",
        axes: tuple[str, ...] | None = None,
        moved: Mapping[str, np.ndarray] | None = None,
        origin: np.datetime64 | None = None,
        hidden: Mapping[str, Detail] | None = MappingProxyType({}),
        last_actions: frozenset[tuple] = frozenset(),
        population: tuple[str, ...] | None = None,
        sizes: Mapping[str, np.ndarray] | None = None,
        additive: bool = True,
        reported: Mapping[str, Reported] | None = None,
        parameters: Mapping[str, Any] | None = None,
        seed: Any = None,
        version: str | None = None,
    ) -> None:
        # leading, axes   The axes before time, and after it: by default "place", if it has labels.
        # labels          The labels along named axes.
        # series, moved   Further time series of the same shape.
        # clock, origin   The name of the time axis, and the date of time 0.
        # hidden          The part of the last state that no series shows; None if it is lost.
        # last_actions    The interventions made at the last time, which must not be made again.
        # population      The compartments that add up to N; or N itself is in `sizes`.
        # additive        False for quantiles and variances, which cannot be added.
        # reported        The layouts of those of the `series` that a forecast observes.
        self._labels = labels = labels or {}
        self._series = {**compartments, **series} if series else compartments
        self._incidence, self._moved = incidence or {}, moved or {}
        self._details, self._hidden = details or {}, None if hidden is None else hidden or {}
        self._population, self._sizes, self._additive = population, sizes or {}, additive
        self._reported, self._last_actions = reported or {}, last_actions
        self._leading, self._clock, self._version = leading, clock, version
        self._origin = times[0] if origin is None and times.dtype.kind == "M" else origin
        self.parameters, self.seed = dict(parameters) if parameters else {}, seed
        self.times, self.n_events, self.compartments = times, n_events, tuple(compartments)
        self.transitions, self.interventions = tuple(self._incidence), tuple(self._moved)
        if axes is None:
            axes = ("place",) if "place" in labels else ()
        self.axes = {axis: tuple(labels[axis]) for axis in axes} if axes else {}
        self.places = self.axes[axes[-1]] if axes else None
        self.dims = (*leading, clock, *axes)

    def _fields(self) -> dict[str, Any]:
        series = dict(self._series)
        return {
            "times": self.times,
            "compartments": {name: series.pop(name) for name in self.compartments},
            "leading": self._leading,
            "series": series,
            "incidence": self._incidence,
            "details": _as_tuples(self._details),
            "labels": self._labels,
            "n_events": self.n_events,
            "clock": self._clock,
            "axes": tuple(self.axes),
            "moved": self._moved,
            "origin": self._origin,
            "hidden": self._hidden and _as_tuples(self._hidden),
            "last_actions": self._last_actions,
            "population": self._population,
            "sizes": self._sizes,
            "additive": self._additive,
            "reported": _as_tuples(self._reported),
            "parameters": self.parameters,
            "seed": self.seed,
            "version": self._version or current_version(),
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        entries: dict[str, Any] = {
            key: {name: kind(*entry) for name, entry in fields[key].items()}
            for key, kind in (("details", Detail), ("hidden", Detail), ("reported", Reported))
            if fields.get(key)
        }
        return cls(**fields | entries)

    def _note_origin(self, model: Any, rng: Any) -> None:
        """Keep the seed of these runs, and ask the model for its parameters if it gave none."""
        if isinstance(rng, int | np.integer):
            self.seed = int(rng)
        elif isinstance(rng, list | tuple) and not isinstance(rng, Streams):
            self.seed = tuple(rng)
        if not self.parameters and hasattr(model, "_parameters"):
            self.parameters = model._parameters()

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._details:
            return self._details[name].values
        if name not in self._series:
            hint = check.suggestion(name, [*self])
            if name in self.transitions + self.interventions:
                hint = f"it is counted over intervals, so use .incidence({name!r})"
            raise KeyError(f"no {check.show(name)} in this result; {hint}")
        if name in self._reported:
            summed = self._reported[name].summed
            return self._series[name].squeeze(tuple(map(self.dims.index, summed)))
        return self._series[name]

    def _dims_of(self, name: str) -> tuple[str, ...]:
        """Return the axes of a series, a detail or an incidence."""
        if name in self._details:
            return self._details[name].dims
        summed = self._reported[name].summed if name in self._reported else ()
        return tuple(dim for dim in self.dims if dim not in summed)

    def __iter__(self) -> Iterator[str]:
        return iter((*self._series, *self._details))

    def __repr__(self) -> str:
        shape = self._series[self.compartments[0]].shape
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in zip(self.dims, shape, strict=True))
        details = f", with {', '.join(self._details)}" if self._details else ""
        return f"<Result of {', '.join(self._series)} ({sizes}){details}>"

    def incidence(self, transition: str) -> np.ndarray:
        """Return how often a transition happened between consecutive output times.

        Parameters
        ----------
        transition : str
            One of `transitions`; or of `interventions`, for the people that it moved; or a series
            of counts by interval that a forecast observes.

        Returns
        -------
        ndarray
            Shaped like a series, with one time fewer. Entry k covers ``(times[k], times[k + 1]]``.
        """
        axis = len(self._leading)
        reported = [name for name, layout in self._reported.items() if layout.counts]
        known = (*self.transitions, *self.interventions, *reported)
        if isinstance(transition, str) and transition in self._series.keys() - known:
            raise ValueError(
                f"{transition!r} is no transition; result[{transition!r}] has its values"
            )
        if check.choice("transition", transition, known) in self._moved:
            return np.diff(self._moved[transition], axis=axis)
        if transition in self._incidence:
            return self._incidence[transition]
        return self._timed(transition)[1]

    def moved(self, intervention: str) -> np.ndarray:
        """Return how many people a `Move` or a `Campaign` has moved, up to and at each time.

        Parameters
        ----------
        intervention : str
            One of `interventions`: its ``name=``, or by default such as ``"S -> V"``.

        Returns
        -------
        ndarray
            Shaped like a series. People are counted in the place that they leave.
        """
        return self._moved[check.choice("intervention", intervention, self.interventions)]

    def _timed(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values of a series or, if none has that name, an incidence."""
        known = (*self._series, *self.transitions, *self.interventions)
        if check.choice("series", name, known) not in self._series:
            return self.times[1:], self.incidence(name)
        if not self._is_by_interval(name):
            return self.times, self[name]
        kept = self._reported[name].intervals
        return self.times[kept], self[name][(*[slice(None)] * len(self._leading), kept)]

    def _is_by_interval(self, name: str) -> bool:
        """Whether `name` has a value for each interval, and not for each time."""
        if name in self._reported:
            return self._reported[name].label is not None
        return name not in self._series

    def _people(self) -> np.ndarray:
        """Return the population N, shaped like a series."""
        if self._sizes:
            return self._sizes["N"]
        return np.add.reduce([self[name] for name in self._population or self.compartments])
