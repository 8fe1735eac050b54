"""Figures of estimates and fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from epipy._results import axes, colour, plain

if TYPE_CHECKING:
    import pandas as pd

    from epipy._utils import Floats
    from epipy.inference import Fit

_SYMBOLS = {"beta": "β", "gamma": "γ", "r0": "$R_0$"}


def plot_rates(frame: pd.DataFrame, names: Sequence[str], ax: Axes | None) -> Axes:
    """Do the work of `Rates.plot`."""
    ax = axes(ax)
    when = frame.index.to_numpy()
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
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    ax.legend()
    return ax


def plot_fit(fit: Fit, bands: Mapping[str, tuple[Floats, Floats]], ax: Axes | None) -> Axes:
    """Do the work of `Fit.plot`."""
    ax = axes(ax)
    for name, counts in fit.observed.items():
        color = colour(ax, plain(name))
        ax.fill_between(fit.times, *bands[name], color=color, alpha=0.18, linewidth=0)
        ax.plot(fit.times, fit.expected[name], color=color, label=plain(f"{name} fitted"))
        label = plain(f"{name} observed")
        ax.plot(fit.times, counts, "o", color=color, mec="black", ms=5, label=label)
    ax.fill([], [], color="0.3", alpha=0.18, linewidth=0, label=f"{100 * fit.level:g}% of counts")
    ax.set_xlabel("time")
    ax.legend()
    return ax


def plot_households(observed: pd.DataFrame, expected: pd.DataFrame, ax: Axes | None) -> Axes:
    """Do the work of `HouseholdFit.plot`."""
    ax = axes(ax)
    width = 0.8 / observed.shape[1]
    for k, size in enumerate(observed):
        x = np.arange(len(observed)) - 0.4 + (k + 0.5) * width
        ax.bar(x, observed[size].fillna(0), width, label=f"households of {size}")
        ax.plot(x, expected[size].to_numpy(), "o", color="black", markersize=4)
    ax.plot([], [], "o", color="black", markersize=4, label="expected")
    ax.set(xticks=range(len(observed)), xlabel=observed.index.name, ylabel="households")
    ax.legend()
    return ax
