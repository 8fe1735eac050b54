"""From data to parameters: rates from hospital counts, and maximum-likelihood fits."""

from epipy.inference._fit import Fit, fit
from epipy.inference._households import HouseholdFit, fit_households
from epipy.inference._observed import Observed
from epipy.inference._rates import Rates, estimate_rates

__all__ = ["Fit", "HouseholdFit", "Observed", "Rates", "estimate_rates", "fit", "fit_households"]
