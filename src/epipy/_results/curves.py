"""The curves that a plot of a result shows: which they are, their values and their labels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epipy._results.figures import plain
from epipy._utils import Floats
from epipy._utils import validation as check

if TYPE_CHECKING:
    from epipy._results.result import Result


#: More curves than this of one series go by their group alone.
_MOST_NAMED = 6


class Curve(NamedTuple):
    """One series in one group and scenario. `values` has time last, after any runs or quantiles.

    `scale` is what turned counts into `values`, on average, at each time.
    """

    name: str
    label: str
    group: tuple
    times: np.ndarray
    values: np.ndarray
    scale: Floats


def chosen_names(result: Result, names: str | Sequence[str] | None) -> list[str]:
    """Return the checked names of the series, transitions or interventions to draw."""
    if names is None:
        return list(result.compartments)
    known = [*result._series, *result.transitions, *result.interventions]
    return [check.choice("series", name, known) for name in check.names("names", names)]


def axis_labels(result: Result, axis: str) -> list[str]:
    """Return the text for each position along an axis; scenarios go by their parameters."""
    size = result[result.compartments[0]].shape[result.dims.index(axis)]
    if axis in result.axes:
        labels = result.axes[axis]
        numbered = labels == tuple(range(size))
        return [f"{axis} {label}" if numbered else str(label) for label in labels]
    varied = {k: x.values for k, x in result._details.items() if x.dims == (axis,)}
    if axis in result._labels:
        varied = {axis: result._labels[axis]}
    if not varied or axis == "run":
        return [f"{axis} {k}" for k in range(size)]
    return [", ".join(f"{k} = {_brief(x[j])}" for k, x in varied.items()) for j in range(size)]


def _brief(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.4g}"
    if not hasattr(value, "period"):
        return check.show(value.tolist() if isinstance(value, np.ndarray) else value)
    steps = [  # A Schedule.
        f"{_brief(x)} {'at' if value.kind == 'linear' else 'from'} {value._clock.show(t)}"
        for t, x in zip(value._knots[1:4], value.values[1:4], strict=True)
    ]
    return ", ".join([_brief(value.values[0]), *steps, *["..."] * (len(value.values) > 4)])


def curves_of(
    result: Result, names: Sequence[str], per: float | None, prefix: str | None = None
) -> Iterator[Curve]:
    """Yield a curve for each name, scenario and group."""
    spread = [dim for dim in result._leading if dim in ("run", "quantile")]
    apart = [dim for dim in result.dims if dim not in (*spread, result._clock)]
    order = [result.dims.index(dim) for dim in (*apart, *spread, result._clock)]
    texts = [axis_labels(result, dim) for dim in apart]
    is_long_legend = len(names) == 1 and math.prod(map(len, texts)) > _MOST_NAMED
    people = None if per is None else result._people().transpose(order)
    for name in names:
        times, array = result._timed(name)
        array = array.transpose(order)
        for index in itertools.product(*(range(len(labels)) for labels in texts)):
            values, scale = array[index], np.ones(array.shape[-1])
            if people is not None and per is not None:
                sizes = people[index][..., : len(times)]  # For an interval, at its start.
                factors = np.divide(per, sizes, out=np.full(sizes.shape, np.nan), where=sizes > 0)
                values, scale = values * factors, factors.reshape(-1, len(scale)).mean(axis=0)
            parts = [labels[k] for labels, k in zip(texts, index, strict=True)]
            positions = zip(apart, index, strict=True)
            group = tuple(result.axes[dim][k] for dim, k in positions if dim in result.axes)
            if len(names) > 1 or not (is_long_legend or prefix):
                parts.insert(0, name)
            label = ", ".join([str(prefix), *parts] if prefix else parts)
            yield Curve(name, plain(label), group, times, values, scale)


def count_groups(result: Result) -> int:
    """Return the number of places or groups."""
    return math.prod(map(len, result.axes.values()))


def value_label(result: Result, names: Sequence[str], per: float | None) -> str:
    """Return what the values are, for the vertical axis or a colour bar."""
    kinds = {result._is_by_interval(name) for name in names}
    what = names[0] if len(names) == 1 else "incidence" if kinds == {True} else "people"
    if len(names) > 1 and any(
        name in result._series.keys() - result.compartments for name in names
    ):
        what = "value"
    if len(names) == 1 and what in result.compartments:
        what = f"people in {what}" if per is None else what
    if kinds == {True}:
        what += f" per {_interval(result)}"
    if per is not None:
        what += ", per person" if per == 1 else f", per {per:,.10g} people"
    return plain(what)


def _interval(result: Result) -> str:
    lengths, dated = np.diff(result.times), result.times.dtype.kind == "M"
    lengths = lengths / np.timedelta64(1, "D") if dated else lengths
    if not len(lengths) or np.ptp(lengths) > 1e-9 * lengths[0]:
        return "interval"
    if dated:
        return {1: "day", 7: "week"}.get(lengths[0], f"{lengths[0]:.4g} days")
    unit = "time unit" if result._clock == "time" else result._clock
    return unit if math.isclose(lengths[0], 1) else f"{lengths[0]:.4g} {unit}s"
