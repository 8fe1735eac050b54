"""The result type of every ``simulate`` and ``solve``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Ints, Stored
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


class Detail(NamedTuple):
    """An array of a result that is not a time series, with the names of its axes."""

    dims: tuple[str, ...]
    values: np.ndarray


def split(names: Sequence[str], array: np.ndarray, axis: int = 2) -> dict[str, np.ndarray]:
    """Return a view for each name along `axis`: of the compartments in "counts", by default."""
    return dict(zip(names, np.moveaxis(array, axis, 0), strict=True))


class Result(Stored):
    """Random runs, or a deterministic solution, at the output times.

    ``result["I"]`` is an array of shape (runs, times) for runs and (times,) for a solution; models
    with places add a last axis. Iterating gives the names. Results come from ``simulate`` and
    ``solve``; the constructor is not public.

    Attributes
    ----------
    times : ndarray
        The output times, or the recorded steps of a chain.
    compartments : tuple of str
        The names that count people. A family may add other series, such as the force of infection.
    transitions : tuple of str
        The names that `incidence` takes.
    dims : tuple of str
        The axes of a series, such as ``("run", "time", "place")``.
    interventions : tuple of str
        The names that `moved` takes.
    axes : dict
        The labels along each axis of places, such as "age" and "region".
    places : tuple or None
        The labels along the last axis, for models with places.
    n_events : ndarray or None
        The number of events in each run.
    """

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
        hidden: Mapping[str, Detail] | None = None,
        last_actions: frozenset[tuple] = frozenset(),
    ) -> None:
        # `leading` names the axes before time, ("run",) for runs, and `axes` those after it: by
        # default "place", if `labels` has it. `labels` gives the labels along named axes. `series`
        # and `moved` are further time series of the same shape. `clock` names the time axis:
        # "time", "step" or "generation". The rest is for continuing a result: the date of time 0,
        # the part of the last state that no series shows, and the interventions at the last time.
        self._labels = dict(labels or {})
        self._series = {**compartments, **(series or {})}
        self._incidence, self._moved = dict(incidence or {}), dict(moved or {})
        self._details, self._hidden = dict(details or {}), dict(hidden or {})
        self._leading, self._clock = leading, clock
        self._origin = times[0] if origin is None and times.dtype.kind == "M" else origin
        self._last_actions = last_actions
        self.times = times
        self.compartments = tuple(compartments)
        self.transitions, self.interventions = tuple(self._incidence), tuple(self._moved)
        if axes is None:
            axes = ("place",) if "place" in self._labels else ()
        self.axes = {axis: tuple(self._labels[axis]) for axis in axes}
        self.places = self.axes[axes[-1]] if axes else None
        self.dims = (*leading, clock, *axes)
        self.n_events = n_events

    def _fields(self) -> dict[str, Any]:
        series = dict(self._series)
        return {
            "times": self.times,
            "compartments": {name: series.pop(name) for name in self.compartments},
            "leading": self._leading,
            "series": series,
            "incidence": self._incidence,
            "details": {name: tuple(detail) for name, detail in self._details.items()},
            "labels": self._labels,
            "n_events": self.n_events,
            "clock": self._clock,
            "axes": tuple(self.axes),
            "moved": self._moved,
            "origin": self._origin,
            "hidden": {name: tuple(detail) for name, detail in self._hidden.items()},
            "last_actions": self._last_actions,
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        details = {
            key: {name: Detail(*detail) for name, detail in fields.get(key, {}).items()}
            for key in ("details", "hidden")
        }
        return cls(**fields | details)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._details:
            return self._details[name].values
        if name not in self._series:
            raise KeyError(
                f"no {check.show(name)} in this result; {check.suggestion(name, [*self])}"
            )
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter((*self._series, *self._details))

    def __repr__(self) -> str:
        shape = self._series[self.compartments[0]].shape
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in zip(self.dims, shape, strict=True))
        return f"<Result of {', '.join(self)} ({sizes})>"

    def incidence(self, transition: str) -> np.ndarray:
        """Return how often a transition happened between consecutive output times.

        Parameters
        ----------
        transition : str
            One of `transitions`; or of `interventions`, for the people that it moved.

        Returns
        -------
        ndarray
            Shaped like a series, with one time fewer. Entry k covers ``(times[k], times[k + 1]]``.
        """
        if (
            check.choice("transition", transition, self.transitions + self.interventions)
            in self._moved
        ):
            return np.diff(self._moved[transition], axis=len(self._leading))
        return self._incidence[transition]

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

    def mean(self) -> Result:
        """Return the mean over the runs.

        Returns
        -------
        Result
            Every series and incidence, without the axis of runs.
        """
        return self._over_runs(lambda array, axis: array.mean(axis))

    def quantile(self, q: ArrayLike) -> Result:
        """Return quantiles over the runs, at each time.

        Parameters
        ----------
        q : float or sequence of float
            Probabilities between 0 and 1.

        Returns
        -------
        Result
            For a sequence, a first axis of quantiles takes the place of the axis of runs.
        """
        levels = quantile_levels(q)
        return self._over_runs(
            lambda array, axis: np.quantile(array, levels, axis=axis),
            {"quantile": levels} if levels.ndim else {},
        )

    def _over_runs(
        self,
        statistic: Callable[[np.ndarray, int], np.ndarray],
        new_axes: Mapping[str, np.ndarray] | None = None,
    ) -> Result:
        if "run" not in self._leading:
            raise ValueError("this result holds no runs; statistics need the result of simulate()")
        axis = self._leading.index("run")

        def reduce(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: statistic(array, axis) for name, array in arrays.items()}

        series = reduce(self._series)
        return Result(
            self.times,
            {name: series.pop(name) for name in self.compartments},
            leading=(*(new_axes or ()), *(dim for dim in self._leading if dim != "run")),
            series=series,
            incidence=reduce(self._incidence),
            details={k: d for k, d in self._details.items() if "run" not in d.dims},
            labels={**self._labels, **(new_axes or {})},
            clock=self._clock,
            axes=tuple(self.axes),
            moved=reduce(self._moved),
            origin=self._origin,
        )

    def _indexes(self, dims: Sequence[str], shape: Sequence[int]) -> list[pd.Index]:
        """Return the labels along each axis; those that have none are numbered."""
        import pandas as pd

        labels = {**self._labels, self._clock: self.times}
        return [
            pd.Index(labels.get(dim, range(size)), name=dim, tupleize_cols=False)
            for dim, size in zip(dims, shape, strict=True)
        ]

    def to_pandas(self, name: str | None = None) -> pd.DataFrame | pd.Series:
        """Return the series as a table, or one named array with its labels.

        Parameters
        ----------
        name : str, optional
            Any name of the result, including those that are not time series.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column per series, indexed by `dims`; a Series if `name` is given.
        """
        import pandas as pd

        first = self.compartments[0] if name is None else name
        values = self[first]
        dims = self._details[first].dims if first in self._details else self.dims
        levels = self._indexes(dims, values.shape)
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
        if name is not None:
            return pd.Series(values.ravel(), index=index, name=name)
        return pd.DataFrame({key: array.ravel() for key, array in self._series.items()}, index)

    def to_xarray(self) -> xr.Dataset:
        """Return everything as a labelled dataset. This needs xarray.

        Returns
        -------
        xarray.Dataset
            A variable per name, and ``incidence`` along ``transition`` and ``interval``; an
            interval is labelled by its end.
        """
        import xarray as xr

        arrays = {name: Detail(self.dims, array) for name, array in self._series.items()}
        arrays |= self._details
        coords: dict[str, Any] = {}
        for dims, array in arrays.values():
            coords.update(zip(dims, self._indexes(dims, array.shape), strict=True))
        added = {}
        if self._incidence:
            dims = tuple("interval" if dim == self._clock else dim for dim in self.dims)
            added["incidence"] = Detail(
                ("transition", *dims), np.stack([*self._incidence.values()])
            )
            coords |= {"transition": list(self.transitions), "interval": self.times[1:]}
        if clashes := [name for name in arrays if name in coords or name in added]:
            raise ValueError(f"the dataset needs the name {check.listing(clashes)} for itself")
        return xr.Dataset({name: tuple(item) for name, item in (arrays | added).items()}, coords)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        bands: Sequence[float] = (0.5, 0.9),
        paths: int = 0,
        solution: Result | None = None,
        observed: Mapping[str, Any] | None = None,
        places: Sequence[Hashable] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the median and quantile bands of runs, or the curves of a solution or a single run.

        Parameters
        ----------
        names : str or sequence of str, optional
            The series to draw; by default, all compartments.
        bands : sequence of float, optional
            The share of the runs inside each central band.
        paths : int, optional
            How many single runs to draw as thin lines.
        solution : Result, optional
            A result of ``solve`` in the same units, drawn dashed.
        observed : mapping, optional
            Data points by name: one value per output time (NaN for none), a pair
            ``(times, values)``, or a pandas Series indexed by time.
        places : sequence, optional
            Labels of the places to draw. By default each of up to six places, or else their total.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy._results.plot import plot_result

        return plot_result(self, names, bands, paths, solution, observed, places, ax)


def quantile_levels(q: Any) -> np.ndarray:
    """Return one probability, or a flat array of them."""
    levels = check.reals("q", q, low=0, high=1)
    if levels.ndim > 1:
        raise ValueError(f"q must be a number or a flat list, but has shape {levels.shape}")
    return levels
