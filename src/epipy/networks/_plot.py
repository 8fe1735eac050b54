"""The plot of who infected whom."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from epipy._results import Result, axes, time_axis
from epipy._utils import validation as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most cases whose labels are written by default.
_LABELLED = 60


def plot_transmission_tree(
    runs: Result, run: int = 0, *, labels: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Draw who infected whom in one run on a network, each case at its time of infection.

    Parameters
    ----------
    runs : Result
        Simulated with ``details=["infection_time", "infector"]``. Where nodes can be infected
        again, the tree is that of their first infections.
    run : int, optional
        Which run to draw.
    labels : bool, optional
        Whether to write the label of each case; by default, if there are at most 60.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(runs, Result):
        raise TypeError(f"runs must be the Result of a simulation, not {check.show(runs)}")
    names = set(runs)
    if "infection_time" not in names or not names & {"infector", "infector_index"}:
        raise ValueError("the tree needs runs made with details=['infection_time', 'infector']")
    run = check.count("run", run, high=len(runs["infection_time"]) - 1)
    nodes, times = runs._labels["node"], runs["infection_time"][run]
    if "infector_index" in names:
        infectors = runs["infector_index"][run]
    else:
        position = {label: k for k, label in enumerate(nodes)}
        infectors = np.array([position.get(label, -1) for label in runs["infector"][run]])

    cases = _depth_first(times, infectors)
    rows = np.zeros(len(nodes))
    rows[cases] = np.arange(len(cases))
    infected = cases[infectors[cases] >= 0]
    sources = infectors[infected]
    ax = axes(ax)
    time_axis(ax, times, "time of infection")
    # One line for all branches: down from the infector, across to the case, and a gap.
    x = np.column_stack([times[sources], times[sources], times[infected], times[infected]])
    y = np.column_stack([rows[sources], rows[infected], rows[infected], np.nan * sources])
    small = len(cases) <= _LABELLED
    ax.plot(x.ravel(), y.ravel(), color="0.6", linewidth=0.8 if small else 0.4)
    ax.plot(times[cases], rows[cases], "o", color="C3", markersize=4 if small else 1.5)
    if small if labels is None else check.flag("labels", labels):
        for case in cases:
            text, point = str(nodes[case]), (times[case], rows[case])
            ax.annotate(text, point, (4, -2), textcoords="offset points", size=6, parse_math=False)
    ax.set(yticks=[], ylim=(len(cases) + 0.5, -1.5))
    ax.margins(x=0.08)
    return ax


def _depth_first(times: np.ndarray, infectors: np.ndarray) -> np.ndarray:
    """Return the cases, each before those that it led to, so that no branches cross."""
    cases = np.flatnonzero(~np.isnan(times))
    known = set(cases.tolist())
    infectees = defaultdict(list)
    for case in cases[np.argsort(times[cases], kind="stable")].tolist():
        infectees[infectors[case] if infectors[case] in known else -1].append(case)
    order, waiting = [], infectees[-1]
    while waiting:
        order.append(waiting.pop())
        waiting += infectees[order[-1]]
    return np.array(order, np.intp)
