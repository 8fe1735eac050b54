"""Models over places linked by travel, or groups linked by contact."""

from epipy.spatial._metapopulation import Metapopulation
from epipy.spatial._patch_sis import PatchSIS

__all__ = ["Metapopulation", "PatchSIS"]
