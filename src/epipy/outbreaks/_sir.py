"""What the models of a closed population with lasting immunity share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epipy._results import split
from epipy._utils import validation as check


def check_population(n: int, m: int) -> tuple[int, int]:
    """Return the numbers of susceptibles and of infectives."""
    n, m = check.count("n", n), check.count("m", m)
    check.count("n + m", n + m)
    return n, m


def sir_incidence(counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the infections and recoveries between output times."""
    susceptible = counts["S"]
    return {
        "infection": susceptible[..., :-1] - susceptible[..., 1:],
        "recovery": np.diff(counts["R"]),
    }


def derive_sir_incidence(outputs: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """Serve as the ``derive`` of a job whose "counts" are S, I and R."""
    return {"incidence": sir_incidence(split(("S", "I", "R"), outputs["counts"]))}
