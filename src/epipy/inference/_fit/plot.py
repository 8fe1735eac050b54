"""The figure of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from epipy._results import axes, legend, plain, time_axis
from epipy._utils import Floats
from epipy.inference._plot import draw_band, draw_data, name_bands

if TYPE_CHECKING:
    from epipy.inference import Fit


def plot_fit(
    fit: Fit,
    bands: Mapping[str, tuple[Floats, Floats]],
    places: Mapping[str, Sequence[tuple]],
    ax: Axes | None,
) -> Axes:
    """Do the work of `Fit.plot`; `places` has the labels of the columns of series by place."""
    ax = axes(ax)
    time_axis(ax, fit.times)
    for name, band in bands.items():
        tables = [x.reshape(len(x), -1).T for x in (fit.observed[name], fit.expected[name], *band)]
        for place, data, mean, low, high in zip(places.get(name, [()]), *tables, strict=True):
            if not np.isnan(data).all():
                title = plain(", ".join(map(str, (name, *place))))
                color = draw_band(ax, fit.times, mean, low, high, title + " fitted" * (not place))
                draw_data(ax, fit.times, data, color, None if place else f"{title} observed")
    name_bands(ax, f"{100 * fit.level:g}% of counts")
    legend(ax)
    return ax
