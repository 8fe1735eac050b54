"""The linear algebra of implicit steps in a large model, and whether those steps pay."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats
from epipy.compartments._ode.rhs import RightHandSide
from epipy.compartments._ode.workspace import Workspace
from epipy.compartments._system import System

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The most unknowns whose Jacobian is taken by finite differences, in compiled code.
DENSE_LIMIT = 600

#: The most steps in one segment.
MAX_STEPS = 1_000_000

#: With more places, Newton's iterations leave out the couplings, whose Jacobian may be dense.
_MOST_COUPLED = 2000

LinearSolver = Callable[[np.ndarray], np.ndarray]


def patience(size: int) -> float:
    """Return how many explicit steps for so many unknowns cost less than any implicit solution."""
    return 800 if size > DENSE_LIMIT else 200 + 10 * size


def shifted_solver(matrix: Any, shift: complex) -> LinearSolver:
    """Return a function that solves ``(shift - matrix) x = b``; it gives NaN if that fails."""
    from scipy import sparse

    from epipy._utils.linalg import factorise

    factors = factorise(sparse.diags_array(np.full(matrix.shape[0], shift)) - matrix)
    return (lambda side: side * np.nan) if factors is None else factors.solve


class SparseJacobian:
    """The exact Jacobian of the counts and the firings, in the form that `PythonJacobian` takes.

    It leaves out the effect of the counts on their tangents, which only delays Newton's method.
    """

    def __init__(self, system: System, space: Workspace) -> None:
        self._space, self._rhs = space, RightHandSide(system)

    def __call__(self, t: float, y: Floats) -> Callable[[complex], LinearSolver]:
        return functools.partial(self._factorise, *self._matrices(t, y))

    def _matrices(self, t: float, y: Floats) -> tuple[csr_array, csr_array]:
        """Return the Jacobians of the drift and of the rates."""
        space, rhs = self._space, self._rhs
        rhs.hold(space.origin + t)
        state = np.maximum(y[: rhs.size], 0)
        rates = rhs.finite_rate_jacobian(state, coupled=space.width <= _MOST_COUPLED)
        return rhs.drift_jacobian(rates), rates

    def _factorise(self, drift: csr_array, rates: csr_array, shift: complex) -> LinearSolver:
        shift = shift if shift.imag else shift.real
        of_counts, counts = shifted_solver(drift, shift), drift.shape[0]
        leading = counts + rates.shape[0]

        def of_leading(side: np.ndarray) -> np.ndarray:
            found = of_counts(side[:counts])  # The firings so far do not feed back.
            return np.concatenate([found, (side[counts:] + rates @ found) / shift])

        def of_tangents(side: np.ndarray) -> np.ndarray:
            return of_leading(side.reshape(leading, -1)).ravel() if len(side) else side

        of_rest = self._solver_of_rest(drift, shift, of_counts) or of_tangents

        def solve(side: np.ndarray) -> np.ndarray:
            side = side if shift.imag else side.real
            with np.errstate(all="ignore"):
                return np.concatenate([of_leading(side[:leading]), of_rest(side[leading:])])

        return solve

    def _solver_of_rest(
        self, drift: csr_array, shift: complex, of_counts: LinearSolver
    ) -> LinearSolver | None:
        """Return the solver for the unknowns after the firings, unless those are tangents."""
        return None

    def pays(self, t: float, y: Floats, span: float, calm: bool) -> bool:
        """Compare rough counts of the operations that each kind of step would need for a span."""
        from scipy import sparse

        from epipy._utils.linalg import factorise, factorises_cheaply

        matrix = self._matrices(t, y)[0]
        size, fastest = matrix.shape[0], np.abs(matrix.diagonal()).max()
        if fastest * span > MAX_STEPS:
            return True
        if fastest * span < 1000 or not factorises_cheaply(matrix):
            return False
        # An explicit step covers 3 time scales with 12 slopes, each with its share of the sums.
        copies = len(y) / (self._space.unknown_rows * self._space.width)  # With the tangents.
        explicit = 4 * fastest * span * (matrix.nnz + 30 * size) * copies
        pattern = abs(matrix)
        fill = factorise(pattern + 2 * pattern.sum() * sparse.eye_array(size)).nnz / 2
        # Radau's method needs some hundreds of factorisations, and thousands of solutions.
        implicit = 1000 * fill**2 / size + 30_000 * fill * copies + 1e9
        return bool(explicit > (implicit / 10 if calm else implicit))
