"""Particle filters in plain NumPy, and the forward-backward algorithm."""

import numpy as np
from scipy.special import gammaln

#: Boys in bed on each day of an outbreak of influenza (British Medical Journal, 4 March 1978).
BOARDING_SCHOOL = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def bootstrap_filter(state, advance, data, rng):
    """Return the log-likelihood. `state` is a list of arrays whose first axis is the particles.

    ``advance(state, value)`` gives the state at the next time, and the log-weights of the value.
    """
    particles, log_likelihood = len(state[0]), 0.0
    for value in data:
        state, log_weights = advance(state, value)
        largest = log_weights.max()
        sums = np.cumsum(np.exp(log_weights - largest))
        log_likelihood += largest + np.log(sums[-1] / particles)
        ends = (sums / sums[-1] * particles + rng.random()).astype(np.int64)
        ancestors = np.repeat(np.arange(particles), np.diff(ends, prepend=0))
        state = [x[ancestors] for x in state]
    return log_likelihood


def consett_filter(reports, particles, rng):
    """The SIR model of measles in Consett, in daily steps, with negative binomial reports."""
    beta, gamma, rho, size, people, step = 3.629251, 2.0, 0.0556942, 10, 38_000, 1 / 7
    recovering = -np.expm1(-gamma * step)

    def advance(state, value):
        (s, i), recovered = state, 0
        for _ in range(7):
            infections = rng.binomial(s, -np.expm1(-beta * step / people * i))
            recoveries = rng.binomial(i, recovering)
            s -= infections
            i += infections - recoveries
            recovered += recoveries
        mean = rho * recovered
        log_weights = gammaln(value + size) - gammaln(size) - gammaln(value + 1)
        log_weights -= size * np.log1p(mean / size)
        if value:
            with np.errstate(divide="ignore"):
                log_weights += value * np.log(mean / (mean + size))
        return [s, i], log_weights

    first = [np.full(particles, 23_277), np.full(particles, 1)]
    return bootstrap_filter(first, advance, reports, rng)


def forward_backward(first, transition, densities):
    """Return the terms of the log-likelihood, and the filtered and smoothed distributions."""
    terms, filtered = [], []
    for density in densities:
        weights = (filtered[-1] @ transition if filtered else first) * density
        terms.append(np.log(weights.sum()))
        filtered.append(weights / weights.sum())
    smoothed, future = [filtered[-1]], np.ones(len(first))
    for density, now in zip(densities[:0:-1], filtered[-2::-1], strict=True):
        future = transition @ (density * future)
        smoothed.append(now * future / (now @ future))
    return np.array(terms), np.array(filtered), np.array(smoothed[::-1])
