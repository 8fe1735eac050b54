"""What simulators and solvers return, and its plots."""

from epipy._results.plot import axes, chosen_names, colour, plain
from epipy._results.result import Detail, Result, split
from epipy._results.summary import Summary, summarize

__all__ = [
    "Detail",
    "Result",
    "Summary",
    "axes",
    "chosen_names",
    "colour",
    "plain",
    "split",
    "summarize",
]
