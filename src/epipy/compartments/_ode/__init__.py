"""The deterministic limit of a declared model, and the linear noise approximation."""

from epipy.compartments._ode.callables import Drift, Jacobian
from epipy.compartments._ode.errors import SolverGaveUp
from epipy.compartments._ode.fluctuations import Fluctuations, fluctuations
from epipy.compartments._ode.problem import Direction, Problem, Tolerance
from epipy.compartments._ode.rhs import (
    RightHandSide,
    cached,
    flow_matrix,
    travel_matrix,
    with_population,
)
from epipy.compartments._ode.solution import Solver, solve
from epipy.compartments._ode.stiff import DENSE_LIMIT
from epipy.compartments._ode.structure import growing_rows
from epipy.compartments._ode.trajectory import Trajectory

__all__ = [
    "DENSE_LIMIT",
    "Direction",
    "Drift",
    "Fluctuations",
    "Jacobian",
    "Problem",
    "RightHandSide",
    "Solver",
    "SolverGaveUp",
    "Tolerance",
    "Trajectory",
    "cached",
    "flow_matrix",
    "fluctuations",
    "growing_rows",
    "solve",
    "travel_matrix",
    "with_population",
]
