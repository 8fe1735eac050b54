"""Independent priors, given as SciPy distributions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.inference._problem import Bounds, Problem, UnboundedScale, natural_range


class Priors:
    """The prior of each unknown of a problem.

    A discrete prior is spread evenly over the numbers that round to each of its values.

    Attributes
    ----------
    scale : UnboundedScale
        Its bounds are the supports, within what the unknowns can be. Its first values are the
        model's, or the medians where those lie outside.
    medians : ndarray
    whole : ndarray
        Which unknowns are rounded before the model gets them.
    """

    def __init__(self, priors: Mapping[str, Any], problem: Problem) -> None:
        self._distributions = [priors[item.asked] for item in problem.unknowns.items]
        rows = []
        for item, prior in zip(problem.unknowns.items, self._distributions, strict=True):
            name = f"priors[{item.asked!r}]"
            low, high, (lower, median, upper), discrete = _describe(name, prior)
            lowest, highest = natural_range(item, problem)
            low, high = max(low, lowest) - discrete / 2, min(high, highest) + discrete / 2
            if not low < high:
                raise ValueError(
                    f"{name} gives no weight to the values that it can have, "
                    f"{lowest:g} to {highest:g}"
                )
            if not low < median < high:
                median = (low + high) / 2 if np.isfinite(high) else low + upper - lower
            first = item.first if low < item.first < high else median
            spread = 0 if np.isfinite([low, high]).any() else (upper - lower) / 10
            rows.append((low, high, first, spread, median, discrete, item.kind == "count"))
        lows, highs, firsts, spreads, self.medians, discretes, counts = np.array(rows, float).T
        self.scale = UnboundedScale(Bounds(lows, highs, firsts, np.ones(len(rows), bool), spreads))
        self._discrete = discretes > 0
        self.whole = self._discrete | (problem.whole & (counts > 0))

    def values(self, point: Floats) -> Floats:
        """Return the values at a point of `scale` as the model gets them."""
        values = self.scale.values(point)
        return np.where(self.whole, values.round(), values)

    def log_density(self, point: Floats) -> Any:
        """Return the logarithm of the joint density on `scale`, at a point or at each row."""
        values = self.scale.values(point)
        total = self.scale.log_jacobian(point)
        for k, prior in enumerate(self._distributions):
            own = values[..., k]
            total = total + (prior.logpmf(own.round()) if self._discrete[k] else prior.logpdf(own))
        # Far out on the scale, a value rounds to its bound, where a density may be infinite.
        low, high, *_ = self.scale.bounds
        return np.where(((low < values) & (values < high)).all(axis=-1), total, -np.inf)


def _describe(name: str, prior: Any) -> tuple[float, float, Floats, bool]:
    """Return the ends of the support, the quartiles, and whether the distribution is discrete."""
    quantile = getattr(prior, "ppf", None) or getattr(prior, "icdf", None)
    try:
        low, high = map(float, prior.support())
        quartiles = np.array([float(quantile(q)) for q in (0.25, 0.5, 0.75)])  # type: ignore[misc]
    except (AttributeError, TypeError):
        raise TypeError(
            f"{name} must be a SciPy distribution of one number, with its parameters, such as "
            f"stats.lognorm(1), not {check.show(prior)}"
        ) from None
    if np.isnan([low, high, *quartiles]).any():
        raise ValueError(f"{name} has parameters that are not valid")
    discrete = hasattr(prior, "logpmf") and bool(np.isfinite(prior.logpmf(quartiles[1])))
    return low, high, quartiles, discrete
