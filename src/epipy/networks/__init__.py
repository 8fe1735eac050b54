"""Contact networks, epidemics on them, and the limit on the configuration model."""

from epipy.networks._network import Network

__all__ = ["Network"]
