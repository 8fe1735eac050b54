"""Parts of a result, sums along its axes, and differences between results."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Clock, Ints, is_dated, is_list
from epipy._utils import validation as check

if TYPE_CHECKING:
    from epipy._results.container import Container
    from epipy._results.result import Result

#: The fields of a result that hold arrays by name, with the axes `dims`.
SERIES = ("compartments", "series", "incidence", "moved", "sizes")

Fields = dict[str, Any]


def map_series(fields: Fields, function: Callable[[np.ndarray], np.ndarray]) -> Fields:
    """Return the fields of a result with `function` applied to everything that runs in time."""
    return fields | {key: {k: function(x) for k, x in fields[key].items()} for key in SERIES}


def without_axis(fields: Fields, axis: str) -> Fields:
    """Return the fields of a result without the name and the labels of an axis."""
    return fields | {
        "leading": tuple(dim for dim in fields["leading"] if dim != axis),
        "axes": tuple(dim for dim in fields["axes"] if dim != axis),
        "labels": {dim: labels for dim, labels in fields["labels"].items() if dim != axis},
        "reported": {
            name: (tuple(dim for dim in summed if dim != axis), *rest)
            for name, (summed, *rest) in fields["reported"].items()
        },
    }


def _without_series(fields: Fields, names: Collection[str]) -> Fields:
    return fields | {
        key: {name: x for name, x in fields[key].items() if name not in names}
        for key in ("series", "reported")
    }


def require_additive(result: Container, what: str) -> None:
    """Refuse to add up quantiles or deviations, which would give a wrong number."""
    if not result._additive:
        raise ValueError(
            f"{what} of quantiles or variances is not that statistic of the runs' own; take it "
            "from the runs first, and their quantiles after"
        )


def select(result: Result, key: str, chosen: Any) -> Result:
    """Return the part of a result along one axis, or where a swept parameter has given values."""
    swept = {k: x.dims[0] for k, x in result._details.items() if x.dims == ("scenario",)}
    sizes = _sizes(result)
    check.choice("axis", key, [*sizes, *swept])
    if key in sizes:
        axis, labels = key, result.times if key == result._clock else result._labels.get(key)
    else:
        axis, labels = swept[key], result[key]
    if axis == result._clock:
        return _select_times(result, _time_positions(result, chosen))
    positions = _positions(key, chosen, labels, sizes[axis])
    is_one = not (isinstance(chosen, slice) or _is_several(chosen, labels))
    return take(result, axis, positions[0] if is_one and len(positions) == 1 else positions)


def _sizes(result: Result) -> dict[str, int]:
    sizes = dict(zip(result.dims, result[result.compartments[0]].shape, strict=True))
    for dims, values in result._details.values():
        sizes |= dict(zip(dims, values.shape, strict=True))
    return sizes


def _is_several(chosen: Any, labels: Any) -> bool:
    is_label = isinstance(chosen, tuple) and labels is not None and chosen in list(labels)
    return is_list(chosen) and not is_label


def _mask(name: str, chosen: Any, size: int) -> Ints | None:
    """Return the positions that a list of booleans marks, or None if `chosen` is no such list."""
    if not (
        is_list(chosen) and len(chosen) and all(isinstance(x, bool | np.bool_) for x in chosen)
    ):
        if np.ndim(chosen) > 1 and hasattr(chosen, "shape"):
            raise ValueError(f"{name}= must be one-dimensional, but has shape {chosen.shape}")
        return None
    if len(chosen) != size:
        raise ValueError(f"the mask for {name}= has {len(chosen):,} entries, not {size:,}")
    return np.flatnonzero(chosen)


def _positions(name: str, chosen: Any, labels: Any, size: int) -> Ints:
    found = (
        _mask(name, chosen, size) if hasattr(chosen, "shape") or isinstance(chosen, list) else None
    )
    if found is None and isinstance(chosen, slice):
        if labels is not None and not isinstance(labels, range):
            first = 0 if chosen.start is None else find(name, [chosen.start], labels)[0]
            last = size if chosen.stop is None else find(name, [chosen.stop], labels)[-1] + 1
            chosen = slice(first, last, chosen.step)
        found = np.arange(size)[chosen]
    elif found is None:
        wanted = list(chosen) if _is_several(chosen, labels) else [chosen]
        if labels is None:
            found = check.counts(f"{name}=", wanted, low=-size, high=size - 1) % size
        else:
            found = np.array(find(name, wanted, labels), dtype=np.int64)
    if not len(found):
        raise ValueError(f"{name}= selects nothing")
    if name != "run" and len(np.unique(found)) < len(found):  # Runs may be resampled.
        raise ValueError(f"{name}= has a label more than once")
    return found


def find(name: str, wanted: Sequence[Any], labels: Any) -> list[int]:
    """Return every position that has one of the `wanted` labels; floats may differ by rounding."""
    if getattr(labels, "dtype", None) == np.float64:
        values = check.reals(f"{name}=", wanted, ndim=1)
        found = [np.flatnonzero(np.isclose(labels, x, rtol=1e-9, atol=0)).tolist() for x in values]
    elif getattr(labels, "dtype", None) == np.dtype(object):
        found = [[k for k, x in enumerate(labels) if np.array_equal(x, one)] for one in wanted]
    else:
        index = {label: [k] for k, label in enumerate(labels)}
        found = [index.get(label, []) if label.__hash__ else [] for label in wanted]
    for label, positions in zip(wanted, found, strict=True):
        if not positions:
            hint = (
                check.suggestion(label, labels)
                if isinstance(label, str)
                else f"the choices are {check.listing(labels)}"
            )
            raise ValueError(f"unknown {name} {check.show(label)}; {hint}")
    return [k for positions in found for k in positions]


def take(result: Result, axis: str, positions: Any) -> Result:
    """Keep some positions along an axis other than time; a single one drops the axis.

    A series that is a total over the axis has no such part, and is left out.
    """
    totals = [name for name, layout in result._reported.items() if axis in layout.summed]
    fields, dropped = _without_series(result._fields(), totals), np.ndim(positions) == 0
    if axis in result.dims:
        k = result.dims.index(axis)
        fields = map_series(fields, lambda array: np.take(array, positions, k))
        if axis in result._leading and result.n_events is not None:
            fields["n_events"] = np.take(result.n_events, positions, k)
    for key in ("details", "hidden"):
        fields[key] = fields[key] and _take_details(fields[key], axis, positions)
    if dropped:
        chosen = {
            k: x[()]
            for k, (dims, x) in fields["details"].items()
            if not dims and axis == "scenario"
        }
        fields["details"] = {k: x for k, x in fields["details"].items() if k not in chosen}
        fields["parameters"] = fields["parameters"] | chosen
        return result._from_fields(without_axis(fields, axis))
    if axis in result._labels:
        labels = result._labels[axis]
        kept = (
            labels[positions]
            if isinstance(labels, np.ndarray)
            else tuple(labels[k] for k in positions.tolist())
        )
        fields["labels"] = {**result._labels, axis: kept}
    return result._from_fields(fields)


def _take_details(details: Fields, axis: str, positions: Any) -> Fields:
    taken = {}
    for name, (dims, values) in details.items():
        if axis in dims:
            k = dims.index(axis)
            values = values[(*[slice(None)] * k, positions, ...)]
            dims = dims if np.ndim(positions) else (*dims[:k], *dims[k + 1 :])
        taken[name] = (dims, values)
    return taken


def _time_positions(result: Result, chosen: Any) -> Ints:
    clock = Clock(result._origin if is_dated(result.times) else None)
    name, times = f"{result._clock}=", clock.read("times", result.times)
    found = _mask(result._clock, chosen, len(times))
    if isinstance(chosen, slice):
        slack = 1e-12 * np.abs(times).max()
        first = -np.inf if chosen.start is None else clock.read(name, chosen.start) - slack
        last = np.inf if chosen.stop is None else clock.read(name, chosen.stop) + slack
        found = np.flatnonzero((times >= first) & (times <= last))[:: chosen.step]
    elif found is None:
        wanted = clock.read(name, chosen).ravel()
        found = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(np.int64)
        if (missed := ~np.isclose(times[found], wanted, rtol=1e-9, atol=0)).any():
            raise ValueError(
                f"{clock.show(wanted[missed][0])} is not an output time; choose among them, or "
                f"give a span, as in {name}slice(first, last)"
            )
    if not len(found) or (np.diff(found) <= 0).any():
        raise ValueError(f"{name} must select one or more times, in increasing order")
    return found


def _select_times(result: Result, kept: Ints) -> Result:
    """Keep some times. Incidence is added up over the intervals between them."""
    k, given = len(result._leading), result._fields()
    by_interval = {name: x for name, x in result._reported.items() if x.label}
    if not (np.diff(kept) > 1).any():
        by_interval = {}
    elif result.transitions:
        require_additive(result, "the incidence over longer intervals")
    given = _without_series(given, [name for name, x in by_interval.items() if not x.counts])

    def add_up(incidence: np.ndarray) -> np.ndarray:
        span = incidence[(*[slice(None)] * k, slice(kept[-1]))]
        return np.add.reduceat(span, kept[:-1], axis=k)

    fields = map_series(given | {"incidence": {}}, lambda array: np.take(array, kept, k))
    fields["incidence"] = {name: add_up(array) for name, array in given["incidence"].items()}
    for name in by_interval.keys() & given["series"].keys():
        intervals = (*[slice(None)] * k, by_interval[name].intervals)
        fields["series"][name][:] = np.nan
        fields["series"][name][intervals] = add_up(given["series"][name][intervals])
    fields["details"] = _take_details(given["details"], result._clock, kept)
    fields["times"] = result.times[kept]
    if kept[-1] != len(result.times) - 1:
        fields["hidden"] = None
    return result._from_fields(fields)


def sum_along(result: Result, axis: str) -> Result:
    """Return the sum along one axis other than time."""
    if axis == result._clock:
        raise ValueError(
            "counts cannot be added over time; use total() for the sum of an incidence"
        )
    check.choice("axis", axis, result.dims)
    require_additive(result, "a sum")
    return _summed(result, axis)


def as_totals(result: Result, names: Sequence[str]) -> Result:
    """Add up the axes that any of `names` is a total over; only those series stay valid."""
    for axis in result.axes:
        lacking = [axis not in result._dims_of(name) for name in names]
        if any(lacking):
            result = _summed(result, axis) if all(lacking) else sum_along(result, axis)
    return result


def _summed(result: Result, axis: str) -> Result:
    k = result.dims.index(axis)
    fields = map_series(result._fields(), lambda array: array.sum(k))
    fields["details"] = {name: x for name, x in fields["details"].items() if axis not in x[0]}
    if axis in result._leading and result.n_events is not None:
        fields["n_events"] = result.n_events.sum(k)
    if fields["hidden"]:
        fields["hidden"] = None
    return result._from_fields(without_axis(fields, axis))


def difference(result: Result, baseline: Result) -> Result:
    """Return `result` less `baseline`, run by run. The baseline may lack the axis of scenarios."""
    for part in (result, baseline):
        require_additive(part, "a difference")
    own, other = result[result.compartments[0]].shape, baseline[baseline.compartments[0]].shape
    extra = len(result.dims) - len(baseline.dims)
    if (
        extra < 0
        or (result.dims[extra:], own[extra:]) != (baseline.dims, other)
        or "run" in result.dims[:extra]
    ):
        raise ValueError(
            f"a paired difference needs the same axes on both sides, but they are "
            f"{dict(zip(result.dims, own, strict=True))} and "
            f"{dict(zip(baseline.dims, other, strict=True))}"
        )
    same_times = result.times.dtype.kind == baseline.times.dtype.kind and np.array_equal(
        result.times, baseline.times
    )
    if not same_times or result.axes != baseline.axes:
        raise ValueError("a paired difference needs the same times and places on both sides")
    fields, base = result._fields(), baseline._fields()
    if fields["compartments"].keys().isdisjoint(base["compartments"]):
        raise ValueError("a paired difference needs a compartment that both sides have")
    for key in ("compartments", "series", "incidence"):
        fields[key] = {
            k: x - base[key][k]
            for k, x in fields[key].items()
            if k in base[key] and x.dtype != object
        }
    unlike = [k for k, x in result._reported.items() if x != baseline._reported.get(k)]
    fields = _without_series(fields, unlike)
    fields["moved"] = {k: x - base["moved"].get(k, 0) for k, x in fields["moved"].items()}
    fields["sizes"] = {"N": np.broadcast_to(baseline._people(), own)}
    fields["details"] = {k: x for k, x in fields["details"].items() if x[0] == ("scenario",)}
    return result._from_fields(fields | {"n_events": None, "hidden": None})
