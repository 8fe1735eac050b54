"""What the text of a cell means: nothing, a number or a code."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "<na>"})
# pandas calls its margins All; in capitals, that may be a code.
_TOTAL = re.compile(r"(grand )?totals?|total général|totale|sum|ensemble|(?-i:All)", re.IGNORECASE)
# A spreadsheet's error, or a long code that it has rounded.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|#N/A|\d([.,]\d{1,5})?E\+[1-9]\d")
_FLOAT = re.compile(r"-?\d+([.,]0+|([.,]\d+)?[eE]\+\d+)?")
_NUMERIC = re.compile(r"[-+\d ,.XeE]+")
_AGES = re.compile(
    r"(?P<first>\d+)(?:\s*(?:[-–_]|to|à)\s*(?P<last>\d+))?(?: years?| ans?)?"
    r"(?P<open>\s*\+| (?:and|or) (?:over|more|older)| (?:et|ou) plus)?(?: years?)?"
)
_TYPOGRAPHY = str.maketrans("\u202f\u2009−．，", "  -.,")
# By decimal mark. Thousands may be grouped by the other mark, by spaces or by apostrophes.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(\d*([{mark}]\d*)?([eE][+-]?\d+)?|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?)"
    )
    for mark, other in (".,", ",.")
}


def spell(value: Any) -> str:
    """Return a value as a file would hold it."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(getattr(value, "start_time", value))  # A pandas Period stands for its start.


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is a usual way to write that there is no value."""
    return cell.casefold() in _MISSING


def is_withheld(cell: str) -> bool:
    """Tell whether `cell` stands for no value in a column of numbers."""
    return is_missing(cell) or cell in ("X", "x", "*", "..", ":", "?", "--", "–")


def is_total(cell: str) -> bool:
    """Tell whether `cell` labels a row or a column of totals."""
    return not cell.isdecimal() and bool(_TOTAL.fullmatch(cell.rstrip(" :")))


def number(cell: str, decimal: str) -> float | None:
    """Return the value of `cell` with the given decimal mark, or None if it is not a number."""
    if cell.replace(decimal, "", 1).isdecimal():
        return float(cell.replace(",", "."))
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", cell).replace(",", "."))


def numbers(words: list[str], decimal: str) -> NDArray[np.float64]:
    """Return `number` for each of `words`, with NaN for None."""
    digits = all(words) and "".join(words).isdecimal()
    return np.array(words if digits else [number(w, decimal) for w in words], dtype=np.float64)


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def find_gaps(labels: list[str]) -> NDArray[np.bool_]:
    """Tell which of the different labels of a column name nothing."""
    if all(map(str.isdigit, labels)):
        return np.zeros(len(labels), dtype=bool)
    # Among names, NA may be Naples or Namibia, and None is a town; among codes they are gaps.
    named = any(label[:1].isalpha() and not is_missing(label) for label in labels)
    codes = not named or 2 * sum(label[:1].isdigit() for label in labels) >= len(labels)
    gaps = [not w or _DAMAGED.fullmatch(w) or (codes and is_missing(w)) for w in labels]
    return np.array(gaps, dtype=bool)


def tidy_codes(codes: list[str]) -> list[str]:
    """Write as integers the codes that were saved as floats, such as 12.0 and 1.2e+01."""
    tidy = []
    for code in codes:
        if code.isascii() and code.isdigit():
            tidy.append(code)
        elif _FLOAT.fullmatch(code) and (value := float(code.replace(",", "."))).is_integer():
            tidy.append(str(int(value)) if abs(value) < 2**53 else code)
        else:
            return codes
    return tidy


def bare_code(code: str) -> str:
    """Return what remains of a code whatever a spreadsheet or R did to it: 01, 1.0, X01 give 1."""
    if code.isdecimal():
        return code.lstrip("0") or "0"
    if not _NUMERIC.fullmatch(code):
        return code.casefold()
    (code,) = tidy_codes([code])
    digits = re.fullmatch(r"X?(\d+)", re.sub(r"(?<=\d)[ ,.](?=\d{3}\b)", "", code))
    return (digits[1].lstrip("0") or "0") if digits else code.casefold()


def age_spans(labels: Iterable[str]) -> NDArray[np.float64]:
    """Return the first and the last age of each label such as 7, 5-9 or 85+; NaN for others."""
    spans = [
        (ages["first"], "inf" if ages["open"] else ages["last"] or ages["first"])
        if ages
        else ("nan", "nan")
        for ages in map(_AGES.fullmatch, labels)
    ]
    return np.array(spans, dtype=np.float64).T


def natural(code: str) -> tuple[str, str]:
    """Return a key that sorts codes so that 9 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), code), code


def respell(codes: Sequence[str], like: Iterable[str]) -> list[str]:
    """Return `codes` as they are spelled in `like`, wherever there is no doubt which is meant."""
    models, own = set(like), set(codes)
    spellings: dict[str, list[str]] = {}
    for code in models - own:
        spellings.setdefault(bare_code(code), []).append(code)
    strays: dict[str, list[str]] = {}
    for code in own - models:
        strays.setdefault(bare_code(code), []).append(code)
    renamed = {
        found[0]: spellings[key][0]
        for key, found in strays.items()
        if len(found) == len(spellings.get(key, ())) == 1
    }
    return [renamed.get(code, code) for code in codes]
