"""The public particle filter: replicates of the bootstrap filter, pooled into one result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Progress, Seed, Streams
from epipy._utils import SimulationError, require_memory, warn
from epipy._utils import validation as check
from epipy.compartments import Intervention, Metapopulation, Model, Setup
from epipy.inference._filtering.bootstrap import BootstrapFilter
from epipy.inference._filtering.result import FilterResult
from epipy.inference._input import generator_from
from epipy.inference._problem import Problem, as_outputs

if TYPE_CHECKING:
    from epipy._results import Result

#: By default this many filtered states are kept at each time, or those that fit in so many bytes.
_USUAL_DRAWS, _USUAL_BYTES = 500, 50e6

#: It is worth a warning if, of at least this many particles, fewer than two carry the weight.
_MANY_PARTICLES = 100


def particle_filter(
    model: Model | Metapopulation,
    initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | Result,
    times: ArrayLike,
    observed: Mapping[str, Any],
    *,
    particles: int = 10_000,
    method: Literal["exact", "leap"] = "exact",
    step: float | None = None,
    interventions: Sequence[Intervention] | None = None,
    replicates: int = 1,
    draws: int | None = None,
    paths: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    max_events: int | None = None,
) -> FilterResult:
    """Estimate the likelihood of data under the stochastic model, and the states behind them.

    This is the bootstrap filter [1]_. Each particle is a run of the model. At each time the
    particles are weighted by the probability of the data, and resampled systematically [2]_. The
    product of the mean weights is an unbiased estimate of the likelihood.

    Parameters
    ----------
    model : Model or Metapopulation
    initial : mapping, list of mappings or Result
        The state at ``times[0]``, as in `Model.simulate`. Several states are equally likely.
    times : array_like
        Increasing times, or dates.
    observed : mapping
        An `Observed` for each series, or Poisson counts of a compartment or a transition.
    particles : int, optional
        The variance of the log-likelihood falls as 1 / particles.
    method : {"exact", "leap"}, optional
        How particles are simulated. With "leap" the likelihood is that of the model in steps.
    step : float, optional
        The longest step of tau-leaping.
    interventions : sequence of Move, Reset, Campaign or When, optional
        As in `Model.simulate`. Data at the time of an intervention see the state after it.
    replicates : int, optional
        The number of independent filters. Two or more give a standard error.
    draws : int, optional
        How many filtered states to keep at each time, at most `particles`. By default 500, or as
        many as fit in 50 MB.
    paths : int, optional
        How many whole paths to draw; by default one for every 1,000 particles, from 1 to 100.
        Unless it is 0, this takes 4 bytes for each particle and time.
    rng : int, numpy.random.Generator or None, optional
        Anything that `numpy.random.default_rng` takes.
    workers : int, optional
        The number of threads; by default, the cores this process may use. It changes no result.
    progress : bool, optional
        Whether to show a progress bar; by default, only on long work in a terminal or notebook.
    max_events : int, optional
        Raise `SimulationError` if a particle has more events than this between two times.

    Returns
    -------
    FilterResult

    Raises
    ------
    SimulationError
        If at some time no particle can give the data, in every replicate. The message names the
        observation, and what the particles predicted.

    See Also
    --------
    exact_log_likelihood : The same likelihood with no Monte Carlo error, for small populations.

    References
    ----------
    .. [1] N. J. Gordon, D. J. Salmond and A. F. M. Smith, "Novel approach to nonlinear/non-Gaussian
       Bayesian state estimation", IEE Proceedings F 140, 107-113, 1993.
    .. [2] G. Kitagawa, "Monte Carlo filter and smoother for non-Gaussian nonlinear state space
       models", Journal of Computational and Graphical Statistics 5, 1-25, 1996.

    Examples
    --------
    Two of three people recover in a day, which has a log-probability of -1.267:

    >>> model = ep.Model({"recovery": ("I -> R", "0.5 * I")})
    >>> observed = {"recovery": ep.Observed([2], noise="exact")}
    >>> result = ep.particle_filter(model, {"I": 3}, [0, 1], observed, particles=10**5, rng=1)
    >>> round(result.log_likelihood, 1)
    -1.3
    >>> result.mean["I"].round(6).tolist()
    [3.0, 1.0]
    """
    problem = Problem(
        model, initial, times, observed, whole=True, interventions=interventions, argument=""
    )
    particles = check.count("particles", particles, low=1)
    replicates = check.count("replicates", replicates, low=1)
    paths = min(max(particles // 1000, 1), 100) if paths is None else check.count("paths", paths)
    system, length = problem.system, len(problem.times)
    path_bytes = 8 * length * (len(system.compartments) + len(system.counted)) * system.width
    if draws is None:
        draws = max(min(particles, _USUAL_DRAWS, int(_USUAL_BYTES // path_bytes)), 1)
    else:
        draws = check.count("draws", draws, low=1, high=particles)
    require_memory(3 * paths * path_bytes, f"{paths:,} paths", "ask for fewer")
    require_memory(32 * replicates * length, f"{replicates:,} replicates", "ask for fewer")

    bootstrap = BootstrapFilter(
        problem,
        particles=particles,
        method=method,
        step=step,
        workers=workers,
        max_events=max_events,
        draws=draws,
        genealogy=paths > 0,
    )
    streams = Streams.from_seed(rng)
    pool = _Pool(bootstrap, replicates, paths, generator_from(streams.skip(replicates)))
    failure: SimulationError | None = None
    with Progress(replicates * length, progress, unit="times") as bar:
        for replicate in range(replicates):
            survived = bootstrap.run(problem.unknowns.first, streams.skip(replicate), bar)
            if survived < length:
                failure = failure or bootstrap.failure(problem.unknowns.first)
                bar.add(length - survived - 1)
            pool.add(survived)
    if failure is not None:
        failed = pool.log_likelihoods.count(-np.inf)
        if failed == replicates:
            raise failure
        warn(f"{failed} of {replicates} replicates count as a likelihood of 0, since {failure}")
    result = pool.result()
    worst = result.effective_sample_sizes.argmin()
    if not failure and particles >= _MANY_PARTICLES and result.effective_sample_sizes[worst] < 2:
        warn(
            f"at time {system.clock.show(problem.times[worst])}, fewer than 2 of the {particles:,} "
            "particles carry the weight, so the log-likelihood is probably too low; check the data "
            "there, use more particles, or allow for more noise"
        )
    return result


class _Pool:
    """Replicates, each weighted at every time by its likelihood of the data up to that time.

    Draws are pooled as in reservoir sampling, so memory does not grow with the replicates.
    """

    def __init__(
        self, bootstrap: BootstrapFilter, replicates: int, paths: int, rng: np.random.Generator
    ) -> None:
        self._filter, self._replicates, self._rng = bootstrap, replicates, rng
        times, cells = bootstrap.arrays["means"].shape
        self.log_likelihoods: list[float] = []
        self._log_sums = np.full(times, -np.inf)
        self._sizes, self._reached = np.zeros(times), np.zeros(times)
        self._means = np.zeros((times, cells))
        self._draws: list[np.ndarray] = []  # The filtered states, then what each series predicted.
        self._paths = np.zeros((paths, times, cells), np.int64)

    def add(self, survived: int) -> None:
        """Take in the filter's last run, in which some particle survived so many times."""
        arrays, alive = self._filter.arrays, slice(survived)
        so_far = np.cumsum(arrays["terms"][alive])
        self._log_sums[alive] = np.logaddexp(self._log_sums[alive], so_far)
        shares = np.zeros(len(self._log_sums))
        shares[alive] = np.exp(so_far - self._log_sums[alive])
        self.log_likelihoods.append(float(so_far[-1]) if survived == len(shares) else -np.inf)

        self._sizes[alive] += arrays["effective_sizes"][alive]
        self._reached[alive] += 1
        self._means += shares[:, None] * (arrays["means"] - self._means)
        if self._draws:
            unit = self._rng.random(arrays["draws"].shape[:2])[..., None]
            np.copyto(self._draws[0], arrays["draws"], where=unit < shares[:, None])
            # A prediction has not yet seen the data of its own time.
            before = np.append(1 / len(self.log_likelihoods), shares[:-1])
            for kept, new in zip(self._draws[1:], self._filter.predicted, strict=True):
                np.copyto(kept, new, where=unit < before[:, None])
        else:
            self._draws = [arrays["draws"], *self._filter.predicted]
            if self._replicates > 1:  # The next run overwrites them.
                self._draws = [x.copy() for x in self._draws]
        replaced = np.flatnonzero(self._rng.random(len(self._paths)) < shares[-1])
        if len(replaced):
            self._paths[replaced] = self._filter.paths(len(replaced), self._rng)

    def result(self) -> FilterResult:
        """Return what the replicates say together."""
        problem = self._filter.problem
        setup, system = problem.setup, problem.system
        observed, predicted, labels = {}, {}, {}
        for series, means in zip(problem.measurements, self._draws[1:], strict=True):
            if series.transitions:
                means[:, 0] = np.nan  # No interval ends at the first time.
            observed[series.name] = series.shaped(series.values, system)
            predicted[series.name] = series.shaped(means, system)
            labels[series.name] = [tuple(x) for x in series.axes(system).values()]
        cells: dict[str, np.ndarray]
        cells = {"mean": self._means, "filtered": self._draws[0], "paths": self._paths}
        log_means = self._log_sums - np.log(self._replicates)
        missing = [np.isnan(series.values).all(axis=1) for series in problem.measurements]
        return FilterResult(
            particles=self._filter.count,
            log_likelihoods=np.array(self.log_likelihoods),
            terms=np.where(np.all(missing, axis=0), 0, np.diff(log_means, prepend=0)),
            effective_sample_sizes=self._sizes / self._reached,
            times=system.clock.write(problem.times),
            states=lambda name: _as_result(setup, cells[name]) if len(cells[name]) else None,
            observed=observed,
            predicted=predicted,
            labels=labels,
        )


def _as_result(setup: Setup, cells: np.ndarray) -> Result:
    """Wrap an array ([runs,] times, cells), whose cells are a state followed by its firings."""
    system, rows = setup.system, len(setup.system.compartments)
    table = cells.reshape(-1, cells.shape[-2], rows + len(system.counted), *system.shape)
    arrays = as_outputs(system, table[:, :, :rows], table[:, 1:, rows:])
    if cells.ndim == 2:
        return setup.result({name: x[0] for name, x in arrays.items()})
    return setup.result(arrays, ("run",))
