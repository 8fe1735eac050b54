"""SciPy's newer random variables, such as ``scipy.stats.Normal()``, as frozen distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats

#: For each hook of a frozen distribution, the method that it serves and the arguments to try.
_METHODS = {"_cdf": ("cdf", [1.0]), "_sf": ("ccdf", [1.0]), "_stats": ("mean", [])}


def as_frozen(name: str, value: Any) -> Any:
    """Give a newer random variable the methods of a frozen distribution; pass on all else."""
    if isinstance(value, type) and hasattr(value, "icdf"):
        raise TypeError(f"{name} is a family of distributions; call it with its parameters")
    if not hasattr(value, "icdf"):
        return value
    variable = RandomVariable(value)
    lowest = variable.support()[0]
    if np.ndim(lowest):
        raise TypeError(f"the parameters of {name} must be single numbers, but it is {variable}")
    if np.isnan(lowest):
        raise ValueError(f"{name} is {variable}, whose parameters are not valid")
    return variable


class RandomVariable:
    """A random variable under the method names of a frozen distribution.

    Only a discrete one has ``pmf``, and only a continuous one ``pdf``.
    """

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.support, self.median, self.ppf = variable.support, variable.median, variable.icdf
        self.mean, self.var = variable.mean, variable.variance
        # SciPy does not export this base class, and `pmf` fails on some continuous variables.
        self.discrete = any(c.__name__ == "DiscreteDistribution" for c in type(variable).__mro__)
        if self.discrete:
            self.pmf = variable.pmf
        else:
            self.pdf = variable.pdf

    def __repr__(self) -> str:
        text = " ".join(str(self._variable).split())
        return text.replace("( [ ", "([").replace(", ]", "]").replace(", )", ")")

    def cdf(self, t: ArrayLike) -> Floats:
        """Return P(X <= t)."""
        return self._variable.cdf(self._stepped(t))

    def sf(self, t: ArrayLike) -> Floats:
        """Return P(X > t)."""
        return self._variable.ccdf(self._stepped(t))

    def _stepped(self, t: ArrayLike) -> ArrayLike:
        # SciPy interpolates the distribution function of some discrete variables.
        return np.floor(t) if self.discrete else t

    @np.errstate(all="ignore")
    def defines(self, hook: str) -> bool:
        """Return whether SciPy has a formula, and not a sum or an integral, for a hook."""
        if hook not in _METHODS:
            return False
        method, arguments = _METHODS[hook]
        try:
            for component in getattr(self._variable, "components", [self._variable]):
                getattr(component, method)(*arguments, method="formula")
        except NotImplementedError:
            return False
        return True
