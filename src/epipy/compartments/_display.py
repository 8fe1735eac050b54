"""How a notebook shows a declared model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from epipy._utils import validation as check
from epipy.compartments._declaration import Declaration

#: Longer tables are cut here.
_MOST_ROWS = 60

#: A rate needs brackets in an equation if it has one of these outside its own.
_LOOSE_OPERATOR = re.compile(r"(?<![0-9][eE])[-+]|[<>=%]")


def as_html(
    title: str,
    declaration: Declaration,
    transitions: Mapping[str, tuple[str, str]],
    parameters: Mapping[str, Any],
    notes: Iterable[str] = (),
) -> str:
    """Return tables of the transitions, the equations and the parameters. All text is escaped."""
    rows = [(name, sides.replace("->", "→"), rate) for name, (sides, rate) in transitions.items()]
    shown = declaration.compartments
    equations = [(f"d{c}/dt =", _equation(declaration, transitions, c)) for c in shown[:_MOST_ROWS]]
    values = [(name, _value(value)) for name, value in parameters.items()]
    notes = [
        *notes,
        *(
            f"{name} goes through {count} stages, each left at {count} times the rate shown"
            for name, count in declaration.stages.items()
        ),
    ]
    if len(declaration.population) < len(shown):
        notes.append(f"N = {' + '.join(declaration.population)}")
    parts = [
        f"<p><b>{escape(title)}</b></p>",
        _table(("transition", "change", "rate"), rows, len(rows)),
        _table(("deterministic limit", ""), equations, len(shown)),
        _table(("parameter", "value"), values, len(values)) if values else "",
        *(f"<p>{escape(note)}</p>" for note in notes),
    ]
    # The classes keep MathJax from reading a name with a dollar sign as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _value(value: Any) -> str:
    return check.show(value.tolist()) if isinstance(value, np.ndarray) else repr(value)


def _equation(declaration: Declaration, texts: Mapping[str, tuple[str, str]], name: str) -> str:
    terms = []
    for transition in declaration.transitions:
        if change := transition.given[name] - transition.taken[name]:
            rate = texts[transition.name][1].strip()
            if _LOOSE_OPERATOR.search(_without_brackets(rate)):
                rate = f"({rate})"
            factor = f"{abs(change)} * " * (abs(change) > 1)
            terms.append(f"{'+' if change > 0 else '-'} {factor}{rate}")
    return " ".join(terms).removeprefix("+ ") or "0"


def _without_brackets(text: str) -> str:
    while (shorter := re.sub(r"\([^()]*\)", "_", text)) != text:
        text = shorter
    return text


def _table(header: tuple[str, ...], rows: list[Any], count: int) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        inner = "".join(f'<{tag} style="text-align: left">{escape(x)}</{tag}>' for x in cells)
        return f"<tr>{inner}</tr>"

    body = [row("td", cells) for cells in rows[:_MOST_ROWS]]
    if count > _MOST_ROWS:
        body.append(row("td", [f"and {count - _MOST_ROWS:,} more"]))
    return f"<table>{row('th', header)}{''.join(body)}</table>"
