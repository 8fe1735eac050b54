"""The dependency graph of the rejection-based SSA: what each event makes it compute again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epicore._compartments.bytecode import OPERATIONS, Program
from epicore._compartments.propensity_bounds import BLOCK_SIZES
from epipy._utils import Floats, Ints, compressed, require_memory
from epipy.compartments._language import Assembler, Expr, fold, rebuild, terms_of
from epipy.compartments._stochastic.rate_bounds import RateBounds
from epipy.compartments._system import System

#: The channels in a block, if there are too many for one.
_BLOCK = 8

#: Sums of at least this many terms are added in pairs.
_LONG_SUM = 16

#: Up to so many instructions, or additions, all channels take as many as each other. The spare ones
#: cost less than the processor's wrong guesses at how many there are.
_FEW_INSTRUCTIONS, _FEW_ADDITIONS = 12, 4

#: The shares of a value by which bands reach beyond it when a run starts; it then adjusts them.
#: Neither is a round number, so that the end of a band does not fall on a threshold of the user's.
_WIDE, _NARROW = 2**-3.5, 2**-4.5

#: With this many links from the average place, the source of a coupling has a band too.
_MANY_LINKS = 8

_ENTRY = np.dtype([("register", np.int64), ("amount", np.float64)])
_SIGNS = {OPERATIONS.index("add"): 1, OPERATIONS.index("sub"): -1}


def balance_sums(roots: Sequence[Expr]) -> list[Expr]:
    """Add up long sums in pairs, so that a change in one term reaches few of the additions."""

    def parts(node: Expr) -> Sequence[Expr]:
        terms = terms_of(node) if node.op == "add" else ()
        return terms if len(terms) >= _LONG_SUM else node.args

    def join(node: Expr, args: list[Expr]) -> Expr:
        if len(args) < _LONG_SUM:
            return rebuild(node, args)
        while len(args) > 1:
            pairs = [a + b for a, b in zip(args[::2], args[1::2], strict=False)]
            args = pairs + args[2 * len(pairs) :]
        return args[0]

    return fold(roots, join, children=parts)


def rejection_tables(
    system: System,
    limits: RateBounds,
    program: Program,
    assembler: Assembler,
    need: Floats,
    change: Ints,
) -> dict[str, Any]:
    """Return the arguments of `RejectionSSA`, whose `program` computes ``limits.expressions``."""
    channels = len(change)
    ceilings, floors, (doubt, zero), ends = np.split(
        program.outputs, [channels, 2 * channels, 2 * channels + 2]
    )
    size = next((size for size in BLOCK_SIZES if size >= channels), _BLOCK)
    floors, ceilings = (
        np.pad(x, (0, -channels % size), constant_values=zero).reshape(-1, size)
        for x in (floors, ceilings)
    )
    ends = ends.reshape(-1, 2)
    bands = np.reshape([assembler.inputs[name] for name in limits.bands], (-1, 2)).astype(np.int64)
    reached, steps = _trace(program, len(assembler.registers), change, bands.ravel())

    # A sum of counts changes by a known amount, like a count, so its instructions are passed over.
    code = program.code
    is_sum = np.isin(code[:, 1], list(steps))
    runs = reached[code[:, 1]].T & ~is_sum
    if runs[:channels].any(axis=0).sum() <= _FEW_INSTRUCTIONS:
        runs[:channels] = runs[:channels].any(axis=0)
    runs[-1] = True
    read = {*code[~is_sum, 2:].ravel().tolist(), *program.outputs.tolist()}
    kept = np.array([k for k in steps if k < change.shape[1] or k in read])
    amounts = np.array([steps[k] for k in kept]).T
    require_memory(20 * int(runs.sum()), "the dependencies of the rates", "use fewer transitions")

    tables = {
        "needs": _entries(need != 0, np.arange(need.shape[1]), need),
        "additions": _entries(_evened(amounts != 0), kept, amounts),
        "code": _rows(runs, code),
        "blocks": _rows(reached[ceilings].max(axis=1).T, np.arange(len(ceilings), dtype=np.int32)),
        "couplings": _rows(reached[ends].max(axis=1).T, np.array(list(limits.sources), np.int32)),
    }
    starts = [np.pad(x, (0, channels + 3 - len(x)), "edge") for x, _ in tables.values()]
    named = frozenset().union(*(rate.names for rate in limits.rates))
    return {name: values for name, (_, values) in tables.items()} | {
        "updates": np.column_stack(starts),
        "floors": floors,
        "ceilings": ceilings,
        "doubt": -1 if limits.doubt.equals(0) else int(doubt),
        "in_rates": np.array([coupling.name in named for coupling in system.couplings], np.uint8),
        "links": _links(system, limits, ends, bands),
    }


def _trace(
    program: Program, registers: int, change: Ints, bands: Ints
) -> tuple[np.ndarray, dict[int, Ints]]:
    """Follow the changes through a program.

    Return whether each register can be changed by each channel, by the bands, and by anything; and
    what each channel adds to the registers that are counts, or sums and differences of them.
    """
    channels, rows = change.shape
    require_memory(4 * registers * channels, "the dependencies of the rates", "use fewer of them")
    reached = np.zeros((registers, channels + 2), dtype=bool)
    reached[:rows, :channels] = change.T != 0
    reached[bands, channels] = reached[:, -1] = True
    steps = dict(enumerate(change.T))
    for operation, result, *operands in program.code.tolist():
        a, b = operands[:2]
        if operation in _SIGNS and a in steps and b in steps:
            steps[result] = steps[a] + _SIGNS[operation] * steps[b]
            reached[result, :channels] = steps[result] != 0
        else:
            reached[result] = reached[operands[: _arity(OPERATIONS[operation])]].any(axis=0)
    return reached, steps


def _arity(operation: str) -> int:
    binary = ("mul", "add", "sub", "div", "pow", "min", "max", "lt", "le", "eq")
    return 3 if operation == "mul3" else 2 if operation in binary else 1


def _evened(chosen: np.ndarray) -> np.ndarray:
    """Choose more entries, if few are needed, so that each row has as many as the fullest."""
    counts = chosen.sum(axis=1, keepdims=True)
    if counts.max() > _FEW_ADDITIONS:
        return chosen
    return chosen | (np.cumsum(~chosen[:, ::-1], axis=1)[:, ::-1] <= counts.max() - counts)


def _rows(chosen: np.ndarray, items: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Return where each row starts, and the `items` that the rows choose, end to end."""
    starts = np.append(0, np.cumsum(chosen.sum(axis=1), dtype=np.int64))
    return starts, items[np.nonzero(chosen)[1]]


def _entries(chosen: np.ndarray, registers: Ints, amounts: np.ndarray) -> tuple[Ints, np.ndarray]:
    starts, found = _rows(chosen, registers)
    entries = np.empty(len(found), _ENTRY)
    entries["register"], entries["amount"] = found, amounts[chosen]
    return starts, entries


def _links(system: System, limits: RateBounds, ends: np.ndarray, bands: Ints) -> list[tuple | None]:
    """Return the couplings as `CouplingBands` takes them."""
    links: list[tuple | None] = [None] * len(system.couplings)
    positions = np.indices(system.shape, np.int32).reshape(len(system.shape), system.width)
    transposes: dict[tuple[int, int], tuple[np.ndarray, ...]] = {}
    for c, registers in zip(limits.sources, np.hstack([ends, bands]).tolist(), strict=True):
        _, _, axis, matrix = system.couplings[c]
        if (axis, id(matrix)) not in transposes:
            size, stride = system.shape[axis], math.prod(system.shape[axis + 1 :])
            if matrix is None:  # Every place adds to the one sum, which the first of its line owns.
                parts = np.arange(size + 1, dtype=np.int64), np.zeros(size, np.int32), np.ones(size)
            else:
                parts = compressed(matrix.T.tocsr())
            transposes[axis, id(matrix)] = parts[0], parts[1] * np.int32(stride), parts[2]
        low, high = limits.sources[c]
        names = limits.true_sources[c].names
        inputs = [k for k in limits.sources if system.couplings[k].name in names]
        links[c] = (
            low is high is limits.true_sources[c],
            *_slacks(system, limits, c),
            *registers,
            *transposes[axis, id(matrix)],
            np.array(inputs, np.int64),
            positions[axis],
        )
    return links


def _slacks(system: System, limits: RateBounds, c: int) -> tuple[float, float]:
    """Return the slack of the band of a coupling, and of that of its source."""
    name, _, _, matrix = system.couplings[c]
    is_nested = any(
        name in limits.true_sources[k].names
        or system.couplings[k].name in limits.true_sources[c].names
        for k in limits.sources
    )
    # True values cost most as sums of sums, and in places where a trigger is in doubt.
    if is_nested or any(name in trigger.condition.names for trigger in system.triggers):
        return _NARROW, 0
    has_many_links = matrix is not None and matrix.nnz >= _MANY_LINKS * matrix.shape[0]
    return _WIDE, _NARROW if has_many_links else 0
