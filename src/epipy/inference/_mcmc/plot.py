"""Figures of Markov chains."""

from __future__ import annotations

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np

from epipy._results import plain
from epipy._utils import Floats

#: A plot of pairs shows at most this many of the draws.
_MOST_POINTS = 4000


def plot_traces(draws: Mapping[str, Floats]) -> np.ndarray:
    """Do the work of `Posterior.plot`."""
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
