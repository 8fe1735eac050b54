"""Slow, plain ways to the answers about outbreaks."""

import mpmath
import numpy as np


def triangular_system(n, m, rate, laplace, digits=None):
    """Solve the triangular system for the final size; cancellation costs about n / 3 digits."""
    with mpmath.workdps(digits or 40 + n):
        pmf, scaled, falling = [], [], mpmath.mpf(1)
        for size in range(n + 1):
            escape = laplace(mpmath.mpf(rate) * (n - size) / n)
            inverse, total, factorial = 1 / escape, mpmath.mpf(0), mpmath.factorial(size)
            for k in range(size - 1, -1, -1):  # Horner's rule, on the system divided by C(n, size).
                total = scaled[k] + total * inverse * (size - k)
            scaled.append((escape**m - total) * escape**size / factorial)
            pmf.append(float(scaled[-1] * falling))
            falling *= n - size
    return np.array(pmf)


def gamma_laplace(shape, scale, loc=0):
    return lambda s: mpmath.exp(-s * loc) * (1 + s * scale) ** -mpmath.mpf(shape)


def contact_epidemic(n, m, rate, periods, rng):
    """Return infection and recovery times from the shortest paths between people's contacts.

    `periods` has shape (runs, n + m), and the first m people start infected.
    """
    runs, size = periods.shape
    delays = rng.exponential(n / rate, (runs, size, size))
    delays[delays > periods[:, :, None]] = np.inf
    infections = np.tile(np.where(np.arange(size) < m, 0, np.inf), (runs, 1))
    for _ in range(n):
        infections = np.minimum(infections, (infections[:, :, None] + delays).min(axis=1))
    return infections, infections + periods


def contact_generations(n, m, rate, periods, rng):
    """Return each person's generation by rank and by infector, or infinity if never infected."""
    runs, size = periods.shape
    delays = rng.exponential(n / rate, (runs, size, size))
    delays[delays > periods[:, :, None]] = np.inf
    rank = true = times = np.tile(np.where(np.arange(size) < m, 0, np.inf), (runs, 1))
    for _ in range(n):
        links = np.where(np.isfinite(delays), 1, np.inf)
        rank = np.minimum(rank, (rank[:, :, None] + links).min(axis=1))
        arrivals = times[:, :, None] + delays
        sooner = arrivals.min(axis=1) < times
        true = np.where(sooner, np.take_along_axis(true, arrivals.argmin(axis=1), 1) + 1, true)
        times = np.minimum(times, arrivals.min(axis=1))
    return {"rank": rank, "true": true}
