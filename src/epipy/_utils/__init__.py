"""What every package needs: validation, memory limits, linear algebra and type aliases."""

from epipy._utils import validation
from epipy._utils.cgroups import cpu_quota
from epipy._utils.dates import Clock, from_days, is_dated, read_interval, read_times, to_days
from epipy._utils.errors import ModelWarning, SimulationError, warn
from epipy._utils.grid import Grid, state_on_grid
from epipy._utils.immutable import Immutable
from epipy._utils.memory import memory_limit, require_memory
from epipy._utils.places import (
    Places,
    by_place,
    compressed,
    find_places,
    is_labelled,
    is_list,
    labelled,
    place_matrix,
    positions,
    reals_by_place,
    routes,
)
from epipy._utils.storage import Stored, public_class, restore
from epipy._utils.typing import Floats, Ints

__all__ = [
    "Clock",
    "Floats",
    "Grid",
    "Immutable",
    "Ints",
    "ModelWarning",
    "Places",
    "SimulationError",
    "Stored",
    "by_place",
    "compressed",
    "cpu_quota",
    "find_places",
    "from_days",
    "is_dated",
    "is_labelled",
    "is_list",
    "labelled",
    "linalg",
    "memory_limit",
    "place_matrix",
    "positions",
    "public_class",
    "read_interval",
    "read_times",
    "reals_by_place",
    "require_memory",
    "restore",
    "routes",
    "state_on_grid",
    "to_days",
    "validation",
    "warn",
]
