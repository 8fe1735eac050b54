"""Reed-Frost transmission in households, fitted to final sizes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.inference._estimate import Estimate, likelihood_interval
from epipy.inference._input import confidence_level, counts_with_gaps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_MEMBERS = 50
_GRID = np.array([0, 0.003, 0.03, 0.15, 0.4, 0.75, 0.95, 1])


class HouseholdFit(Estimate):
    """The result of `fit_households`; the constructor is not public. It prints as a summary.

    Attributes
    ----------
    parameters : dict
        ``"p"``, the probability that a case infects a given member of the household, and, if it
        was asked for, ``"community"``, the probability that a member is infected from outside.
    intervals : dict
        The profile-likelihood interval ``(low, high)`` of each parameter.
    level : float
        The confidence level of the intervals.
    log_likelihood, aic : float
        The log-probability of the households' outcomes, and Akaike's criterion.
    observed, expected : pandas.DataFrame
        The numbers of households, by cases (rows) and size (columns).
    problems : tuple of str
        Why the fit should not be trusted; empty if all is well.
    """

    def __init__(self, observed: pd.DataFrame, expected: pd.DataFrame, *summary: Any) -> None:
        super().__init__(*summary)
        self.observed, self.expected = observed, expected
        self._freeze()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the observed and the expected numbers of households, by cases and size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from epipy.inference._plot import plot_households

        return plot_households(self.observed, self.expected, ax)


def fit_households(
    table: Mapping[int, ArrayLike] | pd.DataFrame,
    *,
    community: bool = False,
    primary: int | None = None,
    level: float = 0.95,
) -> HouseholdFit:
    """Fit Reed-Frost transmission to the final sizes of outbreaks in households.

    Parameters
    ----------
    table : mapping or pandas.DataFrame
        For each household size, up to 50, the numbers of households with 0, 1, 2, ... cases, not
        counting the `primary` ones. In a DataFrame, the rows are labelled by cases and the columns
        by size (``3`` or ``"size_3"``). NaN for 0 cases means that such households were not
        recorded; the likelihood is then conditional on a case.
    community : bool, optional
        Whether each member may also be infected from outside (Longini and Koopman's model).
    primary : int, optional
        The members infected at the start: by default 1, or 0 with `community`.
    level : float, optional
        The confidence level of the intervals.

    Returns
    -------
    HouseholdFit

    Examples
    --------
    Of 100 couples in which one fell ill, the other followed in 20:

    >>> round(ep.fit_households({2: [80, 20]}).parameters["p"], 6)
    0.2
    """
    import pandas as pd

    community, level = check.flag("community", community), confidence_level(level)
    low = 0 if community else 1
    primary = low if primary is None else check.count("primary", primary, low=low)
    data = _by_size(table, primary)
    likelihood = _Likelihood(data, primary)

    profiles: dict[str, Callable[[float], float]] = {"p": lambda p: likelihood(p, 0)}
    if community:
        profiles = {
            "p": lambda p: _maximize(lambda c: likelihood(p, c))[1],
            "community": lambda c: _maximize(lambda p: likelihood(p, c))[1],
        }
    p, peak = _maximize(profiles["p"])
    best = {"p": p, "community": _maximize(lambda c: likelihood(p, c))[0] if community else 0}
    estimates = {
        name: (best[name], *likelihood_interval(profile, best[name], level))
        for name, profile in profiles.items()
    }
    problems = [
        f"{name} cannot be identified from these households: other values fit as well"
        for name, profile in profiles.items()
        if any(
            profile(x) > peak - 1e-9 for x in best[name] + np.array([-0.01, 0.01]) if 0 <= x <= 1
        )
    ]
    laws = likelihood.laws(best["p"], best["community"])
    expected = {size: laws[size] * np.nansum(counts) for size, counts in data.items()}
    frames = [
        pd.DataFrame({size: pd.Series(counts) for size, counts in by_size.items()}).rename_axis(
            index="further cases" if primary else "cases", columns="size"
        )
        for by_size in (data, expected)
    ]
    households = sum(np.nansum(counts) for counts in data.values())
    title = f"Reed-Frost fit to {households:,.0f} households"
    result = HouseholdFit(frames[0], frames[1], title, estimates, peak, level, problems)
    result._warn()
    return result


def _by_size(table: Any, primary: int) -> dict[int, Floats]:
    """Return, by size, the households with each possible number of cases; only the first is NaN."""
    data = {}
    for label, column in check.mapping("table", table, "{3: [29, 9, 2]}").items():
        name = f"table[{check.show(label)}]"
        digits = re.fullmatch(r"\D*(\d{1,9})[^\d+]*", label) if isinstance(label, str) else None
        size = int(digits[1]) if digits else label
        size = check.count(
            f"the household size that labels {name}", size, low=1, high=_MOST_MEMBERS
        )
        counts = counts_with_gaps(name, column, whole=True)
        labelled = hasattr(column, "items")
        cases = check.counts(
            f"the index of {name}", column.index if labelled else range(len(counts))
        )
        if not np.nansum(counts):
            continue
        if size in data or len(set(cases)) < len(cases):
            raise ValueError(f"table has a size or a number of cases twice, in {name}")
        outcomes = max(size - primary + 1, 0)
        possible = cases < outcomes
        if np.nansum(counts[~possible]) or not (labelled or len(counts) == outcomes):
            raise ValueError(
                f"{name} must count the households with 0 to {size - primary} cases, as they have "
                f"{size} members and primary={primary}, but it runs to {cases.max()}"
            )
        if 0 not in cases:
            raise ValueError(
                f"{name} has no row for 0 {'further ' * bool(primary)}cases; add one, with 0 if "
                "there were no such households, or NaN if they were not recorded"
            )
        data[size] = np.zeros(outcomes)
        data[size][cases[possible]] = counts[possible]
        if np.isnan(data[size][1:]).any():
            raise ValueError(f"{name} has a missing count; only that for 0 cases may be, write 0")
    if not data:
        raise ValueError("table has no households")
    return dict(sorted(data.items()))


class _Likelihood:
    """The log-likelihood of a table, as a function of the two probabilities of infection."""

    def __init__(self, data: dict[int, Floats], primary: int) -> None:
        self.data, self.primary = data, primary
        self.susceptible = np.array(list(data)) - primary
        span = range(self.susceptible.max() + 1)
        self.ways = np.array([[math.comb(s, left) for left in span] for s in span], dtype=float)
        self.left = np.array(span)
        self.struck = np.maximum(self.left[:, None] - self.left, 0)

    def _thinning(self, p: float) -> Floats:
        """Return the probability that, of s people (rows) each at risk `p`, so many escape."""
        return self.ways * p**self.struck * (1 - p) ** self.left

    def laws(self, p: float, community: float) -> dict[int, Floats]:
        """Return the law of the number of cases for each size, as it is recorded."""
        # The community strikes first, then the cases one at a time. An outbreak ends with k cases
        # if only k have been struck once all k have had their turn. Every term is positive.
        turn = self._thinning(p)
        left = self._thinning(community)[self.susceptible] @ np.linalg.matrix_power(
            turn, self.primary
        )
        laws = np.zeros_like(left)
        for k in range(len(self.left)):
            rows = np.flatnonzero(self.susceptible >= k)
            ended = rows, self.susceptible[rows] - k
            laws[rows, k] = left[ended]
            left[ended] = 0
            left = left @ turn
        recorded = {}
        for (size, counts), law in zip(self.data.items(), laws, strict=True):
            recorded[size] = law[: len(counts)]
            if np.isnan(counts[0]):
                law[1:] /= max(law[1:].sum(), np.finfo(float).tiny)
                law[0] = np.nan
        return recorded

    def __call__(self, p: float, community: float) -> float:
        # A floor in place of minus infinity keeps the searches in finite numbers.
        laws = np.maximum(np.concatenate([*self.laws(p, community).values()]), np.finfo(float).tiny)
        return float(np.nansum(np.concatenate([*self.data.values()]) * np.log(laws)))


def _maximize(function: Callable[[float], float]) -> tuple[float, float]:
    """Return where a function of a probability is greatest, which may be 0 or 1, and its value."""
    from scipy.optimize import minimize_scalar

    values = [function(x) for x in _GRID]
    k = int(np.argmax(values))
    bounds = _GRID[max(k - 1, 0)], _GRID[min(k + 1, len(_GRID) - 1)]
    found = minimize_scalar(
        lambda x: -function(x), bounds=bounds, method="bounded", options={"xatol": 1e-10}
    )
    return (float(found.x), -float(found.fun)) if -found.fun > values[k] else (_GRID[k], values[k])
