"""The convergence diagnostics of Vehtari et al. (2021), for draws of shape (chains, draws)."""

from __future__ import annotations

import numpy as np

from epipy._utils import Floats


def r_hat(draws: Floats) -> float:
    """Return the rank-normalised split R-hat: the worse of those of the location and the scale."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    location, scale = (_variance_ratio(_normal_scores(x)) for x in (halves, folded))
    return float(np.fmax(location, scale))


def bulk_size(draws: Floats) -> float:
    """Return the effective sample size for the centre of the distribution."""
    return effective_size(_normal_scores(_split(draws)))


def tail_size(draws: Floats) -> float:
    """Return the smaller of the effective sample sizes for the 5% and the 95% quantile."""
    below = [(draws <= end).astype(float) for end in np.quantile(draws, [0.05, 0.95])]
    return min(effective_size(_split(x)) for x in below)


def mean_error(draws: Floats) -> float:
    """Return the Monte Carlo standard error of the mean."""
    return float(draws.std(ddof=1) / np.sqrt(effective_size(_split(draws))))


def _split(draws: Floats) -> Floats:
    """Make two chains of each, so that a trend within a chain shows as a difference between two."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Replace the draws by the normal quantiles of their ranks, with Blom's offset of 3/8."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws, axis=None).reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Floats) -> tuple[float, float]:
    """Return the mean variance within chains, and the estimate that adds that between them."""
    length, within = draws.shape[1], draws.var(axis=1, ddof=1).mean()
    between = draws.mean(axis=1).var(ddof=1) if len(draws) > 1 else 0
    return within, within * (length - 1) / length + between


def _variance_ratio(draws: Floats) -> float:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within) if within else np.inf if pooled else np.nan


def effective_size(draws: Floats) -> float:
    """Return the number of independent draws whose mean would be as precise."""
    length = draws.shape[1]
    if not np.ptp(draws):
        return float(draws.size)
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, pooled = _variances(draws)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1

    # Geyer's initial monotone sequence: the sums of pairs of lags are positive and falling, so
    # noise has taken over at the first that is not positive. Its even lag still counts.
    count = max((length - 1) // 2, 1)
    pairs = correlation[: 2 * count].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else count - 1
    last = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
