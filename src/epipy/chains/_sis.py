"""The SIS chain."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._chains.sis_chain import IndividualsKernel, SISChainKernel
from epicore._chains.sis_distributions import mean_extinction_time
from epicore._chains.sis_extinction import SISExtinctionKernel
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Detail, Result, split
from epipy._utils import Floats, Immutable, Stored
from epipy._utils import validation as check
from epipy.chains import _sis_distributions as exact
from epipy.chains._incidence import derive_incidence
from epipy.chains._limit import Limit
from epipy.compartments import Model, sis

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_INDIVIDUALS = 10**6
_MOST_FOR_EXTINCTION = 10**9


class SISChain(Stored, Immutable):
    """The SIS epidemic in discrete steps, each of which concerns one person drawn at random.

    With k of N infected, the count falls by one with probability ``p * k / N``, rises by one with
    probability ``q * (k / N) * (1 - k / N)``, and otherwise stays. Every run ends at 0 if p > 0.

    Parameters
    ----------
    size : int
        The number of people, N.
    p : float
        The probability that the person drawn recovers, if infected.
    q : float
        The person drawn, if susceptible, is infected with probability ``q * k / N``.

    References
    ----------
    Allen and Burgin (2000), Mathematical Biosciences 163, 1-33.

    Examples
    --------
    >>> chain = ep.SISChain(300, p=0.3, q=0.7)
    >>> chain.simulate(100, [0, 1000, 2000], runs=50, rng=1)["I"].shape
    (50, 3)
    >>> print(f"{chain.mean_extinction_time(100):.4g}")
    1.679e+38
    """

    compartments = ("S", "I")

    def __init__(self, size: int, p: float, q: float) -> None:
        self.size = check.count("size", size, low=1)
        self.p = check.probability("p", p)
        self.q = check.probability("q", q)
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {"size": self.size, "p": self.p, "q": self.q}

    _parameters = _fields

    def __repr__(self) -> str:
        return f"SISChain(size={self.size}, p={self.p}, q={self.q})"

    def _require_size(self, most: int, purpose: str) -> None:
        if self.size > most:
            raise ValueError(f"size must be at most {most:,} for {purpose}, not {self.size:,}")

    def _count(self, infected: ArrayLike) -> int:
        return check.count("infected", infected, high=self.size)

    def _job(self, infected: ArrayLike, steps: ArrayLike, *, individuals: bool = False) -> Job:
        recorded = check.steps(steps)
        outputs = {
            "counts": Output((len(recorded), 2)),
            "incidence": Output((len(recorded) - 1, 2)),
        }
        model, span = (self.size, self.p, self.q), (0.0, float(recorded[-1]))
        if not check.flag("individuals", individuals):
            kernel = partial(SISChainKernel, *model, self._count(infected), recorded)
            return Job(kernel, outputs, span, derive=derive_incidence)

        self._require_size(_MOST_INDIVIDUALS, "following individuals")
        at_random = check.counts("infected", infected).ndim == 0
        healthy = np.ones(self.size, dtype=bool)
        if at_random:
            count = self._count(infected)
        else:
            people = check.counts("infected", infected, high=self.size - 1, ndim=1)
            healthy[people], count = False, len(people)
            if healthy.sum() + count != self.size:
                raise ValueError(f"infected must list each person once, not {check.show(infected)}")
        order = np.argsort(healthy, kind="stable").astype(np.int32)
        outputs["infected"] = Output((len(recorded), self.size), np.bool_)
        followed = partial(IndividualsKernel, *model, count, recorded, order, at_random)
        return Job(followed, outputs, span, workspace=5 * self.size, derive=derive_incidence)

    @run_options
    def simulate(
        self,
        infected: ArrayLike,
        steps: ArrayLike,
        *,
        individuals: bool = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the chain exactly from step 0.

        Parameters
        ----------
        infected : int or sequence of int
            The number infected at step 0. With `individuals` they are chosen at random, or a list
            names them, from 0 to ``size - 1``.
        steps : sequence of int
            The steps to record, in increasing order.
        individuals : bool, optional
            Whether to follow every person, in a chain of up to a million. For one seed the counts
            are the same either way.
        {run_options}

        Returns
        -------
        Result
            "S" and "I", and the incidence of "infection" and "recovery". With `individuals`, also
            "infected": booleans of shape (runs, steps, size). An event is a step that is not idle.
        """
        job = self._job(infected, steps, individuals=individuals)
        out = run_ensemble(job, **options)
        details = {}
        if individuals:
            details["infected"] = Detail(("run", "step", "person"), out["infected"])
        return Result(
            check.steps(steps),
            split(self.compartments, out["counts"]),
            leading=("run",),
            incidence=derive_incidence(out)["incidence"],
            details=details,
            n_events=out["events"],
            clock="step",
        )

    @run_options
    def extinction_times(self, infected: int, **options: Unpack[RunOptions]) -> Floats:
        """Sample the number of steps until nobody is infected, for up to 1e9 people.

        The steps spent at each count are drawn together, so a run of 1e38 steps takes no longer
        than a short one. An event is a count that the run reaches. The runs are not those that
        `simulate` gives for the same seed.

        Parameters
        ----------
        infected : int
            The number infected at step 0.
        {run_options}

        Returns
        -------
        ndarray of shape (runs,)
            Whole numbers, as floats since they can pass the range of int64. Infinity stands for
            never, and for more than a float holds.
        """
        self._require_size(_MOST_FOR_EXTINCTION, "extinction times")
        kernel = partial(SISExtinctionKernel, self.size, self.p, self.q, self._count(infected))
        job = Job(kernel, {"steps": Output((), np.float64)})
        return run_ensemble(job, **options)["steps"]

    def mean_extinction_time(self, infected: int) -> float:
        """Return the mean number of steps until nobody is infected, for up to 1e9 people.

        Parameters
        ----------
        infected : int
            The number infected at step 0.

        Returns
        -------
        float
            Infinity stands for never, and for more than a float holds.
        """
        self._require_size(_MOST_FOR_EXTINCTION, "extinction times")
        if (count := self._count(infected)) == 0:
            return 0.0
        return mean_extinction_time(self.size, self.p, self.q, count) if self.p else math.inf

    def transition_matrix(self, *, individuals: bool = False) -> csr_array:
        """Return the probabilities of going in one step from the row's state to the column's.

        Parameters
        ----------
        individuals : bool, optional
            By default the states are the counts 0 to `size`, for up to 1e7 people. If true they
            are the ``2**size`` numbers whose bit i is 1 if person i is infected, for up to 18.

        Returns
        -------
        scipy.sparse.csr_array
        """
        if check.flag("individuals", individuals):
            self._require_size(exact.MOST_BITS, "the matrix over individuals")
            return exact.individual_matrix(self.size, self.p, self.q)
        self._require_size(exact.MOST_COUNTS, "the transition matrix")
        return exact.count_matrix(self.size, self.p, self.q)

    def law(self, infected: int, steps: ArrayLike) -> Floats:
        """Return the exact distribution of the number infected after some steps.

        Any number of steps will do for up to 3,000 people. From there to 1e7 people, steps times
        people may reach 1e11.

        Parameters
        ----------
        infected : int
            The number infected at step 0.
        steps : int or sequence of int
            One step, or several in increasing order.

        Returns
        -------
        ndarray of shape (size + 1,) or (steps, size + 1)
            The probability of each count from 0.
        """
        self._require_size(exact.MOST_COUNTS, "the exact distribution")
        given = check.counts("steps", steps, high=2**62)
        wanted = check.steps(np.atleast_1d(given))
        found = exact.distributions_after(self.size, self.p, self.q, self._count(infected), wanted)
        return found if given.ndim else found[0]

    def quasi_stationary(self) -> Floats:
        """Return the quasi-stationary distribution of the count, for up to 1e7 people.

        It is the limit, over many steps, of the distribution among the runs that survive.

        Returns
        -------
        ndarray of shape (size + 1,)
            The probability of each count from 0, which has none.

        References
        ----------
        Darroch and Seneta (1965), Journal of Applied Probability 2, 88-100.
        """
        self._require_size(exact.MOST_COUNTS, "the quasi-stationary distribution")
        self._require_events("quasi-stationary distribution")
        return exact.quasi_stationary(self.size, self.p, self.q)

    def _require_events(self, what: str) -> None:
        if self.p == self.q == 0:
            raise ValueError(f"a chain with p = q = 0 never changes, so it has no {what}")

    def r0(self) -> float:
        """Return the basic reproduction number.

        Returns
        -------
        float
            ``q / p``, which is infinite if nobody recovers.
        """
        self._require_events("R0")
        return self.q / self.p if self.p else math.inf

    def limit(self) -> Limit[Model]:
        """Return the SIS model that the chain approaches as its size grows.

        Returns
        -------
        Limit
            The pair of ``sis(beta=q, gamma=p)`` and the time scale 1: step ``floor(size * t)``
            matches time t.
        """
        return Limit(sis(beta=self.q, gamma=self.p), 1.0)
