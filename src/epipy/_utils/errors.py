"""The exceptions of the package, and its warnings."""

import sys
import warnings


class SimulationError(ValueError, RuntimeError):
    """A run or a solution could not go on: a rate was negative, say, or `max_events` was passed.

    The message names the cause and the time, and the run if there is one.
    """


class ModelWarning(UserWarning):
    """A model has two sensible readings, or a result may not be what it seems.

    The message says what was computed, and what to write to choose.
    """


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "epipy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
