"""Checks of the arguments that the estimators share."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from epipy._ensemble import Seed, Streams
from epipy._utils import Floats
from epipy._utils import validation as check


def confidence_level(level: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    value = check.real("level", level)
    if not 0 < value < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {check.show(level)}")
    return value


def generator_from(rng: Seed) -> np.random.Generator:
    """Return a generator for the draws that NumPy makes; the same streams give it again."""
    streams = Streams.from_seed(rng)
    return np.random.default_rng(np.array([*streams.key, streams.first], np.uint64))


def snapshot(value: Any) -> Any:
    """Return a copy of an argument that later changes leave alone, with mappings as dicts."""
    if isinstance(value, Mapping):
        return {key: snapshot(entry) for key, entry in value.items()}
    return [snapshot(x) for x in value] if isinstance(value, list) else copy.copy(value)


def reals_with_gaps(name: str, values: Any) -> Floats:
    """Return a new array of finite numbers, with NaN for those that are NaN, None, NA or masked."""
    import pandas as pd

    cells: np.ndarray = np.ma.array(values, dtype=object, copy=True).filled(np.nan)
    gaps = pd.isna(cells)
    cells[gaps] = 0
    return np.where(gaps, np.nan, check.reals(name, cells))


def require_counts(name: str, values: Floats, *, whole: bool) -> None:
    """Raise ValueError unless all `values` but the missing ones are counts."""
    known = check.reals(name, np.nan_to_num(values), low=0, high=check.MAX_COUNT)
    if whole and len(parts := known[known % 1 > 0]):
        raise ValueError(
            f"{name} must be whole numbers, not {parts[0]:g}; give the raw counts, not averages "
            "or rates"
        )


def counts_with_gaps(name: str, values: Any, *, whole: bool = False) -> Floats:
    """Return a flat array of counts, with NaN for the missing ones."""
    counts = reals_with_gaps(name, values)
    if counts.ndim != 1:
        raise TypeError(f"{name} must be a flat list of counts, not {check.show(values)}")
    require_counts(name, counts, whole=whole)
    return counts
