"""How a table is laid out in its text: the separator, the title lines and the header."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any, NamedTuple

from epipy.io._tables.cells import is_missing, is_number

#: Stands for any run of spaces and tabs.
BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1 << 20
# A comment, a Markdown code fence, or the line that tells Excel the separator.
_REMARK = re.compile(r'\n[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```|"?sep=.)[^\n]*')
_DATE_AS_NAME = re.compile(r"\d+([-/])\w+\1\d+|\d{4}-?W\d|\d\d?\.\d\d?\.\d\d(\d\d)?$")
# A last line with one word, such as a date, and perhaps a time of day.
_ONE_CELL = re.compile(r"^\S+( \d\d?:\d\d\S*)?\Z", re.MULTILINE)


class Layout(NamedTuple):
    """The separator, the most cells in a row, the header if any, and the lines above the data."""

    separator: str
    width: int
    names: list[str] | None
    skip: int


class _Row(NamedTuple):
    line: int  # The last line of the row, counted from 1.
    cells: list[str]  # Without the empty ones at the end.
    width: int  # With them.


def fold(name: str) -> str:
    """Return a column name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()


def without_remarks(content: str) -> str:
    """Return `content` with its comment lines emptied, so that lines keep their numbers."""
    if any(mark in content for mark in "#%`=") or ("/" in content and "//" in content):
        return _REMARK.sub("\n", f"\n{content}")[1:]
    return content


def csv_reader(lines: Iterable[str], separator: str) -> Any:
    """Return a reader of the rows in `lines`."""
    if separator == BLANKS:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(lines: list[str], separator: str) -> list[_Row]:
    """Return the rows that hold anything."""
    reader = csv_reader(lines, separator)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(reader.line_num, cells, len(raw)))
    except csv.Error:  # A cell longer than the csv module allows: this is not the separator.
        return []
    return rows


def _usual(widths: list[int]) -> int:
    """Return the most frequent width; of equals, the last, as titles come first."""
    return Counter(reversed(widths)).most_common(1)[0][0]


def _regularity(rows: list[_Row]) -> int:
    """Count the rows that have the usual number of cells, if that is at least two."""
    widths = [row.width for row in rows if row.width > 1]
    return widths.count(_usual(widths)) if widths else 0


def _separator(splits: dict[str, list[_Row]]) -> str:
    scores = {mark: _regularity(rows) for mark, rows in splits.items()}
    # Titles, and cells that hold other marks, add a few rows to the score of a wrong separator.
    split = {mark: sum(row.width > 1 for row in rows) for mark, rows in splits.items()}
    best = next(mark for mark in _SEPARATORS if split[mark] >= 0.6 * max(scores.values()))
    spaced = splits[BLANKS][len(splits[BLANKS]) // 2 :]
    # In "1 Mar 2020,35" the comma follows a year.
    after_years = all(re.match(r"(19|20)\d\d,", row.cells[-1]) for row in spaced)
    if (
        best == ","
        and not after_years
        and all(
            len(cells) > 2
            and is_number(cells[-1])
            and all(is_number(cell) and cell[-1] != "," for cell in cells if "," in cell)
            for _, cells, _ in spaced
        )
    ):
        return BLANKS  # Those are decimal commas: "a b 0,5".
    mixed = scores[BLANKS] >= scores[best] and all(all(map(is_number, r.cells)) for r in spaced)
    return BLANKS if best == "\t" and mixed and all(all(r.cells) for r in splits[best]) else best


def _named(row: _Row, known: Collection[str]) -> bool:
    return len({fold(cell) for cell in row.cells if fold(cell) in known}) >= 2


def _heads(row: _Row, body: list[_Row]) -> bool:
    """Tell whether `row` has words or dates above all the columns that hold numbers in `body`."""
    above, body = [], [r for r in body[-20:] if r.cells != row.cells]
    for k, cell in enumerate(row.cells):
        below = [r.cells[k] for r in body if k < len(r.cells) and not is_missing(r.cells[k])]
        if not is_missing(cell) and below and all(map(is_number, below)):
            above.append(cell)
    words = [cell for cell in above if not _DATE_AS_NAME.match(cell)]
    return bool(above) and not any(is_number(cell) or cell[0].isdigit() for cell in words)


def _first_row(rows: list[_Row]) -> int:
    """Return the index of the first row below the title lines."""
    width = _usual([len(row.cells) for row in rows])
    for k, row in enumerate(rows[:20]):
        if all(map(is_number, filter(None, row.cells))):
            break
        # A block of notes ends with an empty line, and the header follows.
        if k and row.line > rows[k - 1].line + 1 and _heads(row, rows[k + 1 :]):
            return k
    for k, row in enumerate(rows[:-1]):
        set_apart = rows[k + 1].line > row.line + 1 or _heads(rows[k + 1], rows[k + 2 :])
        cells = list(filter(None, row.cells))
        # pandas writes no name above an index, so the header of a Series has one cell.
        series = len(row.cells) == width == 2 and not set_apart and _heads(row, rows[k + 1 :])
        odd = (len(cells) == 1 and not series) or (set_apart and len(row.cells) != width)
        if not odd or all(map(is_number, cells)):
            return k
    return len(rows) - 1


def _sample(content: str) -> list[str]:
    """Return the first lines that hold anything, with the empty ones among them."""
    start = len(content[:_SAMPLE_CHARACTERS]) - len(content[:_SAMPLE_CHARACTERS].lstrip())
    end = content.find("\n", start + _SAMPLE_CHARACTERS) + 1 or len(content)
    return list(islice(io.StringIO(content[:end]), content.count("\n", 0, start) + _SAMPLE_LINES))


def sniff(
    content: str, bare: str, known: Collection[str], header: bool | None, one_column: bool
) -> Layout | None:
    """Return the layout of a table, or None if there is none.

    `bare` is `content` without its remarks. A row with two of the `known` names, which are
    folded, is the header. Failing that, so is a first row with words above columns of numbers.
    With `one_column`, a mere list is a table too.
    """
    lines = _sample(bare)
    splits = {mark: _split(lines, mark) for mark in _SEPARATORS}
    delimited = any(_regularity(splits[mark]) for mark in _SEPARATORS[:-1])
    if one_column and not delimited and _ONE_CELL.search("".join(lines).rstrip()):
        return Layout(",", 1, None, 0)
    if not any(map(_regularity, splits.values())):
        return None
    separator = _separator(splits)
    rows = splits[separator]
    width = max(row.width for row in rows)
    if header is not False:
        for k, row in enumerate(rows[:20]):
            if not _named(row, known):
                continue
            others = {cell for r in rows[k + 1 :] if r.cells != row.cells for cell in r.cells}
            fits = len(row.cells) <= max((r.width for r in rows[k + 1 :]), default=width)
            if fits and (header or not others & set(row.cells) - {""}):
                return Layout(separator, width, _aligned(row, rows[k + 1 :]), row.line)
    k = _first_row(rows)
    if header or (header is None and _heads(rows[k], rows[k + 1 :])):
        return Layout(separator, width, _aligned(rows[k], rows[k + 1 :]), rows[k].line)
    skip = rows[k - 1].line if k else 0
    if header is None:  # NumPy and SNAP write the header as the last comment.
        above = content.split("\n", rows[k].line - 1)[:-1]
        remarks = _split([line.lstrip("#%/ \t") for line in above], separator)
        if remarks and _named(remarks[-1], known) and len(remarks[-1].cells) == len(rows[k].cells):
            return Layout(separator, width, remarks[-1].cells, skip)
    return Layout(separator, width, None, skip)


def _aligned(header: _Row, body: list[_Row]) -> list[str]:
    """Return the names of the columns; R writes none above its row names."""
    short = body and all(len(row.cells) == header.width + 1 for row in body)
    row_names = short and len({row.cells[0] for row in body}) == len(body)
    return ["", *header.cells] if row_names else header.cells
