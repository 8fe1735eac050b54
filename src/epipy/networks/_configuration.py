"""SIR on the configuration model, without a graph."""

from __future__ import annotations

import math
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epipy._distributions import as_frozen
from epipy._ensemble import Job, RunOptions, run_ensemble, run_options
from epipy._results import Detail, Result
from epipy._utils import Floats, Immutable, Stored, read_times, require_memory
from epipy._utils import validation as check
from epipy.networks import _percolation
from epipy.networks._configuration_runs import make_job, to_result
from epipy.networks._degrees import MAX_DEGREE, DegreeDistribution, as_degree_distribution
from epipy.networks._epidemics import MAX_RATE
from epipy.networks._initial_state import MEASURES, initial_state
from epipy.networks._volz import MAX_MEASURE_DEGREE, Volz

#: The largest outbreak whose probability is computed. The cost grows with its cube.
_MAX_OUTBREAK = 3000


class ConfigurationSIR(Stored, Immutable):
    """Markovian SIR on a random graph with a given degree distribution, and its theory.

    Each run has a new graph, distributed as ``Network.configuration(degree_law, n=size)``. It is
    revealed as the epidemic spreads and never stored, so memory does not grow with the population.

    Parameters
    ----------
    degree_law : array_like or discrete scipy.stats distribution
        Probabilities by degree, from 0 up to at most 10**6. One without an upper end is cut
        there, and refused if that takes more than a millionth from its mean.
    rate : float
        The rate at which an infected node infects along each edge.
    gamma : float
        The rate of recovery.

    Attributes
    ----------
    degree_law : ndarray
        The probabilities by degree, up to the last that matters.

    Notes
    -----
    The infected and the immune at the start can each be given *by degree*: as the share of the
    nodes of each degree, in an array, a mapping such as ``{3: 0.5}`` (degrees left out have 0) or a
    function such as ``lambda k: k >= 10``. Those are placed first. A single number is then that
    count, or share of the whole population, chosen at random among the others.

    References
    ----------
    Volz, E. (2008). SIR dynamics in random networks with heterogeneous connectivity. Journal of
    Mathematical Biology 56, 293-310.

    Decreusefond, L., Dhersin, J.-S., Moyal, P. and Tran, V. C. (2012). Large graph limit for an SIR
    process in random network with heterogeneous connectivity. Annals of Applied Probability 22,
    541-575.

    Kenah, E. and Robins, J. M. (2007). Second look at the spread of epidemics on networks. Physical
    Review E 76, 036113.

    Examples
    --------
    >>> from scipy import stats
    >>> model = ep.ConfigurationSIR(stats.poisson(10), rate=0.3, gamma=1)
    >>> round(model.r0(), 4), round(model.final_size(), 4), round(model.extinction_probability(), 4)
    (2.3077, 0.8638, 0.3734)
    >>> model.solve(0.001, [0, 3])["I"].round(4)
    array([0.001 , 0.1214])
    """

    compartments = ("S", "I", "R")

    def __init__(self, degree_law: Any, rate: float, gamma: float) -> None:
        self.rate = check.real("rate", rate, low=0, high=MAX_RATE)
        self.gamma = check.real("gamma", gamma, low=0, high=MAX_RATE)
        distribution = as_degree_distribution("degree_law", degree_law)
        self.degree_law = distribution.probabilities
        self._mean_excess = distribution.mean_excess
        if distribution.cut:
            frozen = as_frozen("degree_law", degree_law)
            mean, variance = float(frozen.mean()), float(frozen.var())
            if not math.isclose(distribution.mean, mean, rel_tol=1e-6):
                raise ValueError(
                    f"degree_law has too heavy a tail to be cut at degree {MAX_DEGREE:,}; "
                    "choose the largest degree yourself, as scipy.stats.zipfian(a, n) does"
                )
            self._mean_excess = variance / mean + mean - 1 if variance < math.inf else math.inf
        self._freeze()

    def __repr__(self) -> str:
        degrees = f"<degrees of mean {DegreeDistribution(self.degree_law).mean:.6g}>"
        return f"ConfigurationSIR({degrees}, rate={self.rate!r}, gamma={self.gamma!r})"

    def _parameters(self) -> dict[str, Any]:
        return {"rate": self.rate, "gamma": self.gamma}

    def _fields(self) -> dict[str, Any]:
        degrees = {"degree_law": self.degree_law, "mean_excess_degree": self._mean_excess}
        return self._parameters() | degrees

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        vars(model).update(fields)
        model._mean_excess = vars(model).pop("mean_excess_degree")
        model._freeze()
        return model

    @property
    def _transmissibility(self) -> float:
        """The probability that an edge transmits before its infected end recovers."""
        return self.rate and self.rate / (self.rate + self.gamma)

    def _job(
        self, size: int, infected: Any, times: ArrayLike, *, immune: Any = 0, measures: bool = False
    ) -> Job:
        return make_job(
            self.degree_law, self.rate, self.gamma, size, infected, times, immune, measures
        )

    @run_options
    def simulate(
        self,
        size: int,
        infected: Any,
        times: ArrayLike,
        *,
        immune: Any = 0,
        measures: bool = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the epidemic exactly.

        Parameters
        ----------
        size : int
            The number of people, at most 10**12.
        infected : int, shares by degree, or mapping of measures
            How many are infected at ``times[0]``, or the probability that a node of each degree
            is. Or else the whole state, as the histograms ``{"mu_S": ..., "mu_IS": ...,
            "mu_RS": ...}`` of `size` nodes, which take the place of `degree_law`.
        times : array_like
            The output times, increasing.
        immune : int or shares by degree, optional
            The same for those who start in ``R``.
        measures : bool, optional
            Whether to add three histograms of shape (runs, times, degrees): ``"mu_S"`` counts the
            susceptibles by degree, and ``"mu_IS"`` and ``"mu_RS"`` count the infected and the
            recovered by their number of edges to susceptibles.
        {run_options}

        Returns
        -------
        Result
            ``S``, ``I`` and ``R``; the number ``N_S`` of half-edges of susceptibles, of which
            ``N_IS`` lead to the infected and ``N_RS`` to the recovered; and the incidence of
            "infection" and "recovery".
        """
        job = self._job(size, infected, times, immune=immune, measures=measures)
        return to_result(run_ensemble(job, **options), times)

    def solve(
        self, infected_fraction: Any, times: ArrayLike, *, immune: Any = 0.0, measures: bool = False
    ) -> Result:
        """Return Volz's limit for a large population, with every count as a fraction of it.

        Parameters
        ----------
        infected_fraction : float, shares by degree, or mapping of measures
            The share of the nodes that are infected at ``times[0]``: 0, or from 1e-15 to 1. Or else
            the whole state, as ``{"mu_S": ..., "mu_IS": ..., "mu_RS": ...}`` in shares of the
            nodes, which takes the place of `degree_law`.
        times : array_like
            The output times, increasing.
        immune : float or shares by degree, optional
            The share that starts in ``R``.
        measures : bool, optional
            Whether to add the limits of ``"mu_S"``, ``"mu_IS"`` and ``"mu_RS"``, of shape
            (times, degrees). Degrees must then be at most 1,000.

        Returns
        -------
        Result
            The series and incidence of `simulate`; ``theta``, the probability that an edge has
            not yet brought infection to its node; and ``p_S``, ``p_I`` and ``p_R``, the shares of
            the susceptibles' half-edges that lead to each compartment.
        """
        start = initial_state(self.degree_law, infected_fraction, immune)
        times, clock = read_times(times)
        if check.flag("measures", measures):
            if start.width - 1 > MAX_MEASURE_DEGREE:
                raise ValueError(
                    f"measures are solved for degrees up to {MAX_MEASURE_DEGREE:,}, but these "
                    f"reach {start.width - 1:,}; cut the tail of the degrees, or simulate them"
                )
            require_memory(64 * len(times) * start.width, "the measures", "ask for fewer times")
        limit = Volz(start, self.rate, self.gamma, times - times[0])
        series = limit.series()
        shares = {name: series.pop(name) for name in self.compartments}
        histograms = limit.measures(series["theta"]) if measures else ()
        return Result(
            clock.write(times),
            shares,
            series=series,
            incidence={
                "infection": np.maximum(np.diff(shares["I"] + shares["R"]), 0),
                "recovery": np.maximum(np.diff(shares["R"]), 0),
            },
            details={
                name: Detail(("time", "degree"), values)
                for name, values in zip(MEASURES, histograms, strict=False)
            },
            parameters=self._parameters(),
        )

    def _susceptible_excess(self, immune: Any) -> float:
        """Return the mean number of other susceptible neighbours of a case infected early."""
        start = initial_state(self.degree_law, 0, immune)
        # The degrees beyond a cut are taken to be as immune as the last before it.
        tail = self._mean_excess - DegreeDistribution(self.degree_law).mean_excess
        reaches_tail = len(start.degrees.probabilities) == len(self.degree_law)
        share = start.susceptible * start.degrees.probabilities[-1] / self.degree_law[-1]
        beyond = share * tail if reaches_tail and share and tail > 0 else 0.0
        return float(start.p_s * start.degrees.mean_excess + beyond)

    def _branching(self, immune: Any) -> _percolation.Branching:
        start = initial_state(self.degree_law, 0, immune)
        return _percolation.Branching(start, self.rate, self.gamma)

    def r0(self, *, immune: Any = 0.0) -> float:
        """Return the mean number of infections by a node infected early, along an edge.

        Parameters
        ----------
        immune : float or shares by degree, optional
            The share of the nodes that cannot be infected.

        Returns
        -------
        float
            ``rate / (rate + gamma) * E[K (K - 1)] / E[K]`` for the degree K, where the immune add
            nothing to the numerator. It may be infinite.
        """
        excess = self._susceptible_excess(immune)
        return self._transmissibility and self._transmissibility * excess

    def epidemic_threshold(self, *, immune: Any = 0.0) -> float:
        """Return the `rate` above which R0 exceeds 1 and a major outbreak can happen.

        Parameters
        ----------
        immune : float or shares by degree, optional
            The share of the nodes that cannot be infected.

        Returns
        -------
        float
            Infinite if the susceptibles have no giant component.
        """
        excess = self._susceptible_excess(immune)
        return self.gamma / (excess - 1) if excess > 1 else math.inf

    def final_size(self, infected_fraction: Any = 0.0, *, immune: Any = 0.0) -> float:
        """Return the share of a large population that is ever infected.

        Parameters
        ----------
        infected_fraction, immune : optional
            The start, as for `solve`. The answer includes those infected then, and not the immune.
            By default, the limit of a small share infected: the size of a major outbreak, or 0 if
            R0 is at most 1.

        Returns
        -------
        float
        """
        start = initial_state(self.degree_law, infected_fraction, immune)
        r0 = self._transmissibility * start.p_s * start.degrees.mean_excess
        if start.p_i == 0 and (start.infected > 0 or r0 <= 1):
            return start.infected
        return _percolation.final_size(start, self._transmissibility)

    def extinction_probability(self, infected: int = 1, *, immune: Any = 0.0) -> float:
        """Return the probability that the outbreak stays minor, in a large population.

        From one node it is at least ``1 - final_size()``, and not equal to it, because a node that
        recovers early fails on all its edges together.

        Parameters
        ----------
        infected : int, optional
            The number of susceptibles, chosen at random, that are infected at the start.
        immune : float or shares by degree, optional
            The share of the nodes that cannot be infected.

        Returns
        -------
        float
            1 if R0 <= 1.
        """
        infected = check.count("infected", infected)
        if self.r0(immune=immune) <= 1 or infected == 0:
            return 1.0
        major = self._branching(immune).outbreak_probability()
        return math.exp(infected * math.log1p(-major)) if major < 1 else 0.0

    def outbreak_size_distribution(
        self, largest: int, *, infected: int = 1, immune: Any = 0.0
    ) -> Floats:
        """Return the probabilities of the sizes of small outbreaks, in a large population.

        Parameters
        ----------
        largest : int
            The last size, at most 3,000.
        infected, immune : optional
            As for `extinction_probability`.

        Returns
        -------
        ndarray
            Entry n is the probability of n cases in all, the first included. As `largest` grows,
            the sum tends to `extinction_probability`.
        """
        largest = check.count("largest", largest, high=_MAX_OUTBREAK)
        return self._branching(immune).sizes(largest, check.count("infected", infected))

    def mean_outbreak_size(self, *, immune: Any = 0.0) -> float:
        """Return the mean number of cases in a small outbreak from one, which is included.

        Parameters
        ----------
        immune : float or shares by degree, optional
            The share of the nodes that cannot be infected.

        Returns
        -------
        float
            Infinite if R0 is 1. Above that, the mean of the outbreaks that stay small.
        """
        return self._branching(immune).mean_size()
