"""Models over places linked by travel, or groups linked by contact."""

from epipy.compartments import Metapopulation
from epipy.spatial._patch_sis import PatchSIS

__all__ = ["Metapopulation", "PatchSIS"]
