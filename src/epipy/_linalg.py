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

from epipy._ensemble import SimulationError
from epipy._typing import Floats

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


def solver(matrix: Any, direct: bool) -> Callable[[Floats], Floats]:
    """Return a function that solves with an M-matrix; if `direct`, by LU from the start."""
    matrix = sparse.csr_array(matrix)

    @functools.cache
    def factors() -> Any:
        # An M-matrix needs no pivoting, and without it even tiny entries come out accurate.
        if np.isfinite(matrix.data).all():
            with contextlib.suppress(RuntimeError):
                return linalg.splu(
                    sparse.csc_array(matrix),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0,
                    options={"SymmetricMode": True},
                )
        raise SimulationError("the rates differ too widely for the algebra; bring them closer")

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
    if n <= SMALL:
        generation = np.linalg.solve(transfer.toarray(), new.toarray())
        if not np.isfinite(generation).all():
            return np.inf
        return float(np.abs(np.linalg.eigvals(generation)).max())
    direct = factorises_cheaply(abs(new) + abs(transfer))
    solve = solver(transfer, direct)
    if not direct:
        operator = linalg.LinearOperator((n, n), lambda x: solve(new @ x), dtype=np.float64)
        values = linalg.eigs(operator, 1, which="LR", v0=np.ones(n), tol=1e-11, ncv=30)[0]
        return float(values[0].real)

    # Noda's inverse iteration. Each shift is an upper bound, and closes in quadratically even where
    # the largest eigenvalues crowd together, as they do on a long ring.
    vector = np.ones(n)
    bound = solve(new @ vector).max() * (1 + 1e-9)
    for _ in range(200):
        try:
            image = solver(bound * transfer - new, True)(transfer @ vector)
        except SimulationError:  # Exactly singular: the shift is the eigenvalue.
            break
        if not (image > 0).all():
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
