"""Sliding along thresholds that both sides push toward, as Filippov defined it.

Runs hover at such a threshold, and spend a share of their time on each side. The limit follows
the mix of the two slopes that keeps the switching function at 0. If the switch acts on that
function only through another compartment, as infection acts on I through E, the solution swings
across ever faster, and tends to a slide of order 2: the mix that keeps its *speed* at 0.

References
----------
A. F. Filippov, Differential Equations with Discontinuous Righthand Sides, Kluwer, 1988.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epicore._compartments.ode_sliding import SHARE_TOLERANCE, SlidingFunction
from epipy._utils import Floats, Ints
from epipy.compartments._ode.equations import MODE_TANGENTS, MODES
from epipy.compartments._ode.workspace import Dual, Workspace

#: The most surfaces that may slide at once if couplings tie them together.
MAX_LINKED = 100

#: Unit gradients that differ by less than this belong to one surface.
_PARALLEL = 1e-9

#: A speed of more than this share of its terms ends a slide of order 2.
_AT_REST = 1e-6

_MOST_ITERATIONS = 50


class CannotSlide(Exception):
    """No mix of the sides was found."""

    def __init__(self, reason: str = "no single mix of the two sides keeps it there") -> None:
        super().__init__(reason)


def group_cells(space: Workspace, t: float, point: Floats, cells: Ints) -> tuple[Ints, Floats]:
    """Return the surface of each cell, counted from 0, and which of its sides is the positive one.

    A *cell* is a switch in a place. ``I > 9`` and ``I <= 9`` are one surface, and so is
    ``total(I) > 9`` in all places.
    """
    if len(cells) == 1:
        return np.zeros(1, dtype=np.int64), np.ones(1)
    gradients = space.signatures(t, point)[cells]
    signs = np.where(gradients[:, 0] < 0, -1.0, 1.0)
    units = gradients * (signs / np.linalg.norm(gradients, axis=1))[:, None]
    order = np.argsort(units[:, 0])
    is_same = np.abs(np.diff(units[order], axis=0)).max(axis=1) < _PARALLEL
    surfaces = np.empty(len(cells), dtype=np.int64)
    surfaces[order] = np.append(0, np.cumsum(~is_same))
    return surfaces, signs


class Surfaces(NamedTuple):
    """Cells and the surfaces that they belong to. A surface's *share* is of its positive side.

    Attributes
    ----------
    cells, surface, signs
        As in `group_cells`.
    leaders
        For each surface, the position among `cells` of the first that belongs to it.
    """

    cells: Ints
    surface: Ints
    signs: Floats
    leaders: Ints

    @classmethod
    def of(cls, cells: Ints, surface: Ints, signs: Floats) -> Surfaces:
        """Return the surfaces, numbered afresh."""
        _, leaders, surface = np.unique(surface, return_index=True, return_inverse=True)
        return cls(cells, surface, signs, leaders)

    def only(self, chosen: np.ndarray) -> Surfaces:
        """Return the surfaces that a mask chooses, in their order."""
        kept = chosen[self.surface]
        return Surfaces.of(self.cells[kept], self.surface[kept], self.signs[kept])

    def shares(self, space: Workspace) -> Floats:
        """Return the shares that the present modes stand for."""
        cells = self.cells[self.leaders]
        own = space.modes.ravel()[cells] - space.bases.ravel()[cells]
        return np.where(self.signs[self.leaders] > 0, own, 1 - own)

    def set_shares(self, space: Workspace, shares: Floats) -> None:
        """Set the modes of the cells."""
        own = np.where(self.signs > 0, shares[self.surface], 1 - shares[self.surface])
        space.set_modes(self.cells, space.bases.ravel()[self.cells] + own)

    def outputs(self, space: Workspace, orders: int | Ints) -> Ints:
        """Return where `Workspace.with_speeds` puts a derivative in time of each surface."""
        rows = space.unknown_rows + orders * len(space.bases)
        return rows * space.width + self.cells[self.leaders]

    def derivative(self, space: Workspace, outputs: Floats, orders: int | Ints) -> Floats:
        """Return that derivative from values or from tangents: an array (surfaces, columns)."""
        flat = outputs.reshape(len(outputs) * space.width, -1)
        return flat[self.outputs(space, orders)] * self.signs[self.leaders, None]


class Slide:
    """Surfaces that hold the solution, each with an order of 1 or 2.

    Attributes
    ----------
    kernel : SlidingFunction
        The slope. It keeps `shares` up to date.
    """

    def __init__(self, space: Workspace, surfaces: Surfaces, orders: Ints) -> None:
        self._space, self.surfaces, self.orders = space, surfaces, orders
        self.shares = surfaces.shares(space)
        self._function = space.with_speeds(int(orders.max()))
        self._tangents = self._function.block(MODE_TANGENTS).reshape(space.bases.size, -1)
        block, rank = _blocks(space, surfaces.cells[surfaces.leaders])
        self.kernel = SlidingFunction(
            self._function.kernel,
            modes=self._function.block(MODES).reshape(space.modes.size, -1),
            mode_tangents=self._tangents,
            cells=surfaces.cells,
            surface=surfaces.surface,
            signs=surfaces.signs,
            bases=space.bases.ravel()[surfaces.cells],
            shares=self.shares,
            pushes=surfaces.outputs(space, orders),
            push_signs=surfaces.signs[surfaces.leaders],
            block=block,
            rank=rank,
            gross=np.abs(space.system.change.T, dtype=np.float64, order="C"),
            places=space.width,
            directions=space.directions,
        )

    def balance(self, t: float, point: Floats) -> Dual:
        """Set the modes to the mix that holds the solution, and return the outputs under it."""
        if not self.kernel.balance(t, point):
            raise CannotSlide
        self.surfaces.set_shares(self._space, self.shares)
        return self._space.split(self.kernel.outputs.copy())

    def evaluate(self, t: float, point: Floats) -> Dual:
        """Return the outputs under the present modes."""
        return self._space.split(self._function.kernel.slope_at(t, point))

    def derivative(self, outputs: Floats, orders: int | Ints) -> Floats:
        """Return `Surfaces.derivative`."""
        return self.surfaces.derivative(self._space, outputs, orders)

    def project_tangents(self, t: float, point: Floats) -> None:
        """Move the tangents of `point` onto the surfaces, as the switches would in no time."""
        rows, surfaces = self._space.unknown_rows, self.surfaces
        tangents = self._space.split(point).tangents
        first = self.balance(t, point).tangents

        def undoing(orders: int | Ints) -> Floats:
            """Return the effect of the impulses of the shares that undo these derivatives."""
            before = self.evaluate(t, point).tangents
            impulses = self.kernel.cancelling(self.derivative(before, orders))
            self._tangents[surfaces.cells] = impulses[surfaces.surface] * surfaces.signs[:, None]
            after = self.evaluate(t, point).tangents
            self._tangents[surfaces.cells] = 0
            return (after - before)[:rows]

        if self.orders.max() == 2:
            # An impulse changes only the speed. One just after its opposite shifts the position.
            kept = tangents.copy()
            tangents += undoing(0)
            tangents[:] = kept + (self.evaluate(t, point).tangents - first)[:rows]
        tangents += undoing(self.orders - 1)


def _blocks(space: Workspace, cells: Ints) -> tuple[Ints, Ints]:
    """Sort surfaces into blocks that do not affect each other: their places, unless linked."""
    switches, places = np.divmod(cells, space.width)
    if space.width == 1 or space.equations.is_linked[switches].any():
        if len(cells) > MAX_LINKED:
            raise CannotSlide(f"more than {MAX_LINKED} thresholds in contact hold at once")
        return np.zeros_like(cells), np.arange(len(cells))
    block = np.unique(places, return_inverse=True)[1]
    order = np.argsort(block, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(block[order], block[order])
    return block, rank


def choose_slide(
    space: Workspace, t: float, point: Floats, surfaces: Surfaces, orders: Ints
) -> Slide | None:
    """Set the modes so that each surface slides, or is pushed toward the side that it is on.

    `orders` tells how each has slid so far, 0 if not at all, and is changed in place. This is a
    complementarity problem, solved by trying one set of sliding surfaces after another.
    """

    def release(chosen: Ints, sides: np.ndarray) -> None:
        shares = surfaces.shares(space)
        orders[chosen], shares[chosen] = 0, sides
        surfaces.set_shares(space, shares)

    # One that has slid with order 2 has no speed to go by, unless an intervention gave it one.
    is_at_rest = orders == 2
    if is_at_rest.any():
        outputs = space.split(space.with_speeds(2).kernel.slope_at(t, point)).values
        speeds, sizes = (surfaces.derivative(space, outputs, order)[:, 0] for order in (1, 3))
        moving = np.flatnonzero(is_at_rest & (np.abs(speeds) > _AT_REST * np.abs(sizes)))
        release(moving, speeds[moving] > 0)

    for iteration in range(_MOST_ITERATIONS):
        sliding, slide = np.flatnonzero(orders), None
        if len(sliding):
            slide = Slide(space, surfaces.only(orders > 0), orders[sliding])
            slide.kernel.respond(t, point)
            repels = ~(slide.kernel.own_responses < 0)
            if repels.any():
                slide.surfaces.set_shares(space, slide.shares)
                pushes = slide.derivative(slide.evaluate(t, point).values, slide.orders)[:, 0]
                release(sliding[repels], pushes[repels] > 0)
                continue
            outputs = slide.balance(t, point).values
            is_beyond = (slide.shares < 0) | (slide.shares > 1)
            if is_beyond.any():
                release(sliding[is_beyond], slide.shares[is_beyond] > 1)
                continue
        else:
            outputs = space.split(space.with_speeds(1).kernel.slope_at(t, point)).values
        speeds = surfaces.derivative(space, outputs, 1)[:, 0]
        turns_back = speeds * (surfaces.shares(space) - 0.5) < 0
        wrong = np.flatnonzero(turns_back & (orders == 0) & ~is_at_rest)
        if not len(wrong):
            return slide
        # Changing them all at once is fast, but can cycle; changing only the first cannot.
        orders[wrong if iteration < _MOST_ITERATIONS // 4 else wrong[:1]] = 1
    raise CannotSlide


def stop_swinging(
    space: Workspace, t: float, point: Floats, surfaces: Surfaces, orders: Ints, chosen: Ints
) -> Slide | None:
    """Let the `chosen` surfaces slide with order 2, if their switches make the solution swing.

    If so, change the modes, `orders` and `point`, and return the slide of all that hold.
    """
    trial, shares = orders.copy(), surfaces.shares(space)
    trial[chosen] = 2
    is_new = orders[trial > 0] == 0
    slide = Slide(space, surfaces.only(trial > 0), trial[trial > 0])
    speeds = slide.derivative(slide.evaluate(t, point).values, 1)
    try:
        outputs = slide.balance(t, point).values
        change, sizes = slide.derivative(outputs, 1) - speeds, slide.derivative(outputs, 3)
        acts_indirectly = (np.abs(change) <= SHARE_TOLERANCE * np.abs(sizes))[is_new].all()
        attracts = (slide.kernel.own_responses < 0) & (slide.shares > 0) & (slide.shares < 1)
        holds = acts_indirectly and attracts.all()
    except CannotSlide:
        holds = False
    if not holds:
        surfaces.set_shares(space, shares)
        return None

    # Give at once the impulse by which the switch would stop the swing.
    impulses = slide.kernel.cancelling(speeds * is_new[:, None])[:, 0]
    slide.surfaces.set_shares(space, slide.shares + impulses)
    effect = slide.evaluate(t, point).values - outputs
    space.split(point).values[:] += effect[: space.unknown_rows]
    slide.balance(t, point)
    if space.directions:
        slide.project_tangents(t, point)
    orders[:] = trial
    return slide
