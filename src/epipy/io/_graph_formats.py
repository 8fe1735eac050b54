"""Files that declare their form: Matrix Market, Pajek, GML, GraphML and GEXF."""

from __future__ import annotations

import io
import itertools
import re
import string
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Floats, Ints, require_memory
from epipy._utils import validation as check
from epipy.io._tables import Text, edges, fold, without_remarks

_BYTES_PER_NODE = 200
# After the ends of an edge in Pajek, these start how to draw it or when it exists.
_NO_WEIGHT = string.ascii_letters + "["


class Graph(NamedTuple):
    """What a file holds. `pairs` has a row for each edge, of indexes into `nodes`.

    With `parallel`, a repeated pair is several edges rather than one.
    """

    nodes: list[Any]
    pairs: Ints
    weights: Floats | None
    directed: bool
    parallel: bool = False


def numbered_nodes(file: str, n: int) -> list[Any]:
    """Return the labels 1 to `n`, a size that the file declares."""
    require_memory(_BYTES_PER_NODE * n, f"the {n:,} nodes that {file} declares", "check that line")
    return list(range(1, n + 1))


def declared_format(text: Text, *, has_columns: bool) -> str | None:
    """Return the name of the format that the file starts in, or None for a table.

    If the user `has_columns` of edges in mind, the first line of a DL file is taken as a header.
    """
    head = text.content[:100_000].lstrip()
    if head.startswith("<") and (kind := re.search("<(graphml|gexf)", head)):
        return kind[1]
    if re.match("%+ ?MatrixMarket", head, re.IGNORECASE):
        return "Matrix Market"
    head = without_remarks(head).lstrip()
    if re.match(r"\*(Network|Vertices)", head, re.IGNORECASE):
        return "Pajek"
    if re.match(r"((Creator|Version)\b.*\s+)*graph\s*\[", head):
        return "GML"
    is_dl = not has_columns and re.match(r"dl[\s,]+n[rc]? *=", head, re.IGNORECASE)
    if is_dl or re.match(r"(strict )?(di)?graph\b.*\{|\{|\[\s*[\[{]", head, re.IGNORECASE):
        raise ValueError(f"{text.file} is not an edge list but JSON, DOT or DL; save it as GraphML")
    return None


def read(kind: str, text: Text, weight: Any, notes: list[str]) -> Graph:
    """Return the graph of a file in a declared format."""
    if kind not in ("Matrix Market", "Pajek"):
        return _through_networkx(kind, text, weight, notes)
    if weight not in ("weight", None):
        raise ValueError(f"{text.file} is a {kind} file, whose weights have no name or position")
    graph = _pajek(text, notes) if kind == "Pajek" else _matrix_market(text)
    return without_unit_weights(graph, weight)


def without_unit_weights(graph: Graph, weight: Any) -> Graph:
    """Return the graph unweighted, if all its weights are 1 or `weight` is None."""
    unweighted = weight is None or graph.weights is None or (graph.weights == 1).all()
    return graph._replace(weights=None) if unweighted else graph


def from_matrix(nodes: list[Any], matrix: Any) -> Graph:
    """Return the graph of a sparse adjacency matrix; it is directed unless that is symmetric."""
    from scipy import sparse

    matrix = sparse.csr_array(matrix, dtype=np.float64)
    matrix.eliminate_zeros()
    directed = bool((matrix != matrix.T).nnz)
    entries = sparse.coo_array(matrix if directed else sparse.triu(matrix))
    return Graph(nodes, np.column_stack(entries.coords), entries.data, directed)


def _matrix_market(text: Text) -> Graph:
    from scipy import io as scipy_io
    from scipy import sparse

    banner, _, body = text.content.lstrip().partition("\n")
    # The Network Repository starts the banner with one percent sign, where SciPy needs two.
    banner = re.sub(r"^%+ ?matrixmarket", "%%MatrixMarket", banner.lower())
    # SciPy would cut 1.5 down to 1, and double an entry that a symmetric file has on both sides.
    banner, mirrored = re.subn(
        r"(coordinate\s+\w+\s+)symmetric", r"\1general", banner.replace("integer", "real")
    )
    content = f"{banner}\n{without_remarks(body).strip()}\n".encode()
    try:
        rows, columns, entries, _, field, _ = scipy_io.mminfo(io.BytesIO(content))
        if entries > len(content) or field == "complex":
            raise ValueError(f"it declares {entries:,} {field} entries")
        nodes = numbered_nodes(text.file, rows if rows == columns else rows + columns)
        matrix = sparse.csr_array(scipy_io.mmread(io.BytesIO(content), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text.file} is not valid Matrix Market: {error}") from None
    if field == "pattern":
        matrix.data[:] = 1  # An entry that is listed twice is still one edge.
    if mirrored and rows == columns:
        matrix = matrix + matrix.T - matrix.T.multiply(matrix.astype(bool))
    if rows != columns:  # A bipartite graph: the columns are numbered after the rows.
        matrix = sparse.block_array([[None, matrix], [matrix.T.tocsr(), None]])
    return from_matrix(nodes, matrix)


def _pajek(text: Text, notes: list[str]) -> Graph:
    """Read Pajek. NetworkX misreads files with both *Arcs and *Edges, and knows no lists."""
    labels: list[Any] = []
    links: dict[str, list[tuple[int, int, float]]] = {"arcs": [], "edges": []}
    section, row, first_mode, relations = "", 0, 0, set[str]()
    for number, line in enumerate(without_remarks(text.content).split("\n"), 1):
        if not (words := line.split()):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0][1:].lower(), 0
                relations.update(re.findall(r":\s*\d+", line)[:1] if section != "network" else ())
                if section == "vertices" and labels:
                    notes.append(f"read only the first network, which ends at line {number}")
                    break
                if section == "vertices":
                    labels = list(map(str, numbered_nodes(text.file, int(words[1]))))
                    first_mode = int(words[2]) if words[2:] and words[2].isdecimal() else 0
                continue
            if section == "vertices":
                node = _vertex(words[0], labels)
                if label := re.match(r'\s*\S+\s+(?:"([^"]*)"|(\S+))', line):
                    labels[node] = label[1] or label[2] or labels[node]
            elif section in links:
                weighted = len(words) > 2 and words[2][0] not in _NO_WEIGHT
                value = float(words[2]) if weighted else 1
                links[section].append((_vertex(words[0], labels), _vertex(words[1], labels), value))
            elif section in ("arcslist", "edgeslist"):
                node, *others = (_vertex(cell, labels) for cell in words)
                links[section.removesuffix("list")] += [(node, other, 1) for other in others]
            elif section == "matrix":
                # In a bipartite network, the rows are the first set and the columns the second.
                if len(words) != len(labels) - first_mode or row == (first_mode or len(labels)):
                    raise ValueError
                entries = enumerate(map(float, words), first_mode)
                links["edges" if first_mode else "arcs"] += [(row, k, x) for k, x in entries if x]
                row += 1
            else:
                raise ValueError
        except (ValueError, IndexError):
            raise ValueError(
                f"{text.file}, line {number}: {check.show(line.strip())} is not valid under "
                f"*{section.title()} in a Pajek file of {len(labels):,} vertices"
            ) from None
    if len(relations) > 1:
        notes.append(f"merged {len(relations)} relations into one network")
    if len(set(labels)) < len(labels):
        notes.append("some vertices have the same label, so all go by their numbers")
        labels = [str(k + 1) for k in range(len(labels))]
    directed = bool(links["arcs"])
    if directed:  # Beside arcs, an edge goes both ways.
        links["arcs"] += [(b, a, value) for a, b, value in links["edges"] if a != b]
    table = np.array(links["arcs"] + links["edges"], dtype=np.float64).reshape(-1, 3)
    return Graph(edges.typed(labels), table[:, :2].astype(np.int64), table[:, 2], directed)


def _vertex(cell: str, labels: list[Any]) -> int:
    if not 1 <= int(cell) <= len(labels):
        raise IndexError
    return int(cell) - 1


def _through_networkx(kind: str, text: Text, weight: Any, notes: list[str]) -> Graph:
    try:
        import networkx as nx
    except ImportError:
        raise ImportError(f"reading {text.file} needs NetworkX: pip install networkx") from None

    try:
        if kind == "GML":
            # Published files repeat edges without declaring a multigraph, which NetworkX refuses.
            content = re.sub(r"(?m)^\s*multigraph\s+\d", "", text.content)
            content = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", content, count=1)
            graph = nx.parse_gml(content, label="id")
        else:
            source = io.BytesIO(re.sub(r"\A\s*<\?xml[^>]*>", "", text.content).encode())
            graph = nx.read_graphml(source) if kind == "graphml" else nx.read_gexf(source)
    except (
        *(nx.NetworkXError, AttributeError, LookupError),
        *(RecursionError, SyntaxError, TypeError, ValueError),
    ) as error:
        raise ValueError(f"{text.file} is not valid {kind}: {error}") from None
    labels = [str(node) for node in graph]
    if kind == "GML":
        names = [str(graph.nodes[node].get("label", node)) for node in graph]
        if len(set(names)) == len(names):
            labels = names
        else:
            notes.append("some nodes have the same label, so all go by their ids")
    position = {node: k for k, node in enumerate(graph)}
    pairs = np.array([(position[a], position[b]) for a, b in graph.edges()], np.int64).reshape(
        -1, 2
    )
    weights = _attribute(text.file, graph, weight, notes)
    return Graph(edges.typed(labels), pairs, weights, graph.is_directed(), parallel=True)


def _attribute(file: str, graph: Any, weight: Any, notes: list[str]) -> Floats | None:
    """Return the weight of each edge: its own, the file's default, or else 1."""
    if weight is None:
        return None
    defaults = graph.graph.get("edge_default", {})
    attributes = [data for _, _, data in graph.edges(data=True)]
    names = list(dict.fromkeys(itertools.chain(defaults, *attributes)))
    if weight not in names:
        aliases = edges.WEIGHT if weight == "weight" else (fold(str(weight)),)
        weight = next((name for name in names if fold(str(name)) in aliases), weight)
    if weight == "weight" and weight not in names:
        if "value" in names:
            notes.append("ignored the edges' values; pass weight='value', or weight=None")
        return None
    if weight not in names:
        hint = check.suggestion(weight, names)
        raise ValueError(f"no edge of {file} has the attribute {check.show(weight)}; {hint}")
    try:
        return np.array([float(data.get(weight, defaults.get(weight, 1))) for data in attributes])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file}: a value of {weight!r} is not a weight ({error})") from None
