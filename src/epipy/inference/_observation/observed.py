"""The description of an observed series that every method of inference takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._results import labelled_end
from epipy._utils import Immutable, Stored, is_labelled, is_list
from epipy._utils import validation as check
from epipy.inference._input import reals_with_gaps, require_counts
from epipy.inference._observation.noise import NOISES


class Observed(Immutable, Stored):
    """A series of data, with its mean in terms of the model and the noise around that mean.

    Parameters
    ----------
    values : array_like, pandas.Series or pandas.DataFrame
        A value for each time or, if `mean` or a setting names a transition, for each interval
        between times. NaN marks a missing value. A Series or DataFrame is matched to the times by
        its index, and rows before or after them are left out. With places, the columns or further
        axes are those of the model; the series is a total over any axis that they lack.
    mean : str, optional
        An expression in the rate language, over compartments, parameters and transitions. A
        transition stands for its firings in the interval. By default, the series' own name.
    noise : {"poisson", "negative_binomial", "binomial", "normal", "exact"}, optional
        The distribution of a value around its mean m. "exact" means that the value is m.
    size : float, str or array_like, optional
        For "negative_binomial", whose variance is m + m² / size. If it is left out, `fit`
        estimates it. Each setting is a number, an expression, or an array like `values`.
    trials : int, str or array_like, optional
        For "binomial", whose probability is m / trials. `mean` may use the name ``trials``.
    sd : float, str or array_like, optional
        The standard deviation for "normal". If it is left out, `fit` estimates it.
    parameters : mapping, optional
        Values of the parameters that these expressions use and the model lacks. They can be
        estimated like the model's own.
    label : {"end", "start"}, optional
        Which end of its interval the index of `values` gives. By default its end, unless the index
        holds periods, holds the weeks or months of `read_cases`, or runs from the first time to the
        last but one. Weeks or months that could be either give a warning.

    Notes
    -----
    In an interval, compartments and ``t`` have their values at its end, and a Schedule has the
    value that it had just before.

    In a total over places, each largest part of an expression that is proportional to the counts
    is computed place by place and added up. So ``"rho * infection"`` may have a ``rho`` for each
    place, and ``"I / N"`` is the total of I over the total of N.

    Examples
    --------
    A share of the cases is reported, and 200 people are tested for antibodies on the last day:

    >>> observed = {
    ...     "reports": ep.Observed(
    ...         [2, 9, 31], mean="rho * infection", noise="negative_binomial", size=10,
    ...         parameters={"rho": 0.3},
    ...     ),
    ...     "survey": ep.Observed(
    ...         [None, None, None, 12], mean="trials * R / N", noise="binomial", trials=200
    ...     ),
    ... }
    >>> observed["reports"]
    <Observed: 3 values, negative_binomial noise around 'rho * infection'>
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        mean: str | None = None,
        noise: Literal["poisson", "negative_binomial", "binomial", "normal", "exact"] = "poisson",
        size: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        label: Literal["end", "start"] | None = None,
    ) -> None:
        if not (isinstance(noise, str) and noise in NOISES):  # The closest to "nbinom" is wrong.
            raise ValueError(
                f"unknown noise {check.show(noise)}; the choices are {check.listing(NOISES)}"
            )
        self.noise = noise
        self.values = read_values("values", values)
        if NOISES[noise].of_counts:
            require_counts("values", np.asarray(self.values), whole=True)
        if not (mean is None or isinstance(mean, str)):
            raise TypeError(f"mean must be text such as 'rho * infection', not {check.show(mean)}")
        self.mean = mean
        self.size = _read_setting("size", size, noise)
        self.trials = _read_setting("trials", trials, noise)
        self.sd = _read_setting("sd", sd, noise)
        if noise == "binomial" and trials is None:
            raise TypeError("noise='binomial' needs trials=: a number, an expression or an array")
        self.parameters = (
            {} if parameters is None else check.mapping("parameters", parameters, "{'rho': 0.5}")
        )
        for name in check.names("parameters", self.parameters):
            if not name.isidentifier():
                raise ValueError(f"{check.show(name)} cannot name a parameter; use a single word")
        self.label = None if label is None else check.choice("label", label, ("end", "start"))
        self._freeze()

    @property
    def _setting(self) -> Any:
        """The `size`, `trials` or `sd` that the noise takes, if any."""
        name = NOISES[self.noise].setting
        return None if name is None else getattr(self, name)

    def _fields(self) -> dict[str, Any]:
        names = ("values", "mean", "noise", "size", "trials", "sd", "parameters", "label")
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        count = np.count_nonzero(~np.isnan(np.asarray(self.values)))
        around = "" if self.mean is None else f" around {check.show(self.mean)}"
        return f"<Observed: {count:,} values, {self.noise} noise{around}>"


def read_values(name: str, values: Any) -> Any:
    """Return a copy in floats, with NaN for gaps: an array, a Series or a DataFrame."""
    import pandas as pd

    if hasattr(values, "dims"):  # An xarray.DataArray, whose first dimension is time.
        values = values.to_series()
    if isinstance(values, Mapping):
        by_place = any(is_list(x) for x in values.values())
        columns = list(values.values())
        values = pd.DataFrame(dict(values)) if by_place else pd.Series(dict(values))
        if len(labels := set(map(labelled_end, columns))) == 1:
            values.attrs["label"] = labels.pop()
    if not is_labelled(values):
        array = reals_with_gaps(name, values)
        if not array.ndim:
            raise TypeError(f"{name} must be a list with one for each time, not {array.item():g}")
        return array
    attrs = values.attrs
    if values.ndim == 1 and values.index.nlevels > 1:  # Times, and then places.
        if values.index.has_duplicates:
            raise ValueError(f"{name} has several rows for one time and place; add them up")
        values = values.unstack(list(range(1, values.index.nlevels)))
    array = reals_with_gaps(name, values.to_numpy())
    copy = (
        pd.Series(array, values.index, name=values.name)
        if array.ndim == 1
        else pd.DataFrame(array, values.index, values.columns)
    )
    copy.attrs.update({key: attrs[key] for key in ("label", "freq") if key in attrs})
    return copy


def _read_setting(name: str, value: Any, noise: str) -> Any:
    if value is None:
        return None
    if NOISES[noise].setting != name:
        (owner,) = (key for key, other in NOISES.items() if other.setting == name)
        raise ValueError(f"{name}= is for noise={owner!r}, but the noise is {noise!r}")
    if isinstance(value, str):
        return value
    if not (is_list(value) or is_labelled(value)):
        if name == "trials":
            return check.count(name, value, low=1)
        return check.real(name, value, positive=True)
    values = read_values(name, value)
    array = np.asarray(values)
    if name == "trials":
        require_counts(name, array, whole=True)
    else:
        check.reals(name, array[~np.isnan(array)], positive=True)
    return values
