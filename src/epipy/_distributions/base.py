"""What every distribution of a duration offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.duration import Sampler
from epipy._utils import Floats, Immutable


def rests_on_tail(terms: Floats, weights: Floats, tail: float) -> bool:
    """Return whether a sum owes 1e-8 of itself or more to the last `tail` of probability."""
    far = terms[np.cumsum(weights[::-1])[::-1] < tail].sum()
    return bool(far > 0 and far >= 1e-8 * terms.sum())


def quantiles(sampler: Sampler, u: ArrayLike) -> Floats:
    """Return the quantiles of a sampler that has a table, in the shape of `u`."""
    levels = np.asarray(u, dtype=np.float64)
    return sampler.quantiles(levels.ravel()).reshape(levels.shape)[()]


class Duration(Immutable, ABC):
    """The distribution of a time T on [0, inf). Its functions take numbers or arrays.

    Attributes
    ----------
    mean
        E[T], which may be infinite.
    constant
        The value of T if it is not random, else None.
    exponential_rate
        The rate if T is exponential, else None.
    atoms
        The rising values and the probabilities of a constant or discrete distribution, else None.
        Past the first 65,536 values, neighbours are lumped together.
    sampler
        Draws T inside a kernel.
    """

    mean: float
    constant: float | None = None
    exponential_rate: float | None = None
    atoms: tuple[Floats, Floats] | None = None
    sampler: Sampler
    _text: str
    _far_tail = 1e-14  # the last stretch of probability, where `quadrature` is rough or cut off

    def __repr__(self) -> str:
        return self._text

    @abstractmethod
    def cdf(self, t: ArrayLike) -> Floats:
        """Return P(T <= t)."""

    @abstractmethod
    def sf(self, t: ArrayLike) -> Floats:
        """Return P(T > t)."""

    @abstractmethod
    def ppf(self, u: ArrayLike) -> Floats:
        """Return the least value t of T with P(T <= t) >= u."""

    @abstractmethod
    def quadrature(self, refine: int = 1) -> tuple[Floats, Floats]:
        """Return nodes, and positive weights that sum to 1, for E[f(T)].

        The error is about 1e-12 if f is bounded, and smooth while t grows by half. For a sharper
        f, `refine` multiplies the number of nodes of a continuous distribution, about two thousand.
        """

    def as_parameter(self) -> float | str:
        """Return the constant, or else the text, that stands for this in a result's parameters."""
        return self._text if self.constant is None else self.constant

    def time_scale(self, limit: float) -> float:
        """Return a typical value between 1 / `limit` and `limit`, even if the mean is infinite."""
        bulk = float(self.ppf(0.99)) or self.mean  # The period may nearly always be 0.
        return max(min(self.mean, bulk, limit), 1 / limit)

    def laplace(self, s: ArrayLike) -> Floats:
        """Return E[exp(-s T)] for finite s >= 0."""
        return self._expect(np.exp, s)

    def laplace_complement(self, s: ArrayLike) -> Floats:
        """Return 1 - E[exp(-s T)] for finite s >= 0, without cancellation near 0."""
        return self._expect(lambda x: -np.expm1(x), s)

    @np.errstate(all="ignore")
    def discounted_mean(self, r: float) -> float:
        """Return E[(1 - exp(-r T)) / r] for any finite r, or NaN if too far a tail decides it."""
        nodes, weights = self.quadrature()
        exponents = r * nodes
        terms = weights * np.where(np.abs(exponents) < 1e-17, nodes, -np.expm1(-exponents) / r)
        too_far = r < 0 and rests_on_tail(terms, weights, self._far_tail)
        return np.nan if too_far else float(terms.sum())

    def _expect(self, function: Callable[[Floats], Floats], s: ArrayLike) -> Floats:
        """Return E[function(-s T)], a probability, for each s."""
        nodes, weights = self.quadrature()
        rates = np.asarray(s, dtype=np.float64)
        blocks = np.array_split(rates.ravel(), 1 + rates.size * nodes.size // 2**18)
        with np.errstate(over="ignore"):
            sums = [(function(-np.outer(block, nodes)) * weights).sum(axis=1) for block in blocks]
        return np.minimum(np.concatenate(sums).reshape(rates.shape), 1.0)
