"""Interventions: what the user declares, and the actions and triggers that a system gets for it."""

from epipy.compartments._interventions.actions import action_tables, signature
from epipy.compartments._interventions.declarations import Campaign, Intervention, Move, Reset, When
from epipy.compartments._interventions.lowering import intervene

__all__ = [
    "Campaign",
    "Intervention",
    "Move",
    "Reset",
    "When",
    "action_tables",
    "intervene",
    "signature",
]
