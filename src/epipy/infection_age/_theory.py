"""The early growth rate and the endemic state."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from epipy._distributions import euler_lotka
from epipy.infection_age._curves import Curves
from epipy.infection_age._natural_history import NaturalHistory

#: A rate of decline is refused if the far tails hold more than this share of the transform.
_TAIL_SHARE = 1e-4


def reproduction_number(history: NaturalHistory, beta: float) -> float:
    """Return R0, which is 0 without contacts even if the mean period is infinite."""
    return beta and beta * history.total_infectivity


def growth_rate(history: NaturalHistory, beta: float) -> float:
    """Return the rate at which the Laplace transform of the mean infectivity is 1."""
    r0 = reproduction_number(history, beta)
    transform = functools.cache(history.log_transform)  # Not built at all if R0 is 0 or 1.

    def set_by_tail(rate: float) -> bool:
        return transform(False)(rate) - transform(False, clipped=True)(rate) > _TAIL_SHARE

    return euler_lotka.growth_rate(
        r0, lambda rate: math.log(beta) + transform(r0 > 1)(rate), set_by_tail, history.time_scale
    )


def endemic_threshold(history: NaturalHistory) -> float:
    """Return the mean of 1 / (final susceptibility), if people ever get that far."""
    if history.susceptibility is None or math.isinf(history.wait):
        return math.inf
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.mean(1 / history.susceptibility.values[-1]))


def equilibrium(history: NaturalHistory, beta: float) -> dict[str, float]:
    """Return the endemic state as fractions, or the state with no infection if there is none."""
    r0, curves = reproduction_number(history, beta), history.susceptibility
    if curves is not None and math.isinf(r0):
        raise ValueError(
            "R0 is infinite, so there is no endemic equilibrium; "
            "give infectious a finite mean, or follow the epidemic with solve"
        )
    if curves is None or not r0 > endemic_threshold(history):
        state, force, susceptibility = {"S": 1.0}, 0.0, 1.0
    else:
        # The mean time from one infection of a person to the next is 1 / incidence = r0 / force.
        exposure = _exposure_until_infection(curves)
        force = euler_lotka.positive_root(
            lambda f: (f * history.wait + exposure(f)) / r0 - 1, history.time_scale
        )
        susceptibility = 1 / r0
        state = {
            "S": susceptibility if history.sharp else 0.0,
            "E": force / r0 * history.latent_mean,
            "I": force / r0 * history.infectious_mean,
        }
        state["R"] = max(1 - sum(state.values()), 0.0)
    fractions = {c: state.get(c, 0.0) for c in history.compartments}
    return fractions | {"force_of_infection": force, "susceptibility": susceptibility}


def _exposure_until_infection(curves: Curves) -> Callable[[float], float]:
    """Return the function F -> F * (mean time to reinfection under a constant force F)."""
    from scipy.integrate import quad_vec

    widths, areas, final = np.diff(curves.knots), curves.areas(), curves.values[-1]
    # Where a curve is 0, time passes without risk. Elsewhere, the pieces are integrated together.
    active = (curves.values[:-1] + curves.values[1:] > 0) & (widths[:, None] > 0)
    piece = np.nonzero(active)[0]
    width, before = widths[piece], areas[:-1][active]
    first, rise = curves.values[:-1][active] * width, np.diff(curves.values, axis=0)[active] * width

    @np.errstate(over="ignore")
    def exposure(force: float) -> float:
        def surviving(share: float) -> float:
            return float(width @ np.exp(-force * (before + share * (first + share * rise / 2))))

        # A strong force infects everyone within a small share of the first piece.
        thinnest = math.log2(max(min(force * first.max(initial=0), 1e18), 1))
        points = 0.5 ** np.arange(1, thinnest)
        time = quad_vec(surviving, 0, 1, epsrel=1e-11, quadrature="gk15", points=points)[0]
        safe = np.exp(-force * areas)
        time += (widths @ np.where(active, 0, safe[:-1])).sum()
        return float(force * time + (safe[-1] / final).sum()) / len(final)

    return exposure
