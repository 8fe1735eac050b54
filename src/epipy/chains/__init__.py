"""Epidemics in discrete time."""

from epipy.chains._cities import CityChain
from epipy.chains._limit import Limit
from epipy.chains._reed_frost import ReedFrost
from epipy.chains._sis import SISChain

__all__ = ["CityChain", "Limit", "ReedFrost", "SISChain"]
