"""Results as pandas tables and xarray datasets."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import validation as check

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from epipy._results.result import Result


@functools.cache
def version() -> str:
    """Return the version of epipy. Looking it up takes longer than importing the whole package."""
    from importlib import metadata

    return metadata.version("epipy-sim")


def _indexes(result: Result, dims: Sequence[str], shape: Sequence[int]) -> list[pd.Index]:
    """Return the labels along each axis; those that have none are numbered."""
    import pandas as pd

    labels = {**result._labels, result._clock: result.times}
    return [
        pd.Index(labels.get(dim, range(size)), name=dim, tupleize_cols=False)
        if dim != result._clock or size == len(result.times)
        else pd.Index(result.times[1:], name=dim)  # An interval goes by its end.
        for dim, size in zip(dims, shape, strict=True)
    ]


def to_pandas(result: Result, name: str | None) -> pd.DataFrame | pd.Series:
    """Do the work of `Result.to_pandas`."""
    import pandas as pd

    first = result.compartments[0] if name is None else name
    is_counted = first not in result and first in (*result.transitions, *result.interventions)
    values = result.incidence(first) if is_counted else result[first]
    dims = result.dims if is_counted else result._dims_of(first)
    if not dims:
        return pd.Series([values[()]], name=name)
    levels = _indexes(result, dims, values.shape)
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    if name is None:
        whole = [key for key in result._series if result._dims_of(key) == dims]
        return pd.DataFrame({key: result[key].ravel() for key in whole}, index)
    series = pd.Series(values.ravel(), index=index, name=name)
    if is_counted:
        series.attrs["label"] = "end"  # So that a fit need not ask.
    return series


def labelled_end(data: Any) -> str | None:
    """Return which end of its intervals the index of pandas data is known to give, if either.

    Periods give their "start". `read_cases` and `to_pandas` say it in ``attrs``, which pandas keeps
    through a shift or a resampling; so that holds only while the dates lie on ``attrs["freq"]``.
    """
    if not hasattr(data, "attrs") or not hasattr(data, "index"):
        return None
    import pandas as pd

    if isinstance(data.index, pd.PeriodIndex):
        return "start"
    if "freq" in data.attrs and isinstance(data.index, pd.DatetimeIndex):
        offset = pd.tseries.frequencies.to_offset(data.attrs["freq"])
        if not all(map(offset.is_on_offset, data.index)):
            return None
    return data.attrs["label"] if data.attrs.get("label") in ("start", "end") else None


def to_xarray(result: Result) -> xr.Dataset:
    """Do the work of `Result.to_xarray`."""
    import xarray as xr

    arrays: dict[str, Any] = {
        name: (result._dims_of(name), result[name]) for name in result._series
    }
    for name, (dims, values) in result._details.items():
        if dims == ("scenario",) and values.dtype == object:
            values = np.array([str(_attribute(value)) for value in values])
        arrays[name] = (dims, values)
    coords: dict[str, Any] = {}
    for dims, array in arrays.values():
        coords.update(zip(dims, _indexes(result, dims, array.shape), strict=True))
    added = {}
    if result.transitions:
        dims = tuple("interval" if dim == result._clock else dim for dim in result.dims)
        added["incidence"] = (("transition", *dims), np.stack([*result._incidence.values()]))
        coords |= {"transition": list(result.transitions), "interval": result.times[1:]}
    if result.interventions and not {"moved", "intervention"} & {*arrays, *coords}:
        added["moved"] = (("intervention", *result.dims), np.stack([*result._moved.values()]))
        coords |= {"intervention": list(result.interventions)}
    if clashes := [name for name in arrays if name in coords or name in added]:
        raise ValueError(f"the dataset needs the name {check.listing(clashes)} for itself")

    attrs: dict[str, Any] = {"epipy_version": result._version or version()}
    if result.seed is not None:
        attrs["seed"] = (
            result.seed
            if isinstance(result.seed, int) and result.seed < 2**63
            else str(result.seed)
        )
    for name, value in result.parameters.items():
        key = f"parameter_{name}" if name in ("seed", "epipy_version") else name
        attrs[key] = _attribute(value)
    return xr.Dataset(arrays | added, coords, attrs)


def _attribute(value: Any) -> Any:
    """Return a parameter in full, in a form that netCDF can hold: numbers or text."""
    if hasattr(value, "period"):  # A Schedule.
        times = value.times.astype(str) if value.times.dtype.kind == "M" else value.times
        options = f"kind={value.kind!r}" + f", period={value.period}" * (value.period is not None)
        return f"Schedule({times.tolist()}, {value.values.tolist()}, {options})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(str, map(_attribute, value)))}]"
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return value.ravel()
    return value if isinstance(value, int | float | str | np.number) else repr(value)
