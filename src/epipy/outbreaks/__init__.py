"""Outbreaks in a closed population: Sellke's construction, the final size, and branching."""

from epipy.outbreaks._final_size import reed_frost_final_size as reed_frost_final_size
from epipy.outbreaks._outbreak import Outbreak
from epipy.outbreaks._sir import check_population as check_population
from epipy.outbreaks._sir import derive_sir_incidence as derive_sir_incidence
from epipy.outbreaks._sir import sir_incidence as sir_incidence

__all__ = ["Outbreak"]
