"""Rates as graphs of operations, with substitution and exact derivatives.

Nothing here recurses, and shared parts are visited once, so the cost follows the size of the graph
however deep it is.
"""

from __future__ import annotations

import functools
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

_known: weakref.WeakValueDictionary[tuple, Expr] = weakref.WeakValueDictionary()


class Expr:
    """A number, a variable, or an operation of the bytecode on other nodes.

    Until a model is placed in its groups, "contact" and "total" are operations too.
    Nodes that are built alike are one object. The operators drop terms of 0 and factors of 1.
    """

    __slots__ = ("__weakref__", "args", "names", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    names: frozenset[str]

    def __new__(cls, op: str, *args: Expr, value: float | str | None = None) -> Expr:
        key = (op, value, *map(id, args))
        node = _known.get(key)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value = op, args, value
            own = [value] if isinstance(value, str) else []
            node.names = frozenset(own).union(*(arg.names for arg in args))
            _known[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        steps: list[tuple] = []

        def note(node: Expr, args: list[int]) -> int:
            steps.append((node.op, node.value, args))
            return len(steps) - 1

        fold([self], note)
        return _from_steps, (steps,)

    def equals(self, value: float) -> bool:
        """Whether this is the number `value`."""
        return self.op == "number" and self.value == value

    def __add__(self, other: Expr) -> Expr:
        return other if self.equals(0) else self if other.equals(0) else Expr("add", self, other)

    def __sub__(self, other: Expr) -> Expr:
        return self if other.equals(0) else Expr("sub", self, other)

    def __neg__(self) -> Expr:
        return number(-self.value) if self.op == "number" else ZERO - self

    def __mul__(self, other: Expr) -> Expr:
        if self.equals(0) or other.equals(0):
            return ZERO
        return other if self.equals(1) else self if other.equals(1) else Expr("mul", self, other)

    def __truediv__(self, other: Expr) -> Expr:
        return self if self.equals(0) or other.equals(1) else Expr("div", self, other)

    def __mod__(self, other: Expr) -> Expr:
        return self - other * Expr("floor", self / other)

    def __pow__(self, other: Expr) -> Expr:
        if other.op == "number" and other.value in range(-4, 5):
            whole = int(other.value)
            if whole < 0:
                return ONE / self ** number(-whole)
            square = self * self
            return (ONE, self, square, square * self, square * square)[whole]
        return Expr("sqrt", self) if other.equals(0.5) else Expr("pow", self, other)


def _from_steps(steps: Sequence[tuple]) -> Expr:
    nodes: list[Expr] = []
    for op, value, args in steps:
        nodes.append(Expr(op, *(nodes[k] for k in args), value=value))
    return nodes[-1]


def number(value: float) -> Expr:
    """Return a constant."""
    return Expr("number", value=float(value) + 0.0)  # The sum turns -0.0 into 0.0.


def variable(name: str) -> Expr:
    """Return a variable. The library's own have a "#" in their names, which no user's can."""
    return Expr("variable", value=name)


ZERO, ONE = number(0), number(1)
TIME, POPULATION = "#t", "#N"

#: The operations that are constant but for jumps, and those that are continuous but bend.
JUMPS, KINKS = ("lt", "le", "eq", "floor"), ("min", "max", "abs")


def total(terms: Iterable[Expr]) -> Expr:
    """Return the sum of `terms`."""
    return sum(terms, ZERO)


def least(*args: Expr) -> Expr:
    """Return the minimum of `args`."""
    return functools.reduce(lambda a, b: a if a is b else Expr("min", a, b), args)


def greatest(*args: Expr) -> Expr:
    """Return the maximum of `args`."""
    return functools.reduce(lambda a, b: a if a is b else Expr("max", a, b), args)


def fold(
    roots: Iterable[Expr],
    combine: Callable[[Expr, list[T]], T],
    done: dict[Expr, T] | None = None,
    children: Callable[[Expr], Sequence[Expr]] = operator.attrgetter("args"),
) -> list[T]:
    """Return, for each root, ``combine(node, results of its children)`` from the leaves up."""
    done = {} if done is None else done
    roots = list(roots)
    stack = roots[::-1]
    while stack:
        node = stack[-1]
        if node in done:
            stack.pop()
        elif waiting := [child for child in children(node) if child not in done]:
            stack.extend(reversed(waiting))
        else:
            done[node] = combine(node, [done[child] for child in children(node)])
    return [done[root] for root in roots]


def nodes_of(roots: Iterable[Expr]) -> list[Expr]:
    """Return every node, each after its children."""
    done: dict[Expr, None] = {}
    fold(roots, lambda node, args: None, done)
    return list(done)


def jumps(roots: Iterable[Expr]) -> list[Expr]:
    """Return the nodes at which the roots can jump: comparisons and floors."""
    return [node for node in nodes_of(roots) if node.op in JUMPS]


def largest_parts(roots: Sequence[Expr], wanted: Callable[[Expr], bool]) -> list[Expr]:
    """Return the nodes that are `wanted`, and that are roots or children of one that is not."""
    parts = [*roots, *(arg for node in nodes_of(roots) if not wanted(node) for arg in node.args)]
    return list(dict.fromkeys(filter(wanted, parts)))


_ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
}


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """Return the operation of `node` on other arguments."""
    if node.op in _ARITHMETIC:
        return _ARITHMETIC[node.op](*args)
    return Expr(node.op, *args, value=node.value)


def substitute(roots: Iterable[Expr], replacements: Mapping[str, Expr]) -> list[Expr]:
    """Return `roots` with variables replaced, all at once."""
    return fold(roots, lambda node, args: replacements.get(node.value) or rebuild(node, args))


def derivatives(roots: Iterable[Expr], name: str) -> list[Expr]:
    """Return the derivatives with respect to a variable; at a kink, the one from the right."""

    def slope(node: Expr, slopes: list[Expr]) -> Expr:
        if name not in node.names or node.op in JUMPS:
            return ZERO
        if node.op == "variable":
            return ONE
        a, b, da, db = node.args[0], node.args[-1], slopes[0], slopes[-1]
        match node.op:
            case "add" | "sub":
                return rebuild(node, slopes)
            case "mul":
                return da * b + a * db
            case "div":
                return (da - node * db) / b
            case "pow":
                # Where the base is 0 so is the power; this keeps 0 * log(0) out.
                logarithm = Expr("log", a + Expr("eq", a, ZERO))
                return b * a ** (b - ONE) * da + node * logarithm * db
            case "min" | "max":
                tie = Expr("eq", a, b)
                first = Expr("lt", a, b) if node.op == "min" else Expr("lt", b, a)
                return first * da + (ONE - first - tie) * db + tie * Expr(node.op, da, db)
            case "abs":
                sign = Expr("lt", ZERO, a) - Expr("lt", a, ZERO)
                return sign * da + Expr("eq", a, ZERO) * Expr("abs", da)
            case "tanh":
                return (ONE - node * node) * da
            case "exp":
                return node * da
            case "log":
                return da / a
            case "sqrt":
                return da / (number(2) * node)
            case "sin":
                return Expr("cos", a) * da
            case _:
                return -(Expr("sin", a) * da)

    return fold(roots, slope)


def terms_of(root: Expr) -> list[Expr]:
    """Return the terms of a sum in the order written; a subtracted term gets a factor of -1."""
    terms, stack = [], [(root, 1)]
    while stack:
        node, sign = stack.pop()
        if node.op in ("add", "sub"):
            stack += [(node.args[1], sign if node.op == "add" else -sign), (node.args[0], sign)]
        elif not node.equals(0):
            terms.append(number(sign) * node)
    return terms


def factors_of(root: Expr) -> tuple[list[Expr], list[Expr]]:
    """Return the factors of a product above the line and below it, in the order written."""
    above: list[Expr] = []
    below: list[Expr] = []
    stack = [(root, True)]
    while stack:
        node, up = stack.pop()
        is_square = node.op == "mul" and node.args[0] is node.args[1]
        if node.op in ("mul", "div") and not is_square:
            stack += [(node.args[1], up == (node.op == "mul")), (node.args[0], up)]
        else:
            (above if up else below).append(node)
    return above, below


def product(above: Iterable[Expr], below: Iterable[Expr] = ()) -> Expr:
    """Return the product of `above`, divided by each of `below`."""
    return functools.reduce(operator.truediv, below, functools.reduce(operator.mul, above, ONE))


def per_capita(rate: Expr, name: str) -> Expr | None:
    """Return `rate` without its factor `name`, or None if some term has no such factor."""

    def divide(node: Expr, args: list[Expr | None]) -> Expr | None:
        if node.op == "variable":
            return ONE if node.value == name else None
        if node.equals(0):
            return ZERO
        if node.op not in ("add", "sub", "mul", "div"):
            return None
        (a, b), (left, right) = node.args, args
        if node.op in ("add", "sub"):
            return None if left is None or right is None else rebuild(node, [left, right])
        if left is not None:
            return rebuild(node, [left, b])
        return a * right if node.op == "mul" and right is not None else None

    return fold([rate], divide)[0]


def regroup(
    roots: Iterable[Expr], state: frozenset[str], divisors: Mapping[str, Expr] | None = None
) -> list[Expr]:
    """Rewrite each product as ``constants * functions of time * functions of state / the rest``.

    The slow factors can then be computed once, and dividing last makes ``beta / N * S * I`` the 0/0
    of an empty population. `divisors` maps the variables that stay constant to forms of them that
    are never 0; a division by one of these, or by a number, joins the constants. The arguments of
    comparisons and floors stay as written, since a rounding could carry them across the jump.
    """
    divisors = divisors or {}

    def join(parts: Sequence[Expr]) -> Expr:
        constant, timed, varying, denominator = parts
        return constant * timed * varying / denominator

    def factors(node: Expr, args: list[list[Expr]]) -> list[Expr]:
        if node.op == "mul":
            return [a * b for a, b in zip(*args, strict=True)]
        if node.op == "div":
            parts, divisor = list(args[0]), join(args[1])
            if divisor.op == "number" and not divisor.equals(0):
                parts[0] /= divisor
            elif divisor.value in divisors:
                parts[0] /= divisors[divisor.value]
            else:
                parts[3] *= divisor
            return parts
        parts = [ONE] * 4
        tier = 2 if node.names & state else 1 if TIME in node.names else 0
        parts[tier] = node if node.op in JUMPS else rebuild(node, [join(arg) for arg in args])
        return parts

    return [join(parts) for parts in fold(roots, factors)]
