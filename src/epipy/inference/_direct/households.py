"""Reed-Frost transmission in households, fitted to final sizes or to chains."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import validation as check
from epipy.inference._direct.household_tables import read_table
from epipy.inference._estimate import Estimate, likelihood_interval, warn_of
from epipy.inference._input import confidence_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The probabilities that a search tries first.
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
        The numbers of households, by cases or chain (rows) and size (columns).
    problems : tuple of str
        Why the fit should not be trusted; empty if all is well.
    """

    def __init__(self, observed: pd.DataFrame, expected: pd.DataFrame, **summary: Any) -> None:
        super().__init__(**summary)
        self.observed, self.expected = observed, expected
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"observed": self.observed, "expected": self.expected}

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
        from epipy.inference._direct.plot import plot_households

        return plot_households(self.observed, self.expected, ax)


def fit_households(
    table: Mapping[Any, ArrayLike | Mapping[Any, int]] | pd.DataFrame,
    *,
    community: bool = False,
    primary: int | None = None,
    level: float = 0.95,
) -> HouseholdFit:
    """Fit Reed-Frost transmission to the final sizes or the chains of outbreaks in households.

    Each case infects each other member with probability p, independently [1]_.

    Parameters
    ----------
    table : mapping or pandas.DataFrame
        For each household size, up to 50, the numbers of households with 0, 1, 2, ... cases, not
        counting the `primary` ones. In a DataFrame, the rows are labelled by cases and the columns
        by size (``3`` or ``"size_3"``). NaN for 0 cases means that such households were not
        recorded; the likelihood is then conditional on a case. A key ``(size, primary)`` gives
        those households their own number of primary cases.

        Or, for each size, the numbers of households by chain, as a mapping or a Series. The chain
        ``"1-2-0"`` or ``(1, 2, 0)`` has one primary case, then two cases, then none.
    community : bool, optional
        Whether each member may also be infected from outside [2]_.
    primary : int, optional
        The members infected at the start: by default 1, or 0 with `community`.
    level : float, optional
        The confidence level of the intervals.

    Returns
    -------
    HouseholdFit

    References
    ----------
    .. [1] N. G. Becker, "Analysis of Infectious Disease Data", Chapman and Hall, 1989.
    .. [2] I. M. Longini and J. S. Koopman, "Household and community transmission parameters from
       final distributions of infections in households", Biometrics 38, 115-126, 1982.

    Examples
    --------
    Of 100 couples in which one fell ill, the other followed in 20:

    >>> round(ep.fit_households({2: [80, 20]}).parameters["p"], 6)
    0.2

    Households of three, by chain:

    >>> chains = {"1-0": 34, "1-1-0": 25, "1-1-1": 36, "1-2": 239}
    >>> round(ep.fit_households({3: chains}).parameters["p"], 3)
    0.789
    """
    community, level = check.flag("community", community), confidence_level(level)
    data = read_table(table, primary, community)
    likelihood = data.log_likelihood

    profiles: dict[str, Callable[[float], float]] = {"p": lambda p: likelihood(p, 0)}
    if community:
        profiles = {
            "p": lambda p: _maximize(lambda c: likelihood(p, c))[1],
            "community": lambda c: _maximize(lambda p: likelihood(p, c))[1],
        }
    p, peak = _maximize(profiles["p"])
    best = {"p": p, "community": _maximize(lambda c: likelihood(p, c))[0] if community else 0}
    problems = [
        f"{name} cannot be identified from these households: other values fit as well"
        for name, profile in profiles.items()
        if any(
            profile(x) > peak - 1e-9 for x in best[name] + np.array([-0.01, 0.01]) if 0 <= x <= 1
        )
    ]
    warn_of(problems)
    return HouseholdFit(
        *data.frames(best["p"], best["community"]),
        title=f"Reed-Frost fit to {data.households:,.0f} households",
        parameters={name: best[name] for name in profiles},
        intervals={
            name: likelihood_interval(profiles[name], best[name], level) for name in profiles
        },
        level=level,
        log_likelihood=peak,
        problems=problems,
    )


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
