"""R0 from the next-generation matrix, at a disease-free state that is given or found."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy._utils import validation as check
from epipy.compartments._analysis.equilibrium import settle
from epipy.compartments._analysis.infections import new_infections
from epipy.compartments._language import TIME, ZERO, number, substitute
from epipy.compartments._ode import Field
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline, schedules_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _field_at(system: System, time: float) -> Field:
    """Return the field of the state alone, with everything that changes held as it is at `time`."""
    held = {
        name: np.array([schedule(time) for schedule in group])
        for name, group in schedules_of(system).items()
    }
    system = system.substituted({TIME: number(time)}).with_parameters(held)
    field = Field(system, Timeline(system, time, time))
    field.extend([], [])
    return field


def r0(system: System, state: Floats | None, time: float | None) -> float:
    """Return the spectral radius of F V^-1."""
    infections = new_infections(system)
    if time is None and (TIME in system.names or schedules_of(system)):
        raise ValueError("the rates change over time; say when to hold them, as in r0(time=0)")
    field = _field_at(system, time or 0.0)
    _refuse_outside_infection(field)
    if state is None:
        return _r0_at_rest(field, infections)
    if state[system.infected, :].any() or not state.any():
        names = check.listing(system.compartments[k] for k in system.infected)
        raise ValueError(f"state must be a disease-free population: someone, but nobody in {names}")
    return next_generation_radius(*_matrices(field, infections, state))


def _refuse_outside_infection(field: Field) -> None:
    system = field.system
    healthy = np.ones((len(system.compartments), system.width))
    healthy[system.infected, :] = 0
    gains = (system.change[:, system.infected] > 0).any(axis=1)
    if (found := gains & (field.rates_at(0.0, healthy) > 0).any(axis=1)).any():
        raise ValueError(
            f"{system.transitions[found.argmax()]!r} infects people even when nobody is infected, "
            "so no state stays free of disease; set its rate to 0 or, if it is a relapse, list its "
            "source in infected="
        )


def _slopes(field: Field, state: Floats, infected: np.ndarray) -> csr_array:
    """Return the limits of the rates' derivatives by the infected, as the infection vanishes.

    At 0 itself a comparison or a 0/0 would hide them. So they are taken at two traces of infection,
    of different size and make-up, which must agree.
    """
    from scipy import sparse

    def at(size: float, step: float) -> csr_array:
        trace, rows = state.copy(), np.array(field.system.infected)
        trace[rows] = np.outer(size * (1 + rows * step % 1), state.sum(axis=0))
        slopes = field.rate_jacobian(0.0, trace)[:, infected]
        scale = np.repeat(abs(slopes).max(axis=1).toarray().ravel(), np.diff(slopes.indptr))
        slopes.data[np.abs(slopes.data) < 1e-14 * scale] = 0  # What cancellation has left.
        return slopes

    with np.errstate(all="ignore"):
        larger, smaller = at(1e-50, 0.618), at(1e-70, 0.279)
        lasting = abs(smaller) > 0.5 * abs(larger)
        slopes = sparse.csr_array(smaller.multiply(lasting))
        unsettled = abs(larger.multiply(lasting) - slopes) > 1e-6 * abs(slopes)
    if unsettled.count_nonzero() or not np.isfinite(smaller.data).all():
        raise ValueError("R0 is not defined: a rate has no finite slope where nobody is infected")
    return slopes


def _matrices(field: Field, infections: list[int], state: Floats) -> tuple[csr_array, csr_array]:
    """Return F, the new infections, and V, all other movement among the infected."""
    system = field.system
    infected = (np.array(system.infected)[:, None] * system.width + np.arange(system.width)).ravel()
    new = np.zeros_like(system.change)
    new[infections] = np.maximum(system.change[infections], 0)
    slopes = _slopes(field, state, infected)
    births = field.effect(new, slopes)[infected]
    transfer = -field.effect(system.change - new, slopes) - field.travel()[:, infected]
    transfer = transfer[infected]
    entries = transfer.tocoo()
    if (births.data < 0).any() or (entries.data[entries.row != entries.col] > 0).any():
        raise ValueError("R0 is not defined: a rate is negative once someone is infected")
    return births, transfer


def next_generation_radius(new: csr_array, transfer: csr_array) -> float:
    """Return the spectral radius of F V^-1; infinity if some infect others and never recover."""
    from scipy.sparse import csgraph

    from epipy._utils.linalg import reaching, spectral_radius

    # Only states that can lead to a new infection, and be reached from one, matter.
    moves = abs(transfer.T)
    relevant = reaching(moves, new.sum(axis=0) > 0) & reaching(moves.T, new.sum(axis=1) > 0)
    if not relevant.any():
        return 0.0
    new, transfer = new[relevant][:, relevant], transfer[relevant][:, relevant]
    leaves = transfer.sum(axis=0) > 4 * np.finfo(float).eps * abs(transfer).sum(axis=0)
    trapped = ~reaching(transfer.T, leaves)
    if trapped.any():
        # They infect without end, but that makes R0 infinite only if it comes back to them.
        group = csgraph.connected_components(new + abs(transfer), connection="strong")[1]
        sources, targets = new.nonzero()[::-1]
        if (trapped[sources] & (group[sources] == group[targets])).any():
            return np.inf
        return next_generation_radius(new[~trapped][:, ~trapped], transfer[~trapped][:, ~trapped])
    return spectral_radius(new, transfer)


def _ask(reason: str, system: System) -> NoReturn:
    name = next(c for k, c in enumerate([*system.compartments, "S"]) if k not in system.infected)
    raise ValueError(f"{reason}; give the disease-free state, as in r0({{{name!r}: 1000}})")


def _r0_at_rest(field: Field, infections: list[int]) -> float:
    """Return R0 where the healthy come to rest, if that does not depend on how they start."""
    system = field.system
    healthy = np.ones(len(system.compartments), dtype=bool)
    healthy[list(system.infected)] = False
    used = frozenset().union(*(system.rates[j].names for j in infections))
    exposed = healthy & (system.need[infections] > 0).any(axis=0)
    if not exposed.any():
        exposed = healthy & [name in used for name in system.compartments]
    if not exposed.any():
        exposed = healthy

    # People start susceptible, and not in a compartment that only recovery fills, if there is one.
    recovered = (system.change[(system.need[:, ~healthy] > 0).any(axis=1)] > 0).any(axis=0)
    naive = exposed & ~recovered if (exposed & ~recovered).any() else exposed
    weights = 1 + np.arange(2 * field.size).reshape(2, -1, system.width) * 0.6180339887 % 1
    starts = weights * naive[:, None] * np.array([1.0, 1000.0])[:, None, None]

    # With nobody infected the rates lose their terms in the infected, so rounding cannot seed them.
    gone = {system.compartments[k]: ZERO for k in system.infected}
    still = [(row > 0).any() for row in system.change[:, ~healthy]]
    rates = [ZERO if s else r for s, r in zip(still, substitute(system.rates, gone), strict=True)]
    calm = _field_at(dataclasses.replace(system, rates=tuple(rates)), 0.0)

    others = [system.change[:, ~naive].T @ calm.rates_at(0.0, start) for start in starts]
    if naive.sum() <= 1 and not np.any(others):
        # Everyone stays susceptible, so births, deaths and travel cannot matter if no size does.
        first, second = (_matrices(field, infections, start) for start in starts)
        if all(
            abs(a - b).max() <= 1e-12 * abs(a).max() for a, b in zip(first, second, strict=True)
        ):
            return next_generation_radius(*first)
    values = []
    for start in starts:
        try:
            state = calm.state(settle(calm, start.ravel()))
        except SimulationError:
            _ask("without the disease, the population does not come to rest", system)
        if state[exposed].sum() <= 1e-8 * start.sum():
            _ask("without the disease, nobody stays susceptible", system)
        values.append(next_generation_radius(*_matrices(field, infections, state)))
    if not np.isclose(values[0], values[1], rtol=1e-7, atol=0):
        _ask("R0 depends on the size or the make-up of the population", system)
    return values[0]
