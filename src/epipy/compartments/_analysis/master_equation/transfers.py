"""What happens to a distribution at one instant: an intervention, or a change of numbering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epicore._compartments.interventions import CAMPAIGN, MOVE_FRACTION, RESET
from epicore._compartments.state_space import StateTable
from epipy._utils import Floats, Ints
from epipy.compartments._system import Action

#: The most pairs of a state and an outcome that one Move may have in one place.
_MOST_OUTCOMES = 20_000_000


class Transfer(NamedTuple):
    """State ``sources[k]`` gives the share ``shares[k]`` of its probability to ``targets[k]``."""

    sources: Ints
    targets: Ints
    shares: Floats | float
    size: int

    def __call__(self, probabilities: Floats) -> Floats:
        """Return the distribution over the `size` new states."""
        given = probabilities[self.sources] * self.shares
        return np.asarray(np.bincount(self.targets, given, self.size), dtype=np.float64)


def merge(
    states: Ints, sources: Ints | None = None, shares: Floats | float = 1.0
) -> tuple[Transfer, Ints]:
    """Return the transfer to the distinct ones among `states`, and these."""
    table = StateTable(states.shape[1])
    targets = table.add(np.ascontiguousarray(states))
    sources = np.arange(len(states)) if sources is None else sources
    return Transfer(sources, targets, shares, table.size), table.states


def refuse_campaigns(actions: tuple[Action, ...]) -> None:
    """Raise if any action is one that `apply` does not know."""
    if any(action.kind == CAMPAIGN for action in actions):
        raise ValueError(
            "the master equation cannot follow a Campaign, which would multiply the states by the "
            "doses given; use Move(time, source, target, count=doses, every=1)"
        )


def apply(action: Action, states: Ints) -> tuple[list[Transfer], Ints]:
    """Return the transfers that a Move or Reset makes, in order, and the states after them."""
    width, cells = len(action.amounts), states.shape[1]
    places = np.flatnonzero(~np.isnan(action.amounts))
    if action.kind == RESET:
        states = states.copy()
        for k, row in enumerate(action.sources):
            states[:, row * width + places] = 0 if k else action.amounts[places]
        transfer, states = merge(states)
        return [transfer], states

    # Everyone leaves before anyone arrives, so further columns hold those on their way. A last one
    # holds how many of a count have yet to be drawn.
    transfers, states = [], np.pad(states, ((0, 0), (0, cells + 1)))
    for place in places.tolist():
        amount = action.amounts[place]
        destination = place if action.links is None else action.links[place]
        sources = np.array(action.sources) * width + place
        if action.kind != MOVE_FRACTION:
            states[:, -1] = np.minimum(states[:, sources].sum(axis=1), amount)
        for k, (source, target) in enumerate(zip(sources, action.targets, strict=True)):
            if action.kind == MOVE_FRACTION:
                origins, moved, shares = _binomial(states[:, source], amount)
                states = states[origins]
            else:
                others = states[:, sources[k + 1 :]].sum(axis=1)
                origins, moved, shares = _hypergeometric(states[:, source], others, states[:, -1])
                states = states[origins]
                states[:, -1] -= moved
            states[:, source] -= moved
            # Arrivals wait only if they could be moved again, since waiting makes more states.
            waits = target in action.sources
            states[:, waits * cells + target * width + destination] += moved
            transfer, states = merge(states, origins, shares)
            transfers.append(transfer)
    transfer, states = merge(states[:, :cells] + states[:, cells:-1])
    return [*transfers, transfer], states


def _outcomes(least: Ints, most: Ints) -> tuple[Ints, Ints]:
    """Return each pair of a state and a number from its `least` to its `most`."""
    sizes = most - least + 1
    if (count := sizes.sum(dtype=float)) > _MOST_OUTCOMES:
        raise ValueError(
            f"a Move has {count:,.0f} outcomes over {len(sizes):,} states, and the master equation "
            f"takes {_MOST_OUTCOMES:,}; use fewer people, count= for fraction=, or simulate()"
        )
    origins = np.repeat(np.arange(len(sizes)), sizes)
    return origins, np.arange(len(origins)) - (np.cumsum(sizes) - sizes - least)[origins]


def _binomial(present: Ints, fraction: float) -> tuple[Ints, Ints, Floats]:
    from scipy.stats import binom

    origins, moved = _outcomes(present * (fraction == 1), present * (fraction > 0))
    return origins, moved, np.asarray(binom.pmf(moved, present[origins], fraction))


def _hypergeometric(present: Ints, others: Ints, drawn: Ints) -> tuple[Ints, Ints, Floats]:
    from scipy.special import betaln

    def log_choose(n: Ints, k: Ints) -> Floats:
        return -np.log1p(n) - betaln(n - k + 1, k + 1)

    origins, moved = _outcomes(np.maximum(drawn - others, 0), np.minimum(present, drawn))
    present, others, drawn = present[origins], others[origins], drawn[origins]
    ways = log_choose(present, moved) + log_choose(others, drawn - moved)
    return origins, moved, np.exp(ways - log_choose(present + others, drawn))
