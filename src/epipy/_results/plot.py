"""Results as curves, bands, panels and heat maps."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epipy._results import figures, selection
from epipy._results.curves import (
    Curve,
    axis_labels,
    chosen_names,
    count_groups,
    curves_of,
    value_label,
)
from epipy._results.export import labelled_end
from epipy._results.figures import colour, plain
from epipy._utils import Clock, Floats, is_dated, is_list
from epipy._utils import validation as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epipy._results.result import Result

#: Unless the user chooses, this many groups are drawn one by one, and more as their total. Of
#: chosen groups, this many are drawn as curves, and more as a heat map.
_MOST_BY_DEFAULT, _MOST_CURVES = 6, 24

#: The most panels of one figure, and the most labelled rows of a heat map.
_MOST_PANELS, _MOST_ROW_LABELS = 120, 48


class Style(NamedTuple):
    """The checked options of `Result.plot`."""

    names: list[str]
    bands: Floats
    paths: int
    per: float | None
    observed: Mapping[str, Any]
    label: str | None


def plot_result(
    result: Result,
    names: str | Sequence[str] | None,
    *,
    bands: Sequence[float],
    paths: int,
    solution: Result | None,
    observed: Mapping[str, Any] | None,
    places: Sequence[Hashable] | None,
    facet: str | None,
    per: float | None,
    kind: str | None,
    label: str | None,
    ylabel: str | None,
    ax: Any,
) -> Any:
    """Do the work of `Result.plot`."""
    if hasattr(observed, "index") and getattr(observed, "ndim", 0) == 1:
        raise TypeError("observed must name its series, as in observed={'I': counts}")
    style = Style(
        chosen_names(result, names),
        np.sort(check.reals("bands", bands, low=0, high=1).ravel()),
        check.count("paths", paths),
        None if per is None else check.real("per", per, positive=True),
        check.mapping("observed", {} if observed is None else observed, "{'I': counts}"),
        label,
    )
    if solution is not None:
        if not isinstance(solution, type(result)) or "run" in solution.dims:
            raise TypeError(f"solution must be a result of solve(), not {check.show(solution)}")
        _read_times(result, "solution", solution.times)
    if kind is not None:
        check.choice("kind", kind, ("lines", "heatmap"))
    axes, result = set(result.axes), selection.as_totals(result, style.names)
    if solution is not None and (summed := solution.axes.keys() & (axes - {*result.axes})):
        solution = solution.sum(*summed)
    if places is not None:
        if not result.axes:
            raise ValueError("places was given, but this result has no places")
        chosen = {result.dims[-1]: list(places) if is_list(places) else [places]}
        result, solution = result.select(**chosen), _follow(solution, chosen)
    quantity = value_label(result, style.names, style.per) if ylabel is None else ylabel

    def draw(part: Result, limit: Result | None, ax: Axes, group: tuple = ()) -> None:
        if kind is None and count_groups(part) > _MOST_BY_DEFAULT:
            summed = list(part.axes)[: None if places is None else -1]
            part = part.sum(*summed) if summed else part
            limit = limit.sum(*summed) if summed and limit is not None and limit.axes else limit
        is_plain = len(style.names) == 1 and limit is None and not style.observed
        if kind == "heatmap" or (kind is None and count_groups(part) > _MOST_CURVES and is_plain):
            _draw_heat_map(part, style, ax, quantity, is_plain)
            return
        _draw_curves(part, limit, style, ax, group)
        if facet is None:
            is_total = bool(axes) and not part.axes
            ax.set_ylabel(f"{quantity}, all places" if is_total and ylabel is None else quantity)
            figures.legend(ax, ", ".join(axis for axis in part.axes if axis != "place") or None)

    if facet is None:
        ax = figures.axes(ax)
        draw(result, solution, ax)
        return ax
    check.choice("facet", facet, [dim for dim in result.dims if dim != result._clock])
    titles = axis_labels(result, facet)
    check.count(f"the number of panels along {facet!r}", len(titles), high=_MOST_PANELS)
    panels = figures.panels(len(titles), ax)
    for k, (title, panel) in enumerate(zip(titles, panels, strict=True)):
        at = {facet: result._labels[facet][k] if facet in result._labels else k}
        group = tuple(at.values()) if facet in result.axes else ()
        draw(result.select(**at), _follow(solution, at), panel, group)
        panel.set_title(plain(title), fontsize="medium" if len(titles) <= 30 else "small")
    _finish_panels(panels, quantity, own_figure=ax is None)
    return np.array(panels, dtype=object)


def _follow(solution: Result | None, chosen: Mapping[str, Any]) -> Result | None:
    """Make the same selection in the solution, if it has that axis."""
    if solution is None or not chosen.keys() <= set(solution.dims):
        return solution
    return solution.select(**chosen)


def _finish_panels(panels: Sequence[Axes], label: str, own_figure: bool) -> None:
    first = panels[0]
    if len(first.get_legend_handles_labels()[1]) > 1:
        figures.legend(first, of_figure=own_figure)
    if not own_figure:
        first.set_ylabel(first.get_ylabel() or label)
        return
    if not first.get_ylabel():  # A heat map has named its rows.
        first.figure.supylabel(label, fontsize="medium")
    if first.get_xlabel():
        first.figure.supxlabel(first.get_xlabel(), fontsize="medium")
    for panel in panels:
        panel.set_xlabel("")
        panel.xaxis.get_offset_text().set_visible(panel is panels[-1])


def _draw_curves(
    result: Result, solution: Result | None, style: Style, ax: Axes, group: tuple
) -> None:
    curves = list(curves_of(result, style.names, style.per, style.label))
    points = list(_points(result, style, curves, group))
    figures.time_axis(ax, result.times, result._clock)
    figures.reserve_colours(ax, [curve.label for curve in curves])
    runs = curves[0].values.shape[-2] if "run" in result.dims else 0
    for curve in curves:
        shade = colour(ax, curve.label)
        rows = curve.values.reshape(-1, len(curve.times))
        if runs <= 1:
            ax.plot(curve.times, rows.T, color=shade)[0].set_label(curve.label)
            continue
        for share in style.bands:
            low, high = np.quantile(rows, [(1 - share) / 2, (1 + share) / 2], axis=0)
            ax.fill_between(curve.times, low, high, color=shade, alpha=0.18, linewidth=0)
        ax.plot(curve.times, rows[: style.paths].T, color=shade, alpha=0.5, linewidth=0.6)
        label = curve.label + ", median" * (len(curves) == 1 and style.label is None)
        ax.plot(curve.times, np.median(rows, axis=0), color=shade, label=label)
    if solution is not None:
        for curve in curves_of(solution, style.names, style.per, style.label):
            ax.plot(curve.times, curve.values, "--", color=colour(ax, curve.label), linewidth=1.3)
        ax.plot([], [], "--", color="0.3", linewidth=1.3, label="deterministic limit")
    for label, x, y in points:
        face = colour(ax, label)
        ax.plot(x, y, "o", color=face, mec="black", ms=4.5, zorder=3, label=f"{label} observed")
    known = ax.get_legend_handles_labels()[1]
    for k, share in enumerate(style.bands if runs > 1 else ()):
        if (label := f"{100 * share:g}% of runs") not in known:
            depth = min(0.18 * (len(style.bands) - k), 1)
            ax.fill([], [], color="0.3", alpha=depth, lw=0, label=label)


def _read_times(result: Result, name: str, times: Any) -> np.ndarray:
    """Return other times for the same plot, which must be dates if the result's are."""
    clock = Clock(result._origin if is_dated(result.times) else None)
    return clock.write(clock.read(name, times))


def _points(
    result: Result, style: Style, curves: Sequence[Curve], group: tuple
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield the label, times and values of each series of data."""
    for name, data in style.observed.items():
        where, own = f"observed[{name!r}]", [curve for curve in curves if curve.name == name]
        counted = name not in result._series and name in result.transitions + result.interventions
        times = result.times[1:] if counted else result.times
        if hasattr(data, "to_numpy"):
            times = data.index
        elif isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) == 1:
            times, data = data
        times = _read_times(result, f"the time axis of {where}", times)
        if counted and len(times) > 1 and labelled_end(data) == "start":
            times = times + np.diff(np.unique(times)).min()  # An incidence is drawn at its end.
        pairs: list[tuple[Curve | None, Any]]
        if hasattr(data, "columns"):
            columns = [((*group, *curve.group) or (None,))[-1] for curve in own]
            pairs = [(c, data[k]) for c, k in zip(own, columns, strict=True) if k in data.columns]
            if not (pairs or group):
                raise ValueError(f"no column of {where} is the label of a place that is drawn")
        elif group:
            raise ValueError(f"{where} needs a column for each panel; give a DataFrame")
        else:
            pairs = [(own[0] if len({curve.group for curve in own}) == 1 else None, data)]
        for curve, column in pairs:
            if np.shape(column) != np.shape(times):
                raise ValueError(
                    f"{where} has shape {np.shape(column)} for {len(times)} times; "
                    "give one value per time, or a pair (times, values)"
                )
            values: Floats = np.ma.filled(np.ma.asarray(column, dtype=float), np.nan)
            if style.per is not None:
                if curve is None:
                    raise ValueError(f"with per=, {where} must belong to one of the curves drawn")
                nearest = np.searchsorted(curve.times, times).clip(max=len(curve.times) - 1)
                values = values * curve.scale[nearest]
            has_own_curve = curve is not None and (len(own) == 1 or hasattr(data, "columns"))
            yield curve.label if curve and has_own_curve else plain(name), times, values


def _draw_heat_map(result: Result, style: Style, ax: Axes, label: str, is_plain: bool) -> None:
    """Draw a row for each place or scenario; of runs, their mean."""
    if not is_plain or "quantile" in result.dims:
        raise ValueError(
            "a heat map shows one series, with no solution, data or quantiles; name it"
        )
    curves = list(curves_of(result, style.names, style.per))
    rows = [curve.values.reshape(-1, len(curve.times)).mean(axis=0) for curve in curves]
    figures.time_axis(ax, result.times, result._clock)
    mesh = ax.pcolormesh(
        curves[0].times, range(len(rows)), rows, shading="nearest", rasterized=True
    )
    ticks = range(0, len(rows), -(-len(rows) // _MOST_ROW_LABELS))
    prefix = plain(f"{style.names[0]}, ")
    size = "small" if len(ticks) <= 24 else "xx-small"
    ax.set_yticks(ticks, [curves[k].label.removeprefix(prefix) for k in ticks], fontsize=size)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_ylabel(plain(", ".join(result.axes)))
    several = "run" in result.dims and curves[0].values.shape[-2] > 1
    ax.figure.colorbar(mesh, ax=ax, label=label + " (mean of runs)" * several)
