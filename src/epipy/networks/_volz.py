"""Volz's limit of SIR on the configuration model.

The clock is s = (rate + gamma) t, on which an edge transmits at rate tau and its infected end
recovers at rate delta = 1 - tau. Of theta, the chance that an edge has not yet transmitted, the
parts phi_S, phi_I and phi_R lead to susceptible, infected and recovered nodes. The unknowns are
the integral of p_I, the logarithm of phi_I, and I: the rest follows from them without cancellation.

References
----------
Volz, E. (2008). SIR dynamics in random networks with heterogeneous connectivity. Journal of
Mathematical Biology 56, 293-310.

Decreusefond, L., Dhersin, J.-S., Moyal, P. and Tran, V. C. (2012). Large graph limit for an SIR
process in random network with heterogeneous connectivity. Annals of Applied Probability 22,
541-575.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.networks._degrees import condensed, thinning
from epipy.networks._initial_state import InitialState

#: The last degree for which the measures are solved: binomial coefficients still fit a float.
MAX_MEASURE_DEGREE = 1000

#: The logarithm of phi_I at which transmission is over, and only recoveries remain.
_SPENT = -100.0

#: Evaluations of the equations after which the solver gives up; a few thousand are usual.
_MOST_CALLS = 200_000


class _Edges(NamedTuple):
    """The state of the edges, at one time or along an array of times."""

    log_theta: Floats
    escaped: Floats  # g'(theta) / g'(1), where g generates the first susceptibles' degrees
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
    solution = solve_ivp(bounded, (0, end), initial, "LSODA", first_step=first_step, **options)
    if not solution.success:
        raise SimulationError(f"Volz's equations could not be solved: {solution.message}")
    return solution


class Volz:
    """The limit from the state `start`, at the times `elapsed` since then."""

    def __init__(self, start: InitialState, rate: float, gamma: float, elapsed: Floats) -> None:
        self.start = start
        self.tau = rate / (rate + gamma) if rate else 0.0
        self.delta = gamma / (rate + gamma) if rate else 1.0
        self.half_edges = start.susceptible * start.degrees.mean  # N_S at the start
        self.degrees, self.shares = condensed(start.degrees.probabilities)
        self.excess_degrees, self.excess_shares = condensed(start.degrees.excess)
        with np.errstate(over="ignore", divide="ignore"):
            clock = np.minimum((rate + gamma) * elapsed, 1e300)
            initial = np.array([0, np.log(start.p_i), start.infected])
        self.path: Callable[[Any], Floats] = lambda s: np.add.outer(initial, 0 * s)
        end = 0.0
        if start.p_i > 0 and clock[-1] > 1e-100:
            self.path, end = self._follow(initial, clock[-1])
        # After `end` nobody is infected any more, and those who are recover at a constant rate.
        self.clock = np.minimum(clock, end)
        self.unrecovered = np.exp(-self.delta * (clock - self.clock))

    def _edges(self, exposure: Floats, log_phi: Floats) -> _Edges:
        from scipy.special import exprel

        exposure = np.maximum(exposure, 0)
        log_theta = -self.tau * exposure
        # g'(theta) / g'(1), with the lowest power of theta taken out so that it cannot underflow.
        least = self.excess_degrees[0]
        powers = np.exp(np.multiply.outer(log_theta, self.excess_degrees - least))
        terms = powers * self.excess_shares
        total = terms.sum(axis=-1)
        escaped = np.exp(least * log_theta) * total
        return _Edges(
            log_theta,
            escaped,
            self.start.p_s * escaped,
            np.exp(np.minimum(log_phi, 0)),
            self.start.p_r + self.delta * exposure * exprel(log_theta),
            terms @ (self.excess_degrees - 1) / total,
        )

    def _follow(self, initial: Floats, end: float) -> tuple[Callable[[Any], Floats], float]:
        """Return the unknowns as a function of the clock, and where that function ends."""

        def slope(s: float, unknowns: Floats) -> list[Floats]:
            exposure, log_phi, infected = unknowns
            edges = self._edges(exposure, np.maximum(log_phi, 2 * _SPENT))
            lost = edges.phi_i + edges.phi_r
            incidence = self.tau * edges.phi_i * edges.escaped * self.half_edges
            return [
                edges.phi_i / edges.theta,
                self.tau * (edges.gain * edges.phi_s - lost) / edges.theta - self.delta,
                incidence - self.delta * infected,
            ]

        def spent(s: float, unknowns: Floats) -> float:
            return unknowns[1] - _SPENT

        spent.terminal = True  # type: ignore[attr-defined]
        atol = [1e-14 * self.start.p_i, 1e-12, 1e-14 * self.start.infected]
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
        start, edges = self.start, self._edges(exposure, log_phi)
        exponents = np.multiply.outer(edges.log_theta, self.degrees)
        ever_infected = start.infected - start.susceptible * (np.expm1(exponents) @ self.shares)
        infected = np.clip(infected * self.unrecovered[part], 0, ever_infected)
        g_prime = self.half_edges * edges.escaped
        return {
            "S": start.susceptible * (np.exp(exponents) @ self.shares),
            "I": infected,
            "R": start.immune + (ever_infected - infected),
            "N_S": g_prime * edges.theta,
            "N_IS": g_prime * edges.phi_i,
            "N_RS": g_prime * edges.phi_r,
            "theta": np.exp(edges.log_theta),
            "p_S": edges.phi_s / edges.theta,
            "p_I": edges.phi_i / edges.theta,
            "p_R": edges.phi_r / edges.theta,
        }

    def measures(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the measures of S, IS and RS, each of shape (times, degrees)."""
        mu_s, *others = self.start.measures()
        degrees = np.arange(len(mu_s))
        thinned = thinning(np.append(mu_s[1:] * degrees[1:], 0))  # the coefficients of g'

        @functools.lru_cache(maxsize=1)  # The solver tries many states at one time.
        def forcing(s: float) -> tuple[Floats, Floats]:
            """Return how fast each measure loses edges, and the newly infected by their edges."""
            edges = self._edges(*self.path(s)[:2])
            loss = self.tau * ((edges.gain + 1) * edges.phi_i / edges.theta + np.array([1, 0]))
            new = thinned(edges.phi_i + edges.phi_r, edges.phi_s)
            return np.outer(degrees, loss), self.tau * edges.phi_i * new

        # The measures of IS and RS alternate in the state, which keeps the Jacobian banded.
        def slope(s: float, state: Floats) -> Floats:
            (loss, new), measures = forcing(s), state.reshape(-1, 2)
            change = np.diff(loss * measures, axis=0, append=0)
            change[:, 0] += new - self.delta * measures[:, 0]
            change[:, 1] += self.delta * measures[:, 0]
            return change.ravel()

        state = np.column_stack(others).reshape(-1, 1)
        clock, repeat = np.unique(self.clock, return_inverse=True)
        if clock[-1] > 0:
            bands = {"lband": 1, "uband": min(2, len(state) - 1)}
            tolerances = {"rtol": 1e-9, "atol": 1e-12 * self.start.infected}
            state = _integrate(slope, clock[-1], state[:, 0], t_eval=clock, **tolerances, **bands).y
        state = np.maximum(state.T[repeat], 0)
        infected, recovered = state[:, 0::2], state[:, 1::2]
        staying = infected * self.unrecovered[:, None]
        return mu_s * theta[:, None] ** degrees, staying, recovered + (infected - staying)
