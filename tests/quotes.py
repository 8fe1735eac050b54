"""Running Python from the docs, and comparing the values that its comments quote.

A comment that starts with a literal quotes the value of the statement that it ends or follows::

    model.r0()  # 2.5
    sizes[:3]  # [0.25, 0.125, 0.0781]: and words may follow
    runs["R"][:, -1].mean()  # about 890

A float must be right to its last digit, and anything after "about" to within 10%.
"""

import ast
import io
import math
import re
import tokenize
from decimal import Decimal

import numpy as np

_LITERAL_START = r"""[(\[{]*(?:[-+−]?\.?\d|["']|(?:True|False|None|inf|nan)(?! [a-z])\b)"""
_QUOTE = re.compile(rf"#\s*(about\s+)?({_LITERAL_START}.*)")
_LITERAL_NODES = (ast.Constant, ast.Tuple, ast.List, ast.Dict, ast.UnaryOp, ast.unaryop, ast.Load)


def run(source, filename, namespace):
    """Run `source`, and return a line for each quote that is wrong or cannot be compared."""
    quotes = {}
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT and (quote := _QUOTE.match(token.string)):
            on_its_own_line = token.line.startswith("#")
            quotes[token.start[0] - on_its_own_line] = quote
    faults = []
    for statement in ast.parse(source, filename).body:
        values = _execute(statement, filename, namespace)
        if values and (quote := quotes.get(statement.end_lineno)):
            text = _leading_literal(quote[2])
            if text is not None:
                del quotes[statement.end_lineno]
                if not _agrees(values[0], ast.parse(text, mode="eval").body, text, bool(quote[1])):
                    where = f"{filename}:{statement.end_lineno}"
                    faults.append(f"{where}: the value is {values[0]!r}, not {text}")
    advice = "cannot be compared; quote a Python literal, or start the comment with a word"
    return faults + [f"{filename}:{line}: {quote[0]!r} {advice}" for line, quote in quotes.items()]


def _execute(statement, filename, namespace):
    """Run one statement, and return its value in a list if it has one."""

    def evaluate(node):
        return eval(compile(ast.Expression(node), filename, "eval"), namespace)

    match statement:
        case ast.Expr(ast.Call(ast.Name("print"), arguments, [])):
            values = evaluate(ast.copy_location(ast.Tuple(arguments, ast.Load()), statement))
            print(*values)
            return [values[0] if len(values) == 1 else values]
        case ast.Expr(expression):
            return [evaluate(expression)]
    exec(compile(ast.Module([statement], []), filename, "exec"), namespace)
    if isinstance(statement, ast.Assign):
        return [eval(ast.unparse(statement.targets[0]), namespace)]
    return []


def _leading_literal(comment):
    """Return the longest literal that the comment starts with, or None. A date counts as text."""
    if date := re.match(r"\d{4}-\d\d-\d\d", comment):
        return repr(date[0])
    for end in reversed([match.start() for match in re.finditer(r"[:,;]\s|\s[a-zA-Z]|$", comment)]):
        try:
            nodes = list(ast.walk(ast.parse(comment[:end], mode="eval").body))
        except SyntaxError:
            continue
        if all(
            isinstance(n, _LITERAL_NODES) or getattr(n, "id", "") in ("inf", "nan") for n in nodes
        ):
            return comment[:end]
    return None


def _agrees(value, node, text, roughly):
    if isinstance(node, ast.Dict):
        keys = [ast.literal_eval(key) for key in node.keys]
        return set(keys) == set(dict(value)) and all(
            _agrees(value[key], item, text, roughly)
            for key, item in zip(keys, node.values, strict=True)
        )
    if isinstance(node, ast.Tuple | ast.List):
        if not np.iterable(value):
            return False
        values, items = list(value), node.elts
        if items and getattr(items[-1], "value", None) is Ellipsis:
            values, items = values[: len(items) - 1], items[:-1]
        return len(values) == len(items) and all(
            _agrees(x, item, text, roughly) for x, item in zip(values, items, strict=True)
        )
    digits = ast.get_source_segment(text, node)
    quoted = float(digits) if digits.lstrip("-") in ("inf", "nan") else ast.literal_eval(node)
    if quoted is None or isinstance(quoted, str):
        return value is None if quoted is None else str(value).removesuffix(" 00:00:00") == quoted
    if not isinstance(value, int | float | np.generic | np.ndarray) or np.ndim(value):
        return False
    if not math.isfinite(quoted):
        return np.array_equal(value, quoted, equal_nan=True)
    if roughly:
        return abs(value - quoted) <= 0.1 * abs(quoted)
    if isinstance(quoted, int):
        return abs(float(value) - quoted) <= 1e-9
    last_digit = 10.0 ** Decimal(digits).as_tuple().exponent
    return abs(value - quoted) <= 0.5001 * last_digit
