"""compartments."""

__all__: list[str] = []
