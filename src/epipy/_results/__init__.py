"""What simulators and solvers return, and its plots."""

from epipy._results.curves import chosen_names
from epipy._results.export import version
from epipy._results.figures import axes, colour, legend, panels, plain, time_axis
from epipy._results.result import Detail, Result, split
from epipy._results.summary import Summary, summarize

__all__ = [
    "Detail",
    "Result",
    "Summary",
    "axes",
    "chosen_names",
    "colour",
    "legend",
    "panels",
    "plain",
    "split",
    "summarize",
    "time_axis",
    "version",
]
