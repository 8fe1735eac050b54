"""The three likelihoods: of the ODE, from the master equation, and from particles."""

# ruff: noqa: F401
from epipy.inference._likelihood.exact import ExactLikelihood, exact_log_likelihood
from epipy.inference._likelihood.method import Likelihood, Method, recall
from epipy.inference._likelihood.ode import LEAST_MEAN, OdeLikelihood, Prediction
from epipy.inference._likelihood.particles import ParticleLikelihood
