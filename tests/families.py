"""A small model of every family, with the arguments of its simulate()."""

import numpy as np
from scipy import stats

import epipy as ep

_TIMES, _START, _PERIOD = np.linspace(0, 8, 5), {"S": 290, "I": 10}, stats.gamma(3, scale=0.4)
_TRAVEL = [[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]]
_GRAPH = ep.Network.erdos_renyi(300, 6, rng=1)

FAMILIES = {
    "Model": (ep.seirs(ep.Schedule([0, 5], [2, 1], kind="linear"), 2, 1, 0.3), _START, _TIMES),
    "Metapopulation": (ep.Metapopulation(ep.sir(2, 1), _TRAVEL), _START, _TIMES),
    "PatchSIS": (ep.PatchSIS([2, 1, 0.5], 1, _TRAVEL), _START, _TIMES),
    "CityChain": (ep.CityChain(0.3, [0.9, 0.2, 0.4], x=0.3), _START, [0, 500, 2000]),
    "SISChain": (ep.SISChain(300, 0.3, 0.7), 10, [0, 500, 2000]),
    "ReedFrost": (ep.ReedFrost(290, 10, 0.007), range(9)),
    "Outbreak": (ep.Outbreak(290, 10, 1.5, _PERIOD), _TIMES),
    "NetworkSIR": (ep.NetworkSIR(_GRAPH, 0.4, _PERIOD, latent=0.5), 10, _TIMES),
    "NetworkSIS": (ep.NetworkSIS(_GRAPH, 0.4, _PERIOD), 10, _TIMES),
    "NetworkModel": (ep.NetworkModel(ep.seirs(0.6, 2, 1, 0.3), _GRAPH), {"I": 10}, _TIMES),
    "ConfigurationSIR": (ep.ConfigurationSIR(stats.poisson(6), 0.4, 1), 300, 10, _TIMES),
    "InfectionAge": (ep.InfectionAge(2, _PERIOD, immune=2.0), _START, _TIMES),
}
