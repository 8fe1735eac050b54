"""The programs and tables from which `epicore` evaluates the rates of a node."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from epipy._utils import Floats, Ints, require_memory
from epipy.compartments import System, Timeline
from epipy.compartments._language import (
    CLOSES,
    OPENS,
    TIME,
    ZERO,
    Assembler,
    Expr,
    bounds,
    substitute,
    total,
    variable,
)
from epipy.networks._declared.meaning import ends_of
from epipy.networks._declared.rates import NodeRates


def compile_rates(system: System, start: float, end: float) -> tuple[dict[str, Any], Timeline]:
    """Return the argument of `epicore`'s ``NodeRates``, and the segments of time."""
    rates = NodeRates(system, start, end)
    # As extra rates, the linear Schedules come back from the timeline as functions of time.
    linear = sorted(rates.varying & system.names & system.parameters.keys())
    extended = dataclasses.replace(system, rates=(*system.rates, *map(variable, linear)))
    timeline = Timeline(extended, start, end)
    timeline.refine()
    lines = dict(zip(linear, timeline.rates[len(system.rates) :], strict=True))
    return _Compiler(system, rates, timeline, lines).tables(), timeline


def _integers(values: Any, *shape: int) -> Ints:
    return np.array(values, dtype=np.int64).reshape(shape or -1)


class _Compiler:
    """Lays out the registers, slots and programs that node_rates.pxd describes."""

    def __init__(
        self, system: System, rates: NodeRates, timeline: Timeline, lines: dict[str, Expr]
    ) -> None:
        self._system, self._rates, self._lines = system, rates, lines
        edges = timeline.edges
        inputs = {name: x for name, x in timeline.constants.items() if name in system.names}
        inputs |= timeline.pieces(edges)
        inputs |= {OPENS: edges[:, None], CLOSES: np.append(edges[1:], edges[-1])[:, None]}
        self._inputs = inputs  # Arrays of shape (segments or 1, nodes or 1).
        self._by_node = {name for name, x in inputs.items() if x.shape[1] > 1}

        bands = {name: (f"{name}:low", f"{name}:high") for name in rates.totals}
        self._ranges = {TIME: (variable(OPENS), variable(CLOSES))} | {
            name: (variable(low), variable(high))
            for name, (low, high) in bands.items()
            if name in rates.varying
        }
        limits = [name for pair in bands.values() for name in pair]
        self._assembler = Assembler(
            [*system.compartments, TIME, *rates.contacts, *rates.totals, *limits, *inputs]
        )
        self._programs: list[Any] = []
        self._layout: list[tuple[int, int]] = []
        self._slots = {ZERO: (0, 0)}
        self._values = 1

    def _ceilings(self, roots: Sequence[Expr]) -> list[Expr]:
        spelled = substitute(roots, self._lines)
        return [high for _, high in bounds(spelled, ranges=self._ranges)]

    def _program(self, roots: Sequence[Expr]) -> int:
        self._programs.append(self._assembler.assemble(roots))
        return len(self._programs) - 1

    def _tabulate(self, roots: Iterable[Expr]) -> None:
        """Give slots to `roots`, and add the programs that fill the shared ones and the others."""
        new = [root for root in dict.fromkeys(roots) if root not in self._slots]
        for by_node in (False, True):
            group = [root for root in new if bool(root.names & self._by_node) == by_node]
            self._layout.append((self._values, len(group)))
            self._program(group)
            for root in group:
                self._slots[root] = self._values, -by_node
                self._values += self._system.width if by_node else 1

    def tables(self) -> dict[str, Any]:
        rates, system = self._rates, self._system
        sums = [*rates.contacts.values(), *rates.totals.values()]
        self._tabulate(source for sources in sums for source in sources)
        ceilings = {
            (name, row): total(self._ceilings(coefficients))
            for row, exits in enumerate(rates.exits)
            for name, coefficients in (exits.linear or {}).items()
        }
        self._tabulate(ceilings.values())
        self._layout.append((0, len(rates.conditions)))
        self._program(substitute(rates.conditions, self._lines))

        rows = range(len(rates.exits))
        channels = [
            [
                (*self._slots[ceilings.get((name, row), ZERO)], *self._channel(name, row))
                for row in rows
            ]
            for name in [*rates.contacts, None]
        ]
        needed = [
            [
                exits.linear is None and any(name in x.names for x in exits.rates)
                for exits in rates.exits
            ]
            for name in rates.contacts
        ]
        summed = [k for k, by_row in enumerate(needed) if any(by_row)]
        require_memory(8 * self._values, "the rates by node", "use fewer parameters by node")
        return {
            "nodes": system.width,
            "rows": self._rows(),
            "channels": _integers(channels, -1, len(rows), 4),
            "sources": _integers([self._slots[sources[row]] for row in rows for sources in sums]),
            "exits": _integers([j for exits in rates.exits for j in exits.transitions]),
            "destinations": _integers(ends_of(system)[1]),
            "summed": _integers(summed),
            "depends": _integers([needed[k] for k in summed], len(summed), len(rows)),
            "margins": np.array(rates.margins, dtype=np.float64),
            "values": self._values,
            "layout": _integers(self._layout, -1, 2),
            "programs": self._programs,
            "registers": np.array(self._assembler.registers),
            "time_register": self._assembler.inputs[TIME],
            **self._parameters(),
        }

    def _is_varying(self, roots: Iterable[Expr]) -> bool:
        return any(root.names & self._rates.varying for root in roots)

    def _channel(self, name: str | None, row: int) -> tuple[int, int]:
        """Return the program of a channel, and its transition if that needs no program to tell."""
        transitions, rates, linear = self._rates.exits[row]
        own = rates if name is None else None
        parts = own if linear is None else linear.get(name)
        if not parts:
            return -1, -1
        possible = [j for j, part in zip(transitions, parts, strict=True) if not part.equals(0)]
        plain = len(possible) == 1 and not self._is_varying(parts)
        return self._program(substitute(parts, self._lines)), possible[0] if plain else -1

    def _rows(self) -> Ints:
        rates, table, first = self._rates, [], 0
        along_edges = {name for exits in rates.exits for name in exits.linear or () if name}
        for row, (transitions, own, linear) in enumerate(rates.exits):
            ceilings = -1 if linear is not None else self._program(self._ceilings(own))
            emits = any(not rates.contacts[name][row].equals(0) for name in along_edges)
            receives = any(name is not None for name in linear or ())
            certain = linear is not None and not receives and not self._is_varying(own)
            table.append((first, len(transitions), ceilings, emits, receives, certain))
            first += len(transitions)
        return _integers(table, -1, 6)

    def _parameters(self) -> dict[str, Ints | Floats]:
        """Return all values of the parameters end to end, and where to find each."""
        places: dict[bool, list[tuple[int, int, int]]] = {False: [], True: []}
        offset = 0
        for name, values in self._inputs.items():
            stride = values.shape[1] if len(values) > 1 else 0
            places[name in self._by_node].append((self._assembler.inputs[name], offset, stride))
            offset += values.size
        return {
            "shared_inputs": _integers(places[False], -1, 3),
            "node_inputs": _integers(places[True], len(places[True]), 3),
            "data": np.concatenate([x.ravel() for x in self._inputs.values()], dtype=np.float64),
        }
