"""A model with its data, the unknowns to estimate, and their bounds and scales."""

# ruff: noqa: F401
from epipy.inference._problem.problem import Problem, as_outputs
from epipy.inference._problem.scales import (
    Bounds,
    BoxScale,
    Scale,
    UnboundedScale,
    natural_range,
    read_bounds,
)
from epipy.inference._problem.unknowns import with_parts
