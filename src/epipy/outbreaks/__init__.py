"""Outbreaks in a closed population: Sellke's construction, the final size, and branching."""

from epipy.outbreaks._outbreak import Outbreak

__all__ = ["Outbreak"]
