"""The early growth rate and the endemic state."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from epipy.infection_age._course import Course
from epipy.infection_age._curves import Curves


def reproduction_number(course: Course, beta: float) -> float:
    """Return R0, which is 0 without contacts even if the mean period is infinite."""
    return beta and beta * course.potential


def growth_rate(course: Course, beta: float) -> float:
    """Return the rate at which the Laplace transform of the mean infectivity is 1."""
    r0 = reproduction_number(course, beta)
    if r0 == 0:
        raise ValueError("an outbreak with R0 = 0 has no growth rate")
    if r0 == 1:
        return 0.0
    transform, sign = course.log_transform(r0 > 1), math.copysign(1, r0 - 1)
    rate = sign * _root(lambda x: -sign * (math.log(beta) + transform(sign * x)), course.time_scale)
    if rate < 0 and transform(rate) - course.log_transform(False, clipped=True)(rate) > 1e-4:
        raise ValueError(
            "R0 is below 1, and the tail of latent or infectious sets the pace of the decline, "
            "so that it has no exponential rate that can be computed"
        )
    return rate


def _root(rising: Callable[[float], float], time_scale: float) -> float:
    """Return the rate at which `rising` passes 0; 0 if that is too slow to tell apart."""
    from scipy.optimize import brentq

    low = high = 1 / time_scale
    while rising(high) < 0:
        low, high = high, 4 * high
        if high > 1e200:
            return math.inf
    while rising(low) > 0:
        low, high = low / 16, low
        if low < 1e-200 or low * time_scale < 1e-100:
            return 0.0
    return brentq(lambda x: min(max(rising(x), -1e3), 1e3), low, high, xtol=1e-14 * low)


def endemic_threshold(course: Course) -> float:
    """Return the mean of 1 / (final susceptibility), if people ever get that far."""
    if course.susceptibility is None or math.isinf(course.wait):
        return math.inf
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.mean(1 / course.susceptibility.values[-1]))


def equilibrium(course: Course, beta: float) -> dict[str, float]:
    """Return the endemic state as fractions, or the state with no infection if there is none."""
    r0, curves = reproduction_number(course, beta), course.susceptibility
    if curves is not None and math.isinf(r0):
        raise ValueError(
            "R0 is infinite, so cases pile up without reaching an equilibrium; "
            "give infectious a finite mean, or follow them with solve"
        )
    if curves is None or not r0 > endemic_threshold(course):
        state, force, susceptibility = {"S": 1.0}, 0.0, 1.0
    else:
        # The mean time from one infection of a person to the next is 1 / incidence = r0 / force.
        exposure = _exposure_until_infection(curves)
        force = _root(lambda f: (f * course.wait + exposure(f)) / r0 - 1, course.time_scale)
        susceptibility = 1 / r0
        state = {
            "S": susceptibility if course.sharp else 0.0,
            "E": force / r0 * course.latent_mean,
            "I": force / r0 * course.infectious_mean,
        }
        state["R"] = max(1 - sum(state.values()), 0.0)
    fractions = {c: state.get(c, 0.0) for c in course.compartments}
    return fractions | {"force_of_infection": force, "susceptibility": susceptibility}


def _exposure_until_infection(curves: Curves) -> Callable[[float], float]:
    """Return the function of a constant force that gives it times the mean time to infection."""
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
