"""Time series as curves, bands and points."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import validation as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epipy._results.result import Result

_MOST_PLACES = 6


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, not {check.show(ax)}")
    return ax


def plain(text: object) -> str:
    """Return a user's name as a label that Matplotlib neither reads as mathematics nor hides."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def colour(ax: Axes, label: str) -> str:
    """Return the colour of `label` on `ax`, the same each time it is drawn there."""
    seen = vars(ax).setdefault("_epipy_colours", {})
    return seen.setdefault(label, f"C{len(seen)}")


def chosen_names(result: Result, names: str | Sequence[str] | None) -> list[str]:
    """Return the checked names of the series to draw."""
    if names is None:
        return list(result.compartments)
    names = [names] if isinstance(names, str) else names
    return [check.choice("series", name, result._series) for name in names]


def _curves(
    result: Result, names: Sequence[str], places: Sequence[Hashable] | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a label and an array whose last axis is time, for each name and place."""
    if result.places is None and places is not None:
        raise ValueError("places was given, but this result has no places")
    for name in names:
        if result.places is None:
            yield plain(name), result[name]
        elif places is None and len(result.places) > _MOST_PLACES:
            yield plain(f"{name}, all places"), result[name].sum(axis=-1)
        else:
            wanted = [places] if isinstance(places, str) else places
            for place in result.places if wanted is None else wanted:
                if place not in result.places:
                    hint = check.suggestion(place, result.places)
                    raise ValueError(f"unknown place {check.show(place)}; {hint}")
                yield plain(f"{name}, {place}"), result[name][..., result.places.index(place)]


def _points(name: str, data: Any, times: np.ndarray) -> tuple[Any, Any]:
    if hasattr(data, "to_numpy"):
        return data.index, data.to_numpy()
    if isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) == 1:
        times, data = data
    if np.shape(data) != np.shape(times):
        raise ValueError(
            f"observed[{name!r}] has shape {np.shape(data)} for {len(times)} times; "
            "give one value per time, or a pair (times, values)"
        )
    return times, data


def plot_result(
    result: Result,
    names: str | Sequence[str] | None,
    bands: Sequence[float],
    paths: int,
    solution: Result | None,
    observed: Mapping[str, Any] | None,
    places: Sequence[Hashable] | None,
    ax: Axes | None,
) -> Axes:
    """Do the work of `Result.plot`."""
    names = chosen_names(result, names)
    shares = np.sort(check.reals("bands", bands, low=0, high=1).ravel())
    paths = check.count("paths", paths)
    if not isinstance(solution, type(result) | None) or (solution and solution._leading):
        raise TypeError(f"solution must be a result of solve(), not {check.show(solution)}")
    data = check.mapping("observed", {} if observed is None else observed, "{'I': counts}")
    points = {name: _points(name, values, result.times) for name, values in data.items()}
    curves = list(_curves(result, names, places))
    ax = axes(ax)

    for label, array in curves:
        if result._leading[-1:] != ("run",):
            lines = ax.plot(result.times, array.reshape(-1, array.shape[-1]).T, c=colour(ax, label))
            lines[0].set_label(label)
        elif array.ndim == 2:
            _draw_runs(ax, result.times, array, label, shares, paths)
        else:
            for k, runs in enumerate(array):
                _draw_runs(ax, result.times, runs, f"{label}, scenario {k}", shares, paths)
    if solution is not None:
        for label, array in _curves(solution, names, places):
            ax.plot(solution.times, array, "--", color=colour(ax, label), linewidth=1.3)
        ax.plot([], [], "--", color="0.3", linewidth=1.3, label="deterministic limit")
    for name, (x, y) in points.items():
        face = colour(ax, plain(name))
        ax.plot(x, y, "o", color=face, mec="black", ms=5, zorder=3, label=plain(f"{name} observed"))
    if "run" in result.dims and result[result.compartments[0]].shape[result.dims.index("run")] > 1:
        for k, share in enumerate(shares):
            shade = min(0.18 * (len(shares) - k), 1)
            ax.fill([], [], color="0.3", alpha=shade, lw=0, label=f"{100 * share:g}% of runs")
    ax.set_xlabel(result._clock)
    ax.legend()
    return ax


def _draw_runs(
    ax: Axes, times: np.ndarray, runs: np.ndarray, label: str, shares: np.ndarray, paths: int
) -> None:
    color = colour(ax, label)
    if len(runs) > 1:
        for share in shares:
            low, high = np.quantile(runs, [(1 - share) / 2, (1 + share) / 2], axis=0)
            ax.fill_between(times, low, high, color=color, alpha=0.18, linewidth=0)
        ax.plot(times, runs[:paths].T, color=color, alpha=0.5, linewidth=0.6)
    ax.plot(times, np.median(runs, axis=0), color=color, label=label + ", median" * (len(runs) > 1))
