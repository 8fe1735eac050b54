"""What an edge list says of itself, as do those of KONECT, SNAP and the Network Repository."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import Ints
from epipy.io._graph_formats import numbered_nodes
from epipy.io._tables import Table, Text

# The first line of KONECT and the Network Repository. KONECT's second may have the numbers of
# edges, of sources and of targets.
_KONECT = re.compile(
    r"\s*%+ *(?P<kind>a?sym|bip|bipartite|(?:un)?directed)"
    r"(?:[ \t,;]+(?P<weights>\w*weighted|positive|\w*signed|dynamic)\b.*|[ \t,;]*)\n"
    r"(?:\s*%[ \t]*\d+[ \t]+(?P<sources>\d+)[ \t]+(?P<targets>\d+)[ \t]*\n)?",
    re.IGNORECASE,
)


class Declaration(NamedTuple):
    """The word for the kind of graph, which is empty if there is none, and what goes with it."""

    kind: str = ""
    weighted: bool = False
    sizes: tuple[int, int] = (0, 0)  # The numbers of sources and of targets.
    snap_directed: bool = False

    @classmethod
    def of(cls, source: Any) -> Declaration:
        """Return what the first lines of a file declare."""
        head = source.content[:1000] if isinstance(source, Text) else ""
        if not (found := _KONECT.match(head)):
            return cls(snap_directed=head.lstrip().startswith("# Directed graph"))
        weighted = (found["weights"] or "unweighted").lower() != "unweighted"
        sizes = int(found["sources"] or 0), int(found["targets"] or 0)
        return cls(found["kind"].lower(), weighted, sizes)

    def name_columns(self, table: Table) -> None:
        """Give a table without a header the names that its declaration implies."""
        if self.kind and table.names is None and table.width > 1:
            named = ["source", "target", "weight" * self.weighted, "time"]
            table.names = (named + [""] * table.width)[: table.width]

    def is_directed(self, table: Table, pairs: Ints) -> bool:
        """Tell whether the edges are said to be directed, here or in Gephi's column of types."""
        if self.snap_directed:  # SNAP says so too when it lists each edge both ways.
            forward, backward = (
                pairs @ key for key in ([pairs.max() + 1, 1], [1, pairs.max() + 1])
            )
            return not np.isin(backward, forward).all()
        types = [table.distinct(k)[0] for k in range(table.width) if table.name(k) == "Type"]
        return self.kind in ("asym", "directed") or ["Directed"] in types

    def renumber(self, table: Table, nodes: list[Any], pairs: Ints) -> tuple[list[Any], Ints]:
        """Add the isolated nodes that are counted, and keep apart those of a bipartite graph."""
        bipartite, sizes = self.kind.startswith("bip"), self.sizes
        if not (self.kind and isinstance(nodes[0], int) and nodes[0] >= 0 and nodes[-1] < 2**62):
            if bipartite and len(np.intersect1d(*pairs.T)):
                raise ValueError(f"{table.file} is bipartite, but some labels are in both columns")
            return nodes, pairs
        ids = np.array(nodes)[pairs]
        counted = nodes[0] >= 1 and (ids.max(axis=0) <= sizes).all()
        if bipartite and (self.kind == "bip" or len(np.intersect1d(*ids.T))):
            ids[:, 1] += sizes[0] if counted else ids[:, 0].max() + (nodes[0] == 0)
        elif bipartite:  # The two sets are numbered apart already.
            return nodes, pairs
        if counted:
            return numbered_nodes(table.file, sum(sizes) if bipartite else max(sizes)), ids - 1
        distinct, index = np.unique(ids, return_inverse=True)
        return distinct.tolist(), index.reshape(ids.shape)
