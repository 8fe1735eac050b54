"""The standard epidemic in a closed population."""

from __future__ import annotations

from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._base import kernel as _kernel
from epicore._outbreaks import sellke
from epipy._distributions import as_duration
from epipy._ensemble import (
    Failure,
    Job,
    Output,
    RunOptions,
    Streams,
    run_ensemble,
    run_options,
)
from epipy._results import Detail, Result, split
from epipy._utils import Floats, Immutable, Stored, memory_limit, require_memory
from epipy._utils import validation as check
from epipy.outbreaks import _branching
from epipy.outbreaks._final_size import outbreak_final_size
from epipy.outbreaks._sir import check_population, sir_incidence

_HIGHEST_RATE = 1e300
_BYTES_PER_INFECTIVE = 16
#: The most individuals alive at once in a branching process, which may grow without bound.
_MOST_ALIVE = 10**7
_FIRST_GHOST = {"first_ghost": Output((), np.float64)}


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

    def _queue_job(
        self,
        kernel: type[sellke.Pressure],
        rate: float,
        grid: Floats,
        outputs: dict[str, Output],
        room: int,
    ) -> Job:
        """Return the job of a kernel that follows up to `room` infectives at once."""
        if self.m > room:
            raise ValueError(f"m must be at most {room:,} to follow each infective, not {self.m:,}")
        return Job(
            partial(kernel, self.n, self.m, rate, self._period.sampler, grid, room),
            outputs,
            (grid[0], grid[-1]),
            workspace=_BYTES_PER_INFECTIVE * room,
            explain=partial(_explain_crowd, room),
        )

    def _job(self, times: ArrayLike) -> Job:
        return self._job_at(check.times(times), self._pair_rates(None)[0])

    def _job_at(self, grid: Floats, pair_rate: float) -> Job:
        outputs = {"counts": Output((len(grid), 3)), "pressure": Output((len(grid),), np.float64)}
        room = min(self.n + self.m, memory_limit() // (3 * _BYTES_PER_INFECTIVE))
        return self._queue_job(sellke.SellkeKernel, pair_rate, grid, outputs, room)

    @run_options
    def simulate(
        self,
        times: ArrayLike,
        *,
        rates: ArrayLike | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the epidemic exactly, by Sellke's construction.

        Each susceptible has an exponential threshold, and is infected when the pressure, which is
        ``rate / n`` times the integral of I, passes it.

        Parameters
        ----------
        times : sequence of float
            The output times, in increasing order; the outbreak starts at the first.
        rates : sequence of float, optional
            Rates to use in place of `rate`, along a new first axis. They share the thresholds and
            periods of each run, so that at a higher rate each infection comes no later.
        {run_options}

        Returns
        -------
        Result
            "S", "I", "R" and "pressure", and the incidence of "infection" and "recovery".
        """
        grid, pair_rates = check.times(times), self._pair_rates(rates)
        require_memory(
            56 * len(pair_rates) * check.count("runs", options.get("runs", 1), low=1) * len(grid),
            "the output",
            "ask for fewer runs, rates or output times, or for final_sizes alone",
        )
        options["rng"] = Streams.from_seed(options.get("rng"))
        parts = [run_ensemble(self._job_at(grid, rate), **options) for rate in pair_rates]
        out = (
            parts[0]
            if rates is None
            else {name: np.stack([part.pop(name) for part in parts]) for name in list(parts[0])}
        )
        counts = split(self.compartments, out["counts"], axis=-1)
        return Result(
            grid,
            counts,
            leading=("run",) if rates is None else ("rate", "run"),
            series={"pressure": out["pressure"]},
            incidence=sir_incidence(counts),
            labels=None if rates is None else {"rate": check.reals("rates", rates)},
            n_events=out["events"],
        )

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
            partial(sellke.FinalSizeKernel, self.n, self.m, rising, self._period.sampler),
            {"sizes": Output(rising.shape), "pressures": Output(rising.shape, np.float64)},
        )
        out = run_ensemble(job, **options)
        arrays = tuple(out[name].T[0 if rates is None else places] for name in wanted)
        return arrays if return_pressure else arrays[0]

    def final_size_law(self) -> Floats:
        """Return the exact distribution of the number of susceptibles ever infected.

        Both n and m may reach 1,000,000 with exponential periods, and 10,000 with others. Each
        probability is within about 1e-12. Terms below 1e-150 are dropped, or below 1e-24 if n is
        above 500, so the very smallest probabilities come out as 0.

        Returns
        -------
        ndarray of shape (n + 1,)
            The probabilities of 0 to n, the first infectives not counted.
        """
        return outbreak_final_size(self.n, self.m, float(self._pair_rates(None)[0]), self._period)

    def r0(self) -> float:
        """Return the basic reproduction number.

        Returns
        -------
        float
            `rate` times the mean infectious period.
        """
        return self.rate * self._period.mean if self.rate else 0.0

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
        """
        return _branching.growth_rate(self.rate, self._period)

    @run_options
    def simulate_branching(
        self,
        times: ArrayLike,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the branching approximation exactly, with the epidemic that it contains.

        Each individual lives for an infectious period and gives birth at `rate`. Each birth picks
        one of the n people; if that person is taken, it and all its descendants are ghosts. Those
        who are not ghosts are a run of the epidemic. At most 1e7 may be alive at once.

        Parameters
        ----------
        times : sequence of float
            The output times, in increasing order; the process starts at the first.
        {run_options}

        Returns
        -------
        Result
            "I" and "R", the living and the dead, with the incidence of "infection" and "recovery";
            "epidemic_I" and "epidemic_R", the same without ghosts; and "first_ghost", the time in
            each run until which the two agree, or infinity if they still do at the last time.
        """
        grid = check.times(times)
        outputs = dict.fromkeys(("counts", "epidemic"), Output((len(grid), 2))) | _FIRST_GHOST
        job = self._queue_job(sellke.BranchingKernel, self.rate, grid, outputs, _MOST_ALIVE)
        out = run_ensemble(job, **options)
        counts = split(("I", "R"), out["counts"])
        return Result(
            grid,
            counts,
            leading=("run",),
            series=split(("epidemic_I", "epidemic_R"), out["epidemic"]),
            incidence=sir_incidence({"S": -out["counts"].sum(axis=2), "R": counts["R"]}),
            details={"first_ghost": Detail(("run",), out["first_ghost"])},
            n_events=out["events"],
        )

    @run_options
    def first_ghost_times(
        self,
        **options: Unpack[RunOptions],
    ) -> Floats:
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
        grid = np.array([0, np.inf])
        job = self._queue_job(sellke.FirstGhostKernel, self.rate, grid, _FIRST_GHOST, _MOST_ALIVE)
        return run_ensemble(job, **options)["first_ghost"]


def _explain_crowd(room: int, failure: Failure) -> str | None:
    if failure.status == _kernel.OVERFLOW:
        return f"more than {room:,} are infected at once; stop earlier"
    return None
