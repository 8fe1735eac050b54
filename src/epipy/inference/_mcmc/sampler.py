"""Draws from the posterior of a declared model, by Markov chain Monte Carlo."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._ensemble import Progress, Seed, Streams, as_executor, count_workers
from epipy._utils import Floats, SimulationError, require_memory
from epipy._utils import validation as check
from epipy.compartments import Intervention, Metapopulation, Model
from epipy.inference._estimate import warn_of
from epipy.inference._fit import data_problems
from epipy.inference._likelihood import Likelihood, Method, OdeLikelihood, ParticleLikelihood
from epipy.inference._mcmc.metropolis import Chain, Draws, thinning
from epipy.inference._mcmc.posterior import Posterior
from epipy.inference._mcmc.priors import Priors
from epipy.inference._optimization import best_start, newton_search, rough_maxima
from epipy.inference._problem import Problem

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from epipy._results import Result

#: The standard deviation of the log-likelihood at which particle MCMC is about most efficient.
_PARTICLE_NOISE = 0.9

#: The most steps for each draw that a chain chooses by itself.
_MOST_THINNING = {"ode": 30, "exact": 10, "particles": 10}

#: A chain needs less accurate solutions of the ODE than a search does, by this factor.
_SOLVER_SLACK = 100

#: Seconds between looks at the chains, for the progress bar and Ctrl-C.
_POLL = 0.1


def sample(
    model: Model | Metapopulation,
    initial: Mapping[str, Any] | Result,
    times: ArrayLike,
    observed: Mapping[str, Any],
    priors: Mapping[str, Any],
    *,
    likelihood: Literal["ode", "exact", "particles"] = "ode",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    noise: Literal["poisson", "negative_binomial"] = "poisson",
    reporting: float | Mapping[str, float] = 1.0,
    interventions: Sequence[Intervention] | None = None,
    particles: int | None = None,
    method: Literal["exact", "leap"] = "exact",
    step: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior distribution of a model's parameters, by adaptive MCMC.

    The chains start around the mode that a search finds from the model's values, and do not look
    for others. They mix random-walk and independent Metropolis-Hastings steps, which adapt to the
    posterior during the warm-up [1]_. A warning is given if they have not converged.

    Parameters
    ----------
    model, initial, times, observed
        As in `fit`.
    priors : mapping
        A SciPy distribution, such as ``stats.lognorm(1)``, for each name to estimate. The names
        are those of `fit`; one that stands for several numbers gives each the same prior. Draws
        stay within its support, and values at which the model fails have no weight.
    likelihood : {"ode", "exact", "particles"}, optional
        As in `fit`. With particles this is particle marginal Metropolis-Hastings [2]_, whose
        target is the exact posterior however many they are.
    chains, draws : int, optional
        The number of chains, and the draws that each keeps.
    warmup : int, optional
        The steps of each chain that tune it and are dropped; by default up to 500 for each number
        estimated, and more beyond five, but few if the posterior is nearly normal.
    thin : int, optional
        The steps for each draw. By default, each chain chooses them from its autocorrelation.
    noise, reporting, interventions, method, step : optional
        As in `fit`.
    particles : int, optional
        By default, enough for the log-likelihood to have a standard deviation of about 1 [3]_.
    rng : int, numpy.random.Generator or None, optional
        For one seed, chain k is always the same, whatever `chains`, `workers` and `executor`.
    workers : int, optional
        The number of threads for the chains. By default the cores this process may use, but one
        for the ODE, whose steps are mostly Python and gain only from processes.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the chains, in place of threads.
    progress : bool, optional
        Whether to show a progress bar; by default, only on long work in a terminal or notebook.

    Returns
    -------
    Posterior

    References
    ----------
    .. [1] H. Haario, E. Saksman and J. Tamminen, "An adaptive Metropolis algorithm", Bernoulli 7,
       223-242, 2001.
    .. [2] C. Andrieu, A. Doucet and R. Holenstein, "Particle Markov chain Monte Carlo methods",
       J. R. Stat. Soc. B 72, 269-342, 2010.
    .. [3] A. Doucet, M. K. Pitt, G. Deligiannidis and R. Kohn, "Efficient implementation of Markov
       chain Monte Carlo when using an unbiased likelihood estimator", Biometrika 102, 295-313,
       2015.

    Examples
    --------
    With 18 arrivals in three days, this posterior is a gamma distribution of mean 20 / 4:

    >>> from scipy import stats
    >>> model = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 1})
    >>> observed, priors = {"arrival": [4, 9, 5]}, {"rate": stats.gamma(2)}
    >>> posterior = ep.sample(model, {}, range(4), observed, priors, draws=400, rng=1)
    >>> posterior.draws["rate"].shape, round(posterior.draws["rate"].mean())
    ((4, 400), 5)
    """
    how = Method.checked(likelihood, particles, method, step)
    priors = check.mapping("priors", priors, "{'beta': stats.lognorm(1)}")
    check.count("the number of names in priors", len(priors), low=1)
    problem = Problem(
        model,
        initial,
        times,
        observed,
        priors,
        whole=how.stochastic,
        interventions=interventions,
        noise=noise,
        reporting=reporting,
        argument="priors",
    )
    size, checked = len(problem.unknowns), Priors(priors, problem)
    chains, draws = check.count("chains", chains, low=1), check.count("draws", draws, low=4)
    may_stop = warmup is None
    warmup = size * max(500, 100 * size) if may_stop else check.count("warmup", warmup)
    thin = None if thin is None else check.count("thin", thin, low=1)
    require_memory(32 * chains * (draws + warmup) * (size + 1), "the draws", "ask for fewer")
    executor = as_executor(executor)
    threads = count_workers(1 if workers is None and not how.stochastic else workers)
    entropy = Streams.from_seed(rng).key

    with Progress(chains * draws, progress, unit="draws") as bar, np.errstate(all="ignore"):
        compiled = how.compile(problem, threads)
        generator = np.random.default_rng([0, *entropy])
        mode, axes = _find_mode(compiled, checked, generator)
        values = checked.values(mode)
        if isinstance(compiled, ParticleLikelihood):
            compiled.tune(values, _PARTICLE_NOISE, generator)
            how = how._replace(particles=compiled.particles)
        curves = compiled.curves(values) if isinstance(compiled, OdeLikelihood) else None
        problems = list(data_problems(problem, curves and [mean for mean, _ in curves]))
        task = _Task(problem, how, checked, mode, axes, entropy, warmup, may_stop, draws, thin)
        results = _run_chains(task, chains, threads, executor, bar)

    points = np.array([result.points for result in results])
    drawn = checked.values(points)
    posterior = Posterior(
        draws={name: drawn[..., k].copy() for k, name in enumerate(problem.unknowns.names)},
        log_likelihood=np.array([result.log_likelihood for result in results]),
        acceptance=np.array([result.acceptance for result in results]),
        thin=np.array([result.thin for result in results]),
        data_problems=problems,
        call=problem.arguments | how._asdict(),
    )
    warn_of(posterior.problems)
    return posterior


def _find_mode(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return roughly the mode on the unbounded scale, and axes of one standard deviation there."""
    scale, log_prior = priors.scale, priors.log_density
    starts, errors = rough_maxima(likelihood, scale, rng)
    if isinstance(likelihood, OdeLikelihood):  # Elsewhere, a vague prior's rates could take hours.
        starts.append(scale.point(priors.medians))
    start = best_start(starts, likelihood, scale, rng, log_prior)
    optimum = newton_search(likelihood, scale, start, errors, rng, log_prior).maximize()
    variances, directions = np.linalg.eigh(optimum.covariance)
    return optimum.point, directions * np.sqrt(np.abs(variances))


@dataclass(frozen=True)
class _Task:
    """All that a chain needs. It pickles, and each chain compiles its own likelihood."""

    problem: Problem
    how: Method
    priors: Priors
    mode: Floats
    axes: Floats
    entropy: tuple[int, ...]
    warmup: int
    may_stop: bool
    draws: int
    thin: int | None

    def __call__(self, number: int, tick: Callable[[float], None] = lambda share: None) -> Draws:
        """Run one chain, telling `tick` of each share of its work that is done."""
        rng = np.random.default_rng([1 + number, *self.entropy])
        likelihood, priors = self.how.compile(self.problem), self.priors
        if isinstance(likelihood, OdeLikelihood):
            likelihood.rtol *= _SOLVER_SLACK

        def log_likelihood(point: Floats) -> float:
            try:
                return likelihood(priors.values(point), rng)
            except SimulationError:
                return -np.inf

        noisy = isinstance(likelihood, ParticleLikelihood)
        warming = self.warmup / (self.warmup + self.draws * (self.thin or 2))
        with np.errstate(all="ignore"):
            chain = Chain(priors.log_density, log_likelihood, self.mode, self.axes, rng, noisy)
            time = chain.warm_up(self.warmup, lambda x: tick(x * warming), may_stop=self.may_stop)
            thin = self.thin or thinning(time, _MOST_THINNING[self.how.likelihood])
            return chain.sample(self.draws, thin, lambda x: tick(x * (1 - warming)))


def _run_chains(
    task: _Task, chains: int, threads: int, executor: Executor | None, bar: Progress
) -> list[Draws]:
    """Run the chains elsewhere, so that this thread can draw the bar and take Ctrl-C."""
    from concurrent import futures

    stopped = threading.Event()

    def tick(share: float) -> None:
        if stopped.is_set():
            raise futures.CancelledError
        bar.add(share * task.draws)

    pool = executor or futures.ThreadPoolExecutor(min(threads, chains))
    submitted: list[futures.Future[Draws]] = []
    try:
        for number in range(chains):
            submitted.append(
                pool.submit(task, number) if executor else pool.submit(task, number, tick)
            )
        waiting = set(submitted)
        while waiting:
            done, waiting = futures.wait(waiting, _POLL, futures.FIRST_EXCEPTION)
            for future in done:
                future.result()
                bar.add(task.draws if executor else 0)
            bar.draw()
        return [future.result() for future in submitted]
    finally:
        stopped.set()
        for future in submitted:
            future.cancel()
        if executor is None:
            # A chain that is in the midst of a long likelihood ends by itself, after that.
            running = [future for future in submitted if not future.cancelled()]
            pool.shutdown(wait=not futures.wait(running, 3 * _POLL).not_done)
