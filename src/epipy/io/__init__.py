"""Readers of the files that people have: cases, hospital counts, flows and contacts."""

from epipy.io._cases import read_cases
from epipy.io._contacts import read_contacts
from epipy.io._hospital import read_hospital
from epipy.io._mobility import read_mobility
from epipy.io._network import read_network
from epipy.io._population import read_population

__all__ = [
    "read_cases",
    "read_contacts",
    "read_hospital",
    "read_mobility",
    "read_network",
    "read_population",
]
