"""Maximum-likelihood fits of declared models."""

# ruff: noqa: F401
from epipy.inference._fit.diagnostics import data_problems
from epipy.inference._fit.maximum_likelihood import fit
from epipy.inference._fit.result import Fit
