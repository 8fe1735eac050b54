"""From data to parameters: rates from hospital counts, and maximum-likelihood fits."""

from epipy.inference._households import HouseholdFit, fit_households
from epipy.inference._rates import Rates, estimate_rates

__all__ = ["HouseholdFit", "Rates", "estimate_rates", "fit_households"]
