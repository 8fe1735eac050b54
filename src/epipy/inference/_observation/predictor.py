"""The mean and the setting of an observed series, computed from states of the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from epipy._utils import Floats
from epipy.compartments import Coupling, Expr, Formulas, System, derivatives
from epipy.inference._observation.measurement import Measurement, firings


class Predictor:
    """Evaluates a series in a fixed number of cases, such as times, states or runs.

    It has a workspace, so threads cannot share one.

    Parameters
    ----------
    varying
        The variables whose derivatives `with_slopes` will be given.
    """

    def __init__(
        self, measurement: Measurement, system: System, cases: int, varying: Collection[str] = ()
    ) -> None:
        self._places, self._shape = measurement.places, system.shape
        self._inputs, self._rows = measurement.inputs, system.compartments
        self._couplings, size = measurement.couplings, (cases, system.width)
        if varying:
            varying = {*varying, *(coupling.name for coupling in self._couplings)}
        self._sources = [_Step([coupling.source], varying, size) for coupling in self._couplings]
        self._last = _Step([measurement.mean, measurement.setting], varying, size)

    def __call__(self, variables: Mapping[str, Any]) -> Floats:
        """Return the means and the settings: (2, cases, columns).

        Each of `variables` broadcasts to (cases, places).
        """
        variables = dict(variables)
        for coupling, source in zip(self._couplings, self._sources, strict=True):
            variables[coupling.name] = self._apply(coupling, source(variables)[0][0])
        return self._last(variables)[0][..., self._places]

    def at(
        self,
        k: int,
        parameters: Mapping[str, Any],
        counts: np.ndarray,
        fired: Mapping[str, np.ndarray],
    ) -> Floats:
        """Return the same at time k, from counts (cases, rows, places) and firings by name."""
        variables = {**parameters, **dict(zip(self._rows, counts.swapaxes(0, 1), strict=True))}
        variables |= {firings(name): values for name, values in fired.items()}
        return self(variables | {name: values[k] for name, values in self._inputs.items()})

    def with_slopes(
        self, variables: Mapping[str, Any], slopes: Mapping[str, Floats], unknowns: int
    ) -> tuple[Floats, Floats]:
        """Return the means and settings, and the means' derivatives: (unknowns, cases, columns).

        `slopes` are those of the varying variables, and broadcast to (unknowns, cases, places).
        """
        variables, slopes = dict(variables), dict(slopes)
        for coupling, source in zip(self._couplings, self._sources, strict=True):
            values, partials = source(variables)
            variables[coupling.name] = self._apply(coupling, values[0])
            slopes[coupling.name] = self._apply(coupling, source.chain(partials, slopes, unknowns))
        values, partials = self._last(variables)
        chained = self._last.chain(partials, slopes, unknowns)
        return values[..., self._places], chained[..., self._places]

    def _apply(self, coupling: Coupling, values: Floats) -> Floats:
        """Apply a coupling to an array whose last axis is the places."""
        shape = (values.size // values.shape[-1], *self._shape)
        return coupling._replace(axis=coupling.axis + 1).apply(values, shape).reshape(values.shape)


class _Step:
    """Expressions and the partial derivatives of the first, compiled for (cases, places)."""

    def __init__(
        self, outputs: Sequence[Expr], varying: Collection[str], size: tuple[int, int]
    ) -> None:
        self._size, self._outputs = size, len(outputs)
        self._names = sorted(frozenset().union(*(output.names for output in outputs)))
        self._varying = sorted(name for name in outputs[0].names if name in varying)
        partials = [derivatives(outputs[:1], name)[0] for name in self._varying]
        self._formulas = Formulas([*outputs, *partials], width=size[0] * size[1])
        self._buffer = np.empty(size)

    def __call__(self, variables: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return the outputs and the partial derivatives."""
        for name in self._names:
            self._buffer[...] = variables[name]
            self._formulas.assign({name: self._buffer.ravel()})
        results = self._formulas({}).reshape(-1, *self._size)
        return results[: self._outputs], results[self._outputs :]

    def chain(self, partials: Floats, slopes: Mapping[str, Floats], unknowns: int) -> Floats:
        """Return the derivatives of the first output by the unknowns, by the chain rule."""
        chained = np.zeros((unknowns, *self._size))
        for name, partial in zip(self._varying, partials, strict=True):
            # The partial derivative of sqrt(I) is infinite where I is 0 and stays so.
            chained += np.where(slopes[name] == 0, 0, partial * slopes[name])
        return chained
