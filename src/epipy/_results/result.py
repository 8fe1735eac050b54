"""The result type of every ``simulate`` and ``solve``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from epipy._results import export, selection
from epipy._results.plot import plot_result
from epipy._utils import Ints, Stored, from_days, to_days
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Detail(NamedTuple):
    """An array of a result that is not a time series, with the names of its axes."""

    dims: tuple[str, ...]
    values: np.ndarray


def split(names: Sequence[str], array: np.ndarray, axis: int = 2) -> dict[str, np.ndarray]:
    """Return a view for each name along `axis`: of the compartments in "counts", by default."""
    others = [k for k in range(array.ndim) if k != axis % array.ndim]
    return dict(zip(names, array.transpose(axis, *others), strict=True))


def _as_pairs(details: Mapping[str, Detail]) -> dict[str, Any]:
    return {name: tuple(detail) for name, detail in details.items()}


class Result(Stored):
    """Random runs, or a deterministic solution, at the output times.

    ``result["I"]`` is an array of shape (runs, times) for runs and (times,) for a solution; models
    with places add a last axis. Iterating gives the names. Results come from ``simulate`` and
    ``solve``; the constructor is not public.

    Attributes
    ----------
    times : ndarray
        The output times or dates, or the recorded steps of a chain.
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
    parameters : dict
        The parameters of the model, less those that were swept.
    seed : int, tuple or None
        The ``rng`` that gives these runs again. It is chosen and kept if none was given; it is
        None for a solution, and for runs from a generator.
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
        hidden: Mapping[str, Detail] | None = MappingProxyType({}),
        last_actions: frozenset[tuple] = frozenset(),
        population: tuple[str, ...] | None = None,
        sizes: Mapping[str, np.ndarray] | None = None,
        additive: bool = True,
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
        self._labels = dict(labels or {})
        self._series = {**compartments, **(series or {})}
        self._incidence, self._moved = dict(incidence or {}), dict(moved or {})
        self._details, self._hidden = dict(details or {}), None if hidden is None else dict(hidden)
        self._population, self._sizes, self._additive = population, dict(sizes or {}), additive
        self.parameters, self.seed, self._version = dict(parameters or {}), seed, version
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
            "details": _as_pairs(self._details),
            "labels": self._labels,
            "n_events": self.n_events,
            "clock": self._clock,
            "axes": tuple(self.axes),
            "moved": self._moved,
            "origin": self._origin,
            "hidden": self._hidden and _as_pairs(self._hidden),
            "last_actions": self._last_actions,
            "population": self._population,
            "sizes": self._sizes,
            "additive": self._additive,
            "parameters": self.parameters,
            "seed": self.seed,
            "version": self._version or export.version(),
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        details: dict[str, Any] = {
            key: {name: Detail(*detail) for name, detail in fields[key].items()}
            for key in ("details", "hidden")
            if fields.get(key)
        }
        return cls(**fields | details)

    def _note_origin(self, model: Any, rng: Any) -> None:
        """Keep the seed of these runs, and the numbers that define a model without `parameters`."""
        if isinstance(rng, int | np.integer | list | tuple) and not hasattr(rng, "key"):
            self.seed = tuple(rng) if isinstance(rng, list | tuple) else int(rng)
        if not (self.parameters or self._details.keys() & getattr(model, "parameters", {})):
            self.parameters = {
                name: value
                for name, value in vars(model).items()
                if name[0] != "_" and (isinstance(value, int | float) or hasattr(value, "period"))
            }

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

    def _values(self, name: str) -> np.ndarray:
        """Return a series or, if none has that name, an incidence."""
        known = (*self._series, *self.transitions, *self.interventions)
        return (
            self[name]
            if check.choice("series", name, known) in self._series
            else self.incidence(name)
        )

    def _people(self) -> np.ndarray:
        """Return the population N, shaped like a series."""
        if self._sizes:
            return self._sizes["N"]
        return np.add.reduce([self[name] for name in self._population or self.compartments])

    def select(self, /, **choices: Any) -> Result:
        """Return a part of the result.

        Parameters
        ----------
        **choices
            For any of `dims`: a list of labels, a boolean mask, a slice, or one label, which drops
            the axis. Runs and scenarios go by position, and scenarios also by the name and value
            of a swept parameter. A slice of labels or of times includes its end.

        Returns
        -------
        Result
            The axis of time always stays. Incidence is added up between the times that are kept,
            so ``select(time=result.times[::7])`` turns daily counts into weekly ones.

        Examples
        --------
        >>> runs = ep.sir(0.5, 0.2).simulate({"S": 999, "I": 1}, range(101), runs=50, rng=1)
        >>> major = runs.select(run=runs["R"][:, -1] > 100, time=slice(0, 60))
        >>> bool(major["R"][:, -1].min() > 100)
        True
        """
        result, swept = self, {k for k, x in self._details.items() if x.dims == ("scenario",)}
        for key, chosen in choices.items():
            if key in swept and key not in result._details:  # Only one scenario is left.
                selection.find(key, np.ravel(chosen).tolist(), np.array([result.parameters[key]]))
            else:
                result = selection.select(result, key, chosen)
        return result

    def sum(self, *axes: str) -> Result:
        """Return the sum of every series and incidence along some axes.

        Parameters
        ----------
        *axes : str
            Any of `dims` but time, for which see `total`; by default, all axes of places.

        Returns
        -------
        Result
        """
        result = self
        for axis in check.names("axes", axes) or self.axes:
            result = selection.sum_along(result, axis)
        return result

    def difference(self, baseline: Result | int = 0) -> Result:
        """Return this result less a baseline, run by run.

        Runs are paired by their number. Those of a sweep, or from one seed, share their random
        numbers, so their difference owes less to chance than that of unrelated runs.

        Parameters
        ----------
        baseline : Result or int, optional
            A result with the same runs, times and places; or the position of a scenario of this.

        Returns
        -------
        Result
            With the series and incidences that both have. Cases averted are negative.
        """
        if not isinstance(baseline, Result):
            scenarios = [dim for dim in self._leading if dim != "run"]
            if not scenarios:
                raise ValueError("this result has no scenarios; give another result as baseline")
            size = len(self[self.compartments[0]])
            position = check.count("baseline", baseline, low=-size, high=size - 1)
            baseline = selection.take(self, scenarios[0], position)
        return selection.difference(self, baseline)

    def total(self, transition: str, *, q: ArrayLike | None = None) -> np.ndarray:
        """Return how often a transition happened from the first time to the last.

        Parameters
        ----------
        transition : str
            One of `transitions`; or of `interventions`, for all it has `moved` by the last time.
        q : float or sequence of float, optional
            Return these quantiles over the runs; a sequence gives a first axis.

        Returns
        -------
        ndarray
            Shaped like a series, without the axis of time.

        Examples
        --------
        >>> model, start = ep.sir(0.5, 0.2), {"S": 9900, "I": 100}
        >>> swept = model.sweep(start, [0, 300], {"beta": [0.5, 0.3]}, runs=100, rng=1)
        >>> swept.difference(0).total("infection", q=[0.05, 0.5, 0.95]).shape
        (3, 2)
        """
        selection.require_additive(self, "a total")
        if transition in self._moved:  # A move at the first time is in no interval.
            return self._quantiles(np.take(self._moved[transition], -1, len(self._leading)), q)
        return self._quantiles(self.incidence(transition).sum(len(self._leading)), q)

    def peak(self, name: str, *, q: ArrayLike | None = None) -> np.ndarray:
        """Return the greatest value of a series or an incidence, over the output times.

        Parameters
        ----------
        name : str
        q : float or sequence of float, optional
            As in `total`.

        Returns
        -------
        ndarray
            Shaped like a series, without the axis of time.
        """
        selection.require_additive(self, "a peak")
        return self._quantiles(self._values(name).max(len(self._leading)), q)

    def peak_time(self, name: str, *, q: ArrayLike | None = None) -> np.ndarray:
        """Return the first output time, or date, of the `peak`; of an interval, its end.

        Parameters
        ----------
        name : str
        q : float or sequence of float, optional
            As in `total`.

        Returns
        -------
        ndarray
        """
        selection.require_additive(self, "a peak")
        values, axis = self._values(name), len(self._leading)
        times = self.times[len(self.times) - values.shape[axis] :][values.argmax(axis)]
        if q is None or times.dtype.kind != "M":
            return self._quantiles(times, q)
        return from_days(self._quantiles(to_days("times", times, self.times[0]), q), self.times[0])

    def _run_axis(self) -> int:
        if "run" not in self._leading:
            raise ValueError("this result holds no runs; statistics need the result of simulate()")
        return self._leading.index("run")

    def _quantiles(self, values: np.ndarray, q: ArrayLike | None) -> np.ndarray:
        return values if q is None else np.quantile(values, quantile_levels(q), self._run_axis())

    def mean(self) -> Result:
        """Return the mean over the runs.

        Returns
        -------
        Result
            Every series and incidence, without the axis of runs.
        """
        axis = self._run_axis()
        return self._from_fields(self._over_runs(lambda array: array.mean(axis)))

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
        fields = self._over_runs(lambda array: self._quantiles(array, levels))
        people = self._people().mean(self._run_axis())
        fields["sizes"] = {"N": np.broadcast_to(people, (*levels.shape, *people.shape))}
        if levels.ndim:
            fields["leading"] = ("quantile", *fields["leading"])
            fields["labels"] = fields["labels"] | {"quantile": levels}
        return self._from_fields(fields | {"additive": False})

    def _over_runs(self, statistic: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        fields = selection.without_axis(selection.map_series(self._fields(), statistic), "run")
        details = {name: x for name, x in fields["details"].items() if "run" not in x[0]}
        hidden = None if fields["hidden"] else fields["hidden"]
        return fields | {"details": details, "n_events": None, "hidden": hidden}

    def to_pandas(self, name: str | None = None) -> pd.DataFrame | pd.Series:
        """Return the series as a table, or one named array with its labels.

        Parameters
        ----------
        name : str, optional
            Any name of the result, including those that are not time series, or of a
            transition, whose incidence is indexed by the ends of the intervals.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column per series, indexed by `dims`; a Series if `name` is given.
        """
        return export.to_pandas(self, name)

    def to_xarray(self) -> xr.Dataset:
        """Return everything as a labelled dataset. This needs xarray.

        Returns
        -------
        xarray.Dataset
            A variable per name, and ``incidence`` along ``transition`` and ``interval``; an
            interval is labelled by its end. Its attributes are the `parameters`, the `seed` and
            ``epipy_version``.
        """
        return export.to_xarray(self)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        bands: Sequence[float] = (0.5, 0.9),
        paths: int = 0,
        solution: Result | None = None,
        observed: Mapping[str, Any] | None = None,
        places: Sequence[Hashable] | None = None,
        facet: str | None = None,
        per: float | None = None,
        kind: Literal["lines", "heatmap"] | None = None,
        label: str | None = None,
        ylabel: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the median and quantile bands of runs, or the curves of a solution or a single run.

        Parameters
        ----------
        names : str or sequence of str, optional
            The series to draw, or transitions for their incidence; by default, all compartments.
        bands : sequence of float, optional
            The share of the runs inside each central band.
        paths : int, optional
            How many single runs to draw as thin lines.
        solution : Result, optional
            A result of ``solve`` in the same units, drawn dashed.
        observed : mapping, optional
            Data points by name: one value per output time (NaN for none), a pair
            ``(times, values)``, a pandas Series indexed by time, or a DataFrame with a column for
            each place.
        places : sequence, optional
            Labels along the last axis. By default each of up to six places, or else their total.
        facet : str, optional
            An axis, such as "age" or "scenario", along which to draw a panel for each label.
        per : float, optional
            Draw values per this many people of the population ``N`` of what is drawn.
        kind : {"lines", "heatmap"}, optional
            Draw every place, as a curve or as a row of colours. By default, more than 24 `places`
            make a heat map.
        label : str, optional
            What to call this result in the legend, which also gives it colours of its own.
        ylabel : str, optional
            By default, it names the series and the units.
        ax : matplotlib.axes.Axes, optional
            Where to draw, or with `facet` a sequence of axes; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            With `facet`, a flat array of them.
        """
        return plot_result(
            self,
            names,
            bands=bands,
            paths=paths,
            solution=solution,
            observed=observed,
            places=places,
            facet=facet,
            per=per,
            kind=kind,
            label=label,
            ylabel=ylabel,
            ax=ax,
        )


def quantile_levels(q: Any) -> np.ndarray:
    """Return one probability, or a flat array of them."""
    levels = check.reals("q", q, low=0, high=1)
    if levels.ndim > 1:
        raise ValueError(f"q must be a number or a flat list, but has shape {levels.shape}")
    return levels
