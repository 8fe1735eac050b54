"""What happens between smooth stretches: switches flip, triggers fire, and slides begin and end.

Where the time of an event depends on what is differentiated by, tangents jump by the change of the
slope times the delay of the event. This is the saltation matrix of Aizerman and Gantmakher.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from epipy._utils import Floats
from epipy.compartments._ode.errors import error_at
from epipy.compartments._ode.sliding import SHARE_TOLERANCE, CannotSlide, Surfaces, group_cells
from epipy.compartments._ode.workspace import Dual, Workspace

#: As shares of the magnitude of a switching function: what rounding may move it by, and how near
#: to a threshold counts as on it.
_ROUNDING, _NEAR = 1e-13, 1e-11

#: Swings about a threshold that have shrunk to this share of its magnitude give way to a slide.
_SMALL_SWING = 1e-5

#: After each so many crossings of one cell, refuse if that pace promises the second number more.
_CROSSINGS_BETWEEN_CHECKS, MAX_CROSSINGS = 2000, 20_000

_MOST_PASSES = 100

_SMOOTH_IT = (
    "write the switch smoothly, as (1 + tanh((I - 1000) / 10)) / 2 for I > 1000, or use a When "
    "whose until= leaves a gap"
)


class Events:
    """The modes of one solution, and the bounds within which its watched values leave them alone.

    Parameters
    ----------
    space : Workspace
    lowest_count, lowest_rate : float
        Where a count, and a rate as a share of its magnitude, are too negative to be error.

    Attributes
    ----------
    lower, upper
        The bounds of the switches, landmarks and guards: arrays (values, places).
    sliding : Surfaces or None
    """

    def __init__(self, space: Workspace, lowest_count: float, lowest_rate: float) -> None:
        self._space, self._system, self._equations = space, space.system, space.equations
        watched = self._watched = space.equations.watched
        self.lower, self.upper = np.full((2, watched.guards.stop, space.width), np.inf)
        self.lower[watched.guards] = lowest_rate
        self.lower[watched.guards][: space.equations.guarded_rows] = lowest_count
        self.sliding: Surfaces | None = None
        self.has_modes = bool(space.equations.modes or space.system.triggers)
        if self.has_modes:
            self._moving, self._switches = watched.landmarks.stop, watched.switches.stop
            self._functions = np.r_[0 : self._moving, watched.timed]
            self._history = _History((self._moving, space.width))
            self._orders = np.zeros((self._switches, space.width), dtype=np.int64)

    # Changes from outside

    @contextlib.contextmanager
    def changing(self, t: float, point: Floats, *, afresh: bool = False) -> Iterator[None]:
        """Bring the modes and triggers up to date after `point` or a parameter is changed.

        A switching function that the change leaves alone keeps its mode, unless `afresh`.
        """
        before = self._space.watch(t, point)[: self._moving] * (np.nan if afresh else 1)
        yield
        self._settle(t, point, before, np.zeros(self._orders.shape, dtype=bool))

    # Events that the solver has located

    def respond(self, t: float, point: Floats, horizon: float) -> None:
        """Deal with a watched value that is out of bounds. The solution is bound for `horizon`."""
        space = self._space
        values = space.watch(t, point) if self.sliding is None else self.sliding.watch(t, point)
        values = values.reshape(-1, space.width)
        outside = (values[: len(self.lower)] < self.lower) | (
            values[: len(self.lower)] > self.upper
        )
        if not outside[: self._watched.landmarks.stop].any():
            self.check_guards(t, values)
            return
        passed, switched = outside[: self._moving].copy(), outside[: self._switches]
        passed[: self._switches] = False
        if passed.any():
            self._count(t, passed, horizon)
            space.modes[: self._moving][passed] = self._exact_modes(values)[: self._moving][passed]
            self._set_bounds(values, passed)
        if not switched.any():
            return
        if self.sliding is not None:
            space.modes.ravel()[self.sliding.cells] = self.sliding.modes()
            space.share_modes()
        crossed = switched & (self._orders == 0)
        if crossed.any():
            self._cross(t, point, crossed, horizon)
        else:
            self._settle(t, point, space.watch(t, point)[: self._moving], crossed)

    def check_guards(self, t: float, values: Floats) -> None:
        """Raise an error if the watched `values` show a negative rate or count."""
        guards, system = self._watched.guards, self._system
        for guard, place in np.argwhere(values[guards] < self.lower[guards])[::-1][:1]:
            kind, index = self._equations.guards[guard]
            where = system.where(place)
            if kind == "transition":
                self._fail(t, f"the rate of {system.transitions[index]!r}{where} is negative")
            self._fail(
                t,
                f"{system.compartments[index]!r}{where} falls below 0; check that the rates out "
                "of it are 0 when it is empty",
            )

    def _cross(self, t: float, point: Floats, crossed: np.ndarray, horizon: float) -> None:
        space, rows = self._space, self._space.unknown_rows
        values, tangents = space.watch(t, point), space.split(point).tangents
        before = self._outputs(t, point)
        speeds = space.speeds(before.values, 1)
        if space.directions:
            # Events with other delays have jumps of their own. The solver reports them next.
            delays = -space.speeds(before.tangents, 0)[crossed] / speeds[crossed][:, None]
            delays[~np.isfinite(delays)] = 0
            crossed[crossed] = (np.abs(delays - delays[0]) <= 1e-9 * np.abs(delays[0])).all(axis=1)
            tangents += before.values[:rows, :, None] * delays[0]

        self._count(t, crossed, horizon)
        scales = values[self._watched.scales][: self._switches]
        swinging = self._history.small_swings(space.origin + t, crossed, speeds, scales)
        touching = self._flip(t, point, values, crossed)
        self._settle(t, point, values[: self._moving], touching, swinging)
        if space.directions:
            tangents -= self._outputs(t, point).values[:rows, :, None] * delays[0]

    def _outputs(self, t: float, point: Floats) -> Dual:
        if self.sliding is None:
            return self._space.split(self._space.with_speeds(1).kernel.slope_at(t, point))
        with self._explaining(t, self.sliding.cells[0]):
            return self.sliding.outputs(t, point)

    def _flip(self, t: float, point: Floats, values: Floats, crossed: np.ndarray) -> np.ndarray:
        """Flip the `crossed` cells, with all others of their surfaces. Return all of those."""
        space, count = self._space, self._switches
        functions, modes = values[:count], space.modes[:count]
        has_cells = self._equations.has_cells[:count]
        thresholds = np.where(has_cells, functions.round(), 0)
        near = np.abs(functions - thresholds) <= _NEAR * values[self._watched.scales][:count]
        cells = np.flatnonzero(crossed | (near & (self._orders == 0)))
        surfaces, signs = group_cells(space, t, point, cells)
        rises = np.where(functions > self.upper[:count], 1.0, -1.0).ravel()[cells]
        is_crossed = crossed.ravel()[cells]
        heading = np.zeros(surfaces.max() + 1)
        heading[surfaces[is_crossed]] = (rises * signs)[is_crossed]
        chosen = heading[surfaces] != 0
        cells, rises = cells[chosen], (heading[surfaces] * signs)[chosen] > 0
        bases = space.bases.ravel()[cells] = np.where(has_cells, thresholds - 1, 0).ravel()[cells]

        if self._equations.tests_equality:  # Such a condition holds only at the very instant.
            modes.ravel()[cells] = bases + ~self._equations.is_strict[cells // space.width, 0]
            space.share_modes()
            self._fire_triggers(t, point)
        modes.ravel()[cells] = bases + rises
        space.share_modes()
        touching = np.zeros_like(crossed)
        touching.ravel()[cells] = True
        return touching

    def _count(self, t: float, crossed: np.ndarray, horizon: float) -> None:
        """Refuse to go on if a cell is crossed so often that the end is out of reach."""
        now, history = self._space.origin + t, self._history
        crossings = history.crossings[: len(crossed)]
        crossings += crossed
        for mode, place in np.argwhere(crossed & (crossings % _CROSSINGS_BETWEEN_CHECKS == 0)):
            since, history.checked[mode, place] = history.checked[mode, place], now
            if np.isnan(since):
                since = history.start
            if (horizon - now) * _CROSSINGS_BETWEEN_CHECKS > MAX_CROSSINGS * (now - since):
                self._fail(
                    t,
                    f"{self._equations.describe(mode)}{self._system.where(place)} has changed "
                    f"{crossings[mode, place]:,} times, and at this pace would more than "
                    f"{MAX_CROSSINGS:,} times again; drop a floor of a large count, or {_SMOOTH_IT}",
                )

    # Settling

    def _settle(
        self,
        t: float,
        point: Floats,
        before: Floats,
        touching: np.ndarray,
        swinging: np.ndarray | None = None,
    ) -> None:
        """Update modes, fire triggers and choose slides, until none of those changes any more.

        `before` holds the functions when their modes were last right, and `touching` marks the
        cells that have just reached their thresholds.
        """
        space, count = self._space, self._switches
        if np.isnan(self._history.start):
            self._history.start = space.origin + t
        self._before, self._touching = before.copy(), touching
        self._stale = np.zeros(before.shape, dtype=bool)
        self._stale[:count] = touching | (self._orders > 0)
        last_fired = None
        for _ in range(_MOST_PASSES):
            values = self._update_modes(t, point)
            fired = self._fire_triggers(t, point, update=True) if self._system.triggers else None
            last_fired = fired or last_fired
            if fired is None and not self._choose_slides(t, point, swinging):
                self._set_bounds(values if swinging is None else space.watch(t, point), self._stale)
                return
        if last_fired is not None:
            self._fail(
                t,
                f"the trigger {last_fired} fires without end; leave a gap between its condition "
                "and until=, and let no reset undo another. To hold a count at a threshold, put "
                "the comparison in the rate",
            )
        with self._explaining(t, np.flatnonzero(self._stale)[0]):
            raise CannotSlide("it decides another comparison, which then undoes it")

    def _exact_modes(self, values: Floats) -> Floats:
        """Return the modes that the watched `values` give, as the rates were written."""
        functions, equations = values[self._functions], self._equations
        steps = np.where(equations.is_strict, functions > 0, functions >= 0)
        return np.where(equations.has_cells, np.floor(functions), steps)

    def _update_modes(self, t: float, point: Floats) -> Floats:
        """Give new modes to the functions that have jumped, inner ones first. Return the values."""
        space, count = self._space, self._moving
        for _ in range(len(space.modes) + 1):
            values = space.watch(t, point)
            jumped = np.ones(space.modes.shape, dtype=bool)
            if count:
                rounding = _ROUNDING * values[self._watched.scales]
                jumped[:count] = ~(np.abs(values[:count] - self._before) <= rounding)
                self._before = values[:count]
                self._stale |= jumped[:count]
                self._touching &= ~jumped[: self._switches]
                self._orders[jumped[: self._switches]] = 0
            modes = np.where(jumped, self._exact_modes(values), space.modes)
            if (modes == space.modes).all():
                break
            space.modes[:] = modes
            space.share_modes()
        return values

    def _fire_triggers(self, t: float, point: Floats, *, update: bool = False) -> str | None:
        """Go through the triggers once, and return the name of the last that fired."""
        space, fired = self._space, None
        state, tangents = space.split(point)
        values = space.watch(t, point)
        for k, trigger in enumerate(self._system.triggers):
            holds = values[self._watched.conditions][k] > SHARE_TOLERANCE
            if holds.any():
                for row, new in zip(trigger.rows, trigger.values, strict=True):
                    places = holds & ~np.isnan(new)
                    state[row, places], tangents[row, places] = new[places], 0
                fired = trigger.name
                values = self._update_modes(t, point) if update else space.watch(t, point)
        return fired

    def _choose_slides(self, t: float, point: Floats, swinging: np.ndarray | None) -> bool:
        """Decide which of the surfaces at hand slide. Return whether that changed a mode."""
        space, self.sliding = self._space, None
        cells = np.flatnonzero(self._touching | (self._orders > 0))
        if not len(cells):
            return False
        orders, modes = self._orders.ravel(), space.modes.ravel()
        with self._explaining(t, cells[0]):
            surfaces = Surfaces(space, cells, *group_cells(space, t, point, cells), orders[cells])
            surfaces.decide(t, point)
            if swinging is not None:
                chosen = np.unique(surfaces.surface[swinging.ravel()[cells]])
                chosen = chosen[surfaces.orders[chosen] == 0]
                if len(chosen):
                    surfaces.stop_swinging(t, point, chosen)
                    self._before = space.watch(t, point)[: self._moving]
                    swinging[:] = False
            orders[cells], new = surfaces.orders[surfaces.surface], surfaces.modes()
            if self._equations.is_nested[cells[orders[cells] > 0] // space.width].any():
                raise CannotSlide("it is inside another comparison or floor")
        changed = np.abs(new - modes[cells]).max() > SHARE_TOLERANCE
        modes[cells] = new
        space.share_modes()
        self.sliding = surfaces.sliding()
        return bool(changed)

    def _set_bounds(self, values: Floats, stale: np.ndarray) -> None:
        """Give the `stale` cells the bounds of their modes, which always hold the present value."""
        count = self._moving
        if not stale.any():
            return
        functions, modes = values[:count], self._space.modes[:count]
        has_cells, scales = self._equations.has_cells[:count], values[self._watched.scales]
        lower = np.where(has_cells, modes, np.where(modes > 0, 0, -np.inf))
        upper = np.where(has_cells, modes + 1, np.where(modes > 0, np.inf, 0))
        # On a threshold, leave room for rounding, so that it does not count as another crossing.
        is_near = np.minimum(functions - lower, upper - functions) <= _NEAR * scales
        room = np.where(is_near, _ROUNDING * scales, 0)
        lower, upper = np.fmin(lower, functions) - room, np.fmax(upper, functions) + room
        if self.sliding is not None:
            lower.ravel()[self.sliding.cells] = -SHARE_TOLERANCE
            upper.ravel()[self.sliding.cells] = 1 + SHARE_TOLERANCE
        self.lower[:count][stale], self.upper[:count][stale] = lower[stale], upper[stale]

    # Errors

    def fail_to_slide(self, t: float) -> None:
        """If the solution is sliding, raise the error that it cannot go on so."""
        if self.sliding is not None:
            with self._explaining(t, self.sliding.cells[0]):
                raise CannotSlide("no single mix of the two sides keeps the solution there")

    @contextlib.contextmanager
    def _explaining(self, t: float, cell: int) -> Iterator[None]:
        try:
            yield
        except CannotSlide as reason:
            mode, place = divmod(int(cell), self._space.width)
            what = self._equations.describe(mode) + self._system.where(place)
            self._fail(
                t,
                f"runs hover at the threshold of {what}, but the ODE cannot: {reason}; {_SMOOTH_IT}",
            )

    def _fail(self, t: float, cause: str) -> NoReturn:
        raise error_at(self._system, self._space.origin + t, cause) from None


class _History:
    """How often each cell has been crossed, and how far the solution has swung beyond it."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.start = np.nan
        self.crossings = np.zeros(shape, dtype=np.int64)
        self.checked, self._last = np.full((2, *shape), np.nan)
        self._swings = np.zeros((3, *shape))  # The last, the one before, and the largest.

    def small_swings(
        self, now: float, crossed: np.ndarray, speeds: Floats, scales: Floats
    ) -> np.ndarray | None:
        """Note crossings. Return those whose swings are small and shrinking, if there are any."""
        cells = np.nonzero(crossed)
        last, earlier, largest = self._swings[(slice(None), *cells)]
        # The height of a parabola, from its slope at the end and its length.
        swings = np.abs(speeds[cells]) * (now - self._last[cells]) / 4
        self._last[cells] = now
        self._swings[(slice(None), *cells)] = swings, last, np.fmax(largest, swings)
        scales = np.maximum(scales[cells], largest)
        is_small = np.maximum(swings, last) < _SMALL_SWING * scales
        is_small &= (swings < earlier) | (swings < _NEAR * scales)
        if not is_small.any():
            return None
        found = np.zeros_like(crossed)
        found[cells] = is_small
        return found
