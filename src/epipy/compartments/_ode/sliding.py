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

import numpy as np

from epipy._utils import Floats, Ints
from epipy.compartments._ode.equations import MODE_TANGENTS, MODES
from epipy.compartments._ode.workspace import Dual, Workspace

#: The most surfaces that may slide at once if couplings tie them together.
MAX_LINKED = 100

#: Shares are solved for to this accuracy, and a slide ends once one is this far outside [0, 1].
SHARE_TOLERANCE = 1e-9

#: A slope this small a share of the flows in and out of a row is rounding, in a row that is held.
_BALANCED = 1e-11

#: Unit gradients that differ by less than this belong to one surface.
_PARALLEL = 1e-9

#: A speed of more than this share of its terms ends a slide of order 2.
_AT_REST = 1e-6

_MOST_ITERATIONS = 50


class CannotSlide(Exception):
    """No mix of the sides was found. The argument says why."""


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


class Surfaces:
    """The surfaces that the solution is on, with the share of time on the positive side of each.

    Attributes
    ----------
    cells, surface, signs
        As in `group_cells`.
    shares, orders
        For each surface. An order of 0 means that it does not slide, and its share is 0 or 1.
    """

    def __init__(
        self, space: Workspace, cells: Ints, surface: Ints, signs: Floats, orders: Ints
    ) -> None:
        self._space, self.cells, self.signs = space, cells, signs
        _, first, self.surface = np.unique(surface, return_index=True, return_inverse=True)
        self._leaders, self._leader_signs = cells[first], signs[first]
        self._bases = space.bases.ravel()[cells]
        own = (space.modes.ravel()[cells] - self._bases)[first]
        self.shares = np.where(self._leader_signs > 0, own, 1 - own)
        self._gross = np.abs(space.system.change.T).astype(np.float64)
        self._set_orders(orders[first])

    def sliding(self) -> Surfaces | None:
        """Return those that slide, if there are any."""
        orders = self.orders[self.surface]
        kept = orders > 0
        if not kept.any():
            return None
        parts = (self.cells, self.surface, self.signs, orders)
        return Surfaces(self._space, *(part[kept] for part in parts))

    def modes(self, shares: Floats | None = None) -> Floats:
        """Return the mode of each cell."""
        own = (self.shares if shares is None else shares)[self.surface]
        return self._bases + np.where(self.signs > 0, own, 1 - own)

    # The equations for the shares

    def _set_orders(self, orders: Ints) -> None:
        """Lay out the sliding surfaces in blocks that do not affect each other: their places."""
        space = self._space
        self.orders, self._free = orders, np.flatnonzero(orders)
        self._function = space.with_speeds(max(int(orders.max()), 1))
        self._modes = self._function.block(MODES).reshape(space.modes.size, -1)
        self._rows = (space.unknown_rows + np.maximum(orders, 1) * len(space.bases)) * space.width
        switches, places = np.divmod(self._leaders[self._free], space.width)
        if space.equations.is_linked[switches].any():
            if len(places) > MAX_LINKED:
                raise CannotSlide(f"more than {MAX_LINKED} thresholds in contact hold at once")
            places = np.zeros_like(places)
        self._block = np.unique(places, return_inverse=True)[1]
        by_block = np.argsort(self._block, kind="stable")
        sorted_blocks = self._block[by_block]
        self._rank = np.empty_like(by_block)
        self._rank[by_block] = np.arange(len(places)) - np.searchsorted(
            sorted_blocks, sorted_blocks
        )

    def _evaluate(self, t: float, point: Floats, shares: Floats) -> Dual:
        self._modes[self.cells] = self.modes(shares)[:, None]
        return self._space.split(self._function.kernel.slope_at(t, point))

    def _pushes(self, outputs: Floats) -> Floats:
        """Return the speed of each surface toward its positive side; of order 2, the next one."""
        return outputs.ravel()[self._rows + self._leaders] * self._leader_signs

    def _derivative(self, outputs: Floats, order: int | Ints) -> Floats:
        """Return a derivative in time of each sliding surface's function: (surfaces, columns)."""
        space = self._space
        rows = (space.unknown_rows + order * len(space.bases)) * space.width
        flat = outputs.reshape(len(outputs) * space.width, -1)
        return flat[rows + self._leaders[self._free]] * self._leader_signs[self._free, None]

    def _responses(self, t: float, point: Floats, pushes: Floats) -> Floats:
        """Return the derivatives of the pushes by the shares, as a matrix for each block.

        Pushes are linear in each share, so a difference over the whole range is exact.
        """
        size = self._rank.max() + 1
        matrices = np.tile(-np.eye(size), (self._block.max() + 1, 1, 1))
        for rank in range(size):
            shares, chosen = self.shares.copy(), self._rank == rank
            shares[self._free[chosen]] += 1
            change = (self._pushes(self._evaluate(t, point, shares).values) - pushes)[self._free]
            matrices[self._block[chosen], rank, rank] = 0
            matrices[self._block, self._rank, rank] += change
        return matrices

    def _cancelling(self, responses: Floats, pushes: Floats) -> Floats:
        """Return the changes of the sliding shares that cancel `pushes` (surfaces, columns)."""
        if responses.shape[1] == 1:
            return -pushes / responses[self._block, 0]
        sides = np.zeros((*responses.shape[:2], pushes.shape[1]))
        sides[self._block, self._rank] = pushes
        try:
            return -np.linalg.solve(responses, sides)[self._block, self._rank]
        except np.linalg.LinAlgError:
            return np.full(pushes.shape, np.nan)

    def _balance(self, t: float, point: Floats) -> tuple[Dual, Floats]:
        """Find the sliding shares by Newton's method. Return the outputs, and the responses."""
        first = self.shares.copy()
        pushes = self._pushes(self._evaluate(t, point, self.shares).values)
        for _ in range(_MOST_ITERATIONS):
            responses = self._responses(t, point, pushes)
            self.shares[self._free] += self._cancelling(responses, pushes[self._free, None])[:, 0]
            outputs = self._evaluate(t, point, self.shares)
            pushes = self._pushes(outputs.values)
            error = np.abs(self._cancelling(responses, pushes[self._free, None])).max()
            if error < SHARE_TOLERANCE:
                return outputs, responses
            if not np.isfinite(error):
                break
        self.shares = first
        raise CannotSlide("no single mix of the two sides keeps the solution there")

    def _with_moving_shares(self, t: float, point: Floats, changes: Floats) -> Dual:
        """Return the outputs if the sliding shares have the tangents `changes`."""
        tangents = self._function.block(MODE_TANGENTS).reshape(self._space.bases.size, -1)
        of_all = np.zeros((len(self.shares), changes.shape[1]))
        of_all[self._free] = changes
        tangents[self.cells] = of_all[self.surface] * self.signs[:, None]
        outputs = self._evaluate(t, point, self.shares)
        tangents[self.cells] = 0
        return outputs

    # The ODE while sliding

    def outputs(self, t: float, point: Floats) -> Dual:
        """Return the outputs of `Workspace.with_speeds` under the mix that holds the solution."""
        outputs, responses = self._balance(t, point)
        if self._space.directions:
            pushes = self._derivative(outputs.tangents, self.orders[self._free])
            outputs = self._with_moving_shares(t, point, self._cancelling(responses, pushes))
        space = self._space
        drift, rates = outputs.values[: space.rows], outputs.values[space.rows : space.unknown_rows]
        drift[np.abs(drift) < _BALANCED * (self._gross @ np.abs(rates))] = 0
        return outputs

    def slope(self, t: float, point: Floats) -> Floats:
        """Return the slope of a point; NaN where no mix holds it, so that the step is cut."""
        try:
            values, tangents = self.outputs(t, point)
        except CannotSlide:
            return np.full(len(point), np.nan)
        return np.append(values[: self._space.unknown_rows], tangents[: self._space.unknown_rows])

    def watch(self, t: float, point: Floats) -> Floats:
        """Return the watched values, with the share of each cell in place of its function."""
        try:
            self._balance(t, point)
        except CannotSlide:
            return np.full(self._function.kernel.watched, np.nan)
        values = self._function.kernel.watched_at(t, point)
        values[self.cells] = self.shares[self.surface]
        return values

    def project_tangents(self, t: float, point: Floats) -> None:
        """Move the tangents of `point` onto the surfaces, as the switches would in no time."""
        rows = self._space.unknown_rows
        tangents = self._space.split(point).tangents
        outputs, responses = self._balance(t, point)

        def undoing(orders: int | Ints) -> Floats:
            """Return the effect of the impulses of the shares that undo these derivatives."""
            before = self._evaluate(t, point, self.shares).tangents
            impulses = self._cancelling(responses, self._derivative(before, orders))
            return (self._with_moving_shares(t, point, impulses).tangents - before)[:rows]

        if self.orders.max() == 2:
            # An impulse changes only the speed. One just after its opposite shifts the position.
            impulse, kept = undoing(0), tangents.copy()
            tangents += impulse
            shift = self._evaluate(t, point, self.shares).tangents[:rows] - outputs.tangents[:rows]
            tangents[:] = kept + shift
        tangents += undoing(self.orders[self._free] - 1)

    # The choice between crossing and sliding

    def decide(self, t: float, point: Floats) -> None:
        """Find shares such that each surface slides, or is pushed toward the side that it is on."""
        self._release_if_moving(t, point)
        known = np.maximum(self.orders, 1)
        for iteration in range(_MOST_ITERATIONS):
            pushes = self._pushes(self._evaluate(t, point, self.shares).values)
            if len(self._free):
                responses = self._responses(t, point, pushes)
                repelling = self._free[~(responses[self._block, self._rank, self._rank] < 0)]
                if len(repelling):
                    self._release(repelling, pushes[repelling] > 0)
                    continue
                pushes = self._pushes(self._balance(t, point)[0].values)
                beyond = np.flatnonzero((self.shares < 0) | (self.shares > 1))
                if len(beyond):
                    self._release(beyond, self.shares[beyond] > 1)
                    continue
            # A surface that has just stopped sliding with order 2 has no speed to go by.
            is_fixed = (self.orders == 0) & (known == 1)
            wrong = np.flatnonzero(is_fixed & (pushes * (self.shares - 0.5) < 0))
            if not len(wrong):
                return
            # Changing them all at once is fast, but can cycle; changing the first cannot.
            orders = self.orders.copy()
            orders[wrong if iteration < _MOST_ITERATIONS // 4 else wrong[:1]] = 1
            self._set_orders(orders)
        raise CannotSlide("no single mix of the two sides keeps the solution there")

    def _release(self, surfaces: Ints, sides: np.ndarray) -> None:
        orders = self.orders.copy()
        orders[surfaces], self.shares[surfaces] = 0, sides
        self._set_orders(orders)

    def _release_if_moving(self, t: float, point: Floats) -> None:
        """End the slides of order 2 whose speed an intervention has changed."""
        if self.orders.max() == 2:
            outputs = self._evaluate(t, point, self.shares).values
            speeds, sizes = (self._derivative(outputs, order)[:, 0] for order in (1, 3))
            moving = (self.orders[self._free] == 2) & (np.abs(speeds) > _AT_REST * np.abs(sizes))
            self._release(self._free[moving], speeds[moving] > 0)

    def stop_swinging(self, t: float, point: Floats, surfaces: Ints) -> None:
        """Let `surfaces` slide with order 2, if the switch is what makes the solution swing."""
        orders, shares = self.orders, self.shares.copy()
        trial = orders.copy()
        trial[surfaces] = 2
        self._set_orders(trial)
        is_new = orders[self._free] == 0
        speeds = self._derivative(self._evaluate(t, point, shares).values, 1)
        try:
            outputs, responses = self._balance(t, point)
            after, sizes = (self._derivative(outputs.values, order) for order in (1, 3))
            holds = (
                (responses[self._block, self._rank, self._rank] < 0).all()
                and (np.abs(self.shares[self._free] - 0.5) < 0.5).all()
                and (np.abs(after - speeds) <= SHARE_TOLERANCE * np.abs(sizes))[is_new].all()
            )
        except CannotSlide:
            holds = False
        if not holds:
            self.shares = shares
            self._set_orders(orders)
            return
        # Give at once the impulse by which the switch would stop the swing.
        kicked, rows = self.shares.copy(), self._space.unknown_rows
        kicked[self._free] += self._cancelling(responses, speeds * is_new[:, None])[:, 0]
        change = self._evaluate(t, point, kicked).values[:rows] - outputs.values[:rows]
        self._space.split(point).values[:] += change
        if self._space.directions:
            self.project_tangents(t, point)
