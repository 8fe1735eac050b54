"""Readers of the files that people have: hospital counts, flows between places and contacts."""

from epipy.io._mobility import read_mobility
from epipy.io._population import read_population

__all__ = ["read_mobility", "read_population"]
