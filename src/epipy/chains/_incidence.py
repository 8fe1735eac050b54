"""The incidence that the kernels of the SIS chains count."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epipy._results import split


def derive_incidence(outputs: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """Return the infections and recoveries by name, in the form of a job's ``derive``."""
    return {"incidence": split(("infection", "recovery"), outputs["incidence"])}
