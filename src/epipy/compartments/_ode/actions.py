"""The derivatives of the actions at set times: how they carry tangents, and the noise they add."""

from __future__ import annotations

import numpy as np

from epicore._compartments.interventions import CAMPAIGN, MOVE_FRACTION, RESET
from epipy._utils import Floats
from epipy.compartments._system import Action, System


def move_tangents(system: System, action: Action, state: Floats, tangents: Floats) -> None:
    """Change `tangents` (rows, places, directions) as an action that is about to change `state`."""
    sources, is_acting = list(action.sources), ~np.isnan(action.amounts)
    if action.kind == RESET:
        tangents[np.ix_(np.array(sources), is_acting)] = 0
        return
    pools, of_pools = np.maximum(state[sources], 0), tangents[sources]
    if action.kind == MOVE_FRACTION:
        taken = np.where(is_acting, action.amounts, 0)[:, None] * of_pools
    else:
        if action.kind == CAMPAIGN:
            counts, of_counts = _doses(system, action, state, tangents)
        else:
            counts, of_counts = np.where(is_acting, action.amounts, 0), 0 * of_pools[0]
        taken = _tangents_of_draw(pools, of_pools, counts, of_counts)
    tangents[sources] -= taken
    tangents[action.counter] += taken.sum(axis=0)
    for target, arriving in zip(action.targets, taken, strict=True):
        np.add.at(tangents[target], _destinations(system, action), arriving)


def _destinations(system: System, action: Action) -> np.ndarray:
    stays = action.links is None or action.kind == CAMPAIGN
    return np.arange(system.width) if stays else np.asarray(action.links)


def _shares(counts: Floats, sizes: Floats) -> Floats:
    """Return the share of each of `sizes` that is taken when `counts` are asked for."""
    return np.divide(counts, sizes, out=1.0 * (counts > 0), where=counts < sizes)


def _tangents_of_draw(pools: Floats, of_pools: Floats, counts: Floats, of_counts: Floats) -> Floats:
    """Return the tangents of `counts`, or of all, taken in proportion from the rows of `pools`."""
    sizes = pools.sum(axis=0)
    shares = _shares(counts, sizes)[:, None]
    weights = np.divide(pools, sizes, out=np.zeros_like(pools), where=counts < sizes)
    return shares * of_pools + weights[..., None] * (of_counts - shares * of_pools.sum(axis=0))


def _doses(
    system: System, action: Action, state: Floats, tangents: Floats
) -> tuple[Floats, Floats]:
    """Return the doses that a campaign gives in each place, and their tangents."""
    sources, people = list(action.sources), list(system.population)
    eligible, of_eligible = state[sources].sum(axis=0), tangents[sources].sum(axis=0)
    room = action.amounts * state[people].sum(axis=0) - state[action.counter]
    of_room = action.amounts[:, None] * tangents[people].sum(axis=0) - tangents[action.counter]
    is_capped = room < eligible
    eligible[is_capped], of_eligible[is_capped] = room[is_capped], of_room[is_capped]
    of_eligible[eligible <= 0], eligible[eligible <= 0] = 0, 0

    doses, of_doses = np.zeros_like(eligible), np.zeros_like(of_eligible)
    left, of_left = np.array([action.doses]), np.zeros((1, tangents.shape[2]))
    ranks = np.asarray(action.links)
    for rank in range(ranks.max() + 1):
        tier = ranks == rank
        pools, of_pools = eligible[tier, None], of_eligible[tier, None]
        doses[tier] = eligible[tier] * _shares(left, pools.sum(axis=0))
        of_doses[tier] = _tangents_of_draw(pools, of_pools, left, of_left)[:, 0]
        left, of_left = left - pools.sum(), of_left - of_doses[tier].sum(axis=0)
        if left[0] <= 0:
            break
    return doses, of_doses


def move_noise(system: System, action: Action, state: Floats) -> Floats:
    """Return the covariance that the choice of whom to move adds to the flattened state.

    That choice is binomial for a fraction, and multivariate hypergeometric for a count.
    """
    noise = np.zeros((state.size, state.size))
    if action.kind == RESET:
        return noise
    sources, targets = np.array(action.sources), np.array(action.targets)
    each = np.arange(len(sources))
    for place in np.flatnonzero(~np.isnan(action.amounts)):
        pools, share = np.maximum(state[sources, place], 0), action.amounts[place]
        spread = np.diag(pools)
        if action.kind != MOVE_FRACTION:
            if share >= pools.sum():
                continue
            share, spread = share / pools.sum(), spread - np.outer(pools, pools) / pools.sum()
        effects = np.zeros((len(sources), *state.shape))
        effects[each, sources, place] -= 1
        effects[each, targets, _destinations(system, action)[place]] += 1
        effects[:, action.counter, place] += 1
        effects = effects.reshape(len(sources), -1)
        noise += share * (1 - share) * effects.T @ spread @ effects
    return noise
