"""Estimates that need no declared model: Rt, hospital rates and household transmission."""

# ruff: noqa: F401
from epipy.inference._direct.households import HouseholdFit, fit_households
from epipy.inference._direct.rates import Rates, estimate_rates
from epipy.inference._direct.rt import RtEstimate, estimate_rt
