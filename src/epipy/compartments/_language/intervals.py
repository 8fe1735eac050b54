"""Guaranteed bounds on rates over windows of time, and the choice of those windows.

Thinning is exact only if the rate never passes its bound, and no sampling can promise that: it
would miss a short pulse. Interval arithmetic can.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epipy._utils import Floats
from epipy.compartments._language.bytecode import Formulas
from epipy.compartments._language.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    greatest,
    jumps,
    largest_parts,
    least,
    number,
    variable,
)

#: The variables that hold the ends of a window.
OPENS, CLOSES = "#opens", "#closes"

#: Windows are halved until the area between the bounds is this share of the area under the curve,
#: or there are this many more of them. Either way the bounds hold; only the speed depends on it.
_SLACK, _MOST_WINDOWS = 0.25, 2048

Interval = tuple[Expr, Expr]


def bounds(roots: Sequence[Expr], nonnegative: frozenset[str] = frozenset()) -> list[Interval]:
    """Return the least and greatest value of each root for times from OPENS to CLOSES."""
    signed: dict[Expr, bool] = {}

    def never_negative(node: Expr, args: list[bool]) -> bool:
        return node.value in nonnegative or (node.op in ("add", "mul", "div") and all(args))

    def interval(node: Expr, args: list[Interval]) -> Interval:
        if TIME not in node.names:
            return node, node
        if node.op == "variable":
            return variable(OPENS), variable(CLOSES)
        last = node.args[-1]
        if node.op in ("mul", "div") and fold([last], never_negative, signed)[0]:
            return Expr(node.op, args[0][0], last), Expr(node.op, args[0][1], last)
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
        case _:  # The slope of a sine or cosine is at most 1.
            half = number(0.5)
            low, high = greatest(low, number(-1e300)), least(high, number(1e300))
            middle, reach = Expr(op, half * (low + high)), half * (high - low)
            return greatest(middle - reach, -ONE), least(middle + reach, ONE)


def choose_windows(
    rates: Sequence[Expr],
    state: frozenset[str],
    edges: Floats,
    constants: Callable[[Floats], Mapping[str, Floats]],
    cases: int,
) -> Floats:
    """Add to `edges` until the bounds of the parts of `rates` that depend on time alone are tight.

    `constants` gives the other variables for windows that open at the given times, as arrays that
    broadcast to (windows, cases).
    """

    def of_time_alone(node: Expr) -> bool:
        return TIME in node.names and not node.names & state

    def measure(intervals: list[Interval], edges: Floats) -> Floats:
        shape = (len(edges) - 1, cases)
        values = {**constants(edges[:-1]), OPENS: edges[:-1, None], CLOSES: edges[1:, None]}
        formulas = Formulas([end for pair in intervals for end in pair], width=shape[0] * cases)
        ends = formulas({name: np.broadcast_to(x, shape).ravel() for name, x in values.items()})
        return np.moveaxis(ends.reshape(-1, 2, *shape), 1, 0)

    def halve(edges: Floats, loose: Callable[[Floats], np.ndarray]) -> Floats:
        most = len(edges) + _MOST_WINDOWS
        for _ in range(64):
            count = len(edges)
            edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[loose(edges)])
            if len(edges) == count or len(edges) > most:
                break
        return edges

    def undecided(edges: Floats) -> np.ndarray:
        low, high = measure(switches, edges)
        return (low != high).any(axis=(0, 2))

    def wasteful(edges: Floats) -> np.ndarray:
        low, high = measure(curves, edges)
        width = np.diff(edges)[:, None]
        with np.errstate(all="ignore"):
            waste = (high - low) * width
            area = np.maximum(np.maximum(low, -high), 0) * width
            unbounded = ~np.isfinite(waste)
            waste[unbounded] = area[unbounded] = 0
            allowed = _SLACK * area.sum(axis=1, keepdims=True)
            too_much = waste.sum(axis=1, keepdims=True) > allowed
            worst = waste >= 0.25 * waste.max(axis=1, keepdims=True)
        return (unbounded | (too_much & worst)).any(axis=(0, 2))

    # A comparison with time is a jump. Each gets edges of its own, however little area it holds.
    if switches := bounds(list(filter(of_time_alone, jumps(rates)))):
        fine = halve(edges, undecided)
        changes = np.diff(undecided(fine), prepend=False, append=False)
        edges = np.union1d(edges, fine[changes])
    curves = bounds(largest_parts(rates, of_time_alone))
    return halve(edges, wasteful)
