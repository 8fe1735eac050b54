"""The diagnostic figure of a particle filter."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from epipy._results import legend, plain, time_axis
from epipy._utils import Floats
from epipy.inference._plot import draw_band, draw_data, name_bands

if TYPE_CHECKING:
    from epipy.inference._filtering.result import FilterResult

#: A series with more places than this is drawn as their total.
_MOST_PLACES = 6


def plot_filter(
    result: FilterResult, labels: Mapping[str, Sequence[tuple]], level: float
) -> np.ndarray:
    """Do the work of `FilterResult.plot`; `labels` has the axes of places of each series."""
    _, panels = plt.subplots(
        len(labels) + 2,
        sharex=True,
        figsize=(7, 3 + 2.4 * len(labels)),
        height_ratios=[*[2] * len(labels), 1, 1],
        layout="constrained",
    )
    times, seen = result.times, np.zeros(len(result.times), bool)
    for ax, (name, axes) in zip(panels, labels.items(), strict=False):
        data = result.observed[name].reshape(len(times), -1)
        means = result.predicted[name].reshape(-1, *data.shape)
        places = [", ".join(map(str, place)) for place in itertools.product(*axes)]
        if len(places) > _MOST_PLACES:
            data, means = _totals(data, means)
            places = [f"total of {len(places):,} places"]
        _draw_series(ax, times, data, means, places, level)
        ax.set_ylabel(plain(name))
    for values in result.observed.values():
        seen |= ~np.isnan(values.reshape(len(times), -1)).all(axis=1)

    sizes, terms = panels[-2:]
    style = {"color": "0.2", "marker": "o", "markersize": 3, "linewidth": 1}
    sizes.plot(times[seen], result.effective_sample_sizes[seen], **style)
    sizes.axhline(result.particles, color="0.5", linestyle=":", linewidth=1)
    sizes.set(yscale="log", ylim=(0.8, 2 * result.particles), ylabel="effective\nsample size")
    terms.plot(times[seen], result.terms[seen], **style)
    terms.set_ylabel("conditional\nlog-likelihood")
    time_axis(terms, times)
    return panels


def _totals(data: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Add up the places that have a value; at a time when none has, add up all the means."""
    missing = np.isnan(data)
    none = missing.all(axis=1, keepdims=True)
    total = np.where(none, np.nan, np.nansum(data, axis=1, keepdims=True))
    return total, np.where(missing & ~none, 0, means).sum(axis=2, keepdims=True)


def _draw_series(
    ax: Axes, times: np.ndarray, data: Floats, means: Floats, places: Sequence[str], level: float
) -> None:
    low, median, high = np.quantile(means, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    for k, place in enumerate(places):
        title = plain(place) or "predicted mean"
        color = draw_band(ax, times, median[:, k], low[:, k], high[:, k], title)
        draw_data(ax, times, data[:, k], color)
    name_bands(ax, f"{100 * level:g}% of particles")
    draw_data(ax, [], [], "0.7", "observed")
    legend(ax)
