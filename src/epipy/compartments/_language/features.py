"""Where functions of time jump, bend or change fast, found by bisection with interval bounds.

A window is dropped only once its bounds prove that it holds nothing, so no feature is too brief to
be found. Every distinct set of parameter values, a "case", is searched on its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy.compartments._language.bytecode import Formulas
from epipy.compartments._language.expression import TIME, ZERO, Expr, jumps
from epipy.compartments._language.intervals import CLOSES, OPENS, bounds

#: The most windows that the search for one feature may hold.
MAX_WINDOWS = 10**6

#: Bounds are clipped here, so that an overflow or a pole is a plateau.
_HUGE = 1e30

#: Near time 0, where floats crowd, a window this small a share of the first counts as an instant.
_INSTANT = 2.0**-70

#: A smooth function is resolved in a window that holds at most this share of its whole range, or
#: over which it changes by at most this share of its size.
_SHARE_OF_RANGE, _SHARE_OF_SIZE = 0.5, 0.25

#: For thinning, windows are halved until the area between the bounds is this share of the area
#: under the curve, or there are this many more. The bounds hold anyway; only the speed changes.
_SLACK, _MOST_HALVINGS = 0.25, 2048


class TooManyFeaturesError(ValueError):
    """The search passed its limit."""


class Cases(NamedTuple):
    """Spans of time, each with the values that the other variables have throughout it."""

    opens: Floats
    closes: Floats
    values: Mapping[str, Floats]


class _Windows(NamedTuple):
    case: Ints
    opens: Floats
    closes: Floats

    @classmethod
    def whole(cls, cases: Cases) -> _Windows:
        return cls(np.arange(len(cases.opens)), cases.opens, cases.closes)

    def take(self, chosen: np.ndarray) -> _Windows:
        return _Windows(self.case[chosen], self.opens[chosen], self.closes[chosen])

    def split(self, parts: int) -> _Windows:
        shares = np.arange(parts + 1) / parts
        cuts = self.opens[:, None] + (self.closes - self.opens)[:, None] * shares
        cuts[:, -1] = self.closes
        new = _Windows(np.repeat(self.case, parts), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
        return new.take(new.opens < new.closes)

    def are_instants(self, cases: Cases) -> np.ndarray:
        shortest = _INSTANT * (cases.closes - cases.opens)[self.case]
        return self.closes <= np.maximum(np.nextafter(self.opens, np.inf), self.opens + shortest)


def _joined(parts: Sequence[_Windows]) -> _Windows:
    return _Windows(*map(np.concatenate, zip(*parts, strict=True)))


class _Evaluator:
    """Evaluates expressions in any number of windows."""

    def __init__(self, outputs: Sequence[Expr], cases: Cases) -> None:
        self._outputs, self._cases = outputs, cases
        self._by_width: dict[int, Formulas] = {}

    def __call__(self, windows: _Windows) -> Floats:
        count = len(windows.case)
        width = 64 if count <= 256 else 4096
        if width not in self._by_width:
            self._by_width[width] = Formulas(self._outputs, width=width)
        results = np.empty((len(self._outputs), count))
        for first in range(0, count, width):
            part = windows.take(np.minimum(np.arange(first, first + width), count - 1))
            values = {name: x[part.case] for name, x in self._cases.values.items()}
            found = self._by_width[width](values | {OPENS: part.opens, CLOSES: part.closes})
            results[:, first : first + width] = found[:, : count - first]
        return results


def _check_limit(windows: int, limit: int) -> None:
    if windows > limit:
        raise TooManyFeaturesError(
            f"a rate or condition jumps, bends or swings more than {limit:,} times over these "
            "times and places; stop earlier, or write a fast rhythm as its mean"
        )


def _crossings(node: Expr, cases: Cases, limit: int, *, ties: bool = True) -> _Windows:
    """Return the instants across which a comparison or a floor may change.

    Without `ties`, two sides that have the very same bounds are taken to be one function.
    """
    a, b = node.args[0], node.args[-1]
    whole = _Windows.whole(cases)
    threshold = b if a.value == TIME else a
    if TIME in (a.value, b.value) and node.op in ("lt", "le") and TIME not in threshold.names:
        (time,) = _Evaluator([threshold], cases)(whole)
        changes_on_arrival = (a.value == TIME) == (node.op == "lt")
        before = np.nextafter(time, -np.inf) if changes_on_arrival else time
        found = _Windows(whole.case, before, np.nextafter(before, np.inf))
        return found.take((found.opens >= cases.opens) & (found.closes <= cases.closes))

    evaluate = _Evaluator([end for pair in bounds([node, a, b]) for end in pair], cases)
    windows, instants, count = whole, [whole.take(whole.case[:0])], 0
    while len(windows.case):
        low, high, *sides = evaluate(windows)
        undecided = low < high
        if not ties:
            undecided &= (sides[0] != sides[2]) | (sides[1] != sides[3])
        windows = windows.take(undecided)
        done = windows.are_instants(cases)
        instants.append(windows.take(done))
        count += int(done.sum())
        _check_limit(count + len(done) - int(done.sum()), limit)
        windows = windows.take(~done).split(16 if len(done) <= 16 else 2)
    return _merged(_joined(instants))


def _merged(windows: _Windows) -> _Windows:
    """Join the windows of a case that touch: rounding can blur a crossing over several floats."""
    windows = windows.take(np.lexsort((windows.opens, windows.case)))
    apart = (np.diff(windows.case) != 0) | (windows.opens[1:] > windows.closes[:-1])
    first, last = np.ones((2, len(windows.case)), dtype=bool)
    first[1:] = last[:-1] = apart
    return _Windows(windows.case[first], windows.opens[first], windows.closes[last])


def jump_times(node: Expr, cases: Cases, limit: int = MAX_WINDOWS) -> Floats:
    """Return the last time before each jump of a comparison or a floor, and the first after it."""
    found = _crossings(node, cases, limit)
    return np.concatenate([found.opens, found.closes])


def turning_times(node: Expr, cases: Cases) -> Floats:
    """Return the times at which an operation has a kink, or the middle of its bend."""
    a, b = node.args[0], node.args[-1]
    if node.op not in ("min", "max"):
        b = ZERO
    # With one test for each side, a function that only touches 0 is found too.
    tests = (Expr("lt", a, b), Expr("lt", b, a))
    times = np.concatenate([_crossings(x, cases, MAX_WINDOWS, ties=False).closes for x in tests])
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > 1e-13 * np.abs(times)]


def has_turning_point(node: Expr) -> bool:
    """Whether `turning_times` applies to this operation."""
    is_square = node.op == "mul" and node.args[0] is node.args[1]
    return is_square or node.op in ("min", "max", "abs", "pow", "exp", "tanh")


def can_pulse(node: Expr) -> bool:
    """Whether this operation can turn a steady function of time into a smooth pulse or step."""
    divides_by_time = node.op == "div" and TIME in node.args[1].names
    return divides_by_time or node.op in ("exp", "tanh", "sin", "cos", "pow")


def resolving_times(node: Expr, cases: Cases) -> Floats:
    """Return times between which a smooth function goes through only part of its range.

    So every pulse has some of these times on its flanks, where a solver that stops sees it.
    """
    return _resolved(node, cases)[0]


def shortest_swing(node: Expr, cases: Cases) -> float:
    """Return the shortest time found in which a smooth function may cover half its range."""
    return _resolved(node, cases)[1]


def _resolved(node: Expr, cases: Cases) -> tuple[Floats, float]:
    """Halve the windows in which `node` changes much; return the cuts, and the shortest halved."""
    windows, shortest = _between_jumps(node, cases), np.inf
    evaluate = _Evaluator(bounds([node])[0], cases)
    low, high = evaluate(windows).clip(-_HUGE, _HUGE)
    given = np.concatenate([windows.opens, windows.closes])
    while True:
        least, greatest = np.full((2, len(cases.opens)), [[np.inf], [-np.inf]])
        np.fmin.at(least, windows.case, low)
        np.fmax.at(greatest, windows.case, high)
        allowed = np.maximum(
            _SHARE_OF_RANGE * (greatest - least)[windows.case],
            _SHARE_OF_SIZE * np.maximum(low, -high),
        )
        coarse = (high - low > allowed) & ~windows.are_instants(cases)
        if not coarse.any():
            return np.setdiff1d(windows.opens, given), shortest
        shortest = min(shortest, float((windows.closes - windows.opens)[coarse].min()))
        _check_limit(len(coarse) + int(coarse.sum()), MAX_WINDOWS)
        halves = windows.take(coarse).split(2)
        new = evaluate(halves).clip(-_HUGE, _HUGE)
        windows = _joined([windows.take(~coarse), halves])
        low, high = np.append(low[~coarse], new[0]), np.append(high[~coarse], new[1])


def _between_jumps(node: Expr, cases: Cases) -> _Windows:
    """Return the windows of each case in which nothing within `node` jumps."""
    whole = _Windows.whole(cases)
    inner = [_crossings(jump, cases, MAX_WINDOWS) for jump in jumps([node]) if TIME in jump.names]
    ends = [whole._replace(closes=whole.opens), whole._replace(opens=whole.closes)]
    stops = _joined([*ends, *inner])
    stops = stops.take(np.lexsort((stops.closes, stops.opens, stops.case)))
    gaps = _Windows(stops.case[1:], stops.closes[:-1], stops.opens[1:])
    return gaps.take((np.diff(stops.case) == 0) & (gaps.opens < gaps.closes))


def tighten(
    curves: Sequence[Expr],
    edges: Floats,
    values: Callable[[Floats], Mapping[str, Floats]],
    columns: int,
) -> Floats:
    """Add to `edges` until the bounds of `curves` are close enough for thinning to be fast.

    `values` gives the other variables for windows that open at the given times, as arrays that
    broadcast to (windows, columns).
    """
    ends = [end for pair in bounds(curves) for end in pair]

    def wasteful(edges: Floats) -> np.ndarray:
        shape = (len(edges) - 1, columns)
        given = {**values(edges[:-1]), OPENS: edges[:-1, None], CLOSES: edges[1:, None]}
        formulas = Formulas(ends, width=shape[0] * columns)
        found = formulas({name: np.broadcast_to(x, shape).ravel() for name, x in given.items()})
        low, high = np.moveaxis(found.reshape(-1, 2, *shape), 1, 0)
        length = np.diff(edges)[:, None]
        with np.errstate(all="ignore"):
            waste = (high - low) * length
            area = np.maximum(np.maximum(low, -high), 0) * length
            unbounded = ~np.isfinite(waste)
            waste[unbounded] = area[unbounded] = 0
            allowed = _SLACK * area.sum(axis=1, keepdims=True)
            too_much = waste.sum(axis=1, keepdims=True) > allowed
            worst = waste >= 0.25 * waste.max(axis=1, keepdims=True)
        return (unbounded | (too_much & worst)).any(axis=(0, 2))

    most = len(edges) + _MOST_HALVINGS
    for _ in range(64 if curves else 0):
        count = len(edges)
        edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[wasteful(edges)])
        if len(edges) == count or len(edges) > most:
            break
    return edges
