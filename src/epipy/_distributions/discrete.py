"""Constant and discrete distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.duration import Sampler
from epipy._distributions.base import Duration, quantiles
from epipy._distributions.continuous import defines, table_mean
from epipy._distributions.table import Table, tabulate
from epipy._utils import Floats

_MOST_ATOMS = 2**16


class Atoms(Duration):
    """A distribution on a list of rising values."""

    atoms: tuple[Floats, Floats]

    def __init__(self, text: str, values: Floats, probabilities: Floats) -> None:
        self._text = text
        kept = probabilities > 0
        self._values, self._weights = values[kept], probabilities[kept] / probabilities.sum()
        self.atoms = self._values, self._weights
        self._far_tail = min(self._far_tail, self._weights[-1] ** 0.75)
        self.mean = float(self._values @ self._weights)
        table = Table(np.column_stack([self._values, self._values]), self._weights)
        self._edges = table.edges()
        if len(self._values) == 1:
            self.constant = self.mean
        self._inverse = Sampler("table", edges=self._edges, pieces=table.pieces)
        self.sampler = (
            self._inverse if self.constant is None else Sampler("constant", loc=self.mean)
        )
        self._freeze()

    def cdf(self, t: ArrayLike) -> Floats:
        return self._edges[np.searchsorted(self._values, np.asarray(t), side="right")]

    def sf(self, t: ArrayLike) -> Floats:
        above = np.append(np.cumsum(self._weights[::-1])[::-1], 0)
        above[0] = 1
        return above[np.searchsorted(self._values, np.asarray(t), side="right")]

    def ppf(self, u: ArrayLike) -> Floats:
        return quantiles(self._inverse, u)

    def quadrature(self, refine: int = 1) -> tuple[Floats, Floats]:
        return self.atoms


class LongLattice(Duration):
    """``loc + X``, for X on too many integers to list: the first are listed, the rest tabulated."""

    atoms: tuple[Floats, Floats]

    def __init__(
        self, text: str, distribution: Any, loc: float, values: Floats, masses: Floats
    ) -> None:
        self._text, self._distribution, self._loc = text, distribution, loc
        last = values[-1]
        tail = tabulate(distribution, last, float(distribution.support()[1]), last, whole=True)
        head = np.zeros((len(values), tail.pieces.shape[1]))
        head[:, :2] = values[:, None]
        total = masses.sum() + tail.masses.sum()
        table = Table(np.vstack([head, tail.pieces]), np.append(masses, tail.masses) / total)
        self.sampler = Sampler("lattice", 0, loc, 1, table.edges(), table.pieces)

        nodes, weights = tail.quadrature(1)
        nodes, weights = np.append(values, nodes + 0.5), np.append(masses, weights) / total
        self.mean = loc + table_mean(distribution, nodes, weights)
        self._values, self._weights = loc + nodes[weights > 0], weights[weights > 0]
        self.atoms = self._values, self._weights
        self._freeze()

    def cdf(self, t: ArrayLike) -> Floats:
        return 1 - self.sf(t)

    @np.errstate(all="ignore")
    def sf(self, t: ArrayLike) -> Floats:
        return self._distribution.sf(np.floor(np.asarray(t, dtype=np.float64) - self._loc))

    def ppf(self, u: ArrayLike) -> Floats:
        return quantiles(self.sampler, u)

    def quadrature(self, refine: int = 1) -> tuple[Floats, Floats]:
        return self.atoms


class _Zipf:
    """Zipf's distribution with its tail in closed form, which SciPy would sum term by term."""

    def __init__(self, distribution: Any) -> None:
        self.dist, self.support, self.mean = (
            distribution.dist,
            distribution.support,
            distribution.mean,
        )
        self.exponent = distribution.args[0]

    def sf(self, k: Floats) -> Floats:
        from scipy.special import zeta

        tail = zeta(self.exponent, np.clip(k, 0, 1e308) + 1) / zeta(self.exponent, 1)
        return np.where(np.isposinf(k), 0.0, tail)[()]


@np.errstate(all="ignore")
def on_integers(text: str, distribution: Any, loc: float) -> Duration:
    """Return the distribution of ``loc + X``, for a frozen distribution of X on the integers."""
    from scipy import stats

    first, last = map(float, distribution.support())
    tail = (
        _Zipf(distribution)
        if type(getattr(distribution, "dist", None)) is type(stats.zipf)
        else distribution
    )
    # Without a formula SciPy sums every term up to the argument, which may fill the memory.
    has_tail = (
        tail is not distribution or defines(distribution, "_cdf") or defines(distribution, "_sf")
    )
    if defines(distribution, "_cdf"):  # Skip a long stretch without mass, by steps that halve.
        for step in np.exp2(np.arange(52, 9, -1)):
            if first + step < last and distribution.cdf(first + step) < 1e-40:
                first += step
    values = np.arange(first, min(last + 1, first + _MOST_ATOMS))
    masses = distribution.pmf(values)
    if not np.isfinite(masses).all():
        raise ValueError("its probabilities are not all finite")
    beyond = float(tail.sf(values[-1])) if has_tail else 1 - masses.sum()
    if values[-1] == last or beyond < (1e-20 if has_tail else 1e-10):
        return Atoms(text, loc + values, np.where(masses > 1e-40, masses, 0))
    if not has_tail:
        raise ValueError(
            f"it has mass beyond its first {_MOST_ATOMS:,} values and no formula for its tail; "
            "cut it off with scipy.stats.rv_discrete(values=...)"
        )
    return LongLattice(text, tail, loc, values, masses)
