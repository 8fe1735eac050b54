"""Volz's limit of SIR on the configuration model.

The clock is s = (rate + gamma) t, on which an edge transmits at rate tau and its infected end
recovers at rate delta = 1 - tau. Of theta, the chance that an edge has not yet transmitted, the
parts phi_S, phi_I and phi_R lead to susceptible, infected and recovered nodes. The unknowns are
the integral of p_I, the logarithm of phi_I, and I: the rest follows from them without cancellation.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import LSODA_LOCK, Floats, SimulationError
from epipy.networks._degrees import DegreeLaw, condensed

#: The last degree for which the measures are solved: binomial coefficients still fit a float.
MAX_MEASURE_DEGREE = 1000

#: The logarithm of phi_I at which transmission is over, and only recoveries remain.
_SPENT = -100.0

#: Evaluations of the equations after which the solver gives up; a few thousand are usual.
_MOST_CALLS = 200_000


class _Edges(NamedTuple):
    """The state of the edges, at one time or along an array of times."""

    log_theta: Floats
    phi_s: Floats
    phi_i: Floats
    phi_r: Floats
    gain: Floats  # the mean number of other edges of a node infected now, less 1

    @property
    def theta(self) -> Floats:
        return self.phi_s + self.phi_i + self.phi_r


def _integrate(slope: Callable, end: float, initial: Any, **options: Any) -> Any:
    from scipy.integrate import solve_ivp

    calls = itertools.count()

    def bounded(s: float, state: Floats) -> Any:
        if next(calls) > _MOST_CALLS:
            raise SimulationError("Volz's equations need too many steps; stop at an earlier time")
        return slope(s, state)

    first_step = min(end, 1e-8)
    with LSODA_LOCK:
        solution = solve_ivp(bounded, (0, end), initial, "LSODA", first_step=first_step, **options)
    if not solution.success:
        raise SimulationError(f"Volz's equations could not be solved: {solution.message}")
    return solution


class Volz:
    """The limit from an infected share `start`, at the times `elapsed` since then."""

    def __init__(
        self, law: DegreeLaw, rate: float, gamma: float, start: float, elapsed: Floats
    ) -> None:
        self.law, self.start, self.mean = law, start, law.mean
        self.tau = rate / (rate + gamma) if rate else 0.0
        self.delta = gamma / (rate + gamma) if rate else 1.0
        self.degrees, self.shares = condensed(law.probabilities)
        self.others, self.weights = condensed(law.excess)
        with np.errstate(over="ignore", divide="ignore"):
            clock = np.minimum((rate + gamma) * elapsed, 1e300)
            initial = np.array([0, np.log(start), start])
        self.path: Callable[[Any], Floats] = lambda s: np.add.outer(initial, 0 * s)
        end = 0.0
        if start > 0 and clock[-1] > 1e-100:
            self.path, end = self._follow(initial, clock[-1])
        self.clock = np.minimum(clock, end)
        self.unrecovered = np.exp(-self.delta * (clock - self.clock))

    def _edges(self, exposure: Floats, log_phi: Floats) -> _Edges:
        from scipy.special import exprel

        log_theta = -self.tau * np.maximum(exposure, 0)
        least = self.others[0]
        terms = np.exp(np.multiply.outer(log_theta, self.others - least)) * self.weights
        total = terms.sum(axis=-1)
        return _Edges(
            log_theta,
            (1 - self.start) * np.exp(least * log_theta) * total,
            np.exp(np.minimum(log_phi, 0)),
            self.delta * np.maximum(exposure, 0) * exprel(log_theta),
            terms @ (self.others - 1) / total,
        )

    def _follow(self, initial: Floats, end: float) -> tuple[Callable[[Any], Floats], float]:
        """Return the unknowns as a function of the clock, and where that function ends."""

        def slope(s: float, unknowns: Floats) -> list[Floats]:
            edges = self._edges(unknowns[0], np.maximum(unknowns[1], 2 * _SPENT))
            lost = edges.phi_i + edges.phi_r
            return [
                edges.phi_i / edges.theta,
                self.tau * (edges.gain * edges.phi_s - lost) / edges.theta - self.delta,
                self.tau * edges.phi_i * edges.phi_s * self.mean - self.delta * unknowns[2],
            ]

        def spent(s: float, unknowns: Floats) -> float:
            return unknowns[1] - _SPENT

        spent.terminal = True  # type: ignore[attr-defined]
        atol = [1e-14 * self.start, 1e-12, 1e-14 * self.start]
        solution = _integrate(
            slope, end, initial, rtol=1e-12, atol=atol, events=spent, dense_output=True
        )
        return solution.sol, solution.t[-1]

    def series(self) -> dict[str, Floats]:
        """Return the compartments, the edges for each person, theta and the edge proportions."""
        size = 1 + 2**17 // len(self.degrees)
        parts = [self._series(slice(k, k + size)) for k in range(0, len(self.clock), size)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _series(self, part: slice) -> dict[str, Floats]:
        exposure, log_phi, infected = self.path(self.clock[part])
        edges = self._edges(exposure, log_phi)
        law, rest = self.shares, 1 - self.start
        exponents = np.multiply.outer(edges.log_theta, self.degrees)
        ever = self.start - rest * (np.expm1(exponents) @ law)
        infected = np.clip(infected * self.unrecovered[part], 0, ever)
        return {
            "S": rest * (np.exp(exponents) @ law),
            "I": infected,
            "R": ever - infected,
            "N_S": self.mean * edges.phi_s * edges.theta,
            "N_IS": self.mean * edges.phi_s * edges.phi_i,
            "N_RS": self.mean * edges.phi_s * edges.phi_r,
            "theta": np.exp(edges.log_theta),
            "p_S": edges.phi_s / edges.theta,
            "p_I": edges.phi_i / edges.theta,
            "p_R": edges.phi_r / edges.theta,
        }

    def measures(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the measures of S, IS and RS, each of shape (times, degrees)."""
        law, rest = self.law.probabilities, 1 - self.start
        degrees, thinned = np.arange(len(law)), _thinning(np.append(self.law.excess, 0)[: len(law)])

        @functools.lru_cache(maxsize=1)  # The solver tries many states at one time.
        def forcing(s: float) -> tuple[Floats, Floats]:
            """Return how fast each measure loses edges, and the newly infected by their edges."""
            edges = self._edges(*self.path(s)[:2])
            loss = self.tau * ((edges.gain + 1) * edges.phi_i / edges.theta + np.array([1, 0]))
            new = thinned(edges.phi_i + edges.phi_r, edges.phi_s)
            return np.outer(degrees, loss), self.tau * edges.phi_i * rest * self.mean * new

        # The measures of IS and RS alternate in the state, which keeps the Jacobian banded.
        def slope(s: float, state: Floats) -> Floats:
            (loss, new), measures = forcing(s), state.reshape(-1, 2)
            change = np.diff(loss * measures, axis=0, append=0)
            change[:, 0] += new - self.delta * measures[:, 0]
            change[:, 1] += self.delta * measures[:, 0]
            return change.ravel()

        state = np.outer(self.start * _thinning(law)(self.start, rest), [1, 0]).reshape(-1, 1)
        clock, repeat = np.unique(self.clock, return_inverse=True)
        if clock[-1] > 0:
            bands = {"lband": 1, "uband": min(2, len(state) - 1)}
            tolerances = {"rtol": 1e-9, "atol": 1e-12 * self.start}
            state = _integrate(slope, clock[-1], state[:, 0], t_eval=clock, **tolerances, **bands).y
        state = np.maximum(state.T[repeat], 0)
        infected, recovered = state[:, 0::2], state[:, 1::2]
        staying = infected * self.unrecovered[:, None]
        susceptible = rest * law * theta[:, None] ** degrees
        return susceptible, staying, recovered + (infected - staying)


def _thinning(law: Floats) -> Callable[[Any, Any], Floats]:
    """Return a function of (a, b) that gives the coefficients of g(a + b z), g generating `law`.

    If a + b = 1, that is the law of the edges left when each is kept with probability b.
    """
    from scipy.linalg import hankel

    size = len(law)
    ways = np.ones((size, size))  # ways[j, m] is (j + m) choose j, where j + m is a degree.
    for j in range(1, size):
        ways[j, : size - j] = np.cumsum(ways[j - 1, : size - j])
    matrix, degrees = ways * hankel(law), np.arange(size)
    return lambda a, b: b**degrees * (matrix @ a**degrees)
