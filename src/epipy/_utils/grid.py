"""Places along one or more named axes, and the reading of values that vary along them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epipy._utils import validation as check
from epipy._utils.places import (
    Places,
    by_place,
    is_labelled,
    is_list,
    is_table,
    labelled,
    positions,
)


class Grid(Sequence):
    """The places of a model: every combination of the labels of its axes, the last axis fastest.

    As a sequence it gives the label of each place, which is a tuple if there are several axes.
    """

    def __init__(self, axes: Mapping[str, Places]) -> None:
        self.axes = dict(axes)
        self.names = tuple(self.axes)
        self.shape = tuple(len(labels) for labels in self.axes.values())
        self._size = math.prod(self.shape)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, place: Any) -> Any:
        index = np.unravel_index(range(self._size)[place], self.shape)
        label = tuple(labels[k] for labels, k in zip(self.axes.values(), index, strict=True))
        return label if len(label) > 1 else label[0]

    def __iter__(self) -> Iterator[Any]:
        axes = list(self.axes.values())
        return iter(axes[0]) if len(axes) == 1 else itertools.product(*axes)

    def find_axis(self, name: str, labels: Sequence[Hashable], axis: Any = None) -> str:
        """Return `axis` if it is given, or else the only axis that has all of `labels`."""
        if axis is not None:
            return check.choice("axis", axis, self.names)
        found = {axis: len(set(labels) & set(known)) for axis, known in self.axes.items()}
        best = [axis for axis in self.names if found[axis] == max(found.values())]
        if len(best) > 1 and found[best[0]]:
            raise ValueError(
                f"the labels in {name} fit the axes {check.listing(best)}; name the axis that is "
                f"meant, as in {{{best[0]!r}: values}} or axis={best[0]!r}"
            )
        if len(best) > 1 and labels:
            known = [label for axis in self.axes.values() for label in axis]
            hint = check.suggestion(labels[0], [*self.names, *known])
            raise ValueError(f"unknown place {check.listing(labels)} in {name}; {hint}")
        return best[0]

    def spread(self, name: str, value: Any, default: float | None = None) -> Any:
        """Return one unchecked entry per place, from a value that may vary along any of the axes.

        A mapping may leave places out if there is a `default`.
        """
        if len(self.names) == 1 and not (self._names_axis(value) or hasattr(value, "dims")):
            return by_place(name, value, self.axes[self.names[0]], default)
        return np.broadcast_to(self._read(name, value, default), self.shape).ravel()

    def reals(self, name: str, value: Any, default: float | None = None, **limits: Any) -> Any:
        """Return one checked float per place."""
        return check.reals(name, self.spread(name, value, default), ndim=1, **limits)

    def label(self, values: np.ndarray) -> Any:
        """Return one value per place as a user gets it: an array, or with labels from pandas."""
        if len(self.names) == 1:
            return labelled(values, self.axes[self.names[0]], self.names[0])
        values = values.reshape(self.shape)
        if all(isinstance(labels, range) for labels in self.axes.values()):
            return values
        import pandas as pd

        axes: dict[str, Any] = self.axes
        levels = [pd.Index(x, name=axis, tupleize_cols=False) for axis, x in axes.items()]
        if len(levels) == 2:
            return pd.DataFrame(values, levels[0], levels[1])
        return pd.Series(values.ravel(), pd.MultiIndex.from_product(levels))

    def _names_axis(self, value: Any) -> bool:
        """Whether `value` has the form ``{"age": values}``."""
        if not (isinstance(value, Mapping) and len(value) == 1):
            return False
        (key,) = value
        return key in self.axes and not any(key in labels for labels in self.axes.values())

    def _read(self, name: str, value: Any, default: float | None) -> np.ndarray:
        """Return an array that broadcasts to `shape`."""
        if hasattr(value, "dims"):  # An xarray.DataArray.
            value = value.to_series() if value.dims else value.item()
        if self._names_axis(value):
            ((axis, entries),) = value.items()
            return self._along(axis, name, entries, default)
        if is_table(value):
            return self._table(name, value, default)
        if is_labelled(value):
            return self._labelled(name, value, default)
        return self._array(name, value) if is_list(value) else _entries([value]).reshape(())

    def _along(self, axis: str, name: str, value: Any, default: float | None) -> np.ndarray:
        """Read one entry for each label of `axis`; each entry may vary along the other axes."""
        entries, k = by_place(name, value, self.axes[axis], default), self.names.index(axis)
        if len(self.names) > 1 and any(is_list(x) or is_labelled(x) for x in entries):
            rest = Grid({other: labels for other, labels in self.axes.items() if other != axis})
            parts = [_entries(rest.spread(name, x, default)).reshape(rest.shape) for x in entries]
            return np.stack(parts, axis=k)
        return _entries(entries).reshape([-1 if other == axis else 1 for other in self.names])

    def _array(self, name: str, value: Any) -> np.ndarray:
        array = _entries(value)
        if array.ndim == 1:
            fitting = [axis for axis, labels in self.axes.items() if len(labels) == len(array)]
            if len(fitting) > 1 and len(array) > 1:
                raise ValueError(
                    f"{name} has {len(array)} values, as many as each of the axes "
                    f"{check.listing(fitting)}; name the axis, as in {{{fitting[0]!r}: values}}"
                )
            if fitting:
                return self._along(fitting[0], name, array, None)
        elif array.ndim == len(self.shape) and all(
            size in (1, full) for size, full in zip(array.shape, self.shape, strict=True)
        ):
            return array
        raise ValueError(
            f"{name} has shape {array.shape}, but the axes {check.listing(self.names)} have "
            f"lengths {self.shape}; give values along one of them, or along all in that order"
        )

    def _labelled(self, name: str, value: Any, default: float | None) -> np.ndarray:
        keys = list(value) if isinstance(value, Mapping) else value.index.tolist()
        levels = [None] if isinstance(value, Mapping) else value.index.names
        plain = keys and any(keys[0] in labels for labels in self.axes.values())
        if plain or not (keys and all(isinstance(key, tuple) for key in keys)):
            axis = levels[0] if levels[0] in self.axes else None
            return self._along(self.find_axis(name, keys, axis), name, value, default)
        if any(len(key) != len(self.names) for key in keys):
            raise ValueError(f"each key of {name} needs a label for {check.listing(self.names)}")
        order = levels if set(levels) == set(self.names) else self._order_of(keys)
        columns = dict(zip(order, zip(*keys, strict=True), strict=True))
        index = tuple(positions(name, columns[a], self.axes[a], False) for a in self.names)
        given = np.zeros(self.shape, dtype=bool)
        given[index] = True
        if given.sum() < len(keys):
            raise ValueError(f"{name} has a place more than once")
        if not (given.all() or (default is not None and isinstance(value, Mapping))):
            missing = check.listing(self[k] for k in np.flatnonzero(~given)[:9])
            raise ValueError(f"{name} has nothing for the place {missing}")
        entries = _entries([entry for _, entry in value.items()])
        array = np.full(self.shape, default or 0, np.result_type(entries, default or 0))
        array[index] = entries
        return array

    def _order_of(self, keys: Sequence[tuple]) -> tuple[str, ...]:
        """Return the axis of each part of the keys: the only order that fits, or the grid's."""
        parts = [set(part) for part in zip(*keys, strict=True)]
        fitting = [[a for a in self.names if part <= set(self.axes[a])] for part in parts]
        orders = [x for x in itertools.product(*fitting) if len(set(x)) == len(x)]
        return orders[0] if len(orders) == 1 else self.names

    def _table(self, name: str, table: Any, default: float | None) -> np.ndarray:
        """Read a DataFrame whose rows are one axis and whose columns are another."""
        sides = [table.index, table.columns]
        named = [side.name if side.name in self.axes else None for side in sides]
        if len(self.names) == 2 and any(named):
            named = [a or next(b for b in self.names if b not in named) for a in named]
        try:
            axes = [self.find_axis(name, x.tolist(), a) for x, a in zip(sides, named, strict=True)]
        except ValueError:
            pairs = zip(sides, self.axes.values(), strict=False)
            if any(set(side) != set(labels) for side, labels in pairs):
                raise
            axes = list(self.names[:2])  # The labels fit either way, so the order decides.
        if axes[0] == axes[1]:
            raise ValueError(f"the rows and the columns of {name} are both along {axes[0]!r}")
        order = [
            np.argsort(positions(name, side.tolist(), self.axes[axis], True))
            for side, axis in zip(sides, axes, strict=True)
        ]
        array = table.to_numpy()[np.ix_(*order)]
        if self.names.index(axes[0]) > self.names.index(axes[1]):
            array = array.T
        return array.reshape([len(x) if axis in axes else 1 for axis, x in self.axes.items()])


def _entries(values: Any) -> np.ndarray:
    """Return an array of numbers if that is what `values` holds, and of objects otherwise."""
    try:
        array = np.asarray(values)
    except ValueError:  # Rows of different lengths.
        return np.fromiter(values, dtype=object)
    return array if array.dtype.kind in "iufO" else np.array(values, dtype=object)


def state_on_grid(
    name: str, value: Any, compartments: Sequence[str], grid: Grid | None, *, whole: bool
) -> np.ndarray:
    """Return a state as an array (compartments, places): of int64 if `whole`, else of float64."""
    if grid is None:
        read = check.state_counts if whole else check.state_amounts
        return read(value, compartments, name)[:, None]
    given = check.by_compartment(name, value, compartments)
    rows = []
    for compartment in compartments:
        label = f"{name}[{compartment!r}]"
        entries = grid.spread(label, given.get(compartment, 0), default=0)
        rows.append((check.counts if whole else check.reals)(label, entries, low=0, ndim=1))
    if whole:
        check.count(f"the population in {name}", np.sum(rows, dtype=float))
    return np.array(rows)
