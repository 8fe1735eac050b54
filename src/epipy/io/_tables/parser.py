"""From the text of a table to its distinct words, and the word in each cell."""

from __future__ import annotations

import io
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Ints
from epipy.io._tables.layout import BLANKS, Layout

if TYPE_CHECKING:
    import pandas as pd

_CHARACTERS_AT_ONCE = 1 << 21


def parse(file: str, content: str, layout: Layout) -> tuple[list[str], NDArray[np.int32], Ints]:
    """Return the words, of which the first is empty; the index of each cell's; each row's line."""
    import pandas as pd

    seen: dict[str | bytes, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    # Until a column shows a longer cell, its cells are read as 8 bytes and hashed as one integer.
    dtypes: dict[Any, Any] = dict.fromkeys(range(layout.width + 1), "S8")
    blocks: list[NDArray[np.int32]] = []
    for piece in _pieces(content, layout):
        try:
            frame = _read(piece, layout, dtypes)
        except pd.errors.ParserError as error:
            raise _malformed(file, str(error), layout.skip + sum(map(len, blocks))) from None
        short = {k: np.array(frame[k], "S8") for k, dtype in dtypes.items() if dtype == "S8"}
        if long := [k for k, cells in short.items() if cells.view(np.uint8)[7::8].any()]:
            dtypes |= dict.fromkeys(long, object)
            frame = _read(piece, layout, dtypes)
        block = np.empty(frame.shape, dtype=np.int32, order="F")
        for k, dtype in dtypes.items():
            if dtype is object:
                codes, found = pd.factorize(frame[k].to_numpy())
            else:
                codes, found = pd.factorize(short[k].view(np.uint64))
                found = found.view("S8")
            block[:, k] = np.fromiter(map(seen.__getitem__, found.tolist()), np.int32)[codes]
        blocks.append(block[1:])

    words: dict[str, int] = defaultdict(itertools.count().__next__)
    clean = np.array(
        [words[(raw if isinstance(raw, str) else raw.decode()).strip()] for raw in seen], np.int32
    )
    cells = np.concatenate([clean.take(block.T) for block in blocks], axis=1).T
    lines = np.arange(len(cells)) + layout.skip + 1
    if "\n" in "".join(words):
        breaks = np.array([word.count("\n") for word in words])[cells].sum(axis=1)
        lines += np.cumsum(breaks) - breaks
    return list(words), cells, lines


def _pieces(content: str, layout: Layout) -> Iterator[str]:
    """Cut the rows at line ends outside quotation marks, so that Ctrl-C is heard between pieces."""
    start = 0
    for _ in range(layout.skip):
        start = content.find("\n", start) + 1 or len(content)
    size = 100 * layout.width  # A short first piece shows which columns have long cells.
    while end := content.find("\n", start + size) + 1:
        if content.count('"', start, end) % 2:  # Go on to the end of the line that closes it.
            end = content.find("\n", max(content.find('"', end), end)) + 1 or len(content)
        yield content[start:end]
        start, size = end, max(_CHARACTERS_AT_ONCE, 1000 * layout.width)
    yield content[start:]


def _read(piece: str, layout: Layout, dtypes: dict[Any, Any]) -> pd.DataFrame:
    import pandas as pd

    # Under a first row of the full width, pandas pads short rows and refuses long ones.
    ruler = layout.separator.join(['""'] * len(dtypes))
    return pd.read_csv(
        io.BytesIO(f"{ruler}\n{piece}".encode()),
        sep=r"\s+" if layout.separator == BLANKS else layout.separator,
        header=None,
        dtype=dtypes,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )


def _malformed(file: str, complaint: str, skip: int) -> ValueError:
    if wide := re.search(r"in line (\d+), saw (\d+)", complaint):
        line, cause = int(wide[1]) - 1, f"{wide[2]} cells are more than the lines above have"
    elif unclosed := re.search(r"starting at row (\d+)", complaint):
        line, cause = int(unclosed[1]), "a quotation mark is never closed"
    else:
        return ValueError(f"{file} cannot be read as a table: {complaint}")
    return ValueError(f"{file}, line {line + skip}: {cause}")
