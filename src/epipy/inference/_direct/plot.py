"""Figures of Rt, of hospital rates and of households."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epipy._results import axes, legend, time_axis
from epipy.inference._plot import draw_band, name_bands

if TYPE_CHECKING:
    from epipy.inference import RtEstimate

_SYMBOLS = {"beta": "β", "gamma": "γ", "r0": "$R_0$"}


def _mark_threshold(ax: Axes) -> None:
    ax.axhline(1, color="0.3", linestyle=":", linewidth=1)


def plot_rates(frame: pd.DataFrame, names: Sequence[str], ax: Axes | None) -> Axes:
    """Do the work of `Rates.plot`."""
    ax, when = axes(ax), frame.index.to_numpy()
    time_axis(ax, when)
    for name in names:
        middle, low, high = (frame[name + end] for end in ("", "_low", "_high"))
        draw_band(ax, when, middle, low, high, _SYMBOLS[name])
    if "r0" in names:
        _mark_threshold(ax)
    else:
        ax.set_ylabel("rate per day")
    legend(ax)
    return ax


def plot_rt(rt: RtEstimate, ax: Axes | None) -> Axes:
    """Do the work of `RtEstimate.plot`."""
    ax, index = axes(ax), rt.mean.index
    days = (index.to_timestamp() if hasattr(index, "to_timestamp") else index).to_numpy()
    days = days.astype("M8[us]") if days.dtype == object else days
    time_axis(ax, days, "last day of the window")
    draw_band(ax, days, rt.mean, rt.low, rt.high, f"mean over {rt.window} days")
    name_bands(ax, f"{100 * rt.level:g}% interval")
    _mark_threshold(ax)
    ax.set_ylabel("$R_t$")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax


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
