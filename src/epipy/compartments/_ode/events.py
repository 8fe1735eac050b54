"""What happens between smooth stretches: switches flip, triggers fire, and slides begin and end.

A *cell* is a switch or a landmark in one place. It is also the position of its function among the
watched values, and of its mode among the flattened modes.

Where the time of an event depends on what is differentiated by, tangents jump by the change of the
slope times the delay of the event: they are multiplied by the saltation matrix.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from epicore._compartments.ode_sliding import SHARE_TOLERANCE
from epipy._utils import Floats, Ints
from epipy.compartments._messages import fires_without_end
from epipy.compartments._ode.crossings import MAX_CROSSINGS, Crossings
from epipy.compartments._ode.errors import error_at
from epipy.compartments._ode.sliding import (
    CannotSlide,
    Slide,
    Surfaces,
    choose_slide,
    group_cells,
    stop_swinging,
)
from epipy.compartments._ode.workspace import Dual, Workspace

#: As shares of the magnitude of a switching function: what rounding may move it by, and how near
#: to a threshold counts as on it.
_ROUNDING, _NEAR = 1e-13, 1e-11

#: Error explains a rate or a count that is negative by this share of its scale, or by so many
#: times the relative tolerance.
_RATE_NOISE, _COUNT_NOISE, _TOLERANCES = 1e-7, 1e-6, 100

#: Crossings whose delays agree to this share are one event.
_SAME_DELAY = 1e-9

#: A trigger that swings ever faster is refused once it would fire this often at its present pace.
_MOST_FIRINGS = 300

_MOST_PASSES = 100

#: A place with less than this share of the largest population may just have begun to fill.
_FIRST_TRACE = 1e-6

_NO_CELLS = np.zeros(0, dtype=np.int64)

_SMOOTH_IT = (
    "write the switch smoothly, as (1 + tanh((I - 1000) / 10)) / 2 for I > 1000, or use a When "
    "whose until= leaves a gap"
)


class Events:
    """The modes of one solution, and the bounds within which its watched values leave them alone.

    Attributes
    ----------
    lower, upper
        The bounds of the switches, landmarks and guards.
    slide : Slide or None
    """

    def __init__(self, space: Workspace) -> None:
        self._space, self._system, self._equations = space, space.system, space.equations
        watched = self._watched = space.equations.watched
        self.lower, self.upper = np.empty(watched.guards.stop), np.empty(watched.guards.stop)
        self.upper[:] = np.inf
        self.slide: Slide | None = None
        self.has_modes = bool(space.equations.modes or space.system.triggers)
        self._switches, self._cells = watched.switches.stop, watched.landmarks.stop
        self._modes = space.modes.ravel()

    def reset(self, start: float, state: Floats, relative: float) -> None:
        """Prepare for a solution from `state` at `start`, with this relative tolerance."""
        self.lower[:] = -max(_RATE_NOISE, _TOLERANCES * relative)
        if counts := self._equations.guarded_counts:
            share = max(_COUNT_NOISE, _TOLERANCES * relative)
            self.lower[self._watched.guards][:counts] = -share * (state.max() or 1)
        if self.has_modes:
            self.slide, self._crossings = None, Crossings(self._cells, start)
            self._orders = np.zeros(self._switches, dtype=np.int64)

    # Changes from outside

    def change(
        self, t: float, point: Floats, change: Callable[[Floats], None], *, afresh: bool
    ) -> None:
        """Apply a change to `point` or to parameters, and bring the modes and triggers up to date.

        A switching function that the change leaves alone keeps its mode, unless `afresh`.
        """
        if self._cells and not afresh:
            before = self._space.watch(t, point)[: self._cells]
        else:
            before = np.full(self._cells, np.nan)
        change(point)
        if self._cells or self._system.triggers:
            self._settle(t, point, before, _NO_CELLS)
        else:
            self._update_modes(t, point)

    def set_exact_bounds(self) -> None:
        """Bound each switch by just the values that give its mode, and free landmarks and counts.

        This suits a method that looks at them only between its steps.
        """
        count, equations = self._switches, self._equations
        free = slice(count, self._cells + equations.guarded_counts)
        self.lower[free], self.upper[free] = -np.inf, np.inf
        if count:
            lower, upper = self._limits(np.arange(count))
            is_strict = equations.is_strict[:count]
            self.lower[:count] = np.where(is_strict, np.nextafter(lower, 1 + lower), lower)
            self.upper[:count] = np.where(is_strict, upper, np.nextafter(upper, lower))

    # Events that the solver has located

    def respond(self, t: float, point: Floats, horizon: float) -> None:
        """Deal with a watched value that is out of bounds. The solution is bound for `horizon`."""
        space, count = self._space, self._cells
        values = (space.plain if self.slide is None else self.slide).kernel.watched_at(t, point)
        functions = values[:count]
        (outside,) = ((functions < self.lower[:count]) | (functions > self.upper[:count])).nonzero()
        if not len(outside):
            self.check_guards(t, values)
            if self.slide is None:
                return
            # Shares are found by iteration, so one that was just out of bounds may now be just in.
            sliding = self.slide.surfaces.cells
            outside = sliding[(functions[sliding] < 0) | (functions[sliding] > 1)]
            if not len(outside):
                return
        if outside[-1] >= self._switches:
            passed, outside = outside[outside >= self._switches], outside[outside < self._switches]
            self._count(t, point, passed, horizon)
            self._modes[passed] = self._exact_modes(values)[passed]
            self._set_bounds(values, passed)
        if not len(outside):
            return
        crossed = outside
        if self.slide is not None:
            self.slide.surfaces.set_shares(space, self.slide.shares)
            crossed, values = outside[self._orders[outside] == 0], space.watch(t, point)
        if len(jumped := self._jumped(point, values, crossed)):
            before = values[:count].copy()
            before[jumped] = np.nan
            self._settle(t, point, before, _NO_CELLS)
        elif len(crossed):
            self._cross(t, point, values, crossed, horizon)
        else:
            self._settle(t, point, values[:count], _NO_CELLS)

    def _jumped(self, point: Floats, values: Floats, cells: Ints) -> Ints:
        """Return the `cells` that have leapt past their bounds, as ``I / N`` does from 0/0."""
        people = self._space.split(point).values[list(self._system.population)].sum(axis=0)
        if not ((people > 0) & (people < _FIRST_TRACE * people.max())).any():
            return _NO_CELLS
        beyond = np.maximum(self.lower[cells] - values[cells], values[cells] - self.upper[cells])
        return cells[beyond > _FIRST_TRACE * values[self._watched.scales][cells]]

    def check_guards(self, t: float, values: Floats) -> None:
        """Raise an error if the watched `values` show a negative rate or count."""
        guards, system = self._watched.guards, self._system
        for position in np.flatnonzero(values[guards] < self.lower[guards])[-1:].tolist():
            guard, place = divmod(position, system.width)
            (kind, index), where = self._equations.guards[guard], system.where(place)
            if kind == "transition":
                self._fail(t, f"the rate of {system.transitions[index]!r}{where} is negative")
            self._fail(
                t,
                f"{system.compartments[index]!r}{where} falls below 0; check that the rates out "
                "of it are 0 when it is empty",
            )

    def _cross(self, t: float, point: Floats, values: Floats, cells: Ints, horizon: float) -> None:
        space, now = self._space, self._space.origin + t
        before = self._outputs(t, point)
        speeds = space.derivative(before.values, 1, cells)
        if space.directions:
            delays = -space.derivative(before.tangents, 0, cells) / speeds[:, None]
            delays[~np.isfinite(delays)] = 0
            # Crossings with other delays have jumps of their own. The solver reports them next.
            delay, tangents = delays[0], space.split(point).tangents
            is_alike = (np.abs(delays - delay) <= _SAME_DELAY * np.abs(delay)).all(axis=1)
            cells, speeds = cells[is_alike], speeds[is_alike]
            tangents += before.values[: len(tangents), :, None] * delay

        self._count(t, point, cells, horizon)
        swinging = self._crossings.swinging(cells, now, speeds, values[self._watched.scales][cells])
        if len(swinging) or not self._pass_through(t, point, values, cells):
            touching = self._flip(t, point, values, cells)
            fired = self._settle(t, point, values[: self._cells], touching, swinging)
            if (
                fired
                and (horizon - now > _MOST_FIRINGS * self._crossings.intervals[swinging]).any()
            ):
                self._fail(t, fires_without_end(fired))
        if space.directions:
            tangents -= self._outputs(t, point).values[: len(tangents), :, None] * delay

    def _outputs(self, t: float, point: Floats) -> Dual:
        if self.slide is None:
            return self._space.split(self._space.with_speeds(1).kernel.slope_at(t, point))
        with self._explaining(t, self.slide.surfaces.cells[0]):
            return self.slide.balance(t, point)

    def _pass_through(self, t: float, point: Floats, values: Floats, cells: Ints) -> bool:
        """Flip `cells` if the solution then simply goes on, as it mostly does. Return whether."""
        space, equations = self._space, self._equations
        if equations.tests_equality or equations.is_nested[cells // space.width].any():
            return False
        old, steps = self._modes[cells], np.where(values[cells] > self.upper[cells], 1.0, -1.0)
        space.set_whole_modes(cells, old + steps)
        if self.slide is None or self.slide.kernel.balance(t, point):
            speeds = space.derivative(self._outputs(t, point).values, 1, cells)
            fires = bool(self._system.triggers) and self._would_fire(space.watch(t, point))
            if (speeds * steps > 0).all() and not fires:
                self._set_bounds(values, cells)
                return True
        space.set_whole_modes(cells, old)
        return False

    def _flip(self, t: float, point: Floats, values: Floats, crossed: Ints) -> Ints:
        """Flip the `crossed` cells, with all others of their surfaces. Return all of those."""
        space, count = self._space, self._switches
        functions, is_floor = values[:count], self._equations.is_floor[:count]
        thresholds = np.where(is_floor, functions.round(), 0)
        is_near = np.abs(functions - thresholds) <= _NEAR * values[self._watched.scales][:count]
        is_near[crossed] = True
        cells = np.flatnonzero(is_near & (self._orders == 0))
        surfaces, signs = group_cells(space, t, point, cells)

        heading, known = np.zeros(surfaces.max() + 1), np.searchsorted(cells, crossed)
        has_risen = functions[crossed] > self.upper[crossed]
        heading[surfaces[known]] = np.where(has_risen, signs[known], -signs[known])
        steps = heading[surfaces] * signs
        cells, rises = cells[steps != 0], steps[steps != 0] > 0
        bases = np.where(is_floor[cells], thresholds[cells] - 1, 0)
        space.set_bases(cells, bases)
        if self._equations.tests_equality:  # Such a condition holds only at the very instant.
            space.set_modes(cells, bases + ~self._equations.is_strict[cells])
            self._fire_triggers(t, point, update=False)
        space.set_modes(cells, bases + rises)
        return cells

    def _count(self, t: float, point: Floats, cells: Ints, horizon: float) -> None:
        """Count a crossing, and refuse to go on if there are too many to come."""
        space = self._space
        if not len(due := self._crossings.count(cells)):
            return
        unknowns = space.split(point).values
        people, firings = unknowns[: space.rows].sum(), unknowns[space.rows :].sum()
        for cell in self._crossings.too_fast(due, space.origin + t, horizon, firings, people):
            self._fail(
                t,
                f"{self._describe(cell)} has changed {self._crossings.counts[cell]:,} times, and "
                f"at this pace would more than {MAX_CROSSINGS:,} times again; drop a floor of a "
                f"large count, or {_SMOOTH_IT}",
            )

    # Settling

    def _settle(
        self, t: float, point: Floats, before: Floats, touching: Ints, swinging: Ints = _NO_CELLS
    ) -> str | None:
        """Update modes, fire triggers and choose slides, until none of those changes any more.

        `before` holds the functions when their modes were last right, and `touching` the cells
        that have just reached their thresholds. Returns the name of the last trigger that fired.
        """
        self._before = before
        self._is_on_surface = self._orders > 0
        self._is_on_surface[touching] = True
        self._is_stale = np.zeros(self._cells, dtype=bool)
        self._is_stale[: self._switches] = self._is_on_surface
        last_fired = None
        for _ in range(_MOST_PASSES):
            values = self._update_modes(t, point)
            fired = self._fire_triggers(t, point) if self._would_fire(values) else None
            last_fired = fired or last_fired
            if fired is None and not self._choose_slide(t, point, swinging):
                self._set_bounds(values, np.flatnonzero(self._is_stale))
                return last_fired
        if last_fired is not None:
            self._fail(t, fires_without_end(last_fired))
        with self._explaining(t, self._is_stale.argmax()):
            raise CannotSlide("it decides another comparison, which then undoes it")

    def _exact_modes(self, values: Floats) -> Floats:
        """Return the modes that the watched `values` give, as the rates were written."""
        functions = np.concatenate([values[: self._cells], values[self._watched.timed]])
        steps = np.where(self._equations.is_strict, functions > 0, functions >= 0)
        return np.where(self._equations.is_floor, np.floor(functions), steps)

    def _update_modes(self, t: float, point: Floats) -> Floats:
        """Give new modes to the functions that have jumped, inner ones first. Return the values."""
        space, count = self._space, self._cells
        for _ in range(len(space.modes) + 1):
            values = space.watch(t, point)
            is_wrong = (modes := self._exact_modes(values)) != self._modes
            if count:
                rounding = _ROUNDING * values[self._watched.scales]
                has_jumped = ~(np.abs(values[:count] - self._before) <= rounding)
                self._before = values[:count]
                is_wrong[:count] &= has_jumped
                self._is_stale |= has_jumped
                self._is_on_surface[has_jumped[: self._switches]] = False
                self._orders[has_jumped[: self._switches]] = 0
            (wrong,) = is_wrong.nonzero()
            if not len(wrong):
                break
            space.set_whole_modes(wrong, modes[wrong])
        return values

    def _would_fire(self, values: Floats) -> bool:
        conditions = values[self._watched.conditions]
        return bool(len(conditions) and conditions.max() > SHARE_TOLERANCE)

    def _fire_triggers(self, t: float, point: Floats, *, update: bool = True) -> str | None:
        """Go through the triggers once, and return the name of the last that fired."""
        space, fired = self._space, None
        state, tangents = space.split(point)
        values = space.watch(t, point)
        for k, trigger in enumerate(self._system.triggers):
            holds = values[self._watched.conditions].reshape(-1, space.width)[k] > SHARE_TOLERANCE
            if holds.any():
                for row, new in zip(trigger.rows, trigger.values, strict=True):
                    places = holds & ~np.isnan(new)
                    state[row, places], tangents[row, places] = new[places], 0
                fired = trigger.name
                values = self._update_modes(t, point) if update else space.watch(t, point)
        return fired

    def _choose_slide(self, t: float, point: Floats, swinging: Ints) -> bool:
        """Decide which of the surfaces at hand slide. Return whether that changed anything."""
        space, self.slide = self._space, None
        (cells,) = self._is_on_surface.nonzero()
        if not len(cells):
            return False
        old = self._modes[cells]
        with self._explaining(t, cells[0]):
            surfaces = Surfaces.of(cells, *group_cells(space, t, point, cells))
            orders = self._orders[cells[surfaces.leaders]]
            surfaces.set_shares(space, surfaces.shares(space))
            self.slide = choose_slide(space, t, point, surfaces, orders)
            if len(swinging):
                chosen = surfaces.surface[np.isin(cells, swinging)]
                chosen = chosen[orders[chosen] == 0]
                if len(chosen) and (
                    slide := stop_swinging(space, t, point, surfaces, orders, chosen)
                ):
                    self.slide, self._before = slide, space.watch(t, point)[: self._cells]
            self._orders[cells] = orders[surfaces.surface]
            if self._equations.is_nested[np.flatnonzero(self._orders) // space.width].any():
                raise CannotSlide("it is inside another comparison or floor")
        return bool(np.abs(self._modes[cells] - old).max() > SHARE_TOLERANCE)

    def _limits(self, cells: Ints) -> tuple[Floats, Floats]:
        """Return the thresholds between which the functions of `cells` give their modes."""
        modes, is_floor = self._modes[cells], self._equations.is_floor[cells]
        lower = np.where(is_floor, modes, np.where(modes, 0, -np.inf))
        upper = np.where(is_floor, modes + 1, np.where(modes, np.inf, 0))
        return lower, upper

    def _set_bounds(self, values: Floats, cells: Ints) -> None:
        """Give `cells` the bounds of their modes, widened if need be to hold the present values."""
        if not len(cells):
            return
        functions, scales = values[cells], values[self._watched.scales][cells]
        lower, upper = self._limits(cells)
        # On a threshold, leave room for rounding, so that it does not count as another crossing.
        is_near = np.minimum(functions - lower, upper - functions) <= _NEAR * scales
        room = np.where(is_near, _ROUNDING * scales, 0)
        self.lower[cells] = np.fmin(lower, functions) - room
        self.upper[cells] = np.fmax(upper, functions) + room
        if self.slide is not None:  # In their place, the solver watches the shares.
            self.lower[self.slide.surfaces.cells] = -SHARE_TOLERANCE
            self.upper[self.slide.surfaces.cells] = 1 + SHARE_TOLERANCE

    # Errors

    def fail_to_slide(self, t: float) -> None:
        """If the solution is sliding, raise the error that it cannot go on so."""
        if self.slide is not None:
            with self._explaining(t, self.slide.surfaces.cells[0]):
                raise CannotSlide

    @contextlib.contextmanager
    def _explaining(self, t: float, cell: int | np.integer) -> Iterator[None]:
        try:
            yield
        except CannotSlide as reason:
            where = f"the threshold of {self._describe(cell)}"
            self._fail(t, f"runs hover at {where}, but the ODE cannot: {reason}; {_SMOOTH_IT}")

    def _describe(self, cell: int | np.integer) -> str:
        mode, place = divmod(int(cell), self._space.width)
        return self._equations.describe(mode) + self._system.where(place)

    def _fail(self, t: float, cause: str) -> NoReturn:
        raise error_at(self._system, self._space.origin + t, cause) from None
