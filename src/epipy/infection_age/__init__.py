"""Epidemics with an age of infection: varying infectivity and waning immunity."""

from epipy.infection_age._model import InfectionAge

__all__ = ["InfectionAge"]
