"""From data to parameters: likelihoods, fits, posteriors, forecasts and reproduction numbers."""

from epipy.inference._direct import (
    HouseholdFit,
    Rates,
    RtEstimate,
    estimate_rates,
    estimate_rt,
    fit_households,
)
from epipy.inference._filtering import FilterResult, particle_filter
from epipy.inference._fit import Fit, fit
from epipy.inference._likelihood import exact_log_likelihood
from epipy.inference._mcmc import Posterior, sample
from epipy.inference._observation import Observed

__all__ = [
    "FilterResult",
    "Fit",
    "HouseholdFit",
    "Observed",
    "Posterior",
    "Rates",
    "RtEstimate",
    "estimate_rates",
    "estimate_rt",
    "exact_log_likelihood",
    "fit",
    "fit_households",
    "particle_filter",
    "sample",
]
