"""SIR on the configuration model, without a graph."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._networks.configuration import ConfigurationKernel
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Detail, Result, split
from epipy._utils import Immutable, require_memory
from epipy._utils import validation as check
from epipy.networks import _percolation
from epipy.networks._degrees import MAX_DEGREE, DegreeLaw, as_degree_law
from epipy.networks._epidemics import MAX_RATE
from epipy.networks._volz import MAX_MEASURE_DEGREE, Volz
from epipy.outbreaks import sir_incidence

#: The most people. Their half-edges then fit a 64-bit integer.
_MAX_SIZE = 10**12

_EDGES = ("N_S", "N_IS", "N_RS")
_MEASURES = ("mu_S", "mu_IS", "mu_RS")


class ConfigurationSIR(Immutable):
    """Markovian SIR on a random graph with a given law of degrees, and its theory.

    Each run has a new graph, with the law of ``Network.configuration(degree_law, n=size)``. It is
    revealed as the epidemic spreads and never stored, so memory does not grow with the population.

    Parameters
    ----------
    degree_law : array_like or discrete scipy.stats law
        Probabilities by degree, from 0 up to at most 10**6. A law without an upper end is cut
        there, and refused if that takes more than a millionth from its mean.
    rate : float
        The rate at which an infected node infects along each edge.
    gamma : float
        The rate of recovery.

    Attributes
    ----------
    degree_law : ndarray
        The probabilities by degree, up to the last that matters.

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
        law = as_degree_law("degree_law", degree_law)
        self.degree_law = law.probabilities
        excess = law.excess
        self._mean_excess = float(excess @ np.arange(len(excess)))
        if law.cut:
            mean, variance = float(degree_law.mean()), float(degree_law.var())
            if not math.isclose(law.mean, mean, rel_tol=1e-6):
                raise ValueError(
                    f"degree_law has too heavy a tail to be cut at degree {MAX_DEGREE:,}; "
                    "choose the largest degree yourself, as scipy.stats.zipfian(a, n) does"
                )
            self._mean_excess = variance / mean + mean - 1 if variance < math.inf else math.inf
        self._freeze()

    def __repr__(self) -> str:
        degrees = f"<degrees of mean {self._law.mean:.6g}>"
        return f"ConfigurationSIR({degrees}, rate={self.rate!r}, gamma={self.gamma!r})"

    @property
    def _law(self) -> DegreeLaw:
        return DegreeLaw(self.degree_law)

    @property
    def _transmissibility(self) -> float:
        """The probability that an edge transmits before its infected end recovers."""
        return self.rate and self.rate / (self.rate + self.gamma)

    def _job(self, size: int, infected: int, times: ArrayLike, *, measures: bool = False) -> Job:
        size = check.count("size", size, high=_MAX_SIZE)
        infected = check.count("infected", infected, high=size)
        times, law = check.times(times), self.degree_law
        outputs = {"counts": Output((len(times), 3)), "edges": Output((len(times), 3))}
        if check.flag("measures", measures):
            outputs["measures"] = Output((len(times), 3, len(law)))
        stopping = law / np.cumsum(law[::-1])[::-1]
        kernel = partial(
            ConfigurationKernel, stopping, self.rate, self.gamma, size, infected, times
        )
        return Job(kernel, outputs, span=(times[0], times[-1]), workspace=200 * len(law))

    @run_options
    def simulate(
        self,
        size: int,
        infected: int,
        times: ArrayLike,
        *,
        measures: bool = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the epidemic exactly.

        Parameters
        ----------
        size : int
            The number of people, at most 10**12.
        infected : int
            How many of them, chosen at random, are infected at ``times[0]``.
        times : array_like
            The output times, increasing.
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
        out = run_ensemble(self._job(size, infected, times, measures=measures), **options)
        counts = split(self.compartments, out["counts"])
        histograms = split(_MEASURES, out["measures"]) if measures else {}
        return Result(
            check.times(times),
            counts,
            leading=("run",),
            series=split(_EDGES, out["edges"]),
            incidence=sir_incidence(counts),
            details={k: Detail(("run", "time", "degree"), v) for k, v in histograms.items()},
            n_events=out["events"],
        )

    def solve(
        self, infected_fraction: float, times: ArrayLike, *, measures: bool = False
    ) -> Result:
        """Return Volz's limit for a large population, with every count as a fraction of it.

        Parameters
        ----------
        infected_fraction : float
            The share of nodes, chosen at random, that are infected at ``times[0]``: 0, or from
            1e-15 to 1.
        times : array_like
            The output times, increasing.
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
        start, times = _initial_share(infected_fraction), check.times(times)
        if check.flag("measures", measures):
            if (top := len(self.degree_law) - 1) > MAX_MEASURE_DEGREE:
                raise ValueError(
                    f"measures are solved for degrees up to {MAX_MEASURE_DEGREE:,}, but degree_law "
                    f"reaches {top:,}; cut its tail, or simulate them"
                )
            require_memory(64 * len(times) * (top + 1), "the measures", "ask for fewer times")
        limit = Volz(self._law, self.rate, self.gamma, start, times - times[0])
        series = limit.series()
        shares = {name: series.pop(name) for name in self.compartments}
        histograms = limit.measures(series["theta"]) if measures else ()
        return Result(
            times,
            shares,
            series=series,
            incidence={
                "infection": np.maximum(np.diff(shares["I"] + shares["R"]), 0),
                "recovery": np.maximum(np.diff(shares["R"]), 0),
            },
            details={
                name: Detail(("time", "degree"), values)
                for name, values in zip(_MEASURES, histograms, strict=False)
            },
        )

    def r0(self) -> float:
        """Return the mean number of infections by a node infected early, along an edge.

        Returns
        -------
        float
            ``rate / (rate + gamma) * E[K (K - 1)] / E[K]`` for the degree K; it may be infinite.
        """
        return self._transmissibility and self._transmissibility * self._mean_excess

    def epidemic_threshold(self) -> float:
        """Return the `rate` above which R0 exceeds 1 and a major outbreak can happen.

        Returns
        -------
        float
            Infinite if the graph has no giant component.
        """
        return self.gamma / (self._mean_excess - 1) if self._mean_excess > 1 else math.inf

    def final_size(self, infected_fraction: float = 0.0) -> float:
        """Return the share of a large population that is ever infected.

        Parameters
        ----------
        infected_fraction : float, optional
            The share infected at the start, which the answer includes. By default, the limit of a
            small share: the size of a major outbreak, or 0 if R0 is at most 1.

        Returns
        -------
        float
        """
        start = _initial_share(infected_fraction)
        if start == 0 and self.r0() <= 1:
            return 0.0
        return _percolation.final_size(self._law, self._transmissibility, start)

    def extinction_probability(self, infected: int = 1) -> float:
        """Return the probability that the outbreak stays minor, in a large population.

        From one node it is at least ``1 - final_size()``, and not equal to it, because a node that
        recovers early fails on all its edges together.

        Parameters
        ----------
        infected : int, optional
            The number of nodes, chosen at random, that are infected at the start.

        Returns
        -------
        float
            1 if R0 <= 1.
        """
        infected = check.count("infected", infected)
        if infected == 0 or self.r0() <= 1:
            return 1.0
        major = _percolation.outbreak_probability(self._law, self.rate, self.gamma)
        return math.exp(infected * math.log1p(-major)) if major < 1 else 0.0


def _initial_share(value: Any) -> float:
    share = check.probability("infected_fraction", value)
    if 0 < share < 1e-15:
        raise ValueError(f"infected_fraction must be 0 or at least 1e-15, not {share!r}")
    return share
