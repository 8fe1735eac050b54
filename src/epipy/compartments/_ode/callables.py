"""A model's ODE as functions of (t, y), for solvers and analyses of the user's own."""

from __future__ import annotations

import functools
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats, require_memory
from epipy.compartments._ode.rhs import RightHandSide
from epipy.compartments._setup import read_state


class _OfTimeAndState:
    """A function of the time and of the flattened state of a system."""

    def __init__(self, model: Any, options: Mapping[str, Any], rhs: RightHandSide) -> None:
        self._model, self._options, self._rhs = model, options, rhs
        self._lock = threading.Lock()
        system = rhs.system
        #: The name of each entry of y: a compartment or a stage, and its place if there are any.
        self.variables: tuple[Any, ...] = system.compartments
        if system.places is not None:
            places = [system.places[k] for k in range(system.width)]
            self.variables = tuple((row, place) for row in system.compartments for place in places)

    def pack(self, state: Mapping[str, Any]) -> Floats:
        """Return y for a state that is given as in ``solve``."""
        return read_state(self._rhs.system, "state", state, whole=False).astype(np.float64).ravel()

    def _read(self, y: ArrayLike, *, several: bool) -> Floats:
        if isinstance(y, Mapping):
            return self.pack(y)
        found, size = np.asarray(y, dtype=np.float64), self._rhs.size
        if found.shape[:1] != (size,) or (found.ndim > 1 and not several):
            raise ValueError(
                f"y must have {size:,} entries, one for each of .variables, not shape "
                f"{found.shape}; .pack(state) makes it from a mapping"
            )
        return found


class Drift(_OfTimeAndState):
    """``f(t, y)``: the slope of y. Further axes of y hold further states."""

    def __call__(self, t: float, y: ArrayLike) -> Floats:
        states = self._read(y, several=True)
        with self._lock:
            self._rhs.hold(float(t))
            if states.ndim == 1:
                return self._rhs.drift(states).ravel()
            slopes = np.empty(states.shape)
            for index in np.ndindex(states.shape[1:]):
                slopes[:, *index] = self._rhs.drift(states[:, *index]).ravel()
            return slopes

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(self._model.rhs, **self._options), ()


class Jacobian(_OfTimeAndState):
    """``J(t, y)``: the derivatives of the slope of y, by y."""

    def __call__(self, t: float, y: ArrayLike) -> Any:
        state, rhs = self._read(y, several=False), self._rhs
        if not self._options["sparse"]:
            require_memory(8 * rhs.size**2, "the Jacobian", "pass sparse=True")
        with self._lock:
            rhs.hold(float(t))
            matrix = rhs.drift_jacobian(rhs.rate_jacobian(state))
        return matrix if self._options["sparse"] else matrix.toarray()

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(self._model.jacobian, **self._options), ()
