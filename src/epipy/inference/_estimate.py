"""What every maximum-likelihood fit reports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from epipy._utils import Immutable, Stored, warn


class Estimate(Stored, Immutable):
    """Estimates with their intervals; subclasses document the attributes and call `_freeze`."""

    def __init__(
        self,
        *,
        title: str,
        parameters: Mapping[str, float],
        intervals: Mapping[str, tuple[float, float]],
        level: float,
        log_likelihood: float,
        problems: Sequence[str],
    ) -> None:
        self._title = title
        self.parameters = {name: float(value) for name, value in parameters.items()}
        self.intervals = {name: (float(a), float(b)) for name, (a, b) in intervals.items()}
        self.level = level
        self.log_likelihood = float(log_likelihood)
        self.aic = 2 * len(parameters) - 2 * self.log_likelihood
        self.problems = tuple(problems)

    def _fields(self) -> dict[str, Any]:
        names = ("parameters", "intervals", "level", "log_likelihood", "problems")
        return {"title": self._title} | {name: getattr(self, name) for name in names}

    def _likelihood_line(self) -> str:
        return f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}"

    def __repr__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [self._title, f"  {'':{width}}  {'estimate':>10}   {100 * self.level:g}% interval"]
        for name, value in self.parameters.items():
            low, high = self.intervals[name]
            lines.append(f"  {name:{width}}  {value:>10.4g}   {low:.4g} to {high:.4g}")
        lines.append(f"  {self._likelihood_line()}")
        return "\n".join(lines + [f"  Warning: {problem}" for problem in self.problems])


def warn_of(problems: Sequence[str]) -> None:
    """Give the reasons not to trust a result as one warning."""
    if problems:
        warn("; ".join(problems))


def normal_quantile(level: float) -> float:
    """Return z, such that a standard normal variable lies within ±z with probability `level`."""
    from scipy.special import ndtri

    return -float(ndtri((1 - level) / 2))


def likelihood_interval(
    profile: Callable[[float], float], best: float, level: float, ends: Iterable[float] = (0, 1)
) -> tuple[float, float]:
    """Return where a log-likelihood has fallen by the likelihood-ratio margin, or else `ends`."""
    from scipy.optimize import brentq

    floor = profile(best) - normal_quantile(level) ** 2 / 2
    low, high = (
        end if profile(end) >= floor else brentq(lambda x: profile(x) - floor, end, best, rtol=1e-9)
        for end in ends
    )
    return low, high
