"""Transmission and removal rates from hospital occupancy and exits."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats, Immutable, Stored, warn
from epipy._utils import validation as check
from epipy.inference._input import confidence_level, counts_with_gaps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_NAMES = ("beta", "gamma", "r0")
_COUNTS = ("hospitalized", "discharged", "deaths")
_NEGLIGIBLE = 1e-50  # Dividing by anything larger cannot overflow.


class Rates(Stored, Immutable):
    """Rates per day, from `estimate_rates`; the constructor is not public.

    For a rolling window, each number below is a pandas Series, indexed by the end of the window.

    Attributes
    ----------
    beta, gamma, r0 : float
        The transmission rate, the removal rate and their ratio.
    intervals : dict
        The confidence interval ``(low, high)`` of each of the three, by name.
    level : float
        The confidence level of the intervals.
    skipped : pandas.Series
        Why each day that was left out could not be used, by date.
    """

    def __init__(
        self, frame: pd.DataFrame, window: int, rolling: bool, level: float, skipped: pd.Series
    ) -> None:
        self._frame, self._window, self._rolling = frame, window, rolling
        found: dict[Any, Any] = {
            name: column.copy() if rolling else float(column.iloc[0])
            for name, column in frame.items()
        }
        self.beta, self.gamma, self.r0 = (found[name] for name in _NAMES)
        self.intervals = {name: (found[f"{name}_low"], found[f"{name}_high"]) for name in _NAMES}
        self.level = level
        self.skipped = skipped
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {
            "frame": self._frame,
            "window": self._window,
            "rolling": self._rolling,
            "level": self.level,
            "skipped": self.skipped,
        }

    def __repr__(self) -> str:
        first, last = self._frame.index[0].date(), self._frame.index[-1].date()
        left_out = f", {len(self.skipped):,} left out" if len(self.skipped) else ""
        if self._rolling:
            return f"<Rates over windows of {self._window} days that end {first} to {last}>"
        lines = [f"Rates per day over the {self._window} days before {last}{left_out}"]
        for name, (low, high) in self.intervals.items():
            interval = f"{100 * self.level:g}% interval {low:.4g} to {high:.4g}"
            lines.append(f"  {name:<6}{getattr(self, name):<9.4g} {interval}")
        return "\n".join(lines)

    def to_pandas(self) -> pd.DataFrame:
        """Return the estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row per window, indexed by its end: each estimate, its interval (``beta_low``,
            ``beta_high`` and so on) and the number of ``days`` used.
        """
        return self._frame.copy()

    def plot(
        self, names: str | Sequence[str] = ("beta", "gamma"), *, ax: Axes | None = None
    ) -> Axes:
        """Draw estimates with their intervals, against the end of the rolling window.

        Parameters
        ----------
        names : str or sequence of str, optional
            Any of "beta", "gamma" and "r0".
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy.inference._direct.plot import plot_rates

        names = [names] if isinstance(names, str) else names
        names = [check.choice("estimate", name, _NAMES) for name in names]
        if self._rolling:
            return plot_rates(self._frame.asfreq("D"), names, ax)
        span = self._frame.iloc[[0, 0]]
        return plot_rates(
            span.set_axis(span.index - np.array([self._window, 0], "m8[D]")), names, ax
        )


def estimate_rates(
    table: pd.DataFrame,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    *,
    window: int | None = None,
    level: float = 0.95,
) -> Rates:
    """Estimate the transmission rate, the removal rate and R0 from hospital counts.

    With h the occupancy, c the cumulative discharges and deaths, and Δ the change from a day to the
    next, beta is the mean of (Δh + Δc) / h and gamma that of Δc / h. This assumes that patients are
    a fixed share of the infected, that they leave hospital at the rate at which others recover, and
    that nearly everyone is susceptible. The intervals treat the days as independent.

    A day is left out, with a warning, if a count is missing on it or on the next, if nobody is in
    hospital, or if c falls.

    Parameters
    ----------
    table : pandas.DataFrame
        From `read_hospital`, or any table indexed by date with the columns ``hospitalized``,
        ``discharged`` and ``deaths``.
    start, end : str or date, optional
        The days t with ``start <= t < end`` are used; by default, the whole table.
    window : int, optional
        Estimate over every run of this many days between `start` and `end`. A window that gives
        no estimate is left out, with a warning.
    level : float, optional
        The confidence level of the intervals.

    Returns
    -------
    Rates

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     [[100, 0, 0], [120, 9, 1], [150, 20, 2], [180, 33, 4]],
    ...     index=pd.date_range("2020-03-01", periods=4),
    ...     columns=["hospitalized", "discharged", "deaths"],
    ... )
    >>> round(ep.estimate_rates(table, "2020-03-01", "2020-03-04").r0, 3)
    3.167
    """
    import pandas as pd

    level = confidence_level(level)
    counts = _daily_counts(table)
    first = counts.index[0] if start is None else _date("start", start)
    last = counts.index[-1] if end is None else _date("end", end)
    if (last - first).days < 2:
        raise ValueError(f"end ({last.date()}) must be 2 days or more after start ({first.date()})")
    if last <= counts.index[0] or first >= counts.index[-1]:
        raise ValueError(
            f"the table runs from {counts.index[0].date()} to {counts.index[-1].date()}, "
            f"so it has nothing from {first.date()} to {last.date()}"
        )
    dates = pd.date_range(first, last, name="date")
    length = len(dates) - 1
    size = length if window is None else check.count("window", window, low=2, high=length)
    ratios, reasons = _daily_ratios(counts.reindex(dates).to_numpy())
    skipped = pd.Series(reasons, dates[:-1], name="reason")[reasons != ""]
    notes = [
        f"{len(days):,} days with {reason} (the first is {days.index[0].date()})"
        for reason, days in skipped.groupby(skipped)
    ]
    frame = pd.DataFrame(_estimates(ratios, size, level), dates[size:]).dropna()
    demand = "2 usable days, some exits from hospital, and admissions that do not add up below 0"
    if frame.empty:
        found = f"; there are {', '.join(notes)}" if notes else ""
        raise ValueError(
            f"no estimate from {first.date()} to {last.date()}: it needs {demand}{found}"
        )
    if lost := length - size + 1 - len(frame):
        notes.append(f"{lost:,} windows without {demand}")
    if notes:
        warn(f"left out {'; '.join(notes)}")
    return Rates(frame, size, window is not None, level, skipped)


def _date(name: str, value: Any) -> pd.Timestamp:
    import pandas as pd

    iso = isinstance(value, str) and re.match(r"\d{4}-\d\d?-\d", value)
    try:
        if iso or isinstance(value, datetime.date | np.datetime64):
            return pd.Timestamp(value).tz_localize(None).normalize().as_unit("ns")
    except (ValueError, AttributeError):
        pass
    error = ValueError if isinstance(value, str | datetime.date | np.datetime64) else TypeError
    raise error(f"{name} must be a date such as '2020-03-19', not {check.show(value)}")


def _daily_counts(table: Any) -> pd.DataFrame:
    """Return the three counts, in order of date."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame) or not isinstance(table.index, pd.DatetimeIndex):
        raise TypeError("table must be a DataFrame indexed by date, as from read_hospital")
    if lacking := [name for name in _COUNTS if name not in table]:
        flows = "hospitalized" in lacking and "new_hospitalized" in table
        mend = "; give read_hospital the initial_occupancy" if flows else ""
        raise ValueError(f"table lacks the columns {check.listing(lacking)}{mend}")
    dates = table.index.tz_localize(None).normalize()
    if dates.empty or dates.hasnans:
        raise ValueError("table must have rows, each with its date")
    if dates.has_duplicates:
        raise ValueError(f"table has several rows for {dates[dates.duplicated()][0].date()}")
    counts = {name: counts_with_gaps(f"table[{name!r}]", table[name]) for name in _COUNTS}
    return pd.DataFrame(counts, dates).sort_index()


def _daily_ratios(counts: Floats) -> tuple[Floats, np.ndarray]:
    """Return admissions and exits per patient on each day, or NaN and the reason why not."""
    occupancy, exits = counts[:-1, 0], np.diff(counts[:, 1] + counts[:, 2])
    admissions = np.diff(counts[:, 0]) + exits
    reasons = np.select(
        [np.isnan(admissions), occupancy < _NEGLIGIBLE, exits < 0],
        ["missing counts", "zero occupancy", "a fall in cumulative exits"],
        "",
    )
    return np.array([admissions, exits]) / np.where(reasons == "", occupancy, np.nan), reasons


def _estimates(ratios: Floats, size: int, level: float) -> dict[str, Floats]:
    """Return the columns of the result for each window; NaN marks one without an estimate."""
    from scipy.special import stdtrit

    rows = []
    for window in np.lib.stride_tricks.sliding_window_view(ratios, size, axis=1).swapaxes(0, 1):
        used = window[:, ~np.isnan(window[0])]
        days = used.shape[1]
        if days < 2 or used[1].sum() < _NEGLIGIBLE or used[0].sum() < 0:
            rows.append([np.nan] * 10)
            continue
        beta, gamma = used.mean(axis=1)
        # To first order, the ratio of the two means varies as the mean of these.
        influence = (used[0] - beta / gamma * used[1]) / gamma
        margins = np.std([*used, influence], axis=1, ddof=1) / np.sqrt(days)
        margins *= -stdtrit(days - 1, (1 - level) / 2)
        values = np.array([beta, gamma, beta / gamma])
        rows.append([*values, *np.maximum(values - margins, 0), *(values + margins), days])
    names = [name + end for end in ("", "_low", "_high") for name in _NAMES]
    return dict(zip([*names, "days"], np.transpose(rows), strict=True))
