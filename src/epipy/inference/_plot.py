"""What the figures of estimates and fits share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epipy._results import colour

#: The opacity of a band.
_SHADE = 0.2


def draw_band(ax: Axes, times: Any, middle: Any, low: Any, high: Any, label: str) -> Any:
    """Draw a curve inside its band, and return their colour."""
    color = colour(ax, label)
    ax.fill_between(times, low, high, color=color, alpha=_SHADE, linewidth=0)
    ax.plot(times, np.asarray(middle), color=color, label=label)
    return color


def name_bands(ax: Axes, label: str) -> None:
    """Say in the legend what the bands hold."""
    ax.fill([], [], color="0.3", alpha=_SHADE, linewidth=0, label=label)


def draw_data(ax: Axes, times: Any, values: Any, color: Any, label: str | None = None) -> None:
    """Draw data as points, smaller if they are many."""
    size = 5 if len(times) <= 40 else 3
    ax.plot(times, values, "o", color=color, mec="black", mew=size / 6, ms=size, label=label)
