"""Declared models on a network, in which each node is one person."""

from epipy.networks._declared.model import NetworkModel

__all__ = ["NetworkModel"]
