"""The likelihood as a particle filter estimates it, and iterated filtering."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epipy._ensemble import Streams
from epipy._utils import Floats, Ints, SimulationError
from epipy._utils import validation as check
from epipy.compartments import timing_parameters
from epipy.inference._filtering import BootstrapFilter
from epipy.inference._problem import Problem, UnboundedScale

#: Unless the user chooses, a filter starts with the middle one of these numbers of particles.
_FEWEST, _USUAL, _MOST = 100, 2000, 32_000

#: The filters whose spread measures the Monte Carlo error.
_REPLICATES = 10

#: The standard deviation of the parameters' walk through all the data, in the first pass of
#: iterated filtering and in the last. At first it can cross a factor of 3 in a few passes.
_FIRST_WALK, _LAST_WALK = 0.5, 0.05
_PASSES = 30


class ParticleLikelihood:
    """A problem with its compiled filter. It has workspaces, so threads cannot share one."""

    def __init__(
        self, problem: Problem, particles: Any, method: Any, step: Any, workers: Any = 1
    ) -> None:
        self.problem, self._chosen = problem, particles is not None
        self._options = {"method": method, "step": step, "workers": workers}
        self._use(check.count("particles", particles, low=2) if self._chosen else _USUAL)

    def _use(self, particles: int) -> None:
        self.particles = particles
        self._filter = BootstrapFilter(self.problem, particles=particles, **self._options)

    def __call__(self, values: Floats, rng: np.random.Generator) -> float:
        """Return the logarithm of an unbiased estimate of the likelihood."""
        return self._filter.log_likelihood(values, Streams.from_seed(rng))

    def replicates(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Return the log-likelihoods of several independent filters."""
        return np.array([self(values, rng) for _ in range(_REPLICATES)])

    def tune(self, values: Floats, target: float, rng: np.random.Generator) -> float:
        """Choose the particles, unless the user did, for a standard deviation of about `target`.

        Returns the standard deviation of the log-likelihood; infinity if filters fail.
        """
        while True:
            estimates = self.replicates(values, rng)
            sd = float(estimates.std(ddof=1)) if np.isfinite(estimates).all() else np.inf
            # The variance falls as 1 / particles, once they are enough for it to be small.
            factor = min(max((sd / target) ** 2, 1 / 8), 8)
            wanted = min(max(100 * math.ceil(factor * self.particles / 100), _FEWEST), _MOST)
            if self._chosen or wanted == self.particles:
                return sd
            expected = sd * math.sqrt(self.particles / wanted)
            self._use(wanted)
            if factor < 8:
                return expected

    def iterate(self, scale: UnboundedScale, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Climb by iterated filtering (IF2). Return the point, and rough standard errors.

        Unknowns that move a jump in time stay where they are, since all particles share the jumps.
        """
        unknowns = self.problem.unknowns
        walking = np.ones(len(unknowns))
        for name in timing_parameters(self.problem.system) & unknowns.variables.keys():
            walking[unknowns.variables[name]] = 0
        swarm = np.zeros((self.particles, len(unknowns)))
        for k, walk in enumerate(np.geomspace(_FIRST_WALK, _LAST_WALK, _PASSES)):
            try:
                swarm, estimate = self._filter.iterate(
                    swarm, walk * walking, scale.values, Streams.from_seed(rng)
                )
            except SimulationError as error:
                raise SimulationError(
                    f"the search tried values at which {error}. Keep the unknowns in their range "
                    "with bounds=, or with priors"
                ) from None
            if estimate == -np.inf and k % 3 == 2 and not self._chosen and self.particles < _MOST:
                self._use(2 * self.particles)
                swarm = np.repeat(swarm, 2, axis=0)
        return np.median(swarm, axis=0), np.maximum(swarm.std(axis=0), _LAST_WALK)

    def explain_failure(self, values: Floats, rng: np.random.Generator) -> str:
        """Return why the estimate of the likelihood is 0."""
        try:
            for _ in range(_REPLICATES):
                self._filter.final_states(values, Streams.from_seed(rng))
        except SimulationError as error:
            return str(error)
        return "every particle fails in some filters; use more particles"

    def draw_final_states(self, values: Floats, count: int, rng: np.random.Generator) -> Ints:
        """Draw states at the last time, given all the data: (count, rows, places)."""
        return rng.choice(self._filter.final_states(values, Streams.from_seed(rng)), count)
