"""Posterior distributions by Markov chain Monte Carlo."""

# ruff: noqa: F401
from epipy.inference._mcmc.posterior import Posterior
from epipy.inference._mcmc.sampler import sample
