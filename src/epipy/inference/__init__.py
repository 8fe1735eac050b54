"""From data to parameters: likelihoods, fits, posteriors, forecasts and reproduction numbers."""

from epipy.inference._exact_likelihood import exact_log_likelihood
from epipy.inference._filter_result import FilterResult
from epipy.inference._fit import fit
from epipy.inference._fit_result import Fit
from epipy.inference._households import HouseholdFit, fit_households
from epipy.inference._observed import Observed
from epipy.inference._particle_filter import particle_filter
from epipy.inference._posterior import Posterior
from epipy.inference._rates import Rates, estimate_rates
from epipy.inference._rt import RtEstimate, estimate_rt
from epipy.inference._sample import sample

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
