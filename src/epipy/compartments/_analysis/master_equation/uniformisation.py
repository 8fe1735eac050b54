"""The distribution of a finite Markov chain after a given time, by uniformisation.

If no state is left faster than at rate L, the chain is a discrete one whose steps come as a Poisson
process of that rate (Jensen 1953). Every term is positive, so small probabilities stay accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epicore._compartments.uniformisation import UniformisedChain, poisson_weights
from epipy._utils import Floats, SimulationError

#: Long spans are cut into rounds of this many steps on average, to stop once all is absorbed.
_ROUND = 5000

#: Up to this many states, a long span is covered by squaring a dense matrix.
_DENSE_LIMIT = 1000

#: After `_TRIAL_ROUNDS`, give up if this many updates of a state are still to come (hours).
_MOST_UPDATES, _TRIAL_ROUNDS = 2e12, 20

#: Smaller probabilities are dropped, lest arithmetic on subnormal numbers slow everything down.
_SMALLEST = 1e-295

#: The error, summed over the states, allowed in a step over which the rates vary.
_STEP_ERROR = 1e-10


def advance(
    start: Floats, targets: np.ndarray, rates: Floats, duration: float, accuracy: float
) -> Floats:
    """Return the distribution after `duration`, with an error of about `accuracy` in all.

    State i goes to ``targets[i, j]`` at ``rates[j, i]``. Further entries of `start` are sinks,
    and what goes to the target after those is dropped.
    """
    n = len(targets)
    chain = UniformisedChain(targets, rates, len(start) - n)
    steps = chain.fastest * float(duration)
    if steps == 0:
        return start
    if steps == math.inf:
        raise SimulationError("the rates times the span of time overflow; stop earlier")

    if len(start) <= _DENSE_LIMIT and steps > _ROUND + len(start) ** 2:
        # One more sink takes what is dropped, so that every row sums to 1.
        chain, squarings = (
            UniformisedChain(targets, rates, len(start) + 1 - n),
            int(math.log2(steps)),
        )
        short = _mixture(chain, n, steps * 0.5**squarings, accuracy * 0.5**squarings)
        matrix = np.array([short(row) for row in np.eye(len(start) + 1)])
        return start @ _squared(matrix, squarings)[:-1, :-1]

    rounds = math.ceil(steps / _ROUND)
    one_round, current = _mixture(chain, n, steps / rounds, accuracy / rounds), start
    for done in range(1, rounds + 1):
        current = one_round(current)
        if done == rounds or chain.transient(current) <= accuracy:
            break
        if done == _TRIAL_ROUNDS and steps * n > _MOST_UPDATES:
            raise SimulationError(
                f"the master equation needs {steps:.2g} steps over {n:,} states, since one is left "
                f"at a rate of {chain.fastest:.3g}; stop earlier, or use simulate()"
            )
    return current


def _mixture(
    chain: UniformisedChain, states: int, mean: float, error: float
) -> Callable[[Floats], Floats]:
    """Return the function that takes a Poisson number of steps, with this mean."""
    weights = poisson_weights(mean, max(error, _SMALLEST))
    floor = max(error / (states * len(weights)), _SMALLEST)
    return lambda start: chain.mix_powers(start, weights, floor)


def _squared(matrix: Floats, squarings: int) -> Floats:
    """Square a transition matrix again and again, without letting rounding leak probability."""
    for _ in range(squarings):
        matrix[matrix < math.sqrt(_SMALLEST)] = 0
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def advance_varying(
    start: Floats,
    targets: np.ndarray,
    rates_at: Callable[[float], Floats],
    span: tuple[float, float],
    accuracy: float,
) -> Floats:
    """Return what `advance` does, for rates that vary smoothly over the span.

    A step of the commutator-free Magnus method of order 4 (Blanes and Moan 2006) is two spells of
    constant rates, each a mix of those at the two Gauss nodes. Halving a step gives its error.
    """
    offset = math.sqrt(3) / 6

    def step(current: Floats, time: float, length: float) -> Floats:
        early, late = (rates_at(time + length * (0.5 + x)) for x in (-offset, offset))
        mean, tilt = (early + late) / 2, 2 * offset * (early - late)
        for rates in (mean + tilt, mean - tilt):
            current = advance(current, targets, np.maximum(rates, 0), length / 2, accuracy)
        return current

    time, end = span
    current, length = start, end - time
    while time < end:
        length = min(length, end - time)
        half = length / 2
        fine = step(step(current, time, half), time + half, half)
        error = np.abs(fine - step(current, time, length)).sum() / (2**4 - 1)
        if error <= _STEP_ERROR or time + half in (time, time + length):
            current, time = fine, end if length == end - time else time + length
        length *= min(max(0.8 * (_STEP_ERROR / max(error, 1e-300)) ** (1 / 5), 0.2), 4)
    return current
