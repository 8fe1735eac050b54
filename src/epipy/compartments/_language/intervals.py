"""Guaranteed bounds on rates over windows of time.

Thinning is exact only if the rate never passes its bound, and no sampling can promise that: it
would miss a short pulse. Interval arithmetic can.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from epipy.compartments._language.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    greatest,
    least,
    number,
    variable,
)

#: The variables that hold the ends of a window.
OPENS, CLOSES = "#opens", "#closes"

Interval = tuple[Expr, Expr]


def never_negative(
    roots: Sequence[Expr], nonnegative: frozenset[str], done: dict[Expr, bool] | None = None
) -> list[bool]:
    """Return whether each root is not negative by its form, given that these names are not."""

    def sign(node: Expr, args: list[bool]) -> bool:
        match node.op:
            case "variable":
                return node.value in nonnegative
            case "number":
                return bool(node.value >= 0)
            case "mul":
                return all(args) or node.args[0] is node.args[1]
            case "add" | "div" | "min" | "floor" | "tanh":
                return all(args)
            case "max":
                return any(args)
            case "pow" | "sqrt":
                return args[0]
            case _:
                return node.op in ("abs", "exp", "lt", "le", "eq")

    return fold(roots, sign, done)


def bounds(
    roots: Sequence[Expr],
    nonnegative: frozenset[str] = frozenset(),
    ranges: Mapping[str, Interval] | None = None,
) -> list[Interval]:
    """Return the least and greatest value of each root, while variables stay in their `ranges`.

    By default only time varies, from OPENS to CLOSES.
    """
    ranges = {TIME: (variable(OPENS), variable(CLOSES))} if ranges is None else ranges
    signed: dict[Expr, bool] = {}

    def is_scale(node: Expr) -> bool:
        return node.names.isdisjoint(ranges) and never_negative([node], nonnegative, signed)[0]

    def interval(node: Expr, args: list[Interval]) -> Interval:
        if node.names.isdisjoint(ranges):
            return node, node
        if node.op == "variable":
            return ranges[node.value]
        first, last = node.args[0], node.args[-1]
        if node.op in ("mul", "div") and is_scale(last):
            return Expr(node.op, args[0][0], last), Expr(node.op, args[0][1], last)
        if node.op == "mul" and is_scale(first):
            return Expr("mul", first, args[1][0]), Expr("mul", first, args[1][1])
        return _operate(node, args[0], args[-1])

    return fold(roots, interval)


def _hull(op: str, first: Sequence[Expr], second: Sequence[Expr]) -> Interval:
    corners = dict.fromkeys(Expr(op, a, b) for a in first for b in second)
    return least(*corners), greatest(*corners)


def _widen(interval: Interval, condition: Expr) -> Interval:
    """Return `interval` where `condition` is 0, and the whole line where it is 1."""
    infinity = condition / (ONE - condition)
    return interval[0] - infinity, interval[1] + infinity


def _operate(node: Expr, a: Interval, b: Interval) -> Interval:
    (low, high), op = a, node.op
    match op:
        case "add" | "min" | "max":
            return Expr(op, low, b[0]), Expr(op, high, b[1])
        case "sub":
            return low - b[1], high - b[0]
        case "mul" if node.args[0] is node.args[1]:
            nearest, farthest = greatest(low, -high, ZERO), greatest(-low, high)
            return nearest * nearest, farthest * farthest
        case "mul":
            return _hull(op, a, b)
        case "div":
            return _widen(_hull(op, a, b), Expr("lt", b[0], ZERO) * Expr("le", ZERO, b[1]))
        case "pow":
            # Only a whole exponent has powers of a negative base, and then 0 is a turning point.
            rounder = number(1.5 * 2.0**52)
            whole = Expr("eq", b[0] + rounder - rounder, b[0]) * Expr("eq", b[0], b[1])
            low = greatest(low, whole * low)
            pole = Expr("lt", low, ZERO) * Expr("le", ZERO, high) * Expr("lt", b[0], ZERO)
            return _widen(_hull(op, (low, least(greatest(low, ZERO), high), high), b), pole)
        case "lt" | "le":
            return Expr(op, high, b[0]), Expr(op, low, b[1])
        case "eq":
            surely = Expr("le", high, b[0]) * Expr("le", b[1], low)
            return surely, Expr("le", low, b[1]) * Expr("le", b[0], high)
        case "abs":
            return greatest(low, -high, ZERO), greatest(-low, high)
        case "exp" | "tanh" | "floor":
            return Expr(op, low), Expr(op, high)
        case "log" | "sqrt":
            return Expr(op, greatest(low, ZERO)), Expr(op, high)
        case _:
            return _wave(op, greatest(low, number(-1e300)), least(high, number(1e300)))


def _wave(op: str, low: Expr, high: Expr) -> Interval:
    """Bound a sine or cosine by its values at the ends, or by a crest or trough between them."""

    def passes(turns: float) -> Expr:
        first, last = (Expr("floor", x / number(math.tau) - number(turns)) for x in (low, high))
        return Expr("lt", first, last)

    crest = 0.25 if op == "sin" else 0.0
    ends, two = (Expr(op, low), Expr(op, high)), number(2)
    return least(*ends, ONE - two * passes(crest + 0.5)), greatest(*ends, two * passes(crest) - ONE)
