"""Statistics of a result over time and over its runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from epipy._results import selection
from epipy._results.container import Container
from epipy._utils import from_days, to_days, warn
from epipy._utils import validation as check

#: Intervals are alike up to this ratio of their lengths, which lets months pass.
_UNEVEN = 1.15


class Statistics(Container):
    """The methods of `Result` that reduce its times or its runs."""

    def total(self, transition: str, *, q: ArrayLike | None = None) -> np.ndarray:
        """Return how often a transition happened from the first time to the last.

        Parameters
        ----------
        transition : str
            One of `transitions`; or of `interventions`, for all it has `moved` by the last time;
            or a series of counts by interval that a forecast observes.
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
        return self._quantiles(self._comparable(name)[1].max(len(self._leading)), q)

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
        times, values = self._comparable(name)
        times = times[values.argmax(len(self._leading))]
        if q is None or times.dtype.kind != "M":
            return self._quantiles(times, q)
        return from_days(self._quantiles(to_days("times", times, self.times[0]), q), self.times[0])

    def _comparable(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values among which a peak is sought."""
        selection.require_additive(self, "a peak")
        timed, lengths = self._timed(name), np.diff(self.times)
        if self._is_by_interval(name) and len(lengths) and lengths.max() / lengths.min() > _UNEVEN:
            warn(
                f"{name!r} is counted over intervals of different lengths, so its peak favours the "
                "long ones; use evenly spaced times"
            )
        return timed

    def _run_axis(self) -> int:
        if "run" not in self._leading:
            raise ValueError("this result holds no runs; statistics need the result of simulate()")
        return self._leading.index("run")

    def _quantiles(self, values: np.ndarray, q: ArrayLike | None) -> np.ndarray:
        return values if q is None else np.quantile(values, quantile_levels(q), self._run_axis())

    def mean(self) -> Self:
        """Return the mean over the runs.

        Returns
        -------
        Result
            Every series and incidence, without the axis of runs.
        """
        axis = self._run_axis()
        return self._from_fields(self._over_runs(lambda array: array.mean(axis)))

    def quantile(self, q: ArrayLike) -> Self:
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


def quantile_levels(q: Any) -> np.ndarray:
    """Return one probability, or a flat array of them."""
    levels = check.reals("q", q, low=0, high=1)
    if levels.ndim > 1:
        raise ValueError(f"q must be a number or a flat list, but has shape {levels.shape}")
    return levels
