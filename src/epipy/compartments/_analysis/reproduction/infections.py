"""Which transitions are new infections."""

from __future__ import annotations

import numpy as np

from epipy._utils import validation as check
from epipy.compartments._system import System


def new_infections(system: System) -> list[int]:
    """Return the transitions that are new infections, or raise if that is not plain."""
    if not system.infected:
        raise ValueError(
            "the model does not say which compartments are infected; declare them, as in "
            "Model(..., infected=['E', 'I'])"
        )
    if system.new_infections is not None:
        return list(system.new_infections)
    infected = system.change[:, system.infected]
    healthy = np.delete(system.change, system.infected, axis=1)
    gains, losses = infected.sum(axis=1) > 0, (infected < 0).any(axis=1)
    plain = gains & ~losses & (healthy < 0).any(axis=1)
    if not gains.any():
        raise ValueError(
            "no transition adds to the infected compartments; check infected=, or name the "
            "new infections with Model(..., new_infections=[...])"
        )
    if (gains != plain).any() and (gains.sum() > 1 or (gains & losses).any()):
        doubtful = [system.transitions[j] for j in np.flatnonzero(gains & ~plain)]
        raise ValueError(
            f"{check.listing(doubtful)} may or may not count as new infections; name all that "
            "do with Model(..., new_infections=[...])"
        )
    return np.flatnonzero(gains).tolist()
