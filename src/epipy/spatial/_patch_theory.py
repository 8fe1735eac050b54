"""Equilibria of the SIS patch model, on sparse matrices. L is the matrix of flows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from epipy._utils import Floats, SimulationError
from epipy._utils.linalg import SMALL, factorises_cheaply, solver


def null_vector(flow: sparse.csr_array) -> Floats:
    """Return the vector that an irreducible L sends to 0, with sum 1."""
    n, leaving = flow.shape[0], -flow.diagonal()
    vector = np.ones(n)
    if n <= SMALL:
        # The elimination of Grassmann, Taksar and Heyman never subtracts, so it loses no digits.
        rates = flow.T.toarray()
        for k in range(n - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        for k in range(1, n):
            vector[k] = vector[:k] @ rates[:k, k]
    elif (np.abs(flow @ vector) > 1e-14 * leaving).any():
        # With the busiest place held at 1, the rest solve a well-conditioned system.
        direct = factorises_cheaply(flow)
        rough = solver(sparse.diags_array(1e-6 * leaving) - flow, direct)(vector)
        rest = np.arange(n) != np.argmax(rough * leaving)
        while rest.any():
            vector[rest] = 0
            vector[rest] = solver(-flow[rest][:, rest], direct)((flow @ vector)[rest])
            if direct:
                break
            # A Krylov method is accurate only for the busier places: hold those, and go again.
            traffic = np.abs(vector * leaving)
            rest &= traffic < 1e-2 * traffic[rest].max()
    return vector / vector.sum()


def _balance(
    flow: sparse.csr_array,
    shares: Floats,
    local: Callable[[Floats], tuple[Floats, Floats]],
    start: float,
) -> Floats:
    """Solve ``L (shares * u) / shares + f(u) = 0``, where `local` gives f and its derivative.

    Newton's method is monotone here, and so converges from anywhere: f is concave and the start
    lies above the solution, or f is convex and it lies below.
    """
    n, direct = len(shares), factorises_cheaply(flow)
    moves = sparse.diags_array(1 / shares) @ flow @ sparse.diags_array(shares)
    u, last = np.full(n, start), np.inf
    for _ in range(500):
        value, slope = local(u)
        # Constants are in the null space, and leaving one out spares fast travel its cancellation.
        residual = moves @ (u - u.min()) + value
        step = solver(-moves - sparse.diags_array(slope), direct)(residual)
        u = u + step
        size = np.abs(step).max() / (np.abs(u).max() or 1.0)
        if size <= 1e-13 or last <= size <= 1e-7:  # Converged, or down to rounding.
            return u
        last = size
    raise SimulationError("the equilibrium could not be found; R0 may be too close to 1")


def endemic_state(
    flow: sparse.csr_array, shares: Floats, beta: Floats, gamma: Floats, d_s: float, d_i: float
) -> Floats:
    """Return S and I at the endemic equilibrium, up to a factor, given R0 > 1.

    At rest ``d_s S + d_i I`` is a multiple of `shares`. That leaves one unknown for each place:
    the part u of that sum which is due to I, or else 1 - u, whichever is the smaller.
    """
    ratio, flipped = d_s / d_i, d_s < d_i

    def local(w: Floats) -> tuple[Floats, Floats]:
        u, v = (1 - w, w) if flipped else (w, 1 - w)
        size = v + ratio * u
        growth = beta * v / size - gamma
        return (-u if flipped else u) * growth, growth - beta * ratio * u / size**2

    # No place is worse off than the worst would be alone, where S / (S + I) is this.
    healthy = (gamma[beta > 0] / beta[beta > 0]).min()
    u, v = np.array([1 - healthy, ratio * healthy]) / (1 - healthy + ratio * healthy)
    w = _balance(d_i * flow, shares, local, v if flipped else u).clip(0, 1)
    u, v = (1 - w, w) if flipped else (w, 1 - w)
    return np.array([v, ratio * u]) * shares


def fast_endemic_state(
    flow: sparse.csr_array, shares: Floats, beta: Floats, gamma: Floats, d_s: float
) -> Floats:
    """Return the limit of `endemic_state` as d_i grows, given that R0 stays above 1."""

    def local(s: Floats) -> tuple[Floats, Floats]:
        return gamma - beta * s / (1 + s), -beta / (1 + s) ** 2

    return np.array([_balance(d_s * flow, shares, local, 0.0), np.ones_like(shares)]) * shares
