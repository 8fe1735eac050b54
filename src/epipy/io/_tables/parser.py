"""From the text of a table, or a DataFrame, to its distinct words and the word in each cell."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipy._utils import Ints
from epipy.io._tables.cells import spell
from epipy.io._tables.layout import BLANKS, Layout, csv_reader

if TYPE_CHECKING:
    import pandas as pd

# Ctrl-C is heard between chunks of this size.
_CELLS_AT_ONCE = 1 << 20


def parse(file: str, content: str, layout: Layout) -> tuple[list[str], NDArray[np.int32], Ints]:
    """Return the words, of which the first is empty; the index of each cell's; each row's line."""
    import pandas as pd

    body = "".join(content.split("\n", layout.skip)[layout.skip :])
    # Under a header with a spare column, pandas pads short rows and refuses much longer ones.
    header = layout.separator.join(map(str, range(layout.width + 1)))
    data = f"{header}\n{body}".encode()
    try:
        try:
            words, cells = _read(data, layout, _long_columns(body, layout))
        except OverflowError:
            words, cells = _read(data, layout, range(layout.width + 1))
    except pd.errors.ParserError:
        raise _malformed(file, body, layout) from None
    lines = np.arange(len(cells)) + layout.skip + 1
    if "\n" in "".join(words):
        breaks = np.array([word.count("\n") for word in words])[cells].sum(axis=1)
        lines += np.cumsum(breaks) - breaks
    return words, cells, lines


def _long_columns(body: str, layout: Layout) -> set[int]:
    """Return the columns with long cells in a sample of lines, the last among them.

    Ids and running totals lengthen down a file, and one that is missed costs a second parse.
    """
    starts = np.linspace(0, len(body.rstrip()), 100).astype(int).tolist()
    starts = sorted({body.rfind("\n", 0, start) + 1 for start in starts})
    lines = (body[start : start + 20_000].partition("\n")[0] for start in starts)
    rows = (row for line in lines for row in csv_reader([line], layout.separator))
    return {k for row in rows for k, cell in enumerate(row[: layout.width]) if len(cell) > 6}


def _read(
    data: bytes, layout: Layout, long: Collection[int]
) -> tuple[list[str], NDArray[np.int32]]:
    """Parse with pandas. Outside `long` columns, a cell is 8 bytes, hashed as one integer.

    For an edge list, that is three times as fast as making a Python string of each cell.
    """
    import pandas as pd

    index, blocks = _word_index(), []
    is_long = np.isin(np.arange(layout.width + 1), list(long))
    with pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if layout.separator == BLANKS else layout.separator,
        dtype={str(k): "object" if is_long[k] else "S8" for k in range(len(is_long))},
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        chunksize=_CELLS_AT_ONCE // layout.width + 1,
    ) as chunks:
        for chunk in chunks:
            columns = [column.to_numpy() for _, column in chunk.items()]
            short = np.array(list(itertools.compress(columns, ~is_long)), "S8")
            if short.view(np.uint8).ravel()[7::8].any():
                raise OverflowError("a cell may be longer than 8 bytes")
            block = np.empty(chunk.shape[::-1], dtype=np.int32)
            block[~is_long] = _encode(short, index, _decoded).reshape(len(short), len(chunk))
            for k in long:
                block[k] = _encode(columns[k], index, str.strip)
            blocks.append(block)
    return list(index), np.hstack(blocks).T


def _decoded(cell: bytes) -> str:
    return cell.decode().strip()


def parse_frame(frame: pd.DataFrame) -> tuple[list[str], NDArray[np.int32]]:
    """Return the words, of which the first is empty, and the index of each cell's."""
    index = _word_index()
    columns = [_encode(column, index, spell) for _, column in frame.items()]
    return list(index), np.vstack(columns).T


def _word_index() -> dict[str, int]:
    """Return a mapping that gives the next number to each new word."""
    return defaultdict(itertools.count(1).__next__, {"": 0})


def _encode(values: Any, index: dict[str, int], as_word: Callable[[Any], str]) -> NDArray[np.int32]:
    import pandas as pd

    short = as_word is _decoded
    codes, distinct = pd.factorize(values.ravel().view(np.uint64) if short else values)
    words = map(as_word, (distinct.view("S8") if short else distinct).tolist())
    # A missing value has the code -1, which picks the empty word from the end.
    numbers = np.array([*map(index.__getitem__, words), 0], dtype=np.int32)
    return numbers[codes].reshape(values.shape)


def _malformed(file: str, body: str, layout: Layout) -> ValueError:
    """Find the row that pandas refused: one that is too long, or else runs to the end.

    pandas tells which only in the words of its message, and counts rows there instead of lines.
    """
    reader = csv_reader(io.StringIO(body), layout.separator)
    start, cause = 1, "a quotation mark is never closed"
    lines = body.rstrip("\n").count("\n") + 1
    with contextlib.suppress(csv.Error):  # The open quotation has passed the limit of a cell.
        for row in reader:
            if len(row) > layout.width + 1:
                cause = f"{len(row)} cells are more than the lines above have"
            if len(row) > layout.width + 1 or reader.line_num >= lines:
                break
            start = reader.line_num + 1
    return ValueError(f"{file}, line {layout.skip + start}: {cause}")
