"""From what a user gives to a `Duration`."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from epipy._distributions.base import Duration
from epipy._distributions.continuous import Continuous, Density, Gamma, defines
from epipy._distributions.discrete import Atoms, on_integers
from epipy._distributions.random_variable import RandomVariable, as_frozen
from epipy._utils import validation as check

_WANTED = "a number or a frozen scipy.stats distribution, such as scipy.stats.gamma(3, scale=0.5)"
_SAMPLERS = {"lognorm": "lognormal", "weibull_min": "weibull", "uniform": "uniform"}


def as_duration(name: str, value: Any) -> Duration:
    """Return the distribution of the argument `name`: a number, or one of SciPy's on [0, inf)."""
    if isinstance(value, Duration):
        return value
    value = as_frozen(name, value)
    if isinstance(value, RandomVariable):
        return _from_random_variable(name, value)
    if hasattr(value, "cdf"):
        return _from_scipy(name, value)
    try:
        time = check.real(name, value, low=0, high=1e300)
    except TypeError:
        raise TypeError(f"{name} must be {_WANTED}, not {check.show(value)}") from None
    return Atoms(_number(time), np.array([time]), np.ones(1))


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


@np.errstate(all="ignore")
def _from_random_variable(name: str, variable: RandomVariable) -> Duration:
    text, lowest = repr(variable), variable.support()[0]
    if lowest < 0:
        raise ValueError(
            f"{name} cannot be negative, but {text} reaches down to {lowest:g}; "
            "cut it off with scipy.stats.truncate(..., lb=0)"
        )
    try:
        if variable.discrete:
            return on_integers(text, variable, 0)
        if not variable.defines("_cdf"):
            # The density is safer than SciPy's integral of it, unless its peak is too narrow to
            # be found. The table's probabilities then do not sum to 1.
            with contextlib.suppress(ValueError):
                return Density(text, variable, 0, 1, None)
        return Continuous(text, variable, 0, 1, None)
    except ValueError as error:
        raise ValueError(f"{name} cannot be {text}: {error}") from None


def _from_scipy(name: str, distribution: Any) -> Duration:
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(distribution, families):
        if distribution.shapes:
            raise TypeError(
                f"{name} must be {_WANTED}; call {distribution.name} with its parameters"
            )
        distribution = distribution()  # A histogram or a list of values has no parameters to give.
    if not isinstance(getattr(distribution, "dist", None), families):
        raise TypeError(f"{name} must be {_WANTED}, not {check.show(distribution)}")

    family = distribution.dist
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = (
        {"loc": 0, "scale": 1}
        | dict(zip(keys, distribution.args, strict=False))
        | distribution.kwds
    )
    *shapes, loc, scale = _parameters(name, keys, given)
    words = [*map(_number, shapes)]
    words += [f"loc={_number(loc)}"] * (loc != 0) + [f"scale={_number(scale)}"] * (scale != 1)
    title = type(family).__name__ if family.name == "Distribution" else family.name
    text = f"{title}({', '.join(words)})"

    standard = family(*shapes)
    with np.errstate(all="ignore"):
        lowest = loc + scale * float(standard.support()[0])
    if np.isnan(lowest):
        raise ValueError(f"{name} is {text}, whose parameters are not valid")
    if lowest < -1e-14 * abs(loc):  # One that is truncated at 0 may miss it by a rounding error.
        raise ValueError(
            f"{name} cannot be negative, but {text} reaches down to {lowest:g}; "
            "choose a distribution on [0, inf), such as gamma, lognorm or truncnorm"
        )
    try:
        return _build(text, standard, loc, scale)
    except ValueError as error:
        raise ValueError(f"{name} cannot be {text}: {error}") from None


def _parameters(name: str, keys: list[str], given: dict[str, Any]) -> list[float]:
    """Return the shapes, loc and scale, each a single number."""
    return [
        *(check.real(f"the parameter {k} of {name}", given[k], finite=False) for k in keys[:-2]),
        check.real(f"the loc of {name}", given["loc"], low=-1e300, high=1e300),
        check.real(f"the scale of {name}", given["scale"], positive=True, low=1e-300, high=1e300),
    ]


def _build(text: str, standard: Any, loc: float, scale: float) -> Duration:
    """Return ``loc + scale * X`` for X of the frozen distribution `standard`, in its best form."""
    from scipy import stats

    family = standard.dist
    if hasattr(family, "xk"):
        return Atoms(text, loc + family.xk.astype(np.float64), family.pk.astype(np.float64))
    if isinstance(family, stats.rv_discrete):
        return on_integers(text, standard, loc)

    # A name proves nothing, since anyone may call a distribution of their own "gamma".
    name = family.name
    known = name if type(family) is type(getattr(stats, name, None)) else ""
    is_gamma = known in ("expon", "gamma", "erlang")
    shape = standard.args[0] if standard.args else 1.0
    if (is_gamma or known in _SAMPLERS) and not 1e-300 <= shape <= 1e300:
        raise ValueError("its shape must lie between 1e-300 and 1e300")
    if is_gamma or (known == "weibull_min" and shape == 1):
        gamma = standard if known == "gamma" else stats.gamma(shape)
        return Gamma(text, gamma, loc, scale, "exponential" if shape == 1 else "gamma")
    if not defines(standard, "_cdf") or known == "geninvgauss":  # Its formula is an integral.
        return Density(text, standard, loc, scale, None)
    return Continuous(text, standard, loc, scale, _SAMPLERS.get(known))
