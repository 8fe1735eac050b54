"""What all plots share: axes, colours, labels, legends and the axis of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import validation as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Matplotlib's cycle has ten colours. More curves than that take theirs from a colour map.
_CYCLE = 10

#: A longer legend goes beside the axes, in columns of this many entries.
_LEGEND_INSIDE, _LEGEND_ROWS = 7, 20
_CHARACTERS_PER_INCH = 13


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, not {check.show(ax)}")
    return ax


def panels(count: int, given: Any) -> list[Axes]:
    """Return `count` axes: those given, or a new grid with common scales."""
    if given is not None:
        found = [axes(ax) for ax in np.ravel(given)]
        if len(found) < count:
            raise ValueError(f"ax has {len(found)} axes, but there are {count} panels to draw")
        return found[:count]
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows, scale = math.ceil(count / columns), min(3.0, max(9 / columns, 1.5))
    size = (scale * columns + 1, 0.75 * scale * rows + 0.9)
    options: dict[str, Any] = {"sharex": True, "sharey": True, "layout": "constrained"}
    grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)[1].ravel()
    for spare in range(count, len(grid)):
        grid[spare].remove()
        grid[spare - columns].tick_params(labelbottom=True)
    return list(grid[:count])


def plain(text: object) -> str:
    """Return a user's name as a label that Matplotlib neither reads as mathematics nor hides."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def colour(ax: Axes, label: str) -> Any:
    """Return the colour of `label` on `ax`, the same each time it is drawn there."""
    seen = vars(ax).setdefault("_epipy_colours", {})
    return seen.setdefault(label, f"C{len(seen)}")


def reserve_colours(ax: Axes, labels: Sequence[str]) -> None:
    """Give `labels` distinct colours, in order, however many they are."""
    from matplotlib import colormaps

    seen = vars(ax).setdefault("_epipy_colours", {})
    new = [label for label in labels if label not in seen]
    if len(seen) + len(new) > _CYCLE:
        shades = colormaps["turbo"](np.linspace(0.03, 0.97, len(new)))
        seen.update(zip(new, map(tuple, shades), strict=True))
    for label in new:
        colour(ax, label)


def time_axis(ax: Axes, times: Any, label: str = "time") -> None:
    """Prepare the horizontal axis for `times`; refuse dates over numbers, or numbers over dates."""
    from matplotlib import dates

    dated = np.asarray(times).dtype.kind == "M"
    had_dates = isinstance(
        ax.xaxis.get_major_formatter(), dates.AutoDateFormatter | dates.ConciseDateFormatter
    )
    if ax.has_data() and dated != had_dates:
        own, other = ("dates", "numbers") if dated else ("numbers", "dates")
        raise TypeError(
            f"these times are {own}, but ax already has {other}; use dates everywhere or nowhere"
        )
    if not dated:
        ax.set_xlabel(label)
        return
    is_narrow = ax.get_position().width * ax.figure.figure.get_figwidth() < 3.5
    least, most = (2, 5) if is_narrow else (4, 9)
    locator = dates.AutoDateLocator(minticks=least, maxticks=most)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    formatter.offset_formats[2] = "%Y"  # Beside ticks on days it would name only the last month.
    ax.xaxis.set_major_formatter(formatter)


def legend(ax: Axes, title: str | None = None, *, of_figure: bool = False) -> None:
    """Draw the legend of `ax` where it fits: inside if it is short, or else to the right.

    A short one `of_figure`, for several panels, goes above them.
    """
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    figure = ax.figure.figure  # The whole one, if ax is in a subfigure.
    options: dict[str, Any] = {"title": title and plain(title)}
    is_short, columns = len(labels) <= _LEGEND_INSIDE, math.ceil(len(labels) / _LEGEND_ROWS)
    if not is_short:
        options["fontsize"] = "small" if columns <= 2 else "x-small"
    if of_figure and is_short:
        room = _CHARACTERS_PER_INCH * figure.get_figwidth() // (max(map(len, labels)) + 8)
        figure.legend(handles, labels, loc="outside upper center", ncols=max(int(room), 1))
    elif of_figure:
        figure.legend(handles, labels, loc="outside right upper", ncols=columns, **options)
    elif is_short:
        ax.legend(**options)
    elif figure.get_layout_engine() is None:  # Nothing would make room for it outside.
        ax.legend(ncols=math.ceil(len(labels) / 10), **options)
    else:
        ax.legend(
            loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns, borderaxespad=0, **options
        )
