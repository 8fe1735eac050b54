"""The result type of every ``simulate`` and ``solve``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epipy._results import export, selection
from epipy._results.plot import plot_result
from epipy._results.statistics import Statistics
from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result(Statistics):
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
        The parameters of the model, less those that were swept or estimated.
    seed : int, tuple or None
        The ``rng`` that gives these runs again. It is chosen and kept if none was given; it is
        None for a solution, and for runs from a generator.
    """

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
        for axis in check.names("axes", axes[0] if len(axes) == 1 else axes) or self.axes:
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
            A column per series that has all the `dims`, indexed by them; a Series if `name` is
            given.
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
            If one is a forecast's total over some places, all are drawn as such totals.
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
