"""What every maximum-likelihood fit reports."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence

from epipy._utils import Immutable


class Estimate(Immutable):
    """Estimates with their intervals; subclasses document the attributes and call `_freeze`."""

    def __init__(
        self,
        title: str,
        estimates: dict[str, tuple[float, float, float]],
        log_likelihood: float,
        level: float,
        problems: Sequence[str],
    ) -> None:
        self._title = title
        self.parameters = {name: float(value) for name, (value, _, _) in estimates.items()}
        self.intervals = {name: (float(a), float(b)) for name, (_, a, b) in estimates.items()}
        self.level = level
        self.log_likelihood = float(log_likelihood)
        self.aic = 2 * len(estimates) - 2 * self.log_likelihood
        self.problems = tuple(problems)

    def _warn(self) -> None:
        """Give the problems as one warning, addressed to the caller of the fit."""
        if self.problems:
            warnings.warn("; ".join(self.problems), stacklevel=3)

    def __repr__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [self._title, f"  {'':{width}}  {'estimate':>10}   {100 * self.level:g}% interval"]
        for name, value in self.parameters.items():
            low, high = self.intervals[name]
            lines.append(f"  {name:{width}}  {value:>10.4g}   {low:.4g} to {high:.4g}")
        lines.append(f"  log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}")
        return "\n".join(lines + [f"  Warning: {problem}" for problem in self.problems])


def likelihood_interval(
    profile: Callable[[float], float], best: float, level: float, ends: Iterable[float] = (0, 1)
) -> tuple[float, float]:
    """Return where a log-likelihood has fallen by the likelihood-ratio margin, or else `ends`."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    floor = profile(best) - ndtri((1 - level) / 2) ** 2 / 2
    low, high = (
        end if profile(end) >= floor else brentq(lambda x: profile(x) - floor, end, best, rtol=1e-9)
        for end in ends
    )
    return low, high
