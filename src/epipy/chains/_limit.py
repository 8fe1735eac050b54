"""The large-population limit of a chain."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

_Model = TypeVar("_Model")


class Limit(NamedTuple, Generic[_Model]):
    """The model in continuous time that a chain of N people approaches as N grows.

    Attributes
    ----------
    model
        The model, whose ``solve`` gives the limit.
    time_scale : float
        Step ``floor(N * time_scale * t)`` of the chain matches time t of the model.
    """

    model: _Model
    time_scale: float
