"""Expressions written back as text of the rate language."""

from __future__ import annotations

import math
from collections.abc import Mapping

from epipy.compartments._language.expression import POPULATION, TIME, Expr, fold

# How tightly each form binds; an operand that binds less tightly than it must gets brackets.
_COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)

#: For each operator: its symbol, how it binds, and how its left and right operands must.
_OPERATORS = {
    "lt": (" < ", _COMPARISON, _SUM, _SUM),
    "le": (" <= ", _COMPARISON, _SUM, _SUM),
    "eq": (" == ", _COMPARISON, _SUM, _SUM),
    "add": (" + ", _SUM, _SUM, _PRODUCT),
    "sub": (" - ", _SUM, _SUM, _PRODUCT),
    "mul": (" * ", _PRODUCT, _PRODUCT, _SIGNED),
    "div": (" / ", _PRODUCT, _PRODUCT, _SIGNED),
    "pow": ("**", _POWER, _ATOM, _SIGNED),
}

#: Shared parts are written out each time, so text can grow exponentially. It is cut here.
_LONGEST = 20_000


def _number(value: float) -> str:
    return "pi" if value == math.pi else repr(value).removesuffix(".0")


def unparse(root: Expr, spellings: Mapping[str, str] | None = None) -> str:
    """Return text that the parser reads as `root`; `spellings` replaces the names of variables."""
    names = {TIME: "t", POPULATION: "N", **(spellings or {})}

    def bracket(part: tuple[str, int], needed: int) -> str:
        text, binding = part
        text = text if len(text) <= _LONGEST else "..."
        return text if binding >= needed else f"({text})"

    def write(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
        if node.op == "variable":
            return names.get(node.value, node.value), _ATOM
        if node.op == "number":
            return _number(node.value), _SIGNED if node.value < 0 else _ATOM
        if node.op not in _OPERATORS:
            return f"{node.op}({', '.join(bracket(arg, _COMPARISON) for arg in args)})", _ATOM
        if node.op == "sub" and node.args[0].equals(0):
            return f"-{bracket(args[1], _SIGNED)}", _SIGNED
        if node.op == "mul" and node.args[0] is node.args[1]:
            return f"{bracket(args[0], _ATOM)}**2", _POWER
        symbol, binding, left, right = _OPERATORS[node.op]
        return f"{bracket(args[0], left)}{symbol}{bracket(args[1], right)}", binding

    return fold([root], write)[0][0]
