"""From the text of a table, or a DataFrame, to its distinct words and the word in each cell."""

from __future__ import annotations

import io
import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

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
    try:
        with pd.read_csv(
            io.BytesIO(f"{header}\n{body}".encode()),
            sep=r"\s+" if layout.separator == BLANKS else layout.separator,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=_CELLS_AT_ONCE // layout.width + 1,
        ) as chunks:
            words, cells = encode(chunks)
    except pd.errors.ParserError:
        raise _malformed(file, body, layout) from None
    lines = np.arange(len(cells)) + layout.skip + 1
    if "\n" in "".join(words):
        breaks = np.array([word.count("\n") for word in words])[cells].sum(axis=1)
        lines += np.cumsum(breaks) - breaks
    return words, cells, lines


def encode(chunks: Iterable[pd.DataFrame]) -> tuple[list[str], NDArray[np.int32]]:
    """Return the distinct texts of some rows, of which the first is empty, and each cell's."""
    import pandas as pd

    words: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    blocks = []
    for chunk in chunks:
        block = np.empty(chunk.shape[::-1], dtype=np.int32)
        for k, (_, column) in enumerate(chunk.items()):
            codes, values = pd.factorize(column)
            # A missing value has the code -1, which picks the empty word from the end.
            block[k] = np.array([*(words[spell(value)] for value in values.tolist()), 0])[codes]
        blocks.append(block)
    return list(words), np.concatenate(blocks, axis=1).T


def _malformed(file: str, body: str, layout: Layout) -> ValueError:
    """Find the row that pandas refused: one that is too long, or else runs to the end."""
    import contextlib
    import csv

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
