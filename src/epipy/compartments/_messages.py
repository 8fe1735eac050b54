"""Words that the simulators, the ODE and the master equation share in their errors."""


def fires_without_end(trigger: str, where: str = "") -> str:
    """Return the cause of the failure when a trigger never comes to rest."""
    return (
        f"{trigger} fires without end{where}; leave a gap between its condition and until=, and "
        "let no reset undo another. To hold a count at a threshold, put the comparison in the rate"
    )
