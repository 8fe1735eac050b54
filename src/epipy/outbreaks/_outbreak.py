"""The standard epidemic in a closed population."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._outbreaks.sellke import FinalSizeKernel
from epipy._distributions import as_duration
from epipy._ensemble import Job, Output, RunOptions, Streams, run_ensemble, run_options
from epipy._results import Result
from epipy._utils import Floats, Immutable, Ints, Stored, read_times, require_memory
from epipy._utils import validation as check
from epipy.outbreaks import _branching, _sellke
from epipy.outbreaks._final_size import outbreak_final_size
from epipy.outbreaks._sir import check_population

_HIGHEST_RATE = 1e300


class Outbreak(Stored, Immutable):
    """An SIR epidemic in a closed population, with any distribution of the infectious period.

    Parameters
    ----------
    n, m : int
        The numbers of susceptibles and of infectives, who are newly infected at the start.
    rate : float
        Each infective meets each of the n at ``rate / n``, and infects them if susceptible.
    infectious : float or frozen scipy.stats distribution
        The infectious period.

    References
    ----------
    Andersson and Britton (2000), Stochastic Epidemic Models and Their Statistical Analysis.

    Examples
    --------
    >>> from scipy import stats
    >>> outbreak = ep.Outbreak(5, 1, 1.5, stats.expon())
    >>> outbreak.final_size_law().round(3)
    array([0.4  , 0.124, 0.089, 0.092, 0.121, 0.174])
    >>> round(outbreak.extinction_probability(), 6)
    0.666667
    """

    compartments = ("S", "I", "R")

    def __init__(self, n: int, m: int, rate: float, infectious: Any) -> None:
        self.n, self.m = check_population(n, m)
        self.rate = check.real("rate", rate, low=0, high=_HIGHEST_RATE)
        self._period = as_duration("infectious", infectious)
        self.infectious = infectious
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {"n": self.n, "m": self.m, "rate": self.rate, "infectious": self.infectious}

    def __repr__(self) -> str:
        return f"Outbreak(n={self.n}, m={self.m}, rate={self.rate}, infectious={self._period})"

    def _pair_rates(self, rates: ArrayLike | None) -> Floats:
        """Return the rates at which an infective meets a given person."""
        given = [self.rate] if rates is None else rates
        values = check.reals("rates", given, low=0, high=_HIGHEST_RATE, ndim=1)
        if values.size == 0:
            raise ValueError("rates must list one or more rates, such as [1.0, 1.5]")
        return values / max(self.n, 1)

    def _epidemic(self, rate: float | None = None) -> _sellke.Epidemic:
        """Return the arguments of a kernel; by default, with the rate of meeting a given person."""
        rate = self.rate / max(self.n, 1) if rate is None else rate
        return _sellke.Epidemic(self.n, self.m, rate, self._period)

    def _parameters(self, without: str = "") -> dict[str, Any]:
        fields = self._fields() | {"infectious": self._period.as_parameter()}
        return {name: value for name, value in fields.items() if name != without}

    def _job(self, times: ArrayLike, *, rates: None = None, individuals: bool = False) -> Job:
        if rates is not None:
            raise TypeError("only simulate takes rates; here, make an Outbreak for each rate")
        return _sellke.simulation_job(self._epidemic(), *read_times(times), individuals)

    @run_options
    def simulate(
        self,
        times: ArrayLike,
        *,
        rates: ArrayLike | None = None,
        individuals: bool = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the epidemic exactly, by Sellke's construction.

        Each susceptible has an exponential threshold, and is infected when the pressure, which is
        ``rate / n`` times the integral of I, passes it.

        Parameters
        ----------
        times : sequence of float
            The output times or dates, in increasing order; the outbreak starts at the first.
        rates : sequence of float, optional
            Rates to use in place of `rate`, along a new first axis. They share the thresholds and
            periods of each run, so that at a higher rate each infection comes no later.
        individuals : bool, optional
            Whether to add each person's "threshold", "period" and "infection_time", as in `sellke`,
            with the susceptibles in the order of their thresholds. The runs stay the same.
        {run_options}

        Returns
        -------
        Result
            "S", "I", "R" and "pressure", and the incidence of "infection" and "recovery".
        """
        (grid, clock), pair_rates = read_times(times), self._pair_rates(rates)
        runs = check.count("runs", options.get("runs", 1), low=1)
        epidemics = map(self._epidemic, pair_rates)
        jobs = [_sellke.simulation_job(one, grid, clock, individuals) for one in epidemics]
        require_memory(
            2 * len(jobs) * jobs[0].size(runs),  # The incidence and the stacking take a copy.
            "the output",
            "ask for fewer runs, rates or output times, or for final_sizes alone",
        )
        options["rng"] = Streams.from_seed(options.get("rng"))
        parts = [run_ensemble(job, **options) for job in jobs]
        if rates is None:
            return _sellke.to_result(parts[0], grid, clock, ("run",), parameters=self._parameters())
        out = {name: np.stack([part.pop(name) for part in parts]) for name in list(parts[0])}
        fields = {"labels": {"rate": check.reals("rates", rates)}}
        fields["parameters"] = self._parameters(without="rate")
        return _sellke.to_result(out, grid, clock, ("rate", "run"), **fields)

    def sellke(
        self, thresholds: ArrayLike, periods: ArrayLike, *, times: ArrayLike | None = None
    ) -> Result:
        """Return the epidemic that Sellke's construction gives for these thresholds and periods.

        Parameters
        ----------
        thresholds : sequence of float
            For each of the n susceptibles, in any order, the pressure that infects them once it is
            reached. They are Exp(1) in a random run.
        periods : sequence of float
            The infectious period of each of the m + n people: the first infectives, and then the
            susceptibles in the order of `thresholds`.
        times : sequence of float, optional
            The output times or dates. By default they are 0 and the time of every event, between
            which the pressure is linear.

        Returns
        -------
        Result
            As from `simulate`, without the axis of runs. It also has "threshold", "period" and,
            in the same order as that, "infection_time": NaN, or NaT among dates, for those
            who are not infected by the last time.

        References
        ----------
        Sellke (1983), Journal of Applied Probability 20, 390-394.

        Examples
        --------
        >>> outbreak = ep.Outbreak(n=3, m=1, rate=3, infectious=1)
        >>> outbreak.sellke([4, 0.5, 1], periods=[1, 9, 0.5, 1])["infection_time"]
        array([0.  ,  nan, 0.5 , 0.75])
        """
        parameters = self._parameters(without="infectious")
        return _sellke.construct(self._epidemic(), thresholds, periods, times, parameters)

    @run_options
    def final_sizes(
        self,
        *,
        rates: ArrayLike | None = None,
        return_pressure: bool = False,
        **options: Unpack[RunOptions],
    ) -> Any:
        """Sample the number of susceptibles ever infected, without following time.

        A run takes constant memory, and time in proportion to its cases. For one seed the runs
        are those of `simulate`. An event is an infection.

        Parameters
        ----------
        rates : sequence of float, optional
            Rates to use in place of `rate`, along a new first axis. They share the thresholds and
            periods of each run, so that a higher rate never gives a smaller size.
        return_pressure : bool, optional
            Whether to return the final pressure too.
        {run_options}

        Returns
        -------
        sizes : ndarray of shape (runs,) or (rates, runs)
            The first infectives are not counted.
        pressures : ndarray of the same shape
            ``rate / n`` times the sum of all infectious periods; only with `return_pressure`.
        """
        wanted = ("sizes", "pressures")[: 1 + check.flag("return_pressure", return_pressure)]
        rising, places = np.unique(self._pair_rates(rates), return_inverse=True)
        job = Job(
            partial(FinalSizeKernel, self.n, self.m, rising, self._period.sampler),
            {"sizes": Output(rising.shape), "pressures": Output(rising.shape, np.float64)},
        )
        out = run_ensemble(job, **options)
        arrays = tuple(out[name].T[0 if rates is None else places] for name in wanted)
        return arrays if return_pressure else arrays[0]

    @run_options
    def generation_sizes(
        self,
        generations: int | None = None,
        *,
        kind: Literal["rank", "true"] = "rank",
        **options: Unpack[RunOptions],
    ) -> Ints:
        """Sample the number of cases in each generation, in the runs of `simulate` for one seed.

        Parameters
        ----------
        generations : int, optional
            The last generation to return; by default, the last that any run reaches.
        kind : {"rank", "true"}, optional
            By rank, generation k + 1 is everyone else whom generation k meets while infectious:
            with a constant period, the Reed-Frost chain. A true generation is those whom
            generation k infects, by being the first to meet them.
        {run_options}

        Returns
        -------
        ndarray of shape (runs, generations + 1)
            Generation 0 is the m first infectives.

        References
        ----------
        Pellis, Ferguson and Fraser (2008), Mathematical Biosciences 216, 63-70.
        """
        return _sellke.generation_sizes(self._epidemic(), generations, kind, options)

    def final_size_law(self) -> Floats:
        """Return the exact distribution of the number of susceptibles ever infected.

        Both n and m may reach 1,000,000 with exponential periods, and 10,000 with others. Each
        probability is within about 1e-12. Terms below 1e-150 are dropped, or below 1e-24 if n is
        above 500, so the very smallest probabilities come out as 0.

        Returns
        -------
        ndarray of shape (n + 1,)
            The probabilities of 0 to n, the first infectives not counted.

        References
        ----------
        Ball (1986), Advances in Applied Probability 18, 289-310.
        """
        return outbreak_final_size(self.n, self.m, self._epidemic().rate, self._period)

    def r0(self) -> float:
        """Return the basic reproduction number.

        Returns
        -------
        float
            `rate` times the mean infectious period.
        """
        return self.rate * self._period.mean if self.rate else 0.0

    def laplace_transform(self, s: ArrayLike) -> Floats:
        """Return the Laplace transform of the infectious period T, E[exp(-s T)].

        Parameters
        ----------
        s : float or array_like
            Not negative.

        Returns
        -------
        float or ndarray
        """
        return self._period.laplace(check.reals("s", s, low=0))[()]

    def offspring_generating_function(self, s: ArrayLike) -> Floats:
        """Return E[s**X], for the offspring X of one individual of the branching process.

        Parameters
        ----------
        s : float or array_like
            From -1 to 1.

        Returns
        -------
        float or ndarray
            ``laplace_transform(rate * (1 - s))``, since X is Poisson with mean `rate` times T.
        """
        return self.laplace_transform(self.rate * (1 - check.reals("s", s, low=-1, high=1)))

    def extinction_probability(self) -> float:
        """Return the probability that the outbreak stays minor, in the limit of large n.

        Returns
        -------
        float
            The probability that the branching process from m individuals dies out: 1 if R0 <= 1.
        """
        return _branching.extinction_probability(self.m, self.rate, self._period)

    def growth_rate(self) -> float:
        """Return the exponential rate at which cases grow early on, in the limit of large n.

        Returns
        -------
        float
            The Malthusian parameter of the branching process, which is negative if R0 < 1.

        Raises
        ------
        ValueError
            If R0 is 0, or is below 1 and the decline is set by a long tail of the period.

        References
        ----------
        Wallinga and Lipsitch (2007), Proceedings of the Royal Society B 274, 599-604.
        """
        return _branching.growth_rate(self.rate, self._period)

    @run_options
    def simulate_branching(self, times: ArrayLike, **options: Unpack[RunOptions]) -> Result:
        """Simulate the branching approximation exactly, with the epidemic that it contains.

        Each individual lives for an infectious period and gives birth at `rate`. Each birth picks
        one of the n people; if that person is taken, it and all its descendants are ghosts. Those
        who are not ghosts are a run of the epidemic. At most 1e7 may be alive at once.

        Parameters
        ----------
        times : sequence of float
            The output times or dates, in increasing order; the process starts at the first.
        {run_options}

        Returns
        -------
        Result
            "I" and "R", the living and the dead, with the incidence of "infection" and "recovery";
            "epidemic_I" and "epidemic_R", the same without ghosts; and "first_ghost", the time in
            each run until which the two agree: infinity, or NaT, if they do to the last time.

        References
        ----------
        Ball and Donnelly (1995), Stochastic Processes and their Applications 55, 1-21.
        """
        return _branching.simulate(self._epidemic(self.rate), times, self._parameters(), options)

    @run_options
    def first_ghost_times(self, **options: Unpack[RunOptions]) -> Floats:
        """Sample how long the epidemic and its branching approximation agree.

        For one seed the runs are those of `simulate_branching` from time 0. Each stops at its
        first ghost, after about ``sqrt(n)`` births.

        Parameters
        ----------
        {run_options}

        Returns
        -------
        ndarray of shape (runs,)
            Infinity where the outbreak ends without a ghost.
        """
        return _branching.first_ghost_times(self._epidemic(self.rate), options)
