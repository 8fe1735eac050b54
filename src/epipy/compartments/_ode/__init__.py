"""The deterministic limit of a declared model, and the linear noise approximation."""

from epipy.compartments._ode.integration import DENSE_LIMIT, Tolerance, advance, integrate
from epipy.compartments._ode.linear_noise import Fluctuations, covariance
from epipy.compartments._ode.rhs import Field, flow_matrix
from epipy.compartments._ode.solution import Sensitivities, solve

__all__ = [
    "DENSE_LIMIT",
    "Field",
    "Fluctuations",
    "Sensitivities",
    "Tolerance",
    "advance",
    "covariance",
    "flow_matrix",
    "integrate",
    "solve",
]
