"""From what a user gives to a `Duration`."""

from __future__ import annotations

from typing import Any

import numpy as np

from epipy._distributions.base import Duration
from epipy._distributions.continuous import Continuous, Density, Gamma, defines
from epipy._distributions.discrete import Atoms, on_integers
from epipy._utils import validation as check

_WANTED = "a number or a frozen scipy.stats distribution, such as scipy.stats.gamma(3, scale=0.5)"
_SAMPLERS = {"lognorm": "lognormal", "weibull_min": "weibull", "uniform": "uniform"}


def as_duration(name: str, value: Any) -> Duration:
    """Return the law of the argument `name`: a number, or a frozen scipy.stats law on [0, inf)."""
    if isinstance(value, Duration):
        return value
    refuse_random_variable(name, value, _WANTED)
    if hasattr(value, "cdf"):
        return _from_scipy(name, value)
    try:
        time = check.real(name, value, low=0, high=1e300)
    except TypeError:
        raise TypeError(f"{name} must be {_WANTED}, not {check.show(value)}") from None
    return Atoms(_number(time), np.array([time]), np.ones(1))


def refuse_random_variable(name: str, value: Any, wanted: str) -> None:
    """Refuse objects such as ``scipy.stats.Uniform()``, which only resemble frozen laws."""
    if hasattr(value, "icdf"):
        raise TypeError(
            f"{name} must be {wanted}; SciPy's newer random variables, "
            f"such as this {type(value).__name__}, are not supported"
        )


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _from_scipy(name: str, law: Any) -> Duration:
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(law, families):
        if law.shapes:
            raise TypeError(f"{name} must be {_WANTED}; call {law.name} with its parameters")
        law = law()  # A histogram or a list of values has no parameters to give.
    if not isinstance(getattr(law, "dist", None), families):
        raise TypeError(f"{name} must be {_WANTED}, not {check.show(law)}")

    family = law.dist
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(keys, law.args, strict=False)) | law.kwds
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
    if lowest < -1e-14 * abs(loc):  # A law cut off at 0 may miss it by a rounding error.
        raise ValueError(
            f"{name} cannot be negative, but {text} reaches down to {lowest:g}; "
            "choose a law on [0, inf), such as gamma, lognorm or truncnorm"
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
    """Return ``loc + scale * X`` for X of the frozen law `standard`, in its best form."""
    from scipy import stats

    family = standard.dist
    if hasattr(family, "xk"):
        return Atoms(text, loc + family.xk.astype(np.float64), family.pk.astype(np.float64))
    if isinstance(family, stats.rv_discrete):
        return on_integers(text, standard, loc)

    # A name proves nothing, since anyone may call a law of their own "gamma".
    name = family.name
    known = name if type(family) is type(getattr(stats, name, None)) else ""
    is_gamma = known in ("expon", "gamma", "erlang")
    shape = standard.args[0] if standard.args else 1.0
    if (is_gamma or known in _SAMPLERS) and not 1e-300 <= shape <= 1e300:
        raise ValueError("its shape must lie between 1e-300 and 1e300")
    if is_gamma or (known == "weibull_min" and shape == 1):
        law = standard if known == "gamma" else stats.gamma(shape)
        return Gamma(text, law, loc, scale, "exponential" if shape == 1 else "gamma")
    if not defines(standard, "_cdf") or known == "geninvgauss":  # Its formula is an integral.
        return Density(text, standard, loc, scale, None)
    return Continuous(text, standard, loc, scale, _SAMPLERS.get(known))
