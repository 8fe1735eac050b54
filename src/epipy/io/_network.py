"""Contact networks, from edge lists, adjacency matrices and the formats of graph software."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats, Ints
from epipy._utils import validation as check
from epipy.io import _graph_formats as formats
from epipy.io._declaration import Declaration
from epipy.io._graph_formats import Graph
from epipy.io._tables import (
    Source,
    Table,
    Text,
    cells,
    column_keys,
    edges,
    load,
    optional_flag,
    square,
)
from epipy.networks import Labels, Network

if TYPE_CHECKING:
    import pandas as pd


def read_network(
    path: Source,
    columns: Sequence[str | int] | None = None,
    *,
    weight: str | int | None = "weight",
    count_repeats: bool = False,
    directed: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a network from an edge list, an adjacency matrix or a graph file.

    The graph files are Matrix Market, Pajek, GML, GraphML and GEXF; the last three need NetworkX.
    The first line of a file from KONECT, SNAP or the Network Repository is believed. In a
    bipartite file, the second set of nodes is numbered after the first.

    In an edge list, a repeated pair is one edge, with the sum of its weights. So are both
    directions of a pair, unless the network is directed; but if the whole list is symmetric, each
    edge was merely written twice and its weight is not doubled. Labels are integers if all are
    written as plain integers, and text otherwise.

    Parameters
    ----------
    path : path, open file or pandas.DataFrame
        A file may be compressed, or an .xlsx workbook.
    columns : (source, target), optional
        Two names, or positions counted from 0. They are needed if the file does not make it plain
        which columns are the ends: ``columns=(1, 2)`` for a list of ``t i j``.
    weight : str, int or None, optional
        The column or edge attribute that holds the weights. With None, or if nothing has the
        default name, the network is unweighted.
    count_repeats : bool, optional
        Whether the weight of a pair is rather the number of rows that list it.
    directed : bool, optional
        Whether an edge transmits only from its source. By default, as the file declares. If it
        does not, an edge list is undirected, and a matrix is directed unless it is symmetric.
    header : bool, optional
        Whether the first row names the columns, if the file leaves that in doubt.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16; by default Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt.

    Returns
    -------
    Network

    See Also
    --------
    read_contacts
    """
    keys = column_keys(columns, ("source", "target"))
    directed = optional_flag("directed", directed)
    if check.flag("count_repeats", count_repeats) and weight not in ("weight", None):
        raise ValueError("give either weight or count_repeats, not both")
    source = load(path, encoding)
    if isinstance(source, Text) and (
        kind := formats.declared_format(source, has_columns=bool(keys))
    ):
        file, notes = source.file, list(source.notes)
        if keys or count_repeats:
            raise ValueError(f"columns and count_repeats are for edge lists, but {file} is {kind}")
        graph = formats.read(kind, source, weight, notes)
    else:
        table = _open_table(source, keys, weight, header, decimal)
        file, notes = table.file, table.notes
        declared = Declaration.of(source)
        listed = keys or count_repeats or weight not in ("weight", None) or declared.kind
        graph = (not listed and _adjacency(table, weight)) or _edge_list(
            table, declared, keys, weight, count_repeats, directed, header
        )
    graph = _oriented(graph, directed, notes)
    if graph.weights is not None and not (graph.weights >= 0).all():
        raise ValueError(f"{file} has weights that are negative or missing; pass weight=None")
    ends = graph.pairs.astype(np.int32).ravel()
    network = Network._from_ends(
        Labels(graph.nodes), ends, graph.weights, graph.directed, merge=not graph.parallel
    )
    if notes:
        warnings.warn(f"{file}: {'; '.join(notes)}", stacklevel=2)
    return network


def _open_table(
    source: Text | pd.DataFrame,
    keys: list[Any],
    weight: Any,
    header: bool | None,
    decimal: str | None,
) -> Table:
    # NetworkX ends each line with a dict of attributes, of which only the weight is wanted.
    attributes = re.compile(r"([ \t,;])\{.*\} *$", re.MULTILINE)
    if isinstance(source, Text) and attributes.search(source.content[:10_000]):
        value = re.compile(rf"'{re.escape(str(weight))}': (?:np\.\w+\()?([^,)}}]+)")
        weighted = bool(value.search(source.content))

        def keep_weight(found: re.Match[str]) -> str:
            given = value.search(found[0])
            return found[1] + (given[1] if given else "1") if weighted else ""

        content = attributes.sub(keep_weight, source.content)
        table = Table(source._replace(content=content), (), header=False, decimal=decimal)
        if table.width == 2 + weighted:
            table.names = ["source", "target", str(weight)][: table.width]
        return table
    table = Table(source, [*edges.KNOWN, weight, *keys], header=header, decimal=decimal)
    if header is None:
        edges.take_stem_header(table)
    return table


def _adjacency(table: Table, weight: Any) -> Graph | None:
    """Return the graph if the table is an adjacency matrix."""
    from scipy import sparse

    if not edges.may_be_matrix(table) or (table.width < 4 and edges.named_ends(table)):
        return None
    if not (entries := square.labelled(table) or square.unlabelled(table)):
        return None
    shape = len(entries.places), len(entries.places)
    matrix = sparse.coo_array((entries.values, (entries.origins, entries.destinations)), shape)
    graph = formats.from_matrix(edges.typed(entries.places), matrix)
    return formats.without_unit_weights(graph, weight)


def _edge_list(
    table: Table,
    declared: Declaration,
    keys: list[Any],
    weight: Any,
    count_repeats: bool,
    directed: bool | None,
    header: bool | None,
) -> Graph:
    """Return the graph of a table with a row per edge."""
    declared.name_columns(table)
    ends = table.columns(keys) if keys else edges.guess_ends(table)
    if (unended := table.gaps(ends[1])).any():
        table.drop(table.where(0, cells.is_total) & unended, "of totals")
    nodes, pairs = edges.nodes_and_pairs(table, ends)
    if header is None and table.names is None:
        edges.check_first_row(table, nodes, pairs)
    nodes, pairs = declared.renumber(table, nodes, pairs)
    weights = np.ones(len(pairs)) if count_repeats else _weights(table, weight, ends)
    unnamed = table.names is None and table.width == 3 and not keys
    if unnamed and weights is None and weight is not None:
        table.notes.append("ignored column 2; pass weight=2 if it holds weights, or weight=None")
    if directed is None:
        directed = declared.is_directed(table, pairs)
    if weights is not None and not directed:
        pairs, weights = _one_direction(table.notes, pairs, weights, count_repeats)
    return Graph(nodes, pairs, weights, directed)


def _weights(table: Table, weight: Any, ends: list[int]) -> Floats | None:
    if weight is None:
        return None
    column = table.find(edges.WEIGHT) if weight == "weight" else table.column(weight)
    if column is None:
        return None
    if column in ends:
        raise ValueError(f"weight={check.show(weight)} is an end of the edges in {table.file}")
    weights = table.complete_numbers(column, "a weight", signed=True)
    if (weights < 0).any():
        raise table.bad_cell(column, weights < 0, "is negative; pass weight=None to ignore weights")
    return weights


def _oriented(graph: Graph, directed: bool | None, notes: list[str]) -> Graph:
    """Return the graph as directed or undirected, if the user asks for the other kind."""
    pairs, weights = graph.pairs, graph.weights
    if directed is None or directed == graph.directed:
        return graph
    if directed:
        back = pairs[:, 0] != pairs[:, 1]
        pairs = np.vstack([pairs, pairs[back, ::-1]])
        weights = None if weights is None else np.append(weights, weights[back])
    elif weights is not None and len(pairs):
        pairs, weights = _one_direction(notes, pairs, weights, counted=False)
    return Graph(graph.nodes, pairs, weights, directed, parallel=directed and graph.parallel)


def _one_direction(
    notes: list[str], pairs: Ints, weights: Floats, counted: bool
) -> tuple[Ints, Floats]:
    """Return one direction of each edge if the list is symmetric, and otherwise all of it."""
    from scipy import sparse

    size = int(pairs.max()) + 1
    matrix = sparse.csr_array((weights, (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    if not (matrix - matrix.T).count_nonzero():
        kept = pairs[:, 0] <= pairs[:, 1]
        return pairs[kept], weights[kept]
    both = sparse.triu(matrix.multiply(matrix.T), 1).nnz
    if both and not counted and matrix.nnz == len(pairs):
        notes.append(
            f"added up the weights of the two directions of {both:,} pairs; "
            "pass directed=True to keep them apart"
        )
    return pairs, weights
