"""The rate language: parsing, expression graphs, interval bounds and bytecode."""

from epipy.compartments._language.bytecode import Assembler, Formulas
from epipy.compartments._language.expression import (
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Expr,
    comparisons,
    derivatives,
    fold,
    greatest,
    largest_parts,
    least,
    number,
    rebuild,
    regroup,
    substitute,
    total,
    variable,
)
from epipy.compartments._language.intervals import CLOSES, OPENS, bounds, choose_windows
from epipy.compartments._language.parser import parse_rate, parse_sides

__all__ = [
    "CLOSES",
    "ONE",
    "OPENS",
    "POPULATION",
    "TIME",
    "ZERO",
    "Assembler",
    "Expr",
    "Formulas",
    "bounds",
    "choose_windows",
    "comparisons",
    "derivatives",
    "fold",
    "greatest",
    "largest_parts",
    "least",
    "number",
    "parse_rate",
    "parse_sides",
    "rebuild",
    "regroup",
    "substitute",
    "total",
    "variable",
]
