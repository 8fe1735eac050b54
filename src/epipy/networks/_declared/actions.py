"""Interventions on a network, where they choose nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epicore._compartments.interventions import CAMPAIGN, MOVE_FRACTION
from epipy._utils import Grid, is_labelled, is_list
from epipy._utils import validation as check
from epipy.compartments import Campaign, Move, Reset, System, When


def for_nodes(interventions: Any, nodes: Grid) -> Any:
    """Refuse what has no meaning on a network, and turn counts by node into probabilities."""
    if isinstance(interventions, str) or not isinstance(interventions, Sequence):
        return interventions
    return [_for_nodes(item, nodes) for item in interventions]


def _for_nodes(item: Any, nodes: Grid) -> Any:
    if isinstance(item, Reset) or (isinstance(item, When) and item.reset):
        raise ValueError(
            f"{item!r} sets counts, but on a network nobody can be added or removed; use a Move, "
            "which says where the people come from"
        )
    if isinstance(item, Campaign) and (is_labelled(item.coverage) or is_list(item.coverage)):
        raise ValueError(
            f"on a network, the coverage of {item!r} is one share of all the nodes; choose nodes "
            "with order="
        )
    if not isinstance(item, Move):
        return item
    if item.between is not None:
        raise ValueError(f"{item!r} moves people between groups, but each node keeps its person")
    if not (is_labelled(item.count) or is_list(item.count)):
        return item
    counts = check.counts(f"the count of {item!r}", nodes.spread("count", item.count, 0))
    fields: dict[str, Any] = {**item._fields(), "count": None, "fraction": np.minimum(counts, 1)}
    return Move(**fields)


def action_tables(system: System) -> dict[str, np.ndarray]:
    """Return the arguments of `epicore`'s ``NodeActions``."""
    size, people = len(system.actions), len(system.compartments) - system.auxiliary
    destinations = np.full((size, people), -1, np.int64)
    counts, fractions, coverages = np.full((3, size), np.nan)
    fraction_table, order_table = np.full((2, size), -1, np.int64)
    by_node: list[np.ndarray] = []
    orders: dict[int, tuple[int, np.ndarray]] = {}
    for k, action in enumerate(system.actions):
        destinations[k, list(action.sources)] = action.targets
        amounts, ranks = action.amounts, action.links
        if action.kind == CAMPAIGN:
            counts[k], coverages[k] = action.doses, amounts[0]
            if ranks is not None and ranks.any():  # The actions of one campaign share their ranks.
                order_table[k] = orders.setdefault(id(ranks), (len(orders), ranks))[0]
        elif action.kind != MOVE_FRACTION:
            counts[k] = amounts[0]
        elif (amounts == amounts[0]).all():
            fractions[k] = amounts[0]
        else:
            fraction_table[k] = len(by_node)
            by_node.append(amounts)
    return {
        "destinations": destinations,
        "counters": np.array([action.counter for action in system.actions], np.int64),
        "counts": counts,
        "coverages": coverages,
        "population": np.array(system.population, np.int64),
        "fractions": fractions,
        "fraction_table": fraction_table,
        "fractions_by_node": np.reshape(by_node, (-1, system.width)),
        "order_table": order_table,
        "orders": np.array([_order(x) for _, x in orders.values()], np.int32).reshape(
            -1, 2, system.width
        ),
    }


def _order(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes by priority, those of rank -1 last, and their ranks."""
    nodes = np.argsort(np.where(ranks < 0, len(ranks), ranks), kind="stable")
    return nodes, ranks[nodes]


def trigger_table(system: System) -> np.ndarray:
    """Return the flag that each trigger sets, and its value."""
    pairs = [(trigger.rows[0], trigger.values[0, 0]) for trigger in system.triggers]
    return np.array(pairs, np.int64).reshape(-1, 2)
