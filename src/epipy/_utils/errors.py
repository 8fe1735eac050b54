"""The exceptions of the package."""


class SimulationError(ValueError, RuntimeError):
    """A run or a solution could not go on: a rate was negative, say, or `max_events` was passed.

    The message names the cause and the time, and the run if there is one.
    """
