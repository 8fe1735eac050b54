"""What simulators and solvers return, and its plots."""

from epipy._results.container import Detail, Reported, split
from epipy._results.curves import chosen_names
from epipy._results.export import labelled_end, version
from epipy._results.figures import axes, colour, legend, panels, plain, time_axis
from epipy._results.result import Result
from epipy._results.summary import Summary, summarize

__all__ = [
    "Detail",
    "Reported",
    "Result",
    "Summary",
    "axes",
    "chosen_names",
    "colour",
    "labelled_end",
    "legend",
    "panels",
    "plain",
    "split",
    "summarize",
    "time_axis",
    "version",
]
