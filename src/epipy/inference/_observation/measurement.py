"""The checked form of an observed series, which every likelihood works on."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epipy._results import labelled_end
from epipy._utils import Floats, Ints, SimulationError, is_dated, is_labelled, warn
from epipy._utils import validation as check
from epipy.compartments import (
    ONE,
    POPULATION,
    TIME,
    ZERO,
    Coupling,
    Expr,
    Schedule,
    System,
    number,
    substitute,
    total,
    variable,
)
from epipy.inference._observation.alignment import align_places, align_times
from epipy.inference._observation.noise import NOISES
from epipy.inference._observation.series import Described
from epipy.inference._observation.totals import add_over_axes

#: The variable that holds a setting that was given as an array.
_TABULATED = "#setting"

#: A Schedule is read this share of an interval before its end.
_JUST_BEFORE = 1e-9


def firings(transition: str) -> str:
    """Return the variable for the firings of a transition since the previous time."""
    return f"#fired:{transition}"


class Measurement(NamedTuple):
    """One series. At time k, ``values[k, c]`` has its `mean` and `setting` in place ``places[c]``.

    The expressions use rows of the state, `firings`, parameters that are numbers or arrays by
    place, `inputs` and `couplings`. They never use POPULATION.

    Attributes
    ----------
    noise
        A key of NOISES.
    setting
        The size, trials or sd; 0 if the noise has none.
    couplings
        To be computed first, in order. They are the series' own, apart from the system's.
    values
        An array (times, columns), with NaN where there is none.
    places
        For each column, a place at which to read the expressions. In a total over an axis they
        are the same all along it.
    summed
        The axes of places that the series is a total over.
    inputs
        Whatever is known in advance at each time, as arrays (times, places or 1): TIME, Schedules
        and a setting that was given as an array.
    transitions
        Those whose firings are used. If there are any, the values at the first time are NaN.
    label
        The end of its interval by which the user's index names each value; None if the values
        belong to the times.
    """

    name: str
    noise: str
    mean: Expr
    setting: Expr
    couplings: tuple[Coupling, ...]
    values: Floats
    places: Ints
    summed: tuple[int, ...]
    inputs: Mapping[str, Floats]
    transitions: tuple[str, ...]
    label: str | None

    @property
    def names(self) -> frozenset[str]:
        """The variables that the expressions use, also through the couplings."""
        return _names([self.mean, self.setting], self.couplings)

    def shaped(self, array: np.ndarray, system: System) -> np.ndarray:
        """Return an array whose last axis was the columns, with the series' own axes of places."""
        return array.reshape(*array.shape[:-1], *map(len, self.axes(system).values()))

    def axes(self, system: System) -> dict[str, Any]:
        """Return the labels along each axis of places that the series is not a total over."""
        labels = enumerate(system.labels().items())
        return {name: places for axis, (name, places) in labels if axis not in self.summed}

    def labels(self, system: System) -> list[tuple]:
        """Return, for each column, its label along each of the `axes`."""
        return list(itertools.product(*self.axes(system).values()))

    def where(self, system: System, time: float, column: int) -> str:
        """Return the words that name one value in a message."""
        label = self.labels(system)[column]
        place = f" in place {check.listing(label)}" if label else ""
        return f"{self.name!r}{place} at time {system.clock.show(time)}"

    def invalid(
        self, system: System, time: float, column: int, mean: float, setting: float
    ) -> SimulationError:
        """Return the error for a mean and a setting that describe no distribution."""
        noise = NOISES[self.noise]
        also = f" and {noise.setting} {setting:g}" if noise.setting else ""
        return SimulationError(
            f"{self.where(system, time, column)} has mean {mean:g}{also}; {noise.demand}"
        )

    def require_valid(
        self, system: System, time: float, mean: Floats, setting: Floats, columns: Ints
    ) -> None:
        """Raise unless the means and settings, (cases, `columns`), all describe distributions."""
        if not (valid := NOISES[self.noise].is_valid(mean, setting)).all():
            bad = tuple(np.argwhere(~valid)[0])
            raise self.invalid(system, time, columns[bad[1]], mean[bad], setting[bad])


def read_measurements(
    described: Described, system: System, times: Floats
) -> tuple[Measurement, ...]:
    """Check the series against a system that has the parameters of the observations."""
    measurements = tuple(_read(name, described, system, times) for name in described.series)
    if system.clock.origin is None:  # Dated series were then matched by position.
        last_dates: dict[bool, Any] = {}
        for series in measurements:
            if _has_dates(values := described.series[series.name].values):
                last = values.index.max()
                if last_dates.setdefault(bool(series.transitions), last) != last:
                    warn(
                        f"observed[{series.name!r}] ends on another date than an earlier series, "
                        "but they go by position, as the times are numbers; give times as dates"
                    )
    return measurements


def _has_dates(values: Any) -> bool:
    return is_labelled(values) and is_dated(values.index)


def _read(name: str, described: Described, system: System, times: Floats) -> Measurement:
    observed, where = described.series[name], f"observed[{name!r}]"
    expressions, couplings = _expressions(name, described, system)
    names = _names(expressions, couplings)
    transitions = tuple(key for key in system.counted if firings(key) in names)
    options = {"intervals": bool(transitions), "plain": name in described.plain}

    rows, label = align_times(
        where, observed.values, times, system.clock, label=observed.label, **options
    )
    values, summed = align_places(where, observed.values, rows, system.places)
    inputs = _known_inputs(system, names, times, bool(transitions))
    is_default = label == "end" and not (observed.label or labelled_end(observed.values))
    if is_default and _has_dates(observed.values) and (scheduled := inputs.keys() - {TIME}):
        warn(
            f"each count of {where} is taken for the interval before its date, and so meets the "
            f"Schedule {min(scheduled)!r} before that date. For the value on the date itself, say "
            "label='start'; to keep this reading, label='end'"
        )

    if _TABULATED in names:
        title, table = f"{NOISES[observed.noise].setting} of {where}", observed._setting
        rows, _ = align_times(
            title, table, times, system.clock, label=label or observed.label, **options
        )
        settings, constant_along = align_places(title, table, rows, system.places)
        if not set(summed) <= set(constant_along):
            raise ValueError(f"{title} varies along an axis that the values lack")
        if (np.isnan(settings) & ~np.isnan(values)).any():
            raise ValueError(f"{title} is missing where there is a value")
        if observed.noise == "binomial":
            values = _within_trials(where, values, settings)
        spread = np.broadcast_to(settings, (len(times), *system.shape))
        inputs[_TABULATED] = spread.reshape(len(times), -1)
    elif isinstance(observed.trials, int):
        values = _within_trials(where, values, observed.trials)

    first_along_summed = tuple(
        slice(1) if axis in summed else slice(None) for axis in range(len(system.shape))
    )
    return Measurement(
        name,
        observed.noise,
        **_formulas(name, expressions, couplings, summed, system),
        values=values.reshape(len(times), -1),
        places=np.arange(system.width).reshape(system.shape)[first_along_summed].ravel(),
        summed=summed,
        inputs=inputs,
        transitions=transitions,
        label=(label or "end") if transitions else None,
    )


def without_data(
    measurement: Measurement, described: Described, system: System, times: Floats
) -> Measurement | None:
    """Return a series for other times and interventions; None if a table gave its setting."""
    expressions, couplings = _expressions(measurement.name, described, system)
    names = _names(expressions, couplings)
    if _TABULATED in names:
        return None
    return measurement._replace(
        **_formulas(measurement.name, expressions, couplings, measurement.summed, system),
        values=np.full((len(times), len(measurement.places)), np.nan),
        inputs=_known_inputs(system, names, times, bool(measurement.transitions)),
    )


def _formulas(
    name: str,
    expressions: Sequence[Expr],
    couplings: Sequence[Coupling],
    summed: tuple[int, ...],
    system: System,
) -> dict[str, Any]:
    """Return the `mean`, `setting` and `couplings` of a series that is a total over `summed`."""
    if summed:
        names, where = _names(expressions, couplings), f"observed[{name!r}]"
        expressions, couplings = add_over_axes(expressions, couplings, summed, system, names, where)
    mean, setting = expressions
    return {"mean": mean, "setting": setting, "couplings": _needed(expressions, couplings)}


def _within_trials(where: str, values: Floats, trials: Any) -> Floats:
    """Return the values, without those of no trials, which say nothing."""
    if (values > trials).any():
        raise ValueError(f"{where} has a value of {values[values > trials][0]:g}, above its trials")
    return np.where(trials == 0, np.nan, values)


def _expressions(
    name: str, described: Described, system: System
) -> tuple[list[Expr], tuple[Coupling, ...]]:
    """Return the mean and the setting of a series in each place, and the couplings they use."""
    observed, kind = described.series[name], NOISES[described.series[name].noise].setting
    clashes = system.counted.keys() & system.meanings.keys()
    words = {key: variable(firings(key)) for key in system.counted}
    words |= {key: variable(f"#ambiguous:{key}") for key in clashes}

    if shared := described.setting(kind, name):
        setting = variable(shared.variable)
    elif isinstance(observed._setting, str):
        system, setting = system.read(observed._setting, f"{kind} of observed[{name!r}]", words)
    elif isinstance(observed._setting, int):
        setting = number(observed._setting)
    else:
        setting = ZERO if kind is None else variable(_TABULATED)
    if kind == "trials" and "trials" not in system.meanings:
        words.setdefault("trials", setting)

    if observed.mean is not None:
        system, mean = system.read(observed.mean, f"the mean of observed[{name!r}]", words)
    elif name in system.shown or name in system.counted:
        reporting = described.setting("reporting", name)
        counted = system.meanings[name] if name in system.shown else variable(firings(name))
        mean = (variable(reporting.variable) if reporting else ONE) * counted
    else:
        hint = check.suggestion(name, [*system.shown, *system.counted])
        raise ValueError(
            f"observed[{name!r}] needs mean=, unless it is named after a compartment or a "
            f"transition; {hint}"
        )

    population = {POPULATION: total(variable(system.compartments[k]) for k in system.population)}
    expressions = substitute([mean, setting], population)
    couplings = [c._replace(source=substitute([c.source], population)[0]) for c in system.couplings]
    needed = _needed(expressions, couplings)
    for key in sorted(clashes):
        if f"#ambiguous:{key}" in _names(expressions, needed):
            raise ValueError(
                f"{key!r} in observed[{name!r}] names both a transition and something else in the "
                "model; rename one of them"
            )
    return expressions, needed


def _names(expressions: Sequence[Expr], couplings: Sequence[Coupling]) -> frozenset[str]:
    sources = (coupling.source for coupling in couplings)
    return frozenset().union(*(x.names for x in (*expressions, *sources)))


def _needed(expressions: Sequence[Expr], couplings: Sequence[Coupling]) -> tuple[Coupling, ...]:
    """Return the couplings that the expressions use, directly or through others."""
    names, needed = _names(expressions, ()), []
    for coupling in reversed(couplings):
        if coupling.name in names:
            needed.append(coupling)
            names |= coupling.source.names
    return tuple(reversed(needed))


def _known_inputs(
    system: System, names: frozenset[str], times: Floats, intervals: bool
) -> dict[str, Floats]:
    """Return TIME and the Schedules among `names` at each time: (times, places or 1)."""
    inputs = {TIME: times[:, None]} if TIME in names else {}
    moments = times - _JUST_BEFORE * np.diff(times, prepend=times[0]) * intervals
    for name in sorted(names & system.parameters.keys()):
        value = system.parameters[name]
        if isinstance(value, Schedule | tuple):
            schedules = value if isinstance(value, tuple) else (value,)
            inputs[name] = np.column_stack([schedule(moments) for schedule in schedules])
    return inputs
