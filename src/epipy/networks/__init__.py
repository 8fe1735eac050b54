"""Contact networks, epidemics on them, and the limit on the configuration model."""

from epipy.networks._configuration import ConfigurationSIR
from epipy.networks._declared import NetworkModel
from epipy.networks._epidemics import NetworkSIR, NetworkSIS
from epipy.networks._labels import Labels as Labels
from epipy.networks._network import Network
from epipy.networks._plot import plot_transmission_tree
from epipy.networks._temporal import TemporalNetwork

__all__ = [
    "ConfigurationSIR",
    "Network",
    "NetworkModel",
    "NetworkSIR",
    "NetworkSIS",
    "TemporalNetwork",
    "plot_transmission_tree",
]
