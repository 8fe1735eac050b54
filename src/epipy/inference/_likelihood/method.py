"""The choice among the three likelihoods."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from epipy._utils import validation as check
from epipy.inference._likelihood.exact import ExactLikelihood
from epipy.inference._likelihood.ode import OdeLikelihood
from epipy.inference._likelihood.particles import ParticleLikelihood
from epipy.inference._problem import Problem

Likelihood: TypeAlias = OdeLikelihood | ExactLikelihood | ParticleLikelihood


class Method(NamedTuple):
    """The arguments of `fit` and `sample` that say how the likelihood is computed."""

    likelihood: str
    particles: int | None = None
    method: str = "exact"
    step: float | None = None

    @classmethod
    def checked(cls, likelihood: Any, particles: Any, method: Any, step: Any) -> Method:
        """Refuse options that the chosen likelihood would ignore."""
        check.choice("likelihood", likelihood, ("ode", "exact", "particles"))
        if likelihood != "particles" and (particles, method, step) != (None, "exact", None):
            raise ValueError("particles=, method= and step= are only for likelihood='particles'")
        return cls(likelihood, particles, method, step)

    @property
    def stochastic(self) -> bool:
        """Whether the likelihood is that of the stochastic model."""
        return self.likelihood != "ode"

    def compile(self, problem: Problem, workers: Any = 1) -> Likelihood:
        """Return the log-likelihood, as a function of the unknowns' values and a generator."""
        if self.likelihood == "particles":
            return ParticleLikelihood(problem, self.particles, self.method, self.step, workers)
        return ExactLikelihood(problem) if self.likelihood == "exact" else OdeLikelihood(problem)


def recall(call: Mapping[str, Any]) -> tuple[Problem, Method]:
    """Return the problem and the method of the call that gave a fit or a posterior."""
    arguments = {name: x for name, x in call.items() if name not in (*Method._fields, "bounds")}
    return Problem(**arguments), Method(*(call[name] for name in Method._fields))
