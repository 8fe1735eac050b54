"""The argument `observed`, with plain arrays and the options that go with them, in one form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epipy._utils import is_dated, is_labelled
from epipy._utils import validation as check
from epipy.compartments import System, parameter_on_clock, read_parameter, variable
from epipy.inference._input import require_counts
from epipy.inference._observation.noise import NOISES
from epipy.inference._observation.observed import Observed, read_values

#: Where the search starts for the size of a negative binomial that was left out.
_FIRST_SIZE = 10.0


class Setting(NamedTuple):
    """A number that describes the data and can be estimated, though no expression names it.

    Attributes
    ----------
    kind
        "reporting", "size" or "sd".
    series
        The series that share it.
    given
        False if `value` is only somewhere for a search to start.
    """

    kind: str
    series: tuple[str, ...]
    value: float
    given: bool = True

    @property
    def variable(self) -> str:
        """Its name among the parameters of the system."""
        return f"#{self.kind}:{self.series[0]}"


class Described(NamedTuple):
    """Every series as an `Observed`, the names of those that were plain, and the settings."""

    series: dict[str, Observed]
    plain: tuple[str, ...]
    settings: tuple[Setting, ...]

    def setting(self, kind: str | None, name: str) -> Setting | None:
        """Return the setting of this kind for a series, if it has one."""
        return next((x for x in self.settings if x.kind == kind and name in x.series), None)


def describe(observed: Any, system: System, noise: Any, reporting: Any) -> Described:
    """Check `observed`. The `noise` and `reporting` of `fit` apply to its plain arrays."""
    check.choice("noise", noise, ("poisson", "negative_binomial"))
    if isinstance(observed, Observed) or is_dated(getattr(observed, "keys", list)()):
        raise TypeError("observed must name each series, as in observed={'infection': counts}")
    given = check.mapping("observed", observed, "{'I': counts}")
    plain = tuple(n for n in check.names("observed", given) if not isinstance(given[n], Observed))
    series, known = dict(given), [*system.shown, *system.counted]
    for name in plain:
        if name not in known:
            raise ValueError(
                f"unknown name {name!r} in observed: give Observed(..., mean=...) unless it is a "
                f"compartment or a transition; {check.suggestion(name, known)}"
            )
        counts = given[name]
        if system.places is None and getattr(getattr(counts, "index", None), "nlevels", 1) > 1:
            counts = counts.to_numpy()  # The levels are not places, but such as year and week.
        values = read_values(f"observed[{name!r}]", counts)
        require_counts(f"observed[{name!r}]", np.asarray(values), whole=True)
        series[name] = Observed(values, noise=noise)

    settings = _reporting(reporting, plain)
    if noise != "poisson":
        if not plain:
            raise ValueError(f"noise= is for plain arrays; write Observed(..., noise={noise!r})")
        settings.append(Setting("size", plain, _FIRST_SIZE, given=False))
    for name, item in series.items():
        kind, value = NOISES[item.noise].setting, item._setting
        if name in plain or kind not in ("size", "sd"):
            continue
        if value is None:
            first = _FIRST_SIZE if kind == "size" else _spread(np.asarray(item.values))
            settings.append(Setting(kind, (name,), first, given=False))
        elif isinstance(value, float):
            settings.append(Setting(kind, (name,), value))
    return Described(series, plain, tuple(settings))


def _spread(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.std() if len(known) else 0) or 1.0


def _reporting(reporting: Any, plain: tuple[str, ...]) -> list[Setting]:
    """Return one fraction for all plain arrays, or one for each that a mapping names."""
    if is_labelled(reporting):
        fractions = check.mapping("reporting", reporting, "{'infection': 0.25}")
        return [
            Setting("reporting", (name,), _fraction(f"reporting[{name!r}]", fractions[name]))
            for name in check.names("reporting, which is for plain arrays", fractions, plain)
        ]
    fraction = _fraction("reporting", reporting)
    if fraction != 1 and not plain:
        raise ValueError(
            f"reporting= is for plain arrays; write Observed(..., mean='{fraction:g} * ...')"
        )
    return [Setting("reporting", plain, fraction)] if plain else []


def _fraction(name: str, value: Any) -> float:
    return check.real(name, value, positive=True, high=1)


def _own_parameters(series: Mapping[str, Observed], system: System) -> dict[str, Any]:
    """Return the checked parameters that the series bring with them."""
    found: dict[str, Any] = {}
    for key, item in series.items():
        for name, value in item.parameters.items():
            where = f"the parameter {name!r} of observed[{key!r}]"
            if name in system.meanings or name in system.counted:
                raise ValueError(f"{where} has a name that the model uses; drop it, or rename it")
            checked: Any = read_parameter(where, value, system.places)
            if not np.array_equal(found.setdefault(name, checked), checked):
                raise ValueError(f"{where} has another value in an earlier series; give it once")
    return found


def with_observation_parameters(system: System, described: Described) -> System:
    """Return the system with the series' own parameters and the settings among its parameters."""
    own = _own_parameters(described.series, system)
    settings = {setting.variable: setting.value for setting in described.settings}
    added = {name: parameter_on_clock(name, value, system.clock) for name, value in own.items()}
    # No rate uses them, so the system keeps its cache of what has been compiled.
    extended = system.with_parameters(added | settings)
    vars(extended)["meanings"] = {**system.meanings, **{name: variable(name) for name in own}}
    return extended
