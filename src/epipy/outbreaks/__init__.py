"""outbreaks."""

__all__: list[str] = []
