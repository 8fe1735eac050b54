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

#: Beyond this condition number, or this many squarings, dense matrices go to the sparse method.
_WORST_DENSE_CONDITION, _MOST_SQUARINGS = 1e6, 30

#: The inverse of a matrix of transfers is formed if no group of states has more entries than this.
_FEW_ENTRIES = 16

#: The longest implicit step, in units of the shortest time scale, that rounding does not spoil.
_LONGEST_STEP = 1e11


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


def factorise(matrix: Any) -> Any:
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
    factors = factorise(matrix)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return False
    return bool((factors.U.diagonal() > 0).all())


def solver(matrix: Any, direct: bool) -> Callable[[Floats], Floats]:
    """Return a function that solves with an M-matrix; if `direct`, by LU from the start."""
    matrix = sparse.csr_array(matrix)

    @functools.cache
    def factors() -> Any:
        if (found := factorise(matrix)) is None:
            raise SimulationError(
                "a matrix of rates is singular to working precision, since some rates are over "
                "1e15 times others; set the negligible ones to 0, or lower the fastest"
            )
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


def dominant_eigenvalue(apply: Callable[[Floats], Floats], start: Floats) -> float:
    """Return the spectral radius of a nonnegative operator, by Arnoldi's method from `start`.

    Raise ArithmeticError if it does not converge.
    """
    n = len(start)
    if n < 3:
        return float(np.abs(np.linalg.eigvals([apply(x) for x in np.eye(n)])).max())
    operator = linalg.LinearOperator((n, n), apply, dtype=np.float64)
    try:
        values = linalg.eigs(
            operator, 1, which="LR", v0=start, tol=1e-11, maxiter=300, return_eigenvectors=False
        )
    except linalg.ArpackError as error:
        raise ArithmeticError(str(error)) from None
    return float(values[0].real)


def _trapped(transfer: Any) -> np.ndarray:
    """Return the states from which no movement leads out of all the states."""
    leaves = transfer.sum(axis=0) > 4 * np.finfo(float).eps * abs(transfer).sum(axis=0)
    return ~reaching(transfer.T, leaves)


def residence_times(
    transfer: Any, entering: np.ndarray, wanted: np.ndarray
) -> Callable[[Floats], Floats]:
    """Return a function from arrivals in the states numbered `entering` to the time spent in each.

    That applies the inverse of `transfer`. Only the states that are `wanted` get the right answer;
    raise ArithmeticError if some stay in those for ever.
    """
    n = len(wanted)
    kept = np.flatnonzero(reaching(abs(transfer.T), wanted))
    transfer = transfer[kept][:, kept]
    if _trapped(transfer).any():
        raise ArithmeticError("the matrix of transfers is singular")
    solve = solver(transfer, factorises_cheaply(transfer))
    identity: Any = sparse.eye_array(n, format="csr")
    arrive, spread = identity[kept][:, entering], identity[:, kept]

    # Without travel the states fall into small groups, and one solution serves an entry into each.
    count, group = csgraph.connected_components(transfer, connection="weak")
    entries = arrive.tocoo()
    if np.bincount(group[entries.row]).max(initial=0) > _FEW_ENTRIES:
        return lambda arrivals: spread @ solve(arrive @ arrivals)
    inverse: Any = sparse.csr_array((n, len(entering)))
    waiting = np.arange(entries.nnz)
    while waiting.size:
        groups, first = np.unique(group[entries.row[waiting]], return_index=True)
        column, arrivals = np.zeros(count, dtype=np.int64), np.zeros(len(kept))
        column[groups], arrivals[entries.row[waiting[first]]] = entries.col[waiting[first]], 1
        times = solve(arrivals) * wanted[kept]
        inverse += sparse.csr_array((times, (kept, column[group])), shape=inverse.shape)
        waiting = np.delete(waiting, first)
    return lambda arrivals: inverse @ arrivals


def next_generation_radius(new: Any, transfer: Any) -> float:
    """Return the spectral radius of F V^-1; infinity if some infect others and never recover."""
    # Only states that can lead to a new infection, and be reached from one, matter.
    moves = abs(transfer.T)
    relevant = reaching(moves, new.sum(axis=0) > 0) & reaching(moves.T, new.sum(axis=1) > 0)
    if not relevant.any():
        return 0.0
    new, transfer = new[relevant][:, relevant], transfer[relevant][:, relevant]
    if (trapped := _trapped(transfer)).any():
        # They infect without end, but that makes R0 infinite only if it comes back to them.
        group = csgraph.connected_components(new + abs(transfer), connection="strong")[1]
        sources, targets = new.nonzero()[::-1]
        if (trapped[sources] & (group[sources] == group[targets])).any():
            return np.inf
        return next_generation_radius(new[~trapped][:, ~trapped], transfer[~trapped][:, ~trapped])
    return spectral_radius(new, transfer)


def dense_radii(new: Floats, transfer: Floats) -> Floats:
    """Return `next_generation_radius` for a stack of dense matrices; NaN for the hard cases."""
    cases, n, _ = new.shape
    entering = np.flatnonzero(new.any(axis=(0, 2)))
    if not entering.size:
        return np.zeros(cases)
    if (transfer == transfer[:1]).all():
        transfer = transfer[:1]
    identity = np.eye(n)
    # The time spent in a state that neither infects nor is left has no effect.
    final: Any = ~transfer.any(axis=1) & ~new.any(axis=(0, 1))
    transfer = transfer + identity * final[:, None]
    regular = np.linalg.slogdet(transfer)[0] > 0
    transfer[~regular] = identity
    times = np.linalg.solve(transfer, np.column_stack([identity[:, entering], np.ones(n)]))
    # An M-matrix has nothing positive off its diagonal, and sends a positive vector to the ones.
    condition = times[..., -1].max(axis=1) * np.abs(transfer).max(axis=(1, 2))
    regular &= (times[..., -1] > 0).all(axis=1) & (condition < _WORST_DENSE_CONDITION)
    regular &= (transfer * (1 - identity) <= 0).all(axis=(1, 2))
    with np.errstate(all="ignore"):
        radii = _perron_roots(new[:, entering] @ np.maximum(times[..., :-1], 0))
    return np.where(regular & (new >= 0).all(axis=(1, 2)), radii, np.nan)


def _perron_roots(matrices: Floats) -> Floats:
    """Return the spectral radii of nonnegative matrices, or NaN, by repeated squaring.

    For a positive vector v, the radius lies between the least and the greatest of (K v) / v
    (Collatz and Wielandt). Powers of K give a v for which they meet. Nothing is subtracted, so it
    does no harm if v spans many powers of ten.
    """
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    largest = matrices.max(axis=(1, 2))
    roots, waiting = np.where(largest == 0, 0, np.nan), np.flatnonzero(largest > 0)
    matrices = matrices[waiting]
    # The shift keeps the powers from cycling, as those of hosts and vectors would.
    powers = matrices / largest[waiting, None, None] + np.eye(matrices.shape[1]) / 8
    for _ in range(_MOST_SQUARINGS // 2):
        powers = powers @ powers
        powers = powers @ powers
        powers /= powers.max(axis=(1, 2), keepdims=True)
        vectors = powers @ (powers @ np.ones((powers.shape[1], 1)))
        ratios = (matrices @ vectors / vectors)[..., 0]
        seen = vectors[..., 0] > 1e-200  # The rest cannot be reached from the dominant group.
        high = ratios.max(axis=1, where=seen, initial=0)
        met = high - ratios.min(axis=1, where=seen, initial=np.inf) <= 1e-13 * high
        if met.any():
            roots[waiting[met]] = high[met]
            waiting, matrices, powers = waiting[~met], matrices[~met], powers[~met]
        if not waiting.size:
            break
    return roots


def linear_limits(matrix: Any, inflow: Floats, starts: Floats) -> Floats | None:
    """Return where ``x' = matrix @ x + inflow`` ends from each start; None if it need not settle.

    Implicit Euler steps that are far longer than any time scale keep what is conserved, and divide
    all else by a large factor. They would also converge to an unstable equilibrium; so the matrix
    of a step must be an M-matrix, which rules out growth.
    """
    rates = np.abs(matrix.data[matrix.data != 0])
    if not rates.size:
        return None if inflow.any() else starts
    entries = matrix.tocoo()
    if (entries.data[entries.row != entries.col] < 0).any():
        return None
    n, direct = len(inflow), factorises_cheaply(matrix)
    step = min(1e3 / rates.min(), _LONGEST_STEP / rates.max())
    while step * rates.max() <= 1.01 * _LONGEST_STEP:
        implicit = sparse.eye_array(n) - step * matrix
        solve = solver(implicit, direct)
        if not (is_m_matrix(implicit) if direct else (solve(np.ones(n)) > 0).all()):
            return None
        rounding = 1e-13 + 100 * np.finfo(float).eps * step * rates.max()
        states = starts
        for _ in range(100):
            states, before = np.array([solve(x + step * inflow) for x in states]), states
            states[states < 1e-60 * before.max(axis=1, keepdims=True) + 1e-100] = 0
            if (np.abs(states - before) <= rounding * states).all():
                return states
        step *= 100
    return None


def spectral_radius(new: Any, transfer: Any) -> float:
    """Return that of ``new @ inverse(transfer)``, for a nonnegative matrix and an M-matrix."""
    n = new.shape[0]
    if not new.count_nonzero():
        return 0.0
    if not factorises_cheaply(abs(new) + abs(transfer)):
        solve = solver(transfer, direct=False)
        with contextlib.suppress(ArithmeticError):
            return dominant_eigenvalue(lambda x: solve(new @ x), np.ones(n))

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
        factors = factorise(bound * transfer - new)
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
