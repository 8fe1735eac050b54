"""Checks of input that comes place by place. Labels are matched by name, never by position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epipy._utils import validation as check
from epipy._utils.memory import require_memory
from epipy._utils.typing import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The labels of the places; a range if the user gave none.
Places: TypeAlias = Sequence[Hashable]


def is_table(value: Any) -> bool:
    """Whether `value` is a pandas DataFrame."""
    return hasattr(value, "columns") and hasattr(value, "index")


def is_labelled(value: Any) -> bool:
    """Whether `value` is a mapping, a Series or a DataFrame."""
    if isinstance(value, Mapping):
        return not hasattr(value, "shape")  # One of SciPy's sparse formats is a dict.
    return hasattr(value, "index") and hasattr(value, "items")


def is_list(value: Any) -> bool:
    """Whether `value` is a sequence or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or bool(getattr(value, "shape", ()))


def _length(value: Any) -> int:
    return value.shape[0] if hasattr(value, "shape") else len(value)


def _labels(name: str, value: Any) -> list[Hashable]:
    """Return the labels of a mapping, a Series or the rows of a DataFrame."""
    return _unique(name, list(value) if isinstance(value, Mapping) else value.index.tolist())


def _unique(name: str, labels: list[Hashable]) -> list[Hashable]:
    if unfit := [label for label in labels if not isinstance(label, Hashable)]:
        raise TypeError(f"a label in {name} must be text or a number, not {check.show(unfit[0])}")
    if len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"{name} has the place {check.listing(repeated)} more than once")
    return labels


def find_places(
    matrices: Mapping[str, Any], vectors: Mapping[str, Any], labels: Any = None
) -> Places:
    """Return `labels`, or those of the first input that has any, or else number the places."""
    inputs = {**matrices, **vectors}
    places: Places
    if isinstance(labels, range) and labels == range(len(labels)):
        places = labels
    elif labels is not None:
        if isinstance(labels, str | set) or not isinstance(labels, Iterable):
            raise TypeError(f"places must be a list of labels, not {check.show(labels)}")
        places = tuple(
            _unique("places", labels.tolist() if hasattr(labels, "tolist") else [*labels])
        )
    elif named := [name for name, value in inputs.items() if is_labelled(value)]:
        places = tuple(_labels(named[0], inputs[named[0]]))
    else:
        places = range(next((_length(value) for value in inputs.values() if is_list(value)), 0))
    if not places:
        raise ValueError("there are no places; give a matrix, or a list with one value per place")
    require_memory(100 * len(places), f"{len(places):,} places", "use fewer")
    return places


def positions(name: str, labels: Sequence[Hashable], places: Places, whole: bool) -> list[int]:
    """Return where each label stands among the places; if `whole`, none may be missing."""
    index = {place: k for k, place in enumerate(places)}
    if unknown := [label for label in labels if label not in index]:
        hint = check.suggestion(unknown[0], places)
        raise ValueError(f"unknown place {check.listing(unknown)} in {name}; {hint}")
    if whole and len(labels) < len(places):
        given = set(labels)
        missing = [place for place in places if place not in given]
        raise ValueError(f"{name} has nothing for the place {check.listing(missing)}")
    if whole:
        _unique(name, list(labels))
    return [index[label] for label in labels]


def by_place(name: str, value: Any, places: Places, default: float | None = None) -> Any:
    """Return one entry per place, from one for all, a sequence, a mapping or a Series.

    A mapping may leave places out if there is a `default`. The entries are not checked.
    """
    if is_table(value):
        raise TypeError(f"{name} must have one value per place; give one column of the DataFrame")
    if is_labelled(value):
        whole = default is None or not isinstance(value, Mapping)
        entries: list[Any] = [default] * len(places)
        found = positions(name, _labels(name, value), places, whole)
        for position, (_, entry) in zip(found, value.items(), strict=True):
            entries[position] = entry
        return entries
    if not is_list(value):
        return [value] * len(places)
    if _length(value) != len(places):
        raise ValueError(f"{name} has {_length(value):,} values for {len(places):,} places")
    return value


def reals_by_place(name: str, value: Any, places: Places, **limits: Any) -> Floats:
    """Return one checked float per place."""
    return check.reals(name, by_place(name, value, places), ndim=1, **limits)


def place_matrix(name: str, value: Any, places: Places, *, diagonal: bool) -> csr_array:
    """Return a dense, sparse or labelled matrix of rates in CSR form, in the order of `places`."""
    from scipy import sparse

    n = len(places)
    rows = columns = np.arange(n)
    if is_table(value):
        labels = _unique(name, value.columns.tolist())
        rows = np.array(positions(f"the rows of {name}", _labels(name, value), places, True))
        columns = np.array(positions(f"the columns of {name}", labels, places, True))
        if all(getattr(dtype, "fill_value", None) == 0 for dtype in value.dtypes):
            value = value.sparse.to_coo()
        else:
            value = value.to_numpy()
    elif is_labelled(value):
        raise TypeError(f"{name} must be a square array, sparse matrix or DataFrame")
    if not sparse.issparse(value):
        value = check.reals(name, value, finite=False, ndim=2)
    if value.shape != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}) for {n} places, not {value.shape}")
    entries = sparse.coo_array(value)
    kept = (entries.data != 0) & (diagonal | (rows[entries.row] != columns[entries.col]))
    rows, columns = rows[entries.row[kept]], columns[entries.col[kept]]
    data = check.reals(name, entries.data[kept], finite=False)
    if (bad := np.flatnonzero((data < 0) | (data > 1e100))).size:
        origin, destination = places[rows[bad[0]]], places[columns[bad[0]]]
        raise ValueError(
            f"{name} from {check.show(origin)} to {check.show(destination)} must be between 0 "
            f"and 1e100, not {data[bad[0]]:g}"
        )
    return sparse.csr_array((data, (rows, columns)), shape=(n, n))


def compressed(matrix: Any) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return the row starts, columns and values of a CSR matrix, or of none, for a kernel."""
    if matrix is None:
        return np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0)
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.copy()


def routes(matrix: Any) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return `compressed`, with running sums along each row in place of the values."""
    starts, columns, sums = compressed(matrix)
    rows = np.arange(len(starts) - 1)
    for k in range(1, np.diff(starts).max(initial=0)):  # One sum over all would lose small rates.
        rows = rows[starts[rows] + k < starts[rows + 1]]
        sums[starts[rows] + k] += sums[starts[rows] + k - 1]
    return starts, columns, sums


def labelled(values: Floats, places: Places, axis: str = "place") -> Any:
    """Return one value per place: as a pandas Series if the places have labels."""
    if isinstance(places, range):
        return values
    import pandas as pd

    return pd.Series(values, index=pd.Index(list(places), name=axis, tupleize_cols=False))
