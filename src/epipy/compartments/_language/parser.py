"""The text of rates and of transitions. It is read by this grammar alone, never by Python.

comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/" | "%") signed}
signed     = ("+" | "-") signed | atom [("**" | "^") signed]
atom       = number | name | function "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

from __future__ import annotations

import itertools
import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn

from epipy._utils import validation as check
from epipy.compartments._language.expression import ONE, Expr, greatest, least, number

MAX_LENGTH = 10_000
MAX_NESTING = 50
MAX_MULTIPLICITY = 10**6

_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "min", "max")
_FUNCTIONS_OVER_GROUPS = ("contact", "total")
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "%": operator.mod}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": lambda a, b: Expr("lt", a, b),
    "<=": lambda a, b: Expr("le", a, b),
    ">": lambda a, b: Expr("lt", b, a),
    ">=": lambda a, b: Expr("le", b, a),
    "==": lambda a, b: Expr("eq", a, b),
    "!=": lambda a, b: ONE - Expr("eq", a, b),
}
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SYMBOL = re.compile(r"\*\*|//|[<>=!]=|\S")
_TERM = re.compile(r"([0-9]{1,9})?\s*\*?\s*(.*)", re.DOTALL)

#: Dates that the grammar would take for arithmetic: 2020-03-17 anywhere, or 17/3/2020 against t.
_SLASHED_DATE = r"(?:\d\d?/\d\d?/\d{4}|\d{4}/\d\d?/\d\d?)"
_DATE = re.compile(
    r"(?<![\w.])(?:1[6-9]|20)\d\d-[01]?\d-[0-3]?\d(?![\d.])"
    rf"|\bt\s*[<>=]=?\s*{_SLASHED_DATE}|{_SLASHED_DATE}\s*[<>=]=?\s*t\b"
)

_BOTH = "for 'and', multiply comparisons in brackets: '(I > 5) * (t < 9)'"
_EITHER = "for 'or', write 'max(I > 5, t < 9)'"

#: What to write for syntax that people bring from Python and R.
_REMEDIES = {
    "and": _BOTH,
    "&": _BOTH,
    "or": _EITHER,
    "|": _EITHER,
    "not": "for 'not', write '1 - (I > 5)'",
    "if": "a comparison is 1 or 0, so write 'a * (t < 9) + b * (t >= 9)'",
    "=": "to test for equality, write '=='",
    "//": "write 'floor(t / 7)'",
}


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    """Yield each number, name or symbol with its position, and then an empty token."""
    start = 0
    while start < len(text):
        end = start + 1
        if text[start].isidentifier():
            while end < len(text) and f"a{text[end]}".isidentifier():
                end += 1
        elif match := _NUMBER.match(text, start) or _SYMBOL.match(text, start):
            end = match.end()
        if not text[start].isspace():
            yield text[start:end], start
        start = end
    yield "", start


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expr], where: str) -> None:
        self.text, self.names, self.where = text, names, where
        self.tokens = _tokens(text)
        self.token, self.position = next(self.tokens)
        self.depth = -1

    def take(self) -> str:
        token = self.token
        self.token, self.position = next(self.tokens)
        return token

    def expected(self, what: str) -> NoReturn:
        found = f"{check.show(self.token)} at character {self.position + 1}"
        if self.token in _REMEDIES:  # In "I > 5 and t < 9", a bare * would be read, and wrongly.
            self.refuse(f"found {found}; {_REMEDIES[self.token]}")
        self.refuse(f"expected {what}, but found {found if self.token else 'the end'}")

    def refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"cannot read {self.where}, {check.show(self.text)}: {reason}")

    def comparison(self) -> Expr:
        operands, symbols = [self.sum()], []
        while self.token in _COMPARISONS:
            symbols.append(self.take())
            operands.append(self.sum())
        result = ONE if symbols else operands[0]
        for symbol, pair in zip(symbols, itertools.pairwise(operands), strict=True):
            result *= _COMPARISONS[symbol](*pair)
        return result

    def sum(self) -> Expr:
        result = self.product()
        while self.token in ("+", "-"):
            result = result + self.product() if self.take() == "+" else result - self.product()
        return result

    def product(self) -> Expr:
        result = self.signed()
        while self.token in _PRODUCTS:
            symbol, factor = self.take(), self.signed()
            if symbol == "%" and factor.equals(0):
                raise ValueError(f"{self.where} takes a remainder after dividing by 0")
            result = _PRODUCTS[symbol](result, factor)
        return result

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ValueError(f"{self.where} is nested more than {MAX_NESTING} deep; simplify it")
        if self.token in ("+", "-"):
            result = self.signed() if self.take() == "+" else -self.signed()
        else:
            result = self.atom()
            if self.token in ("**", "^"):
                self.take()
                result **= self.signed()
        self.depth -= 1
        return result

    def atom(self) -> Expr:
        if self.token == "(":
            return self.brackets(several=False)[0]
        if _NUMBER.fullmatch(self.token):
            if math.isinf(float(self.token)):
                self.expected("a number below 1e308")
            return number(float(self.take()))
        if not self.token.isidentifier() or (self.token == "not" and "not" not in self.names):
            self.expected("a number, a name or '('")
        name, functions = self.take(), _FUNCTIONS + _FUNCTIONS_OVER_GROUPS
        if self.token == "(" and name in functions:
            if name in ("min", "max"):
                return (least if name == "min" else greatest)(*self.brackets(several=True))
            return Expr(name, *self.brackets(several=False))
        if name not in self.names:
            kind, known = ("function", functions) if self.token == "(" else ("name", self.names)
            hint = check.suggestion(name, known)
            raise ValueError(f"unknown {kind} {check.show(name)} in {self.where}; {hint}")
        return self.names[name]

    def brackets(self, several: bool) -> list[Expr]:
        self.take()
        args = [self.comparison()]
        while several and self.token == ",":
            self.take()
            args.append(self.comparison())
        if several and len(args) == 1:
            self.expected("',' and a second argument")
        if self.token != ")":
            self.expected("an operator such as '*', or ')'")
        self.take()
        return args


def _check_length(text: str, where: str) -> None:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{where} has {len(text):,} characters; the limit is {MAX_LENGTH:,}")


def parse_rate(text: str, names: Mapping[str, Expr], transition: str) -> Expr:
    """Return the propensity that `text` spells, given what each name stands for."""
    return parse(text, names, f"the rate of {check.show(transition)}")


def parse(text: str, names: Mapping[str, Expr], where: str) -> Expr:
    """Return the expression that `text` spells; messages call it `where`."""
    _check_length(text, where)
    parser = _Parser(text, names, where)
    if _DATE.search(text):
        parser.refuse(
            "it seems to hold a date, which would be taken as arithmetic. t is the number of days "
            "since the first date: write that number, or use a Schedule, which takes dates. If "
            "arithmetic is meant, put spaces around the operators"
        )
    rate = parser.comparison()
    if parser.token:
        parser.expected("an operator such as '*'")
    return rate


def parse_sides(text: str, transition: str) -> tuple[Counter[str], Counter[str]]:
    """Return how many of each compartment a transition such as "2 P -> P2" takes, and gives."""
    where = f"the transition {check.show(transition)}"
    _check_length(text, where)
    sides = text.replace("→", "->").split("->")
    if len(sides) != 2:
        raise ValueError(f"{where} needs one arrow, as in 'S -> I', but is {check.show(text)}")
    taken: Counter[str] = Counter()
    given: Counter[str] = Counter()
    for side, counter in zip(sides, (taken, given), strict=True):
        for term in side.split("+") if side.strip() else ():
            match = _TERM.fullmatch(term.strip())
            if not match or not match[2].isidentifier() or int(match[1] or 1) == 0:
                raise ValueError(
                    f"cannot read {check.show(term.strip())} in {where}; write a name, or a "
                    "positive whole number and a name, as in 'S + I -> 2 I', or for nobody leave "
                    "the side empty, as in 'I ->'"
                )
            counter[match[2]] += int(match[1] or 1)
        if counter.total() > MAX_MULTIPLICITY:
            raise ValueError(f"{where} moves more than {MAX_MULTIPLICITY:,} at once")
    if not (taken or given):
        raise ValueError(f"{where} names no compartment; write it as in 'S -> I' or '-> S'")
    return taken, given
