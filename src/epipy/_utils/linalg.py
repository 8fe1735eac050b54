"""Sparse linear algebra that never needs a dense matrix of all places by all places.

Graphs of places come in two kinds. Those laid out in space factorise with little fill but are
ill-conditioned; those with many long links fill up but are well-conditioned. So the first get a
sparse LU and the second a Krylov method.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from epipy._utils.errors import SimulationError
from epipy._utils.typing import Floats

#: Matrices up to this order are treated as dense.
SMALL = 300

#: The most entries, in the envelope of a matrix, for which its LU counts as cheap.
_MOST_FILL = 4e7


def factorises_cheaply(matrix: Any) -> bool:
    """Whether the envelope after reordering, which bounds the fill of an LU, is small."""
    n = matrix.shape[0]
    if n <= 2000:
        return True
    pattern = sparse.csr_array(abs(matrix) + abs(matrix.T) + sparse.eye_array(n))
    order = csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    pattern = pattern[order][:, order]
    leftmost = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return (np.arange(n) - leftmost).sum() <= min(_MOST_FILL, 0.05 * n * n)


def _factorise(matrix: Any) -> Any:
    """Return the LU with pivots on the diagonal, or None if there is none.

    An M-matrix needs no other pivoting, and without it even tiny entries come out accurate.
    """
    matrix = sparse.csc_array(matrix)
    if np.isfinite(matrix.data).all():
        with contextlib.suppress(RuntimeError):
            options = {"SymmetricMode": True, "Equil": False}
            return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return None


def is_m_matrix(matrix: Any) -> bool:
    """Whether a matrix with nothing positive off its diagonal has a nonnegative inverse."""
    factors = _factorise(matrix)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return False
    return bool((factors.U.diagonal() > 0).all())


def solver(matrix: Any, direct: bool) -> Callable[[Floats], Floats]:
    """Return a function that solves with an M-matrix; if `direct`, by LU from the start."""
    matrix = sparse.csr_array(matrix)

    @functools.cache
    def factors() -> Any:
        if (found := _factorise(matrix)) is None:
            raise SimulationError("the rates differ too widely for the algebra; bring them closer")
        return found

    def solve(right: Floats) -> Floats:
        if not direct and (scale := np.abs(right).max()) > 0:
            jacobi = sparse.diags_array(1 / matrix.diagonal())
            for method, most in ((linalg.bicgstab, 1000), (linalg.lgmres, 100)):
                x, _ = method(matrix, right / scale, rtol=1e-13, maxiter=most, M=jacobi)
                rounding = (abs(matrix) @ np.abs(x)).max()
                if np.abs(matrix @ x - right / scale).max() <= 1e-11 * rounding:
                    return x * scale
        return factors().solve(right) if right.any() else np.zeros_like(right)

    return solve


def spectral_radius(new: Any, transfer: Any) -> float:
    """Return that of ``new @ inverse(transfer)``, for a nonnegative matrix and an M-matrix."""
    n = new.shape[0]
    if not new.count_nonzero():
        return 0.0
    if not factorises_cheaply(abs(new) + abs(transfer)):
        solve = solver(transfer, direct=False)
        operator = linalg.LinearOperator((n, n), lambda x: solve(new @ x), dtype=np.float64)
        with contextlib.suppress(linalg.ArpackError):
            values = linalg.eigs(operator, 1, which="LR", v0=np.ones(n), tol=1e-11, maxiter=300)[0]
            return float(values[0].real)

    # Where travel has a direction, eigenvectors span hundreds of powers of ten and any method that
    # forms them can be far off. The signs of pivots are not, so they check the estimate.
    def exceeds(value: float) -> bool:
        return is_m_matrix(value * transfer - new)

    with np.errstate(all="ignore"):
        estimate = _dense_radius(new, transfer) if n <= SMALL else _noda_radius(new, transfer)
        if estimate == 0 or not np.isfinite(estimate):
            return estimate
        low, high = estimate * (1 - 1e-11), estimate * (1 + 1e-11)
        if exceeds(high) and not exceeds(low):
            return estimate
        while high < np.inf and not exceeds(high):
            low, high = high, 4 * high
        while exceeds(low):
            if low < 1e-15 * estimate:
                return 0.0
            low, high = low / 4, low
        while high - low > 1e-13 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if exceeds(middle) else (middle, high)
    return high


def _dense_radius(new: Any, transfer: Any) -> float:
    generation = solver(transfer, direct=True)(new.toarray())
    if not np.isfinite(generation).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(generation)).max())


def _noda_radius(new: Any, transfer: Any) -> float:
    """Return an upper bound by Noda's inverse iteration, which crowded eigenvalues do not slow."""
    vector = np.ones(new.shape[0])
    bound = solver(transfer, direct=True)(new @ vector).max() * (1 + 1e-9)
    for _ in range(30):
        factors = _factorise(bound * transfer - new)
        if factors is None or not ((image := factors.solve(transfer @ vector)) > 0).all():
            break
        step = (vector / image).min()
        bound -= step
        if step <= 1e-13 * bound:
            break
        vector = np.maximum(image / image.max(), 1e-250)
    return float(bound)


def reaching(links: Any, targets: np.ndarray) -> np.ndarray:
    """Return whether a path leads from each node, along links from row to column, to a target."""
    if not targets.any():
        return targets
    graph = sparse.csr_array(links != 0).T
    return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(targets), min_only=True))
