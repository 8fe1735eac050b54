"""The solver's grid: even steps between the breakpoints, where the solution is not smooth.

A jump or a corner inside a cell would cost an order of accuracy. They come from a schedule, and
from people who all enter a stage at time 0; a jump or a corner in a kernel then repeats them later.
Each such break gets a cell of its own, so narrow that it counts as a point.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from epipy._utils import Floats, Ints
from epipy.infection_age._curves import Curves
from epipy.infection_age._natural_history import Convolution, Equations

#: Half the width of the cell of a break, as a share of the horizon.
BREAK_WIDTH = 1e-11

#: Only so many breaks are kept, the strongest, besides the times of a schedule.
_MOST_BREAKS = 500
_WEAKEST_BREAK = 1e-6

#: The least change of slope that is a corner, in peaks per age. Smooth tables stay below it.
_WEAKEST_CORNER = 0.05


class _Breaks(NamedTuple):
    times: Floats
    strengths: Floats  # 1 for a jump by the whole height


def _corners(curve: Curves) -> _Breaks:
    """Return where one curve, which is 0 before it starts, jumps or turns."""
    x, y = curve.knots, curve.values[:, 0] / (curve.values.max() or 1)
    widths, rises = np.append(np.diff(x), np.inf), np.diff(y, append=y[-1])
    jumps = widths <= 1e-13 * x + 1e-200
    slopes = rises / np.where(jumps, np.inf, widths)
    turns = np.abs(np.diff(slopes, prepend=0)) * x
    strengths = np.abs(rises) * jumps + turns * (turns > _WEAKEST_CORNER)
    strengths[0] = 1
    return _Breaks(x[strengths > 0], np.minimum(strengths[strengths > 0], 1))


def _merged(parts: Iterable[_Breaks], horizon: float, most: int | None = _MOST_BREAKS) -> _Breaks:
    """Return the strongest breaks up to `horizon`, in order; those that coincide become one."""
    times, strengths = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    kept = np.flatnonzero((times <= horizon * (1 + BREAK_WIDTH)) & (strengths > _WEAKEST_BREAK))
    kept = kept[np.argsort(times[kept])]
    firsts = np.flatnonzero(np.diff(times[kept], prepend=-np.inf) > 4 * BREAK_WIDTH * horizon)
    times, strengths = times[kept][firsts], np.maximum.reduceat(strengths[kept], firsts)
    strongest = np.sort(np.argsort(-strengths, kind="stable")[:most])
    return _Breaks(times[strongest], strengths[strongest])


def _propagated(flow: _Breaks, convolution: Convolution, horizon: float) -> _Breaks:
    """Return the breaks of a convolution, from those of the flow that feeds it."""
    kernel = _merged([_corners(convolution.kernel.mean())], horizon)
    parts = [
        _Breaks(
            np.add.outer(flow.times, kernel.times).ravel(),
            np.multiply.outer(flow.strengths, kernel.strengths).ravel(),
        )
    ]
    total = sum(term.amount for term in convolution.initial)
    for amount, curve in convolution.initial:
        times, strengths = _corners(curve)
        parts.append(_Breaks(times, strengths * (amount / (total or 1))))
    return _merged(parts, horizon)


def find_breaks(equations: Equations, beta: Curves, horizon: float, step: float) -> Floats:
    """Return the times from 0 to `horizon` that must be nodes."""
    # The first round follows the initial state to the breaks of infection; the second, those.
    infection = _Breaks(np.empty(0), np.empty(0))
    for _ in range(2):
        flows = [infection]
        for stage in equations.stages:
            flows.append(_propagated(flows[stage.source], stage, horizon))
        factors = (equations.infectivity, equations.susceptibility)
        parts = [_propagated(flows[factor.source], factor, horizon) for factor in factors]
        infection = _merged([_corners(beta), *parts], horizon)

    # Steps shrink towards 0, where a short period or a singular density acts on everyone at once.
    fixed = np.concatenate([beta.knots, step / 2.0 ** np.arange(10), [horizon]])
    found = _merged([infection, *flows], horizon)
    return _merged([found, _Breaks(fixed, np.ones(len(fixed)))], horizon, most=None).times


class Mesh(NamedTuple):
    """Segments from `starts` to `ends`, each of `cells` even cells; between them lie the breaks.

    The first and last segments are single nodes, at 0 and at the horizon. Values on a mesh are
    arrays whose last axis runs over the nodes.
    """

    starts: Floats
    ends: Floats
    cells: Ints
    divisible: Ints  # 0 for a segment too short to be worth refining

    @classmethod
    def between(cls, breaks: Floats, step: float) -> Mesh:
        """Return the mesh whose cells are at most `step` wide."""
        margin = BREAK_WIDTH * breaks[-1]
        starts = np.append(0, breaks + margin)
        ends = np.concatenate([[0], breaks[1:] - margin, starts[-1:]])
        steps = (ends - starts) / step
        return cls(starts, ends, np.ceil(steps).astype(np.int64), (steps > 1e-4).astype(np.int64))

    def refined(self) -> Mesh:
        """Return the mesh with half the step."""
        return self._replace(cells=self.cells << self.divisible)

    def _firsts(self) -> Ints:
        return np.cumsum(self.cells + 1) - (self.cells + 1)

    def _places(self) -> tuple[Ints, Ints]:
        """Return the segment of each node, and its number there."""
        segment = np.repeat(np.arange(len(self.cells)), self.cells + 1)
        return segment, np.arange(len(segment)) - self._firsts()[segment]

    def nodes(self) -> Floats:
        """Return the times of the nodes."""
        segment, number = self._places()
        widths = (self.ends - self.starts) / np.maximum(self.cells, 1)
        return self.starts[segment] + number * widths[segment]

    def even_cells(self) -> Ints:
        """Return for each node how many cells of its segment precede the one that ends there."""
        return np.maximum(self._places()[1] - 1, 0)

    def restrict(self, values: Floats) -> Floats:
        """Return values on the refined mesh at the nodes of this one."""
        segment, number = self._places()
        return values[:, self.refined()._firsts()[segment] + (number << self.divisible[segment])]

    def interpolate(self, values: Floats, times: Floats) -> Floats:
        """Return values at `times`, by cubics within a segment; at a break, the value after it."""
        segment = np.searchsorted(self.ends[:-1], times, side="left")
        cells, lengths = self.cells[segment], (self.ends - self.starts)[segment]
        place = cells * np.maximum(times - self.starts[segment], 0) / np.where(cells, lengths, 1)
        degree = np.minimum(cells, 3)
        first = np.clip(place.astype(np.int64) - 1, 0, cells - degree)
        place -= first
        first += self._firsts()[segment]
        total = np.zeros((len(values), len(times)))
        # Lagrange interpolation on up to four nodes, from `first`.
        for i in range(4):
            weight = (i <= degree).astype(np.float64)
            for j in {0, 1, 2, 3} - {i}:
                weight *= np.where(j <= degree, (place - j) / (i - j), 1)
            total += weight * values[:, first + np.minimum(i, degree)]
        return total
