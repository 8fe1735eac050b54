"""Which columns of a table are the ends of edges, and what their labels are."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from epipy._utils import Ints
from epipy._utils import validation as check
from epipy.io._tables.cells import bare_code, is_number, is_withheld
from epipy.io._tables.layout import fold
from epipy.io._tables.square import first_row_and_column
from epipy.io._tables.table import Table

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "trg")),
    *(("source", "destination"), ("origin", "destination"), ("FromNodeId", "ToNodeId")),
    *(("ego", "alter"), ("sender", "receiver"), ("infector", "infectee"), ("i", "j"), ("u", "v")),
    *(("sender", "recipient"), ("caller", "callee"), ("tail", "head")),
)
# How the names of the two ends differ when they have a common stem, as in node_a and node_b.
_AFFIXES = ("1", "2"), ("a", "b"), ("i", "j"), ("from", "to"), ("source", "target")
# Stems that name a node, unlike those of age1 and age2, or of V1, V2 and V3.
_NODE_STEMS = "node", "vertex", "person", "individual", "ind", "user", "actor", "animal", "name"
_NODE = re.compile(f"({'|'.join(_NODE_STEMS)})?(id)?")
WEIGHT = ("weight", "weights")
_NOT_ENDS = (*WEIGHT, "time", "t", "count", "duration")
#: Names that show a row, or the last comment, to be the header.
KNOWN = (
    *itertools.chain(*_ENDS),
    *(stem + affix for stem in _NODE_STEMS for affix in itertools.chain(*_AFFIXES)),
    "weight",
)


def take_stem_header(table: Table) -> None:
    """Take the first row for the header if it has names such as p1 and p2, unlike other rows."""
    top = table.row(0)
    if table.names is not None or len(table.cells) == 1 or not (pairs := _stem_pairs(top)):
        return
    # Nodes may be called p1 and p2 as well; columns are then not the only ones so named.
    below, _ = table.distinct(list(range(table.width)))
    stems = {fold(top[k])[:-1] for k in next(iter(pairs))}
    alike = [word for word in below if word not in top and fold(word)[:-1] in stems]
    if not alike and not np.isin(table.cells[1:], table.cells[0]).any():
        table.take_header()


def _stem_pairs(names: list[str]) -> dict[tuple[int, int], str]:
    """Return the pairs of columns whose names differ by the marks of two ends, with their stem."""
    folded = {fold(name): k for k, name in enumerate(names)}
    pairs = {}
    for name, k in folded.items():
        for one, two in _AFFIXES:
            for stem, partner in (
                (name.removesuffix(one), name.removesuffix(one) + two),
                (name.removeprefix(one), two + name.removeprefix(one)),
            ):
                if stem != name and stem[:1].isalpha() and partner in folded:
                    pairs[k, folded[partner]] = stem
    return pairs


def named_ends(table: Table) -> list[int] | None:
    """Return the columns whose names leave no doubt that they are the ends."""
    stems = _stem_pairs(table.names or [])
    nodes = [pair for pair, stem in stems.items() if _NODE.fullmatch(stem)]
    for names in _ENDS:
        source, target = (table.find([name]) for name in names)
        if source is not None and target is not None:
            # After or beside two other columns that may be the ends, these may be times.
            return None if names == ("from", "to") and (nodes or source > 1) else [source, target]
    others = [name for name in table.names or () if fold(name) not in ("", *_NOT_ENDS)]
    pairs = list(stems) if len(others) == 2 else nodes
    third = any(fold(name) in (f"{stems[p]}3", f"{stems[p]}c") for name in others for p in pairs)
    return list(pairs[0]) if len(pairs) == 1 and not third else None


def guess_ends(table: Table) -> list[int]:
    """Return the columns of the ends if they can be read in one way only, or else ask."""
    if table.width < 2:
        raise table.error(0, "an edge needs two ends, but the file has only one column")
    if ends := named_ends(table):
        return ends
    if table.width == 2 and table.find(_NOT_ENDS) is None:
        return [0, 1]
    texts = [set(table.distinct(k)[0]) for k in range(min(table.width, 8))]
    shared = {
        (i, j): len(texts[i] & texts[j]) for i, j in itertools.combinations(range(len(texts)), 2)
    }
    # Names followed by numbers, or labels followed by fractions, can be read in one way only.
    if (
        shared.get((0, 1))
        and table.width <= 8
        and all(map(is_number, set.union(*texts[2:], set())))
    ):
        named = not any(map(is_number, texts[0] | texts[1]))
        fractions = all(any(re.search(r"[.,]\d*[1-9]", w) for w in words) for words in texts[2:])
        if named or (fractions and all(word.isdigit() for word in texts[0] | texts[1])):
            return [0, 1]
    # The two ends draw on the same labels; a weight or a time meets them only here and there.
    likely = [p for p in shared if shared[p] >= max(len(texts[k]) for k in p) / 3]
    if len({*itertools.chain(*likely)}) < 2 * len(likely):
        likely = []  # Three columns or more are alike, as in a matrix: no pair stands out.
    likely.sort(key=lambda pair: -shared[pair])
    if table.names is None and len(np.unique(np.count_nonzero(table.cells, axis=1))) > 2:
        raise ValueError(
            f"the rows of {table.file} have many lengths; if each is a node and its neighbours, "
            "use networkx.read_adjlist, and if each is one edge, pass columns=(source, target)"
        )
    options = " or ".join(f"columns={tuple(table.key(k) for k in p)}" for p in likely[:4])
    raise ValueError(
        f"it is not plain which columns of {table.file} are the ends of the edges: "
        f"{table.describe()}; pass columns=(source, target)"
        + (f". Columns with labels in common: {options}" if likely else "")
    )


def check_first_row(table: Table, nodes: list[Any], edges: Ints) -> None:
    """Refuse a first row that may be a header, or the numbers of nodes and edges."""
    first, rest = [str(nodes[k]) for k in edges[0]], edges[1:]
    unique = not np.isin(edges[0], rest).any() and len(rest) > 0
    names = (
        unique and not any(map(is_number, table.row(0))) and not re.search(r"\d", "".join(first))
    )
    sizes = (
        len(rest) > 3
        and first[1] == str(len(rest))
        and first[0].isdecimal()
        and int(first[0]) >= np.count_nonzero(np.bincount(rest.ravel()))
    )
    # Matrix Market starts with the numbers of rows, columns and entries.
    shape = first[0] == first[1] and table.row(0)[2:3] == [str(len(rest))] and len(rest) > 1
    if names or sizes or shape:
        raise table.error(
            0,
            f"{check.listing(first)} may be a header or an edge; pass header=True or header=False",
        )


def typed(words: list[str]) -> list[Any]:
    """Return the labels as integers if that loses nothing: 7 is one, 007 is not."""
    plain = re.compile(r"0|-?[1-9][0-9]{0,99}")
    return list(map(int, words)) if all(map(plain.fullmatch, words)) else words


def nodes_and_pairs(table: Table, ends: list[int]) -> tuple[list[Any], Ints]:
    """Return the sorted labels in two columns, and the indexes among them of each row's."""
    words, pairs = table.labels(ends)
    table.note_lookalikes(words)
    labels = typed(words)
    if isinstance(labels[0], int):
        if negative := sorted(label for label in labels if label < 0):
            table.notes.append(
                f"the negative ids {check.listing(negative)} were taken for nodes; if they stand "
                "for no contact or an unknown person, drop their rows first"
            )
    else:
        odd = [word for word in words if not word.lstrip("-").isdigit()]
        grouped = odd and all(re.fullmatch(r"\d{1,3}([,. '’\u202f]\d{3})+", word) for word in odd)
        if grouped or 0 < len(odd) < len(words) / 10:
            remedy = "; if they are numbers, save them without grouped thousands" * bool(grouped)
            table.notes.append(f"all labels are text because of {check.listing(odd, 3)}{remedy}")
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return [labels[k] for k in order], np.argsort(order)[pairs]


def may_be_matrix(table: Table) -> bool:
    """Tell whether a table looks like an adjacency matrix, rather than a few edges by chance."""
    rows, width = table.cells.shape
    n = min(rows, width)
    if n < 2 or width < 3 or rows > 2 * width:
        return False
    top, side = first_row_and_column(table)
    if table.names is not None and 2 * len({*top[1:]} & {*side} - {""}) >= width:
        return True  # Most columns are named after rows, beside any totals or remarks.
    if abs(rows - width) > 1:
        return False
    if not is_number(top[0]) and {*map(bare_code, top[1:])} == {*map(bare_code, side)}:
        return True
    block = table.cells[-n:, -n:]
    words = {k: table.words[k] for k in np.unique(block).tolist()}
    if n < 3 or not all(is_number(word) or is_withheld(word) for word in words.values()):
        return False
    zeros = [k for k, word in words.items() if not re.match(r"[0.,]*[1-9]", word)]
    binary = len(words) - len(zeros) == 1
    return bool(binary or np.isin(block.diagonal(), zeros).all() or (block == block.T).all())
