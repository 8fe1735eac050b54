"""Readers of the files that people have: hospital counts, flows between places and contacts."""

from epipy.io._hospital import read_hospital
from epipy.io._mobility import read_mobility
from epipy.io._network import read_network
from epipy.io._population import read_population

__all__ = ["read_hospital", "read_mobility", "read_network", "read_population"]
