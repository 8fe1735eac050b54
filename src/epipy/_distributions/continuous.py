"""Continuous distributions."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.duration import Sampler
from epipy._distributions.base import Duration, quantiles, rests_on_tail
from epipy._distributions.random_variable import RandomVariable
from epipy._distributions.table import Table, tabulate, tabulate_density
from epipy._utils import Floats


class Continuous(Duration):
    """``loc + scale * X``, for X of a frozen distribution. A `kind` of sampler needs no table."""

    def __init__(
        self, text: str, distribution: Any, loc: float, scale: float, kind: str | None
    ) -> None:
        self._text, self._distribution, self._loc, self._scale = text, distribution, loc, scale
        if kind is None:
            table = self._table
            self.sampler = Sampler("table", 0, loc, scale, table.edges(), table.pieces)
            self.mean = loc + scale * table_mean(distribution, *table.quadrature(1))
        else:
            self.sampler = Sampler(
                kind, distribution.args[0] if distribution.args else 0, loc, scale
            )
            self.mean = loc + scale * stated_mean(distribution)
        if kind == "exponential" and loc == 0:
            self.exponential_rate = 1 / scale
        self._freeze()

    @functools.cached_property
    def _table(self) -> Table:
        low, high = map(float, self._distribution.support())
        pieces, masses = self._tabulate(low, high)
        if not abs(masses.sum() - 1) < 1e-6:
            raise ValueError(f"its probabilities sum to {masses.sum():g}")
        return Table(pieces, masses / masses.sum())

    def _tabulate(self, low: float, high: float) -> Table:
        return tabulate(
            self._distribution, low, high, min(float(self._distribution.median()), 1e300)
        )

    def _standard(self, t: ArrayLike) -> Floats:
        return (np.asarray(t, dtype=np.float64) - self._loc) / self._scale

    @np.errstate(all="ignore")
    def cdf(self, t: ArrayLike) -> Floats:
        return self._distribution.cdf(self._standard(t))

    @np.errstate(all="ignore")
    def sf(self, t: ArrayLike) -> Floats:
        return self._distribution.sf(self._standard(t))

    @np.errstate(all="ignore")
    def ppf(self, u: ArrayLike) -> Floats:
        return np.maximum(self._loc + self._scale * self._distribution.ppf(u), 0.0)

    @np.errstate(over="ignore")
    def quadrature(self, refine: int = 1) -> tuple[Floats, Floats]:
        nodes, weights = self._table.quadrature(refine)
        return np.clip(self._loc + self._scale * nodes, 0, 1e300), weights


class Density(Continuous):
    """A distribution known by its density alone.

    SciPy would integrate it anew for each value of `cdf`, which is slow, and far out in the tail
    misses the mass altogether. So the table answers instead.
    """

    def _tabulate(self, low: float, high: float) -> Table:
        return tabulate_density(self._distribution, low, high)

    def cdf(self, t: ArrayLike) -> Floats:
        return 1 - self.sf(t)

    @np.errstate(all="ignore")
    def sf(self, t: ArrayLike) -> Floats:
        return self._table.above(self._standard(t), self._distribution.pdf)

    def ppf(self, u: ArrayLike) -> Floats:
        return quantiles(self.sampler, u)


class Gamma(Continuous):
    """A gamma or exponential distribution, whose Laplace transform has a closed form."""

    @np.errstate(over="ignore")
    def _log_laplace(self, s: ArrayLike) -> Floats:
        rates = np.asarray(s, dtype=np.float64)
        return -rates * self._loc - self._distribution.args[0] * np.log1p(rates * self._scale)

    def laplace(self, s: ArrayLike) -> Floats:
        return np.exp(self._log_laplace(s))

    def laplace_complement(self, s: ArrayLike) -> Floats:
        return -np.expm1(self._log_laplace(s))

    @np.errstate(over="ignore")
    def discounted_mean(self, r: float) -> float:
        if abs(r) * (self.mean + self._scale) < 1e-17 or r == 0:
            return self.mean
        return float(self.laplace_complement(r)) / r if r * self._scale > -1 else math.inf


def defines(distribution: Any, method: str) -> bool:
    """Return whether a frozen distribution has its own formula for a hook such as "_cdf"."""
    from scipy import stats

    if isinstance(distribution, RandomVariable):
        return distribution.defines(method)
    generic = (
        stats.rv_discrete
        if isinstance(distribution.dist, stats.rv_discrete)
        else stats.rv_continuous
    )
    return getattr(type(distribution.dist), method) is not getattr(generic, method)


def stated_mean(distribution: Any) -> float:
    """Return SciPy's mean, reading NaN as infinity."""
    with np.errstate(all="ignore"):  # SciPy computes the higher moments too, which may overflow.
        mean = float(distribution.mean())
    return math.inf if math.isnan(mean) else mean


def table_mean(distribution: Any, nodes: Floats, weights: Floats) -> float:
    """Return the mean by quadrature, or SciPy's if the tail is too heavy for that."""
    terms = (nodes - nodes[0]) * weights
    mean = float(nodes[0] + terms.sum())
    if not rests_on_tail(terms, weights, 1e-12) and nodes[-1] < 1e299:
        return mean
    if not (defines(distribution, "_stats") or defines(distribution, "_munp")):
        # SciPy would integrate, slowly and blind to divergence. Do later decades add less?
        tail = np.cumsum(weights[::-1])[::-1]
        near, far = (terms[(tail < top) & (tail >= top / 1e3)].sum() for top in (1e-6, 1e-9))
        return mean if far < 0.9 * near and nodes[-1] < 1e299 else math.inf
    # Where the mean is infinite, some of SciPy's formulas go on to give finite values.
    stated = stated_mean(distribution)
    return stated if stated >= mean - 1e-3 * terms.sum() else math.inf
