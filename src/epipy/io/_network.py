"""Edge lists, GraphML and GEXF."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io._tables import (
    FilePath,
    Table,
    Text,
    column_keys,
    decode,
    fold,
    is_number,
    is_total,
    read_bytes,
)
from epipy.networks import Labels, Network

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "trg")),
    *(("source", "destination"), ("origin", "destination"), ("FromNodeId", "ToNodeId")),
    *(("ego", "alter"), ("sender", "receiver"), ("infector", "infectee"), ("i", "j"), ("u", "v")),
)
# How the names of the two ends differ when they have a common stem, as in node_a and node_b.
_AFFIXES = ("1", "2"), ("a", "b"), ("i", "j"), ("from", "to"), ("source", "target")
# Stems that name a node, unlike those of age1 and age2, or of V1, V2 and V3.
_NODE = re.compile(r"(node|vertex|person|individual|ind|user|actor|animal|name)?(id)?")
_WEIGHT = ("weight", "weights")
_NOT_ENDS = (*_WEIGHT, "time", "t", "count", "duration")
_OTHER_FORMATS = {
    r"%%MatrixMarket": "Matrix Market; use Network.from_scipy(scipy.io.mmread(path))",
    r"\*(Network|Vertices)": "Pajek; use Network.from_networkx(networkx.read_pajek(path))",
    r"(Creator.*\s+)?graph\s*\[": "GML; use Network.from_networkx(networkx.read_gml(path))",
    r"(strict )?(di)?graph\b.*\{|\{|\[\s*[\[{]": "JSON or DOT; load it with NetworkX",
}


def read_network(
    path: FilePath,
    columns: Sequence[str | int] | None = None,
    *,
    weight: str | int | None = "weight",
    count_repeats: bool = False,
    directed: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a network from an edge list, or from GraphML or GEXF, which need NetworkX.

    In an edge list, a repeated pair is one edge, with the sum of its weights. So are both
    directions of a pair, unless the network is directed; but if the whole list is symmetric, each
    edge was merely written twice and its weight is not doubled. Labels are integers if all are
    written as plain integers, and text otherwise.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed.
    columns : (source, target), optional
        Two names, or positions counted from 0. They are needed if the file does not make it plain
        which columns are the ends: ``columns=(1, 2)`` for a list of ``t i j``.
    weight : str, int or None, optional
        The column or edge attribute that holds the weights. With None, or if nothing has the
        default name, the network is unweighted.
    count_repeats : bool, optional
        Whether the weight of a pair is rather the number of rows that list it.
    directed : bool, optional
        Whether an edge transmits only from its source. By default an edge list is undirected, and
        GraphML and GEXF say which they are.
    header : bool, optional
        Whether the first row names the columns, if the file leaves that in doubt.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    Network
    """
    keys = column_keys(columns, ("source", "target"))
    directed = None if directed is None else check.flag("directed", directed)
    header = None if header is None else check.flag("header", header)
    if check.flag("count_repeats", count_repeats) and weight not in ("weight", None):
        raise ValueError("give either weight or count_repeats, not both")
    file, data = read_bytes(path)
    if encoding is None and (declared := re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)):
        encoding = declared[1].decode()
    text = decode(file, data, encoding)
    head = text.content[:10_000].lstrip()
    if kind := re.search("<(graphml|gexf)", head) if head.startswith("<") else None:
        if keys or count_repeats:
            raise ValueError(f"columns and count_repeats are for edge lists, but {file} is XML")
        return _read_xml(text, kind[1], weight, directed)
    for start, mend in _OTHER_FORMATS.items():
        if re.match(start, head, re.IGNORECASE):
            raise ValueError(f"{file} is not an edge list but {mend}")

    table = _open_edge_list(text, keys, weight, header, decimal)
    ends = table.columns(keys) if keys else _guess_ends(table)
    table.drop(table.where(0, is_total) & table.gaps(ends[1]), "of totals")
    words, edges = table.labels(ends)
    table.note_lookalikes(words)
    if header is None and table.names is None:
        _check_first_row(table, words, edges)
    weights = np.ones(len(edges)) if count_repeats else _weights(table, weight, ends)
    unnamed = table.names is None and table.width == 3 and not keys
    if unnamed and weights is None and weight is not None:
        table.notes.append("ignored column 2; pass weight=2 if it holds weights, or weight=None")
    if weights is not None and not directed:
        edges, weights = _one_direction(table.notes, edges, weights, count_repeats)
    labels = _typed(words)
    odd = [word for word in words if not word.lstrip("-").isdigit()]
    if 0 < len(odd) < len(words) / 10:
        table.notes.append(f"all labels are text because of {check.listing(odd, 3)}")
    order = sorted(range(len(labels)), key=labels.__getitem__)
    positions = np.argsort(order).astype(np.int32)[edges].ravel()
    nodes = Labels([labels[k] for k in order])
    network = Network._from_ends(nodes, positions, weights, bool(directed), merge=True)
    table.warn()
    return network


def _open_edge_list(
    text: Text, keys: list[Any], weight: Any, header: bool | None, decimal: str | None
) -> Table:
    known = [*itertools.chain(*_ENDS), "weight", weight, *keys]
    # NetworkX ends each line with a dict of attributes, of which only the weight is wanted.
    attributes = re.compile(r"([ \t,;])\{.*\} *$", re.MULTILINE)
    if attributes.search(text.content[:10_000]):
        value = re.compile(rf"'{re.escape(str(weight))}': (?:np\.\w+\()?([^,)}}]+)")
        weighted = bool(value.search(text.content))

        def keep_weight(found: re.Match[str]) -> str:
            given = value.search(found[0])
            return found[1] + (given[1] if given else "1") if weighted else ""

        content = attributes.sub(keep_weight, text.content)
        table = Table(text._replace(content=content), (), header=False, decimal=decimal)
        if table.width == 2 + weighted:
            table.names = ["source", "target", str(weight)][: table.width]
        return table
    table = Table(text, known, header=header, decimal=decimal)
    if header is None and table.names is None and _stem_pairs(top := table.row(0)):
        # Nodes may be called p1 and p2 as well; columns are then not the only ones so named.
        below, _ = table.distinct(list(range(table.width)))
        stems = {fold(top[k])[:-1] for k in next(iter(_stem_pairs(top)))}
        alike = [word for word in below if word not in top and fold(word)[:-1] in stems]
        if (
            not alike
            and not np.isin(table.cells[1:], table.cells[0]).any()
            and len(table.cells) > 1
        ):
            table.take_header()
    return table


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


def _named_ends(table: Table) -> list[int] | None:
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


def _guess_ends(table: Table) -> list[int]:
    if table.width < 2:
        raise table.error(0, "an edge needs two ends, but the file has only one column")
    if ends := _named_ends(table):
        return ends
    if table.width == 2 and table.find(_NOT_ENDS) is None:
        return [0, 1]
    texts = [set(table.distinct(k)[0]) for k in range(min(table.width, 8))]
    shared = {
        (i, j): len(texts[i] & texts[j]) for i, j in itertools.combinations(range(len(texts)), 2)
    }
    likely = max(shared, key=shared.__getitem__, default=(0, 1))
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
    example = tuple(table.names[k] or k for k in likely) if table.names else likely
    raise ValueError(
        f"it is not plain which columns of {table.file} are the ends of the edges: "
        f"{table.describe()}; pass columns=, such as columns={example}"
    )


def _check_first_row(table: Table, words: list[str], edges: Ints) -> None:
    """Refuse a first row that may be a header, or the numbers of nodes and edges."""
    first, rest = [words[k] for k in edges[0]], edges[1:]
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
    if names or sizes:
        raise table.error(
            0,
            f"{check.listing(first)} may be a header or an edge; pass header=True or header=False",
        )


def _weights(table: Table, weight: Any, ends: list[int]) -> Floats | None:
    if weight is None:
        return None
    column = table.find(_WEIGHT) if weight == "weight" else table.column(weight)
    if column is None:
        return None
    if column in ends:
        raise ValueError(f"weight={check.show(weight)} is an end of the edges in {table.file}")
    weights = table.numbers(column)
    if np.isnan(weights).any():
        raise table.bad_cell(column, np.isnan(weights), "is not a weight")
    return weights


def _one_direction(
    notes: list[str], edges: Ints, weights: Floats, counted: bool
) -> tuple[Ints, Floats]:
    """Return one direction of each edge if the list is symmetric, and otherwise all of it."""
    from scipy import sparse

    size = int(edges.max()) + 1
    matrix = sparse.csr_array((weights, (edges[:, 0], edges[:, 1])), shape=(size, size))
    if not (matrix - matrix.T).count_nonzero():
        kept = edges[:, 0] <= edges[:, 1]
        return edges[kept], weights[kept]
    both = sparse.triu(matrix.multiply(matrix.T), 1).nnz
    if both and not counted and matrix.nnz == len(edges):
        notes.append(
            f"added up the weights of the two directions of {both:,} pairs; "
            "pass directed=True to keep them apart"
        )
    return edges, weights


def _typed(words: list[str]) -> list[Any]:
    """Return the labels as integers if that loses nothing: 7 is one, 007 is not."""
    plain = re.compile(r"0|-?[1-9][0-9]{0,99}")
    return list(map(int, words)) if all(map(plain.fullmatch, words)) else words


def _read_xml(text: Text, kind: str, weight: Hashable, directed: bool | None) -> Network:
    try:
        import networkx as nx
    except ImportError:
        raise ImportError(f"reading {text.file} needs NetworkX: pip install networkx") from None

    source = io.BytesIO(re.sub(r"\A\s*<\?xml[^>]*>", "", text.content).encode())
    try:
        graph = nx.read_graphml(source) if kind == "graphml" else nx.read_gexf(source)
    except (SyntaxError, nx.NetworkXError, ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{text.file} is not valid {kind}: {error}") from None
    graph = nx.relabel_nodes(graph, dict(zip(graph, _typed(list(graph)), strict=True)))
    weight = _fill_weights(text.file, graph, weight)
    network = Network.from_networkx(graph, weight=weight)
    if directed in (None, network.directed):
        return network
    if directed or not network.weighted:
        graph = graph.to_directed() if directed else graph.to_undirected()
        return Network.from_networkx(graph, weight=weight)
    # NetworkX would keep the weight of only one direction.
    arcs = network.to_scipy().tocoo()
    notes: list[str] = []
    edges, weights = _one_direction(notes, np.column_stack(arcs.coords), arcs.data, False)
    if notes:
        warnings.warn(f"{text.file}: {notes[0]}", stacklevel=3)
    ends = edges.astype(np.int32).ravel()
    return Network._from_ends(network._labels, ends, weights, False, merge=True)


def _fill_weights(file: str, graph: Any, weight: Hashable) -> Hashable:
    """Make each weight a number, the file's default if need be; return the attribute's name."""
    defaults = graph.graph.get("edge_default", {})
    attributes = [data for _, _, data in graph.edges(data=True)]
    names = dict.fromkeys(itertools.chain(defaults, *attributes))
    if isinstance(weight, str) and weight not in names:
        aliases = _WEIGHT if weight == "weight" else (fold(weight),)
        weight = next((name for name in names if fold(str(name)) in aliases), weight)
    if weight is not None and weight in names:
        for data in attributes:
            value = data.get(weight, defaults.get(weight, 1))
            try:
                data[weight] = float(value)
            except ValueError:
                raise ValueError(f"{file}: {check.show(value)} is not a weight") from None
    return weight
