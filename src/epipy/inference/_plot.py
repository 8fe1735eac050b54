"""Figures of estimates and fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from epipy._results import axes, colour, legend, plain, time_axis

if TYPE_CHECKING:
    import pandas as pd

    from epipy._utils import Floats
    from epipy.inference import Fit, RtEstimate

_SYMBOLS = {"beta": "β", "gamma": "γ", "r0": "$R_0$"}

#: A plot of pairs shows at most this many of the draws.
_MOST_POINTS = 4000


def plot_rates(frame: pd.DataFrame, names: Sequence[str], ax: Axes | None) -> Axes:
    """Do the work of `Rates.plot`."""
    ax = axes(ax)
    when = frame.index.to_numpy()
    time_axis(ax, when)
    for name in names:
        color = colour(ax, name)
        ax.plot(when, frame[name].to_numpy(), color=color, label=_SYMBOLS[name])
        ax.fill_between(
            when, frame[f"{name}_low"], frame[f"{name}_high"], color=color, alpha=0.2, lw=0
        )
    if "r0" in names:
        ax.axhline(1, color="0.3", linestyle=":", linewidth=1)
    else:
        ax.set_ylabel("rate per day")
    ax.legend()
    return ax


def plot_rt(rt: RtEstimate, ax: Axes | None) -> Axes:
    """Do the work of `RtEstimate.plot`."""
    ax, index = axes(ax), rt.mean.index
    days = (index.to_timestamp() if hasattr(index, "to_timestamp") else index).to_numpy()
    days = days.astype("M8[us]") if days.dtype == object else days
    time_axis(ax, days, "last day of the window")
    color, label = colour(ax, "Rt"), f"{100 * rt.level:g}% interval"
    ax.plot(days, rt.mean.to_numpy(), color=color, label=f"mean over {rt.window} days")
    ax.fill_between(days, rt.low, rt.high, color=color, alpha=0.2, linewidth=0, label=label)
    ax.axhline(1, color="0.3", linestyle=":", linewidth=1)
    ax.set_ylabel("$R_t$")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax


def plot_fit(
    fit: Fit,
    bands: Mapping[str, tuple[Floats, Floats]],
    places: Mapping[str, Sequence[tuple]],
    ax: Axes | None,
) -> Axes:
    """Do the work of `Fit.plot`; `places` has the labels of the columns of series by place."""
    ax = axes(ax)
    time_axis(ax, fit.times)
    size = 5 if len(fit.times) <= 40 else 3
    for name, band in bands.items():
        tables = [x.reshape(len(x), -1).T for x in (fit.observed[name], fit.expected[name], *band)]
        for place, data, mean, low, high in zip(places.get(name, [()]), *tables, strict=True):
            if np.isnan(data).all():
                continue
            title = plain(", ".join(map(str, (name, *place))))
            color = colour(ax, title)
            ax.fill_between(fit.times, low, high, color=color, alpha=0.18, linewidth=0)
            ax.plot(fit.times, mean, color=color, label=title if place else f"{title} fitted")
            label = None if place else f"{title} observed"
            ax.plot(
                fit.times, data, "o", color=color, mec="black", mew=size / 5, ms=size, label=label
            )
    ax.fill([], [], color="0.3", alpha=0.18, linewidth=0, label=f"{100 * fit.level:g}% of counts")
    legend(ax)
    return ax


def plot_traces(draws: Mapping[str, Floats]) -> np.ndarray:
    """Do the work of `Posterior.plot`."""
    import matplotlib.pyplot as plt

    _, grid = plt.subplots(
        len(draws),
        2,
        figsize=(8, 0.6 + 1.5 * len(draws)),
        width_ratios=[4, 1],
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for (trace, histogram), (name, chains) in zip(grid, draws.items(), strict=True):
        edges = np.histogram_bin_edges(chains, 30)
        for chain in chains:
            trace.plot(chain, linewidth=0.4, alpha=0.7)
            histogram.hist(chain, edges, histtype="step", orientation="horizontal")
        trace.set_ylabel(plain(name))
        histogram.set_xticks([])
    grid[-1, 0].set_xlabel("draw")
    return grid


def plot_pairs(draws: Mapping[str, Floats]) -> np.ndarray:
    """Do the work of `Posterior.plot`."""
    import matplotlib.pyplot as plt

    count, flat = len(draws), {name: x.ravel() for name, x in draws.items()}
    side = min(1 + 2.2 * count, 12)
    _, grid = plt.subplots(
        count, count, figsize=(side, side), sharex="col", squeeze=False, layout="constrained"
    )
    for row, (vertical, y) in enumerate(flat.items()):
        stride = -(-len(y) // _MOST_POINTS)
        for column, x in enumerate(flat.values()):
            ax = grid[row, column]
            if column < row:
                ax.plot(x[::stride], y[::stride], ".", markersize=2, alpha=0.3)
                ax.tick_params(labelleft=column == 0)
            elif column == row:
                ax.hist(x, 30)
                ax.set_yticks([])
            else:
                ax.set_visible(False)
        grid[row, 0].set_ylabel(plain(vertical) if row else "")
        grid[-1, row].set_xlabel(plain(vertical))
    return grid


def plot_households(observed: pd.DataFrame, expected: pd.DataFrame, ax: Axes | None) -> Axes:
    """Do the work of `HouseholdFit.plot`."""
    ax = axes(ax)
    width = 0.8 / observed.shape[1]
    for k, group in enumerate(observed):
        x = np.arange(len(observed)) - 0.4 + (k + 0.5) * width
        size = "{}, {} primary".format(*group) if isinstance(group, tuple) else group
        ax.bar(x, observed[group].fillna(0), width, label=f"households of {size}")
        ax.plot(x, expected[group].to_numpy(), "o", color="black", markersize=4)
    ax.plot([], [], "o", color="black", markersize=4, label="expected")
    turn = 90 if observed.index.name == "chain" else 0
    ax.set_xticks(range(len(observed)), list(map(str, observed.index)), rotation=turn)
    ax.set(xlabel=observed.index.name, ylabel="households")
    ax.legend()
    return ax
