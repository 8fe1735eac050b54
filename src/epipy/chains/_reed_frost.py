"""The Reed-Frost chain."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._chains.reed_frost import ReedFrostKernel
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Result, split
from epipy._utils import Floats, Immutable, Ints, Stored
from epipy._utils import validation as check
from epipy.outbreaks import (
    check_population,
    derive_sir_incidence,
    reed_frost_final_size,
    sir_incidence,
)


class ReedFrost(Stored, Immutable):
    """An epidemic in generations: each infective may infect each susceptible, then recovers.

    With x susceptible and y infected, the next generation has ``Binomial(x, 1 - (1 - p)**y)``
    infected.

    Parameters
    ----------
    n, m : int
        The numbers of susceptibles and of infectives in generation 0.
    p : float
        The probability that a given infective infects a given susceptible.

    References
    ----------
    Abbey (1952), Human Biology 24, 201-233.

    Examples
    --------
    >>> ep.ReedFrost(3, 1, 0.23).final_size_law().round(4)
    array([0.4565, 0.2426, 0.184 , 0.1169])
    """

    compartments = ("S", "I", "R")

    def __init__(self, n: int, m: int, p: float) -> None:
        self.n, self.m = check_population(n, m)
        self.p = check.probability("p", p)
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {"n": self.n, "m": self.m, "p": self.p}

    _parameters = _fields

    def __repr__(self) -> str:
        return f"ReedFrost(n={self.n}, m={self.m}, p={self.p})"

    @property
    def _hazard(self) -> float:
        """Minus the logarithm of the chance of escaping one infective."""
        return -math.log1p(-self.p) if self.p < 1 else math.inf

    def _job(self, generations: ArrayLike) -> Job:
        recorded = _recorded(generations)
        kernel = partial(ReedFrostKernel, self.n, self.m, self.p, recorded)
        outputs = {"counts": Output((len(recorded), 3))}
        return Job(kernel, outputs, (0.0, float(recorded[-1])), derive=derive_sir_incidence)

    @run_options
    def simulate(self, generations: ArrayLike, **options: Unpack[RunOptions]) -> Result:
        """Simulate the chain exactly from generation 0.

        Parameters
        ----------
        generations : int or sequence of int
            The generations to record, in increasing order. A single number stands for all from 0
            up to and including it.
        {run_options}

        Returns
        -------
        Result
            "S", "I" and "R", and the incidence of "infection" and "recovery". An event is the
            passing of a generation that has infectives.
        """
        out = run_ensemble(self._job(generations), **options)
        counts = split(self.compartments, out["counts"])
        return Result(
            _recorded(generations),
            counts,
            leading=("run",),
            incidence=sir_incidence(counts),
            n_events=out["events"],
            clock="generation",
        )

    def chain_probability(self, chain: ArrayLike) -> float:
        """Return the probability that the generations begin with given numbers of infectives.

        Parameters
        ----------
        chain : sequence of int
            The numbers infected in generations 0, 1, ..., so the first is `m`. End it with 0 to
            say that the outbreak stops there.

        Returns
        -------
        float

        Examples
        --------
        >>> round(ep.ReedFrost(2, 1, 0.5).chain_probability([1, 1, 0]), 12)
        0.25
        """
        from scipy.stats import binom

        infected = check.counts("chain", chain, ndim=1)
        if infected.size == 0 or infected[0] != self.m:
            raise ValueError(
                f"chain must begin with the m = {self.m} infectives of generation 0, "
                f"not {check.show(chain)}"
            )
        parents, cases = infected[:-1], infected[1:]
        if cases.sum(dtype=np.float64) > self.n:
            return 0.0
        susceptible = self.n - np.cumsum(cases) + cases
        hazards = np.where(parents > 0, self._hazard, 0.0) * parents
        # Count the rarer outcome, whose probability is not rounded to 1.
        likely = hazards > math.log(2)
        rarer = np.where(likely, susceptible - cases, cases)
        chances = np.where(likely, np.exp(-hazards), -np.expm1(-hazards))
        chances[chances < 1e-280] = 0  # SciPy's formula overflows near the smallest floats.
        return float(np.prod(binom.pmf(rarer, susceptible, chances)))

    def final_size_law(self) -> Floats:
        """Return the exact distribution of the number of susceptibles ever infected.

        Both n and m may reach 10,000. The accuracy is that of `Outbreak.final_size_law`.

        Returns
        -------
        ndarray of shape (n + 1,)
            The probabilities of 0 to n, the first infectives not counted.
        """
        return reed_frost_final_size(self.n, self.m, self._hazard)

    def r0(self) -> float:
        """Return the basic reproduction number.

        Returns
        -------
        float
            ``n * p``, the mean number that one infective infects while all are susceptible.
        """
        return self.n * self.p


def _recorded(generations: ArrayLike) -> Ints:
    given = check.counts("generations", generations, high=2**62)
    return check.steps(given if given.ndim else range(int(given) + 1), "generations")
