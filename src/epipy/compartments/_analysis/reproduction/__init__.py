"""Reproduction numbers, from the next-generation matrix."""

from epipy.compartments._analysis.reproduction.basic import Question, scaled_to_r0
from epipy.compartments._analysis.reproduction.effective import rt
from epipy.compartments._analysis.reproduction.next_generation import labelled_matrix

__all__ = ["Question", "labelled_matrix", "rt", "scaled_to_r0"]
