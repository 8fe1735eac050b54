"""Outbreaks in a closed population: Sellke's construction, the final size, and branching."""

from epipy.outbreaks._closed import check_population as check_population
from epipy.outbreaks._closed import sir_incidence as sir_incidence
from epipy.outbreaks._final_size import constant_law as constant_law
from epipy.outbreaks._outbreak import Outbreak

__all__ = ["Outbreak"]
